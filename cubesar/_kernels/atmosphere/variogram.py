"""A power-law variogram for each date, fitted to the points."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cubesar._kernels.core.records import Record

_KILOMETRE = 1000.0
# Many more pairs than two numbers a date need; it bounds the work.
_MAX_POINTS = 4000
# The lags that matter are those to the nearest points, which get most of the kriging weight.
_NEIGHBOURS = 16
# Enough bins to tell a power of the lag from a multiple of the noise. Empirical.
_LAG_BINS, _NOISE_BINS = 8, 4
# Kolmogorov turbulence has the exponent 5/3 up to the troposphere's height, and 2/3 beyond.
TURBULENCE_EXPONENT = 5 / 3
_EXPONENTS = np.linspace(0.6, 1.8, 13)
# A weak pull towards 5/3, of deviation 1 / √(2 · 10), settles the slope when all lags are alike.
_EXPONENT_PULL = 10
# Multiplicative steps converge slowly, but cost next to nothing. Empirical.
_STEPS = 30
# No date counts as quieter than this share of the points' noise. Empirical.
_LEAST_NUGGET = 0.05
# The points' own noise is trusted as much as this many pairs that measured it alone. Empirical.
_NOISE_PRIOR_PAIRS = 0.3


class Variogram(Record):
    """Semivariance ``strength * (distance / 1 km) ** exponent + nugget * noise``.

    Each date has its own strength, and its own ``nugget``: the factor on the points' noise.
    """

    variogram_strength: np.ndarray
    variogram_nugget: np.ndarray
    variogram_exponent: np.ndarray | float

    @property
    def exponent(self) -> float:
        """The power of distance."""
        return float(self.variogram_exponent)

    @property
    def per_metre(self) -> np.ndarray:
        """The semivariance of the field at one metre."""
        return self.variogram_strength / _KILOMETRE**self.exponent


@dataclass(frozen=True)
class Lags:
    """Pairs of points, or means of pairs, along the last axis.

    They have a ``lag`` in metres, a ``noise`` variance, a ``semivariance`` on each date, and the
    ``count`` of independent pairs that each is worth.
    """

    lag: np.ndarray
    noise: np.ndarray
    semivariance: np.ndarray
    count: np.ndarray


def fit_variogram(sets: list[Lags]) -> Variogram:
    """Fit `binned` sets of pairs by maximum likelihood.

    Semivariances are gamma-distributed, so this minimises Σ count · (observed / model + ln model).
    """
    bins = zip(*((x.lag / _KILOMETRE, x.noise, x.semivariance, x.count) for x in sets), strict=True)
    lag, nugget, observed, count = (np.concatenate(part, axis=-1) for part in bins)
    fits = []
    for exponent in _EXPONENTS:
        shape = lag**exponent
        strength, factor = observed @ count / (shape @ count), np.ones(len(observed))
        for _ in range(_STEPS):
            expected = np.outer(strength, shape) + np.outer(factor, nugget)
            ratio, share = count * observed / expected**2, count / expected
            # Multiplicative steps keep both parts positive.
            strength = strength * (ratio @ shape) / (share @ shape)
            prior = _NOISE_PRIOR_PAIRS / factor
            factor = factor * (ratio @ nugget + prior / factor) / (share @ nugget + prior)
        expected = np.outer(strength, shape) + np.outer(factor, nugget)
        deviance = ((observed / expected + np.log(expected)) @ count).sum()
        pull = _EXPONENT_PULL * (exponent - TURBULENCE_EXPONENT) ** 2
        fits.append((deviance + pull, strength, factor, float(exponent)))
    _, strength, factor, exponent = min(fits, key=lambda fit: fit[0])
    return Variogram(
        variogram_strength=np.maximum(strength, 1e-6),
        variogram_nugget=factor.clip(_LEAST_NUGGET),
        variogram_exponent=exponent,
    )


def near_pairs(positions: np.ndarray, values: np.ndarray, noise: np.ndarray) -> Lags:
    """Pairs of points, with values shaped (dates, points), over the lags that kriging uses."""
    sample = np.arange(0, len(positions), -(-len(positions) // _MAX_POINTS))
    distance, other = KDTree(positions).query(positions[sample], min(_NEIGHBOURS, len(positions)))
    first, second = np.repeat(sample, other.shape[1] - 1), other[:, 1:].ravel()
    semivariance = (values[:, first] - values[:, second]) ** 2 / 2
    # Each point is in many pairs, so the pairs are far from independent.
    count = np.full(first.size, 2 / _NEIGHBOURS)
    return Lags(distance[:, 1:].ravel(), (noise[first] + noise[second]) / 2, semivariance, count)


def binned(lags: Lags) -> Lags:
    """Mean lag, noise and semivariance, and the count, of pairs alike in lag and noise."""
    # Lags on a lattice are often equal but for rounding, which must not order them.
    lag, noise = (np.searchsorted(np.sort(x), x * 0.9999) / x.size for x in (lags.lag, lags.noise))
    # Short lags are few and matter most, so their bins are narrower.
    key = (lag**0.5 * _LAG_BINS).astype(int) * _NOISE_BINS + (noise * _NOISE_BINS).astype(int)
    label = np.unique(key, return_inverse=True)[1]
    count = np.bincount(label, lags.count)
    mean = sparse.csr_array((lags.count / count[label], (label, np.arange(label.size))))
    semivariance = (mean @ lags.semivariance.T).T + 1e-9
    return Lags(mean @ lags.lag, mean @ lags.noise, semivariance, count)
