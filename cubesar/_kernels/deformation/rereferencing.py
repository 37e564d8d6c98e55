"""Motion and its error bars against another reference.

A stored variance is the noise of the point and the old reference, plus weather in proportion to the
screens between them. The weather is taken out, and put back for the screens to the new reference.
"""

import numpy as np

from cubesar._kernels.core.records import Record
from cubesar._kernels.deformation.time_series import SeriesAnalysis

# The weather's share is known only roughly, so no less than this share of a variance is noise.
_LEAST_NOISE_SHARE = 0.1


class Weather(Record):
    """The ``analysis`` that turns screens into variances, and what they were taken against."""

    analysis: SeriesAnalysis
    old_screen: np.ndarray
    old_origin: int

    def variances(self, screen: np.ndarray, reference: np.ndarray, origin: int) -> np.ndarray:
        """Of velocity, DEM error and each date, in metres, shaped (2 + dates, n)."""
        leaks = self.analysis.leaks(origin)
        leaks[2:] /= self.analysis.model.wavenumber**2
        level = self.analysis.weather_level(np.nan_to_num(screen - reference[:, None]))
        return leaks[:, None] * level

    def noise(self, variance: np.ndarray, screen: np.ndarray) -> np.ndarray:
        """The rest of stored variances, which are laid out likewise."""
        rest = variance - self.variances(screen, self.old_screen, self.old_origin)
        return np.maximum(rest, _LEAST_NOISE_SHARE * variance)


def noise_of_mean(noise: np.ndarray) -> np.ndarray:
    """Of the mean of some points. The old reference's share in each cancels in the difference."""
    count = np.isfinite(noise).sum(axis=1)
    return np.nansum(noise, axis=1) / np.where(count > 0, count, np.nan) ** 2


def from_origin(noise: np.ndarray, old: int, new: int) -> np.ndarray:
    """The variances of a series, shaped (dates, n), once it counts from another date.

    Each holds the noise of its own date and of the origin. The quietest date has half of each.
    """
    if new == old:
        return noise
    others = np.delete(noise, old, axis=0)
    shared = np.fmin.reduce(others, axis=0) / 2
    own = np.where(np.arange(len(noise))[:, None] == old, shared, noise - shared)
    return np.where(np.arange(len(noise))[:, None] == new, 0 * own, own + own[new])


def mean_series(series: np.ndarray) -> np.ndarray:
    """Over points. One that lacks a date follows the others there, so that the mean has no jump."""
    known = np.isfinite(series)
    count = np.where(known.any(axis=1), known.sum(axis=1), np.nan)
    mean, dates = np.nansum(series, axis=1) / count, np.arange(len(series))[:, None]
    if known[np.isfinite(count)].all():
        return mean
    # The offsets and rates of the points against the mean settle within a few rounds.
    for _ in range(10):
        centred = known * (dates - (known * dates).sum(axis=0) / known.sum(axis=0).clip(1))
        apart = np.nan_to_num(series - mean[:, None])
        slope = (centred * apart).sum(axis=0) / (centred**2).sum(axis=0).clip(1e-9)
        offset = (apart - slope * dates * known).sum(axis=0) / known.sum(axis=0).clip(1)
        line = offset - offset.mean() + (slope - slope.mean()) * dates
        mean = np.nansum(series - line, axis=1) / count
    return mean
