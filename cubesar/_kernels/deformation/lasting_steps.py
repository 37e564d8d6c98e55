"""Telling a point's step from a spike, a dip or a season, which a likelihood ratio cannot.

That ratio takes noise to be Gaussian and seasons to be sines. Real series are neither.
"""

import numpy as np
from scipy import ndimage

from cubesar._kernels.core.phase import DAYS_PER_YEAR, combine_dates
from cubesar._kernels.deformation.motion import annual_terms

# A date is a spike if it is this many deviations beyond both its neighbours. Empirical.
_SPIKE_DEVIATIONS = 3.0
# The median difference of two Gaussian values, in deviations of one.
_MEDIAN_DIFFERENCE = 0.954
# The medians of so many dates on either side must differ by this share of a step. Empirical.
_LASTING_DATES, _LASTING_SHARE = 7, 0.6
# They must also differ this many times as much as they usually do in that series. Empirical.
_OVER_USUAL = 4.0
# The same share of their difference must last over so many dates, which the start or the end of a
# short dip does not. Empirical.
_LONG_DATES = 15
# A step is a season if this share of it comes again in another year, within so many days of its
# date. With the annual sine left in, which a true step may ride on, it takes more. Empirical.
_SEASON_SHARE, _WHOLE_SEASON_SHARE, _SEASON_DAYS = 0.6, 0.7, 45
# Slow motion is a polynomial with one more degree for so many dates, up to a cubic. Empirical.
_DATES_PER_DEGREE = 20


class LastingSteps:
    """Checks steps in series shaped (dates, n), beside the known ``events``."""

    def __init__(self, days: np.ndarray, events: np.ndarray) -> None:
        dates = np.arange(days.size)
        self._jumps = (dates[:, None] >= dates).astype(np.float32)
        degree = min(1 + days.size // _DATES_PER_DEGREE, 3)
        powers = np.vander(days / days[-1] - 0.5, degree + 1, increasing=True)
        self._beside_line = _beside(np.hstack([powers[:, :2], self._jumps[:, events]]))
        self._beside_year = _beside(
            np.hstack([powers[:, :2], annual_terms(days), self._jumps[:, events]])
        )
        self._beside_slow = _beside(np.hstack([powers, annual_terms(days), self._jumps[:, events]]))
        shapes = self._beside_slow @ self._jumps
        self._sizes = (shapes / ((shapes**2).sum(axis=0) + 1e-9)).T
        years = np.subtract.outer(days, days) / DAYS_PER_YEAR
        same_season = abs(years - np.rint(years)) < _SEASON_DAYS / DAYS_PER_YEAR
        self._far = abs(np.subtract.outer(dates, dates)) > _LASTING_DATES
        self._other_years = same_season & self._far & (np.rint(years) != 0)

    def without_spikes(self, series: np.ndarray) -> np.ndarray:
        """The series, with each lone date drawn back to the nearer of its neighbours."""
        level = combine_dates(self._beside_slow, series)
        excess = level - ndimage.median_filter(level, (3, 1), mode="mirror")
        deviation = np.median(abs(np.diff(level, axis=0)), axis=0) / _MEDIAN_DIFFERENCE
        return series - excess * (abs(excess) > _SPIKE_DEVIATIONS * deviation)

    def confirm(self, series: np.ndarray, date: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Whether the step of each series lasts, and does not come back in other years."""
        each = np.arange(date.size)
        step = self._jumps[:, date] * combine_dates(self._sizes, series)[date, each]
        shift, with_season = (
            _shifts(combine_dates(beside, series - step) + step) * np.sign(size)
            for beside in (self._beside_slow, self._beside_line)
        )
        own, other_years = shift[date, each], self._other_years[:, date]
        usual = np.median(abs(shift) * self._far[:, date], axis=0)
        real = own > np.maximum(_LASTING_SHARE * abs(size), _OVER_USUAL * usual)
        # The polynomial is left in here, for it bends to make a dip look like a step.
        level = (combine_dates(self._beside_year, series - step) + step) * np.sign(size)
        real &= _long_shift(level, date) > _LASTING_SHARE * own
        real &= (shift * other_years).max(axis=0) < _SEASON_SHARE * own
        season = (with_season * other_years).max(axis=0)
        return real & (season < _WHOLE_SEASON_SHARE * np.maximum(with_season[date, each], own))


def _beside(shapes: np.ndarray) -> np.ndarray:
    """The matrix that takes the columns of ``shapes`` out of a series."""
    return np.eye(len(shapes)) - shapes @ np.linalg.pinv(shapes)


def _shifts(series: np.ndarray) -> np.ndarray:
    """The median of the dates from each one on, less that of the dates before it."""
    dates, half = np.arange(len(series)), _LASTING_DATES // 2
    level = ndimage.median_filter(series, (_LASTING_DATES, 1), mode="mirror")
    return level[(dates + half).clip(max=dates[-1])] - level[(dates - half - 1).clip(0)]


def _long_shift(series: np.ndarray, date: np.ndarray) -> np.ndarray:
    """As `_shifts`, at one date of each series, over more dates and none beyond its ends."""
    since = np.arange(len(series))[:, None] - date
    before, after = (
        np.ma.median(np.ma.array(series, mask=(since < start) | (since >= start + _LONG_DATES)), 0)
        for start in (-_LONG_DATES, 0)
    )
    return np.ma.filled(after - before, 0.0)
