"""Multilooked interferograms and their coherence."""

import numpy as np

from cubesar._kernels.core.records import Record

# Fewer pixels say nothing of coherence.
_LEAST_PIXELS = 3
# Speckle is correlated over at most so many pixels. What lasts twice as far is signal.
_SPECKLE_LAGS = 3
# Without data to measure it: the independent share of Sentinel-1's samples.
_USUAL_SHARE = 0.5


class MultilookedPairs(Record):
    """Images shaped (pairs, rows, columns); NaN where the two dates share no pixel of a box."""

    interferogram: np.ndarray
    coherence: np.ndarray


def take_looks(values: np.ndarray, looks: tuple[int, int]) -> np.ndarray:
    """Sum boxes of the last two axes. The last box may be smaller."""
    for axis, size in zip((-2, -1), looks, strict=True):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], size), axis)
    return values


def effective_looks(slc: np.ndarray, looks: tuple[int, int]) -> np.ndarray:
    """The independent samples in a box, from a window of some dates.

    Along each axis, n pixels of speckle with correlation r count as n / Σ (1 − |k| / n) r(k)².
    """
    slc, count = np.nan_to_num(slc.astype(complex), posinf=0, neginf=0), float(np.prod(looks))
    if np.count_nonzero(slc) < slc.size / 10 or min(slc.shape[1:]) <= 4 * _SPECKLE_LAGS:
        return np.array(max(_USUAL_SHARE * count, 1))
    # Bright points would rule. And rows are summed apart, as a TOPS ramp turns from row to row.
    slc /= np.maximum(np.abs(slc) / (2 * np.median(np.abs(slc[slc != 0]))), 1)
    lags = np.array([*range(1, _SPECKLE_LAGS + 1), 2 * _SPECKLE_LAGS])
    for axis, size in zip((1, 2), looks, strict=True):
        own = np.moveaxis(slc, axis, 0)
        sums = [(np.moveaxis(own[k:] * own[:-k].conj(), 0, axis), own[k:]) for k in lags]
        *near, far = (np.abs(x.sum(axis=2)).sum() / (np.abs(y) ** 2).sum() for x, y in sums)
        squared = (np.square(near) - far**2).clip(0) / max(1 - far**2, 1e-6)
        count /= 1 + 2 * ((1 - lags[:-1] / size).clip(0) * squared).sum()
    return np.array(count)


def multilooked_pairs(
    slc: np.ndarray, pairs: np.ndarray, looks: tuple[int, int]
) -> MultilookedPairs:
    """Σ s₁s₂* / looks, and |Σ s₁s₂*| / √(Σ|s₁|² Σ|s₂|²), over the pixels that both dates have.

    Fewer pixels flatter the coherence, and a single one gives 1. So that of a box which lacks some
    is lowered to what a whole box would show.
    """
    # In double precision, or rounding would depend on the block, and the filter would magnify it.
    slc = np.nan_to_num(slc.astype(complex), copy=False, posinf=0, neginf=0)
    power, products, coherences = np.abs(slc) ** 2, [], []
    has_data, size = (power > 0).astype(np.int32), looks[0] * looks[1]
    for first, second in pairs.T:
        product = take_looks(np.multiply(slc[first], slc[second].conj()), looks)
        first_power = take_looks(power[first] * (power[second] > 0), looks)
        second_power = take_looks(power[second] * (power[first] > 0), looks)
        scale = np.where(product != 0, np.sqrt(first_power) * np.sqrt(second_power), np.nan)
        products.append(np.where(product != 0, product / (looks[0] * looks[1]), np.nan))
        squared = np.minimum(np.abs(product) / scale, 1) ** 2
        count = take_looks(has_data[first] * has_data[second], looks)
        unbiased = (count * squared - 1).clip(0) / (count - 1).clip(1) * (count >= _LEAST_PIXELS)
        whole = np.where(count < size, (unbiased * (size - 1) + 1) / size, squared)
        coherences.append(np.sqrt(whole))
    return MultilookedPairs(
        interferogram=np.array(products, np.complex64), coherence=np.array(coherences, np.float32)
    )
