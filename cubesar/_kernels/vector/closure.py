"""Finding the pixels at which a track's loops of pairs do not close."""

import numpy as np

from cubesar._kernels.pairs.inversion import invert_pairs, misfit

# Least squares spreads a wrong cycle over its loop, so one in a loop of n pairs leaves residuals of
# 1 / n cycles. This many cycles lets through loops of up to 20 pairs.
_SUSPECT_RESIDUAL = 0.05


def has_open_loop(
    change: np.ndarray, series: np.ndarray, pairs: np.ndarray, days: np.ndarray, cycle: float
) -> np.ndarray:
    """Whether each pixel's worst pair lies over half a ``cycle`` from what its other pairs give.

    ``series`` is the unweighted inversion of ``change``, which is shaped (pairs, n). A pair in no
    loop has no residual, so a wrong cycle in it cannot be seen.
    """
    residual = np.nan_to_num(np.abs(misfit(change, series, pairs)))
    is_open = residual.max(axis=0) > _SUSPECT_RESIDUAL * cycle
    suspect = change[:, is_open]
    worst = np.arange(len(change))[:, None] == residual[:, is_open].argmax(axis=0)
    others = invert_pairs(suspect, ~worst, pairs, days)
    is_open[is_open] = (worst & (np.abs(misfit(suspect, others, pairs)) > cycle / 2)).any(axis=0)
    return is_open
