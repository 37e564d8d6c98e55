"""Multilooked interferograms and their coherence."""

import numpy as np

from cubesar._kernels.core.records import Record


class MultilookedPairs(Record):
    """Images shaped (pairs, rows, columns); NaN where the two dates share no pixel of a box."""

    interferogram: np.ndarray
    coherence: np.ndarray


def take_looks(values: np.ndarray, looks: tuple[int, int]) -> np.ndarray:
    """Sum boxes of the last two axes. The last box may be smaller."""
    for axis, size in zip((-2, -1), looks, strict=True):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], size), axis)
    return values


def multilooked_pairs(
    slc: np.ndarray, pairs: np.ndarray, looks: tuple[int, int]
) -> MultilookedPairs:
    """Σ s₁s₂* / looks, and |Σ s₁s₂*| / √(Σ|s₁|² Σ|s₂|²), over the pixels that both dates have."""
    # In double precision, or rounding would depend on the block, and the filter would magnify it.
    slc = np.nan_to_num(slc.astype(complex), copy=False, posinf=0, neginf=0)
    power, products, coherences = np.abs(slc) ** 2, [], []
    for first, second in pairs.T:
        product = take_looks(np.multiply(slc[first], slc[second].conj()), looks)
        first_power = take_looks(power[first] * (power[second] > 0), looks)
        second_power = take_looks(power[second] * (power[first] > 0), looks)
        scale = np.where(product != 0, np.sqrt(first_power) * np.sqrt(second_power), np.nan)
        products.append(np.where(product != 0, product / (looks[0] * looks[1]), np.nan))
        coherences.append(np.minimum(np.abs(product) / scale, 1))
    return MultilookedPairs(
        interferogram=np.array(products, np.complex64), coherence=np.array(coherences, np.float32)
    )
