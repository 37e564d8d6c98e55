"""What the loops of a pixel's pairs check, and where they do not close."""

import numpy as np

from cubesar._kernels.core.phase import combine_dates
from cubesar._kernels.pairs.inversion import invert_pairs, misfit

# Least squares spreads a wrong cycle over its loop, so one in a loop of n pairs leaves residuals of
# 2π / n. This many radians lets through loops of up to 20 pairs.
_SUSPECT_RESIDUAL = 0.3
# Rounding leaves less than this of random changes of about one radian, and a loop all but never.
_ROUNDING = 2e-5


def in_a_loop(known: np.ndarray, pairs: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Which of the ``known`` pairs, shaped (pairs, n), other pairs of their pixel check.

    Whatever a pair in no loop holds, the series fits it exactly. So random changes are tried.
    """
    own = ~known.all(axis=0)
    patterns = np.column_stack([known[:, own], np.ones(len(known), bool)])
    checked = np.zeros(patterns.shape, bool)
    for trial in np.random.default_rng(0).normal(size=(2, len(known), 1)):
        change = np.where(patterns, trial, np.nan).astype(np.float32)
        series = invert_pairs(change, np.ones(1), pairs, days)
        checked |= np.abs(misfit(change, series, pairs)) > _ROUNDING
    found = np.repeat(checked[:, -1:], own.size, axis=1)
    found[:, own] = checked[:, :-1]
    return found


def narrowly_outvoted(blamed: np.ndarray, known: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The ``blamed`` pairs that span an interval where only one pair more speaks against them.

    The others may as well be the wrong ones, and then all later dates are a cycle off.
    """
    interval, some = np.arange(pairs.max())[:, None], blamed.any(axis=0)
    spans = (pairs[0] <= interval) & (interval < pairs[1])
    lead = combine_dates(spans, known[:, some] - 2.0 * blamed[:, some])
    found = np.zeros_like(blamed)
    found[:, some] = blamed[:, some] & (combine_dates(spans.T, lead <= 1) > 0)
    return found


def has_open_loop(
    change: np.ndarray, residual: np.ndarray, pairs: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """Whether each pixel's worst pair lies over half a cycle from what its other pairs give."""
    size = np.nan_to_num(np.abs(residual)) * np.isfinite(change)
    is_open = size.max(axis=0) > _SUSPECT_RESIDUAL
    suspect = change[:, is_open]
    worst = np.arange(len(change))[:, None] == size[:, is_open].argmax(axis=0)
    # A trace of weight holds a pair that is in no loop.
    others = invert_pairs(suspect, np.where(worst, 1e-4, 1), pairs, days)
    is_open[is_open] = (worst & (np.abs(misfit(suspect, others, pairs)) > np.pi)).any(axis=0)
    return is_open
