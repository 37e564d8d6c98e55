"""How high the coherence of pure noise reaches in a search."""

import numpy as np
from scipy.special import i0e, i1e

# Levels are tabulated by the concentration κ of a von Mises law, whose coherence is I₁(κ) / I₀(κ).
_CONCENTRATION = np.geomspace(0.02, 1e6, 600)
_COHERENCE = i1e(_CONCENTRATION) / i0e(_CONCENTRATION)
_RATE = _CONCENTRATION * (_COHERENCE - 1) - np.log(i0e(_CONCENTRATION))


def log_likelihood(coherence: np.ndarray) -> np.ndarray:
    """For each date of a series of this coherence: the log of its likelihood over that of noise."""
    return np.interp(coherence, _COHERENCE, _RATE)


def coherence_threshold(
    design: np.ndarray, limits: np.ndarray, false_alarm: float, counts: np.ndarray
) -> np.ndarray:
    """The coherence that noise exceeds with probability ``false_alarm``, per count of phasors.

    The search covers ±``limits`` of each column of ``design`` (radians per unit), and a free
    offset. The probability is the expected number of peaks above a level (Kac-Rice), with a
    saddle-point tail for the sum of random phasors, which unlike the Gaussian tail holds for
    few dates. Fewer than three phasors never pass.
    """
    kappa, coherence = _CONCENTRATION, _COHERENCE
    count = np.maximum(counts, 1)[:, None]
    # The exact variance cancels to rounding at large κ, where its limit serves.
    variance = np.where(kappa < 500, 1 - coherence / kappa - coherence**2, 0.5 / kappa**2)
    log_tail = -count * _RATE - np.log(kappa * np.sqrt(2 * np.pi * count * variance))
    peaks_per_radian = np.sqrt(count * coherence * kappa / (2 * np.pi))
    log_peaks = log_tail + np.log(2 * np.pi * peaks_per_radian)
    for extent in 2 * limits * design.std(axis=0):
        log_peaks += np.log1p(extent * peaks_per_radian)
    # The formula is for the tail: keep only its falling branch.
    log_peaks = np.maximum.accumulate(log_peaks[:, ::-1], axis=1)
    levels = [np.interp(np.log(false_alarm), row, coherence[::-1]) for row in log_peaks]
    return np.where(counts >= 3, levels, np.inf)
