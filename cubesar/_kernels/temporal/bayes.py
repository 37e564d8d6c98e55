"""Bayesian unwrapping of arcs in time (Caro Cuenca, Hooper and Hanssen 2011, II-B).

The estimate maximises the posterior p(x | φ) ∝ p(φ | x) · p(x), with a Gaussian likelihood of the
wrapped residual, and a prior that the arcs nearby give.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from cubesar._kernels.core.phase import TWO_PI, combine_dates, sum_dates, wrap
from cubesar._kernels.temporal.coherence_search import Search

# The posterior's maximum lies at a peak of the likelihood, so only the highest few are kept.
# Empirical.
_PEAKS = 12
# Arcs that each prior is kriged from. More give a smoother prior, and a less local one. Empirical.
_NEIGHBOURS = 20
# This share of every prior is flat, so that data can overrule the neighbours. Empirical.
PRIOR_FLOOR = 0.02
# Indicator thresholds lie this many radians RMS apart: well inside a peak, which is about one wide.
_BIN = 0.4
# Of an indicator's greatest variance of 0.25. It keeps the kriging system well conditioned.
_LEAST_NUGGET = 0.02


@dataclass(frozen=True)
class Peaks:
    """Peaks of the likelihood.

    Attributes
    ----------
    values
        The parameters, then the offset from the reference date, shaped (terms + 1, peaks, arcs).
    residual
        Wrapped radians, shaped (dates, peaks, arcs).
    """

    values: np.ndarray
    residual: np.ndarray

    def log_likelihood(self, weight: np.ndarray) -> np.ndarray:
        """Gaussian in the wrapped residual, shaped (peaks, arcs)."""
        terms = self.residual**2 * weight[:, None]
        return -sum_dates(terms.reshape(len(terms), -1)).reshape(terms.shape[1:]) / 2

    def pick(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and the residual of each arc's peak of highest score."""
        at = score.argmax(axis=0), np.arange(score.shape[1])
        return self.values[:, *at], self.residual[:, *at]


def likelihood_peaks(search: Search, phasors: np.ndarray, weight: np.ndarray, date: int) -> Peaks:
    """The highest peaks for phasors and weights shaped (dates, arcs); ``date`` is the reference."""
    start = search.local_peaks(phasors * weight, _PEAKS)
    phase, weights = (np.tile(x, start.shape[1]) for x in (np.angle(phasors), weight))
    peak = search.refine(
        phase, weights / weights.max(axis=0).clip(1e-9), start.reshape(len(start), -1)
    )
    fitted = phase - combine_dates(search.design, peak.parameters)
    residual = wrap(fitted - peak.offset) * (weights > 0)
    values = np.vstack([peak.parameters, -residual[date]])
    return Peaks(values.reshape(-1, *start.shape[1:]), residual.reshape(-1, *start.shape[1:]))


class IndicatorPrior:
    """Each arc's prior, by indicator kriging of the arcs around it. The arc itself is left out."""

    def __init__(self, midpoints: np.ndarray, search: Search, values: np.ndarray) -> None:
        self._limits = np.append(search.limits, np.pi)
        spread = np.append(search.design.std(axis=0), 1)
        self._bins = np.maximum(np.ceil(2 * self._limits * spread / _BIN), 1).astype(int)
        ranks = np.arange(2, min(_NEIGHBOURS + 1, len(midpoints)) + 1)
        distance, nearest = KDTree(midpoints).query(midpoints, ranks)
        # One variogram, of the indicators at the medians, serves all thresholds.
        indicator = (values <= np.median(values, axis=1, keepdims=True)) * 1.0
        semivariance = ((indicator[:, nearest] - indicator[..., None]) ** 2).mean(axis=0) / 2
        lag = distance - distance.mean()
        slope = max(float((lag * semivariance).sum() / ((lag**2).sum() + 1e-12)), 0)
        nugget = max(semivariance.mean() - slope * distance.mean(), _LEAST_NUGGET)
        x, y = (midpoints[nearest] - midpoints[:, None]).astype(np.float32).transpose(2, 0, 1)
        between = np.hypot(x[:, :, None] - x[:, None], y[:, :, None] - y[:, None])
        to_arc = distance.astype(np.float32)
        covariance = np.float32(slope / nugget) * (to_arc[:, :, None] + to_arc[:, None] - between)
        covariance += np.eye(ranks.size, dtype=np.float32)
        weights = np.linalg.solve(covariance, np.ones((ranks.size, 1), np.float32))[..., 0].clip(0)
        weights /= weights.sum(axis=1, keepdims=True)
        starts = np.arange(len(midpoints) + 1) * ranks.size
        self._weights = sparse.csr_array(
            (weights.ravel(), nearest.ravel(), starts), (len(midpoints),) * 2
        )

    def log_prior(self, chosen: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """Of candidates shaped as `Peaks.values`, given each arc's ``chosen`` values."""
        total, each = np.zeros(candidates.shape[1:], np.float32), np.arange(chosen.shape[1])
        for limit, bins, now, options in zip(
            self._limits, self._bins, chosen, candidates, strict=True
        ):
            now, options = (
                ((x + limit) * bins / (2 * limit + 1e-12)).astype(int).clip(0, bins - 1)
                for x in (now, options)
            )
            # The kriged distribution's differences between thresholds, smoothed.
            spread = gaussian_filter1d(np.eye(bins, dtype=np.float32), 1.0, mode="reflect")
            density = (self._weights @ spread[now])[each, options]
            total += np.log((1 - PRIOR_FLOOR) * density + PRIOR_FLOOR / bins)
        return total


def gaussian_log_prior(values: np.ndarray, spread: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """A prior about zero, with the floor, for parameters of ``spread`` (terms, arcs)."""
    spread = spread[:, None] + 1e-12
    density = np.exp(-((values[:-1] / spread) ** 2) / 2) / (np.sqrt(TWO_PI) * spread)
    flat = PRIOR_FLOOR / (2 * limits[:, None, None] + 1e-12)
    return np.log((1 - PRIOR_FLOOR) * density + flat).sum(axis=0)
