"""How much each pair knows at each pixel: the variance of its phase, from coherence and loops."""

import numpy as np

from cubesar._kernels.core.phase import combine_dates, sum_dates

# The variance in rad² of phase that is pure noise.
_NOISE_VARIANCE = np.pi**2 / 3
# A pair says something if noise reaches its coherence less often than once in e to this power, 8 %.
# That is a coherence of 0.22 with 50 looks. The few false ones get a large variance.
_LEAST_EVIDENCE = 2.5
# Beyond this variance in rad², half a cycle is within three deviations, so cycles are in doubt.
MOST_VARIANCE = 1.0
# Real coherence is never known better than so many looks would give it, nor is it ever one.
_MOST_LOOKS, _MOST_COHERENCE = 200, 0.98


def says_something(coherence: np.ndarray, looks: float) -> np.ndarray:
    """Whether a sample coherence is more than noise gives."""
    return coherence**2 > -np.expm1(-_LEAST_EVIDENCE / (_looks(looks) - 1))


def pair_variance(coherence: np.ndarray, looks: float) -> np.ndarray:
    """The Cramér-Rao bound (1 − γ²) / (2 L γ²) in rad², and more where the pair may be noise.

    Over L looks, noise reaches a sample coherence g with the chance (1 − g²)^(L − 1), and biases
    its square by 1 / L.
    """
    looks, sample = _looks(looks), np.nan_to_num(coherence).clip(0, _MOST_COHERENCE) ** 2
    squared = ((looks * sample - 1) / (looks - 1)).clip(1e-6)
    bound = ((1 - squared) / (2 * looks * squared)).clip(max=_NOISE_VARIANCE)
    # A pair on the threshold is as likely noise as not.
    odds = np.exp((_LEAST_EVIDENCE + (looks - 1) * np.log1p(-sample)).clip(-30))
    return (bound + odds / (1 + odds) * (_NOISE_VARIANCE - bound)).astype(np.float32)


def calibrated(
    variance: np.ndarray, residual: np.ndarray, used: np.ndarray, pairs: np.ndarray, dates: int
) -> np.ndarray:
    """The variances, raised where the ``used`` pairs of a date close worse than they should.

    Products seldom say how many looks they have, and filters flatter coherence. Loops show only the
    noise that does not close, so they never lower a variance.
    """
    touches = incidence(pairs, dates)
    count = sum_dates(used)
    redundancy = ((count - (dates - 1)) / count.clip(1)).clip(0.1).astype(np.float32)
    # One more degree of freedom speaks for the variance as it is.
    ratio = (1 + combine_dates(touches, residual**2 * used / variance)) / (
        1 + redundancy * combine_dates(touches, used)
    )
    return variance * np.maximum(ratio[pairs[0]], ratio[pairs[1]]).clip(1)


def incidence(pairs: np.ndarray, dates: int) -> np.ndarray:
    """Whether each date is an end of each pair, shaped (dates, pairs)."""
    return (np.arange(dates)[:, None, None] == pairs).any(axis=1).astype(np.float32)


def _looks(looks: float) -> float:
    return min(max(float(looks), 2.0), _MOST_LOOKS)
