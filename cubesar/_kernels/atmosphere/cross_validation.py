"""How well the screens predict points that they were not built from."""

import numpy as np

from cubesar._kernels.core.phase import wrap
from cubesar._kernels.core.records import Record

# A date is bad if its scatter is this many times the median, and matters beside any noise.
# These only decide what is reported: a variance 2.5 times the usual, and 2 mm at C band.
_BAD_RATIO, _BAD_AT_LEAST = 1.6, 0.5
# Above this, in radians, a date is bad whatever the others are: pure noise reaches 1.81.
_ALWAYS_BAD = 1.3


class DateQuality(Record):
    """How well the correction did on each date."""

    scatter_before: np.ndarray
    scatter_after: np.ndarray
    is_bad_date: np.ndarray
    coverage: np.ndarray


def check_sums(residual: np.ndarray, screen: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Per date, over points: the weight, and the weighted after², before and before²."""
    after = wrap(residual)
    before = after + screen
    return np.array([(weight * term).sum(axis=1) for term in (1, after**2, before, before**2)])


def date_quality(sums: np.ndarray, counts: np.ndarray) -> DateQuality:
    """From the scene's `check_sums` and `data_counts`.

    A date without data has no scatter, and is bad.
    """
    after, mean, square = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
    after = np.sqrt(after)
    typical = np.median(after[sums[0] > 0]) if sums[0].any() else 0
    limit = np.clip(_BAD_RATIO * typical, _BAD_AT_LEAST, _ALWAYS_BAD)
    with_data, usable = counts
    return DateQuality(
        scatter_before=np.sqrt(np.maximum(square - mean**2, 0)),
        scatter_after=after,
        is_bad_date=~(after <= limit),
        coverage=with_data / usable.clip(1),
    )


def data_counts(images: np.ndarray) -> np.ndarray:
    """Of the pixels that have half of the dates: how many each date has, and how many there are."""
    present = ~np.isnan(images)
    if images.dtype.kind == "c":
        present &= images != 0
    usable = 2 * present.sum(axis=0, dtype=np.int16) >= len(images)
    own = [np.count_nonzero(image & usable) for image in present]
    return np.array([own, [usable.sum()] * len(own)])[..., None, None]
