"""One reference for all tracks, and each dataset's series from it."""

import numpy as np
from scipy.ndimage import uniform_filter

from cubesar._errors import CubesarError
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.records import Record
from cubesar._kernels.pairs import inversion

# A slope counts as the change that it makes across this many samples. In four draws of the
# simulated volcano, the chosen pixel had moved 2.0 cm on average, and 2.8 cm if slope was ignored.
_WINDOW = 5


class DatasetSeries(Record):
    """One dataset's part of the `Observations`, shaped (dates, rows, columns)."""

    displacement: np.ndarray
    subset: np.ndarray


def most_stable_pixel(
    sample: np.ndarray, unsure: np.ndarray, is_line_of_sight: np.ndarray, stride: int
) -> np.ndarray:
    """The row and column, of those with most pairs, that minimise Σ (d − median d)² + |w ∇d|².

    The sum is over the line-of-sight pairs d, of which ``sample`` has every ``stride``-th pixel.
    Slopes and the sum are averaged over a window of w samples.
    """
    known = np.isfinite(sample)
    used = sample[is_line_of_sight & known.any(axis=(1, 2))]
    # A source's flanks have the median value on some track, but only flat ground has no slope.
    slope = sum(np.nan_to_num(np.gradient(_smooth(used), axis=axis)) ** 2 for axis in (1, 2))
    level = np.nan_to_num(used - np.nanmedian(used, axis=(1, 2), keepdims=True)) ** 2
    cost = _smooth((level + _WINDOW**2 * slope).sum(axis=0, keepdims=True))[0]
    # Of as many pairs, those that fewer datasets are unsure of come first.
    count = known.sum(axis=0) - unsure / (unsure.max() + 1)
    best = np.where(count == count.max(), cost, np.inf).argmin()
    return stride * np.array(np.unravel_index(best, cost.shape), float)


def reference_mean(total: np.ndarray, count: np.ndarray, dataset: str) -> np.ndarray:
    """Each pair's mean around the reference; NaN for a pair with no data there."""
    if not count.any():
        raise CubesarError(
            f"The reference has no data in {dataset}. Set reference.latitude and "
            "reference.longitude to still ground that all tracks cover."
        )
    return (total / np.where(count > 0, count, np.nan)).astype(np.float32)


def dataset_series(
    change: np.ndarray, reference: np.ndarray, pairs: np.ndarray, days: np.ndarray
) -> DatasetSeries:
    """The unweighted small-baseline inversion of each pair less its ``reference`` value."""
    relative, shape = flat(change) - reference[:, None], (days.size, *change.shape[1:])
    series = inversion.invert_pairs(relative, np.ones(1), pairs, days)
    return DatasetSeries(
        displacement=series.reshape(shape),
        subset=inversion.subsets(np.isfinite(relative), pairs, days.size).reshape(shape),
    )


def _smooth(images: np.ndarray) -> np.ndarray:
    """Each image averaged over the window, ignoring no data."""
    known, window = np.isfinite(images), (1, _WINDOW, _WINDOW)
    total = uniform_filter(np.where(known, images, 0).astype("f4"), window)
    share = uniform_filter(known.astype("f4"), window)
    # Rounding leaves an empty window a little above zero; one sample gives 0.04.
    return total / np.where(share > 0.01, share, np.nan)
