"""Multilooked interferograms and their coherence."""

import numpy as np


def take_looks(values: np.ndarray, looks: tuple[int, int]) -> np.ndarray:
    """Sum boxes of the last two axes. The last box may be smaller."""
    for axis, size in zip((-2, -1), looks, strict=True):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], size), axis)
    return values


def multilooked_pairs(
    slc: np.ndarray, pairs: np.ndarray, looks: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Interferograms and their coherence, over the pixels that both dates have; NaN without any."""
    # In double precision, or rounding would depend on the block, and the filter would magnify it.
    slc = np.nan_to_num(slc.astype(complex), copy=False, posinf=0, neginf=0)
    power, products, coherences = np.abs(slc) ** 2, [], []
    for first, second in pairs.T:
        product = take_looks(np.multiply(slc[first], slc[second].conj()), looks)
        one, other = (
            take_looks(power[a] * (power[b] > 0), looks)
            for a, b in ((first, second), (second, first))
        )
        scale = np.where(product != 0, np.sqrt(one) * np.sqrt(other), np.float32("nan"))
        products.append(np.where(product != 0, product / (looks[0] * looks[1]), np.nan))
        coherences.append(np.minimum(np.abs(product) / scale, 1))
    return np.array(products, np.complex64), np.array(coherences, np.float32)
