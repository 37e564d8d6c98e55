"""From the series of arcs to series of points that differ from the data by whole cycles."""

from dataclasses import dataclass

import numpy as np
import whirlwind
from scipy.ndimage import gaussian_filter1d

from cubesar._kernels.core.phase import TWO_PI, to_phasor, wrap
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.network.arcs import integrate

# Bounds the memory where all pairs are unwrapped.
_PAIRS_PER_BATCH = 256
# Motion that is slower than this Gaussian, in dates, is left to the arcs. Empirical.
SLOW_DATES = 3
# In radians. A wrong arc leaves its 2π spread over the few arcs around it. Empirical.
_SUSPECT_CORRECTION = 1
# The two phases of `_align` are a rank-one fit, which settles in a few alternations.
_ALTERNATIONS = 3


@dataclass(frozen=True)
class ArcSeries:
    """Points at ``positions``; their arcs, shaped (2, n), with radians unwrapped in time."""

    positions: np.ndarray
    arcs: np.ndarray
    series: np.ndarray
    variance: np.ndarray

    def integrate(self, differences: np.ndarray) -> np.ndarray:
        """Weighted least-squares values at the points, with zero mean.

        The weights are steeper than 1 / variance, as noisy arcs are also those that lose cycles.
        """
        values = integrate(self.arcs, differences, 1 / self.variance**2, self.arcs.max() + 1)
        return (values - values.mean(axis=1, keepdims=True)).astype(np.float32)

    @property
    def point_variance(self) -> np.ndarray:
        """Half the mean variance of each point's arcs."""
        ends = self.arcs.ravel()
        return np.bincount(ends, np.tile(self.variance, 2)) / np.bincount(ends) / 2


def unwrap_dates(
    phasors: np.ndarray, found: ArcSeries, model: PhaseModel
) -> tuple[np.ndarray, np.ndarray]:
    """The series of the points, and the phase that they share.

    Each date is unwrapped on its own, so an error stays on its date and never becomes a step.
    """
    guess = found.integrate(found.series)
    correction, common = _align(phasors, guess, found.point_variance)
    residual = model.fit(guess)[1]
    slow = guess - residual + gaussian_filter1d(residual, SLOW_DATES, axis=0)
    series = guess + correction
    _repair(series, slow, correction, phasors != 0, found)
    return _centred(series, common)


def unwrap_pairs(
    phasors: np.ndarray, found: ArcSeries, model: PhaseModel, pairs: np.ndarray, flow: bool
) -> tuple[np.ndarray, np.ndarray]:
    """As `unwrap_dates`, but unwrap each pair and invert by SVD (Yang's dissertation, 3.1.1)."""
    parameters, residual = model.fit(found.series)
    linear = model.predict(found.integrate(parameters))
    dates = np.eye(len(phasors), dtype=np.float32)
    inverse = np.linalg.pinv(dates[pairs[1]] - dates[pairs[0]], rtol=1e-4)
    series = np.zeros(phasors.shape, np.float32)
    for start in range(0, pairs.shape[1], _PAIRS_PER_BATCH):
        batch = slice(start, start + _PAIRS_PER_BATCH)
        first, second = pairs[:, batch]
        slow = linear[second] - linear[first]
        guess = slow + found.integrate(wrap(residual[second] - residual[first]))
        misfit = phasors[second] * phasors[first].conj() * to_phasor(-guess)
        correction = np.angle(misfit * misfit.sum(axis=1, keepdims=True).conj()) * (misfit != 0)
        unwrapped = guess + correction
        if flow:
            _repair(unwrapped, slow, correction, misfit != 0, found)
        series += inverse[:, batch] @ unwrapped
    # Loops of pairs that do not close leave the inversion off by parts of a cycle.
    correction, common = _align(phasors, series, found.point_variance)
    return _centred(series + correction, common)


def _align(
    phasors: np.ndarray, guess: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What a guess lacks of the data, beside a constant of each point and a phase of each date."""
    misfit, valid = phasors * to_phasor(-guess), phasors != 0
    common = misfit[:, np.argmin(variance + (~valid).sum(axis=0))]
    for _ in range(_ALTERNATIONS):
        constant = to_phasor(np.angle(common.conj() @ misfit))
        common = to_phasor(np.angle(misfit @ constant.conj()))
    return np.angle(misfit * common.conj()[:, None] * constant.conj()) * valid, np.angle(common)


def _repair(
    layers: np.ndarray,
    slow: np.ndarray,
    correction: np.ndarray,
    valid: np.ndarray,
    found: ArcSeries,
) -> None:
    """Least squares smears a wrong cycle over its neighbours, and a large correction shows that.

    Such layers, less their ``slow`` part, are unwrapped again by minimum-cost flow, in place.
    """
    positions, variance = found.positions, found.point_variance
    suspect = np.abs(correction).max(axis=1) > _SUSPECT_CORRECTION
    for layer in np.flatnonzero(suspect & (valid.sum(axis=1) > 3)):
        here = np.flatnonzero(valid[layer])
        fast = layers[layer, here] - slow[layer, here]
        wrapped = np.angle(to_phasor(fast))
        flow = whirlwind.unwrap_sparse(positions[here], wrapped, variance[here].astype(np.float32))
        cycles = np.rint(np.nan_to_num(flow - fast) / TWO_PI)
        layers[layer, here] += TWO_PI * (cycles - np.rint(np.median(cycles)))


def _centred(series: np.ndarray, common: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = series.mean(axis=1)
    series = series - mean[:, None]
    return series - series.mean(axis=0), common + mean
