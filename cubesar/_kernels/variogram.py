"""A power-law variogram for each date, fitted to the points."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

_KILOMETRE = 1000.0
_MAX_POINTS = 4000
_NEIGHBOURS = 24
_BINS = 8


@dataclass(frozen=True)
class Variogram:
    """Semivariance ``strength * (distance / 1 km) ** exponent``, with a strength per date."""

    strength: np.ndarray
    exponent: float

    def shape(self, metres: np.ndarray | float) -> np.ndarray:
        """The semivariance at a distance, for unit strength."""
        return (np.asarray(metres) / _KILOMETRE) ** self.exponent

    @property
    def per_metre(self) -> np.ndarray:
        """The semivariance at one metre."""
        return self.strength * self.shape(1.0)


def fit_variogram(positions: np.ndarray, values: np.ndarray, noise: np.ndarray) -> Variogram:
    """Fit values shaped (dates, points), whose own variance is ``noise``, over kriging's lags."""
    sample = np.arange(0, len(positions), -(-len(positions) // _MAX_POINTS))
    distance, other = KDTree(positions).query(positions[sample], min(_NEIGHBOURS, len(positions)))
    first, second = np.repeat(sample, other.shape[1] - 1), other[:, 1:].ravel()
    distance = distance[:, 1:].ravel() / _KILOMETRE
    nugget = (noise[first] + noise[second]) / 2
    lags, semivariances, nuggets = [], [], []
    for pairs in np.array_split(np.argsort(distance), min(_BINS, distance.size)):
        weight = 1 / (nugget[pairs] + np.median(nugget))
        weight /= weight.sum()
        lags.append(distance[pairs] @ weight)
        nuggets.append(nugget[pairs] @ weight)
        semivariances.append((values[:, first[pairs]] - values[:, second[pairs]]) ** 2 @ weight / 2)
    observed = np.transpose(semivariances) + 1e-9
    # The points' noise is only an estimate: never let it explain the whole of a date.
    signal = np.maximum(observed - nuggets, 0.1 * observed)
    weight = (signal / observed) ** 2
    log_lag = np.log(lags) - (weight @ np.log(lags) / weight.sum(axis=1))[:, None]
    # A weak pull towards Kolmogorov turbulence settles the slope when all lags are alike.
    slope = ((weight * log_lag * np.log(signal)).sum() + 5 / 3) / ((weight * log_lag**2).sum() + 1)
    exponent = float(np.clip(slope, 0.5, 1.8))
    log_strength = (weight * (np.log(signal) - exponent * np.log(lags))).sum(axis=1)
    return Variogram(np.exp(log_strength / weight.sum(axis=1)), exponent)
