"""Motion and its error bars against another reference.

A stored variance is the noise of the point and the old reference, plus weather in proportion to the
screens between them. The old reference's noise and weather are taken out, and the new one's put in.
Variances are in metres, and shaped (2 + dates, n): of velocity, of DEM error, and of each date.
"""

import numpy as np

from cubesar._kernels.core.records import Record
from cubesar._kernels.deformation.time_series import SeriesAnalysis

# The weather's share is known only roughly, so no less than this share of a variance is noise.
_LEAST_NOISE_SHARE = 0.1


class ErrorModel(Record):
    """What stored variances were taken against.

    Attributes
    ----------
    analysis
        Turns screens into variances. Without it, all of a variance counts as a point's own.
    screen, noise
        The reference's radians on each date; and its variance of velocity, DEM error and a date.
    origin
        The date on which the series are zero.
    """

    analysis: SeriesAnalysis | None
    screen: np.ndarray
    noise: np.ndarray
    origin: int

    def weather(self, screen: np.ndarray) -> np.ndarray:
        """The variances that the atmosphere between some points and the reference gives."""
        if self.analysis is None:
            return np.zeros((2 + len(screen), screen.shape[1]))
        leaks = self.analysis.leaks(self.origin)
        leaks[2:] /= self.analysis.model.wavenumber**2
        level = self.analysis.weather_level(np.nan_to_num(screen - self.screen[:, None]))
        return leaks[:, None] * level

    def split(self, variance: np.ndarray, screen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's own noise, and the factor by which its variances hold less weather."""
        weather = self.weather(screen) * np.isfinite(variance)
        given, modelled = (_by_kind(np.nan_to_num(x)) for x in (variance, weather))
        most = (1 - _LEAST_NOISE_SHARE) * given
        factor = self.by_layer(
            np.divide(most, modelled, np.ones(most.shape), where=modelled > most)
        )
        both, shared = (variance - factor * weather).clip(0), self.reference_noise(self.origin)
        own = np.maximum(both - shared, _LEAST_NOISE_SHARE * both)
        return np.where(variance[0] == 0, shared + 0 * variance, own), factor

    def reference_noise(self, origin: int) -> np.ndarray:
        """The reference's share in the variances of series that count from this date."""
        noise = self.by_layer(self.noise[:, None])
        noise[2 + origin] = 0
        return noise

    def by_layer(self, kinds: np.ndarray) -> np.ndarray:
        """From velocity, DEM error and a date to the layers of the variances."""
        return np.repeat(kinds, [1, 1, self.screen.size], axis=0)


def new_variances(
    variance: np.ndarray, screen: np.ndarray, old: ErrorModel, new: ErrorModel
) -> np.ndarray:
    """The stored variances of some points, against another reference."""
    noise, factor = old.split(variance, screen)
    noise += new.reference_noise(old.origin)
    noise[2:] = _from_origin(noise[2:], old.origin, new.origin)
    return noise + factor * new.weather(screen)


def typical(variance: np.ndarray) -> np.ndarray:
    """Each point's variance of velocity, of DEM error and of a usual date, shaped (3, n)."""
    dates = np.ma.masked_less_equal(np.nan_to_num(variance[2:]), 0)
    return np.vstack([np.nan_to_num(variance[:2]), np.ma.median(dates, axis=0).filled(0)])


def _by_kind(variance: np.ndarray) -> np.ndarray:
    return np.vstack([variance[:2], variance[2:].sum(axis=0)])


def _from_origin(noise: np.ndarray, old: int, new: int) -> np.ndarray:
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
