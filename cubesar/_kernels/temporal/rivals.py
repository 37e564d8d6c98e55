"""Choosing between the peaks of a search, where gaps in the dates give it several."""

import numpy as np

from cubesar._kernels.core.phase import sum_dates
from cubesar._kernels.temporal.coherence_search import Peak, Search

# Velocities against the ground around have heavy tails: Student's law with two degrees of freedom,
# and this scale in m/yr. Empirical.
_USUAL_VELOCITY = 0.005
# A peak is sure if it is a hundred times as probable as its best rival.
_SURE_LOG_ODDS = np.log(100)
# In rad². However quiet a point is, the field that it is tested against errs by about this much.
_LEAST_VARIANCE = 0.05


def best_peak(
    search: Search, phase: np.ndarray, valid: np.ndarray, peak: Peak, velocity_row: int
) -> tuple[Peak, np.ndarray]:
    """The most probable of a peak and its side lobes, and whether a rival is nearly as probable.

    For von Mises noise of variance σ², the log likelihood of a coherence γ over N dates is Nγ / σ².
    """
    if not search.side_lobes.size:
        return peak, np.zeros(peak.coherence.size, bool)
    limits, each = search.limits[:, None], np.arange(peak.coherence.size)
    starts = (peak.parameters + lobe[:, None] for lobe in search.side_lobes.T)
    peaks = [peak, *(search.refine(phase, valid, np.clip(x, -limits, limits)) for x in starts)]
    coherence = np.array([x.coherence for x in peaks])
    parameters = np.array([x.parameters for x in peaks])
    variance = np.maximum(-2 * np.log(coherence.max(axis=0).clip(1e-3)), _LEAST_VARIANCE)
    score = sum_dates(valid) * coherence / variance
    score -= 1.5 * np.log1p((parameters[:, velocity_row] / _USUAL_VELOCITY) ** 2 / 2)
    best = score.argmax(axis=0)
    apart = (parameters - parameters[best, :, each].T) * search.design.std(axis=0)[:, None]
    rival = np.where((apart**2).sum(axis=1) > 1, score, -np.inf).max(axis=0)
    residual = peak.residual.copy()
    for number, other in enumerate(peaks[1:], 1):
        residual[:, best == number] = other.residual[:, best == number]
    chosen = Peak(
        np.ascontiguousarray(parameters[best, :, each].T),
        np.array([x.offset for x in peaks])[best, each],
        coherence[best, each],
        residual,
    )
    return chosen, score[best, each] - rival < _SURE_LOG_ODDS
