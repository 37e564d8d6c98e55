"""The motion of one structure, from the points on it."""

import numpy as np

from cubesar._kernels.core.masked_fit import MaskedFit
from cubesar._kernels.core.phase import sum_dates
from cubesar._kernels.core.records import Record
from cubesar._kernels.deformation.rereferencing import mean_series

# A structure is halved at most so often, into parts of at least so many points. Eight parts show
# the sag of one span among two or three.
_HALVINGS, _LEAST_POINTS = 3, 3
# Metres. Two places this far apart share no more weather than a point and the reference usually do.
_WEATHER_REACH = 2000.0


class AreaPoints(Record):
    """Points along the last axis, in any one unit of length, but for ``metres`` east and north.

    ``steady`` are the series without thermal motion.
    """

    series: np.ndarray
    series_std: np.ndarray
    steady: np.ndarray
    velocity: np.ndarray
    velocity_std: np.ndarray
    metres: np.ndarray


class AreaMotion(Record):
    """The mean, and how much faster one part moves than another that lies ``distance`` away."""

    series: np.ndarray
    series_std: np.ndarray
    velocity: float
    velocity_std: float
    differential: float = np.nan
    differential_std: float = np.nan
    distance: float = np.nan


def area_motion(points: AreaPoints, years: np.ndarray) -> AreaMotion:
    """Of at least one point."""
    mean = AreaMotion(
        series=mean_series(points.series),
        series_std=_std_of_mean(points.series_std),
        velocity=points.velocity.mean(),
        velocity_std=_std_of_mean(points.velocity_std[None])[0],
    )
    if points.velocity.size < 2:
        return mean
    # What the points share cancels between two parts, so only their scatter about the mean counts.
    fit = MaskedFit(years[:, None], np.isfinite(points.steady))
    residual = fit(points.steady - mean_series(points.steady)[:, None])[1]
    count = points.velocity.size
    noise = sum_dates(residual**2) / fit.freedom * fit.variances[0] * count / (count - 1)
    parts = _parts(points.metres, np.arange(count), _HALVINGS)
    parts = parts if len(parts) > 1 else list(np.arange(count)[:, None])
    rate = np.array([points.velocity[x].mean() for x in parts])
    variance = np.array([noise[x].sum() / x.size**2 for x in parts])
    # The extremes of noisy parts lie too far apart. Each is drawn in by its share of noise.
    signal = max(rate.var(ddof=1) - variance.mean(), 0)
    likely = (rate - rate.mean()) * signal / (signal + variance + 1e-30)
    low, high = np.lexsort((rate, likely))[[0, -1]]
    ends = [points.metres[:, parts[x]].mean(axis=1) for x in (low, high)]
    distance = float(np.linalg.norm(ends[1] - ends[0]))
    weather = mean.velocity_std**2 * min(distance / _WEATHER_REACH, 1)
    apart = {
        "differential": likely[high] - likely[low],
        "differential_std": np.sqrt(variance[low] + variance[high] + weather),
        "distance": distance,
    }
    return AreaMotion(**vars(mean) | apart)


def _std_of_mean(std: np.ndarray) -> np.ndarray:
    """Along rows. Neighbours share their weather and their reference, which no mean removes.

    The quietest point bounds that share. The reference itself, which has none, says nothing of it.
    """
    variance, count = np.nan_to_num(std) ** 2, np.isfinite(std).sum(axis=1)
    shared = np.where(variance > 0, variance, np.inf).min(axis=1)
    shared[np.isinf(shared)] = 0
    own = (variance - shared[:, None]).clip(0).sum(axis=1)
    return np.sqrt(shared + own / np.where(count > 0, count, np.nan) ** 2)


def _parts(metres: np.ndarray, index: np.ndarray, halvings: int) -> list[np.ndarray]:
    """The points, halved across their longest extent again and again."""
    if not halvings or index.size < 2 * _LEAST_POINTS:
        return [index]
    own = metres[:, index] - metres[:, index].mean(axis=1, keepdims=True)
    order = index[np.argsort(np.linalg.eigh(own @ own.T)[1][:, -1] @ own, kind="stable")]
    return [x for half in np.array_split(order, 2) for x in _parts(metres, half, halvings - 1)]
