"""From unwrapped pairs to a series per date: the small-baseline inversion."""

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.core.phase import TWO_PI

# The velocities' norm counts this much beside the mean weight. That is far below the weakest pair,
# at 10⁻⁴ of the strongest, so it decides only what the data leave open.
_NORM_WEIGHT = 1e-9
# Pixels that are solved side by side, for speed.
_LANES = 64
# Weights stay finite, and within 1 : 10,000. Limits of 0.01 and 0.999, or of 0.2 and 0.9, changed
# the simulated meadow's errors by under 1 %.
_MIN_COHERENCE, _MAX_COHERENCE = 0.05, 0.98
# In a trial with three wrong cycles among 110 pairs and 0.6 rad of noise, these found 98.5 % and
# changed no other pair. So did 6 to 30 steps, a suspect residual of 0.5 to 3 rad, and a floor of
# 1 rad. A tolerance of 1 rad found 78 %; with none, a few right pairs were changed.
_REPAIR_STEPS, _SUSPECT_RESIDUAL, _RESIDUAL_FLOOR, _CYCLE_TOLERANCE = 12, 1, 0.2, 2


def invert_pairs(
    change: np.ndarray, weight: np.ndarray, pairs: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """Series shaped (dates, n), zero at first, from changes (second less first) shaped (pairs, n).

    Of the series φ that minimise Σ weight (φ[second] − φ[first] − change)², this is the one whose
    velocities between dates have the least norm, as the SVD gives (Yang's dissertation, 2.3.2).
    A change that is NaN, or has no weight, is left out at its pixel alone.
    """
    return _solved(change, weight, pairs, days, np.zeros((0, 0), np.float32))


def pair_influence(
    of_dates: np.ndarray, weight: np.ndarray, pairs: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """What one radian in each pair adds to Σ ``of_dates`` · series; each subset's sum to zero."""
    potential = _solved(np.zeros_like(weight), weight, pairs, days, of_dates)
    return weight * (potential[pairs[1]] - potential[pairs[0]])


def _solved(
    change: np.ndarray, weight: np.ndarray, pairs: np.ndarray, days: np.ndarray, source: np.ndarray
) -> np.ndarray:
    intervals = np.diff(days)
    return _solve(
        np.ascontiguousarray(source, np.float32),
        np.ascontiguousarray(change, np.float32),
        np.ascontiguousarray(np.broadcast_to(weight, change.shape), np.float32),
        np.ascontiguousarray(pairs),
        _NORM_WEIGHT * (np.median(intervals) / intervals) ** 2,
    )


def inversion_operator(pairs: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The unweighted inversion of all pairs as a matrix, shaped (dates, pairs)."""
    return invert_pairs(np.eye(pairs.shape[1]), np.ones(1), pairs, days)


def coherence_weight(coherence: np.ndarray) -> np.ndarray:
    """γ² / (1 − γ²): the inverse variance of phase, but for the looks (Wortham 2014, Eq. 6.4)."""
    squared = coherence.clip(_MIN_COHERENCE, _MAX_COHERENCE) ** 2
    return np.nan_to_num(squared / (1 - squared), nan=_MIN_COHERENCE**2)


def repair_cycles(change: np.ndarray, pairs: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The whole cycles to take from each pair, so that the loops of each pixel close.

    Minimising Σ |residual|, by reweighted least squares, puts all of a loop's misclosure on the
    pair that its other loops blame. Where a single loop cannot tell, the misclosure stays spread,
    and nothing is changed.
    """
    residual = least_absolute_misfit(change, pairs, days)
    whole = np.rint(np.nan_to_num(residual) / TWO_PI)
    return whole * (np.abs(residual - TWO_PI * whole) < _CYCLE_TOLERANCE)


def least_absolute_misfit(change: np.ndarray, pairs: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The residuals of least Σ |residual|, at the pixels where least squares leaves a large one."""
    found = residual = misfit(change, invert_pairs(change, np.ones(1), pairs, days), pairs)
    suspect = np.flatnonzero((np.abs(residual) > _SUSPECT_RESIDUAL).any(axis=0))
    change, residual = change[:, suspect], residual[:, suspect]
    for _ in range(_REPAIR_STEPS if suspect.size else 0):
        weight = 1 / np.maximum(np.abs(residual), _RESIDUAL_FLOOR)
        residual = misfit(change, invert_pairs(change, weight, pairs, days), pairs)
    found[:, suspect] = residual
    return found


def misfit(change: np.ndarray, series: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """What the series leave of each pair."""
    return change - (series[pairs[1]] - series[pairs[0]])


def subsets(valid: np.ndarray, pairs: np.ndarray, dates: int) -> np.ndarray:
    """For each date and pixel, the first date that its ``valid`` pairs connect it to."""
    # Most pixels have all pairs, and share one answer.
    own = ~valid.all(axis=0)
    valid = np.column_stack([valid[:, own], np.ones(len(valid), bool)])
    labels = np.repeat(np.arange(dates, dtype=np.int16)[:, None], valid.shape[1], axis=1)
    before, order = None, np.argsort(pairs[0], kind="stable")
    while before != (before := labels.sum(dtype=np.int64)):
        for pair in order:
            ends = pairs[:, pair]
            labels[ends] = np.where(valid[pair], labels[ends].min(axis=0), labels[ends])
        order = order[::-1]
    found = np.repeat(labels[:, -1:], own.size, axis=1)
    found[:, own] = labels[:, :-1]
    return found


def network_subsets(pairs: np.ndarray, dates: int) -> np.ndarray:
    """For each date, the number of the set that all pairs together connect it to."""
    first_date = subsets(np.ones((pairs.shape[1], 1), bool), pairs, dates).ravel()
    return np.unique(first_date, return_inverse=True)[1].astype(np.int32)


@compiled
def _solve(
    source: np.ndarray, change: np.ndarray, weight: np.ndarray, pairs: np.ndarray, norm: np.ndarray
) -> np.ndarray:
    """The normal matrix is a banded graph Laplacian; many pixels are eliminated side by side.

    Eliminating a date joins its neighbours by new weights. Only positive numbers are added, so the
    tiny weights of the norm survive rounding. Any ``source`` is added to the right side.
    """
    dates, total = norm.size + 1, change.shape[1]
    band = (pairs[1] - pairs[0]).max()
    series = np.zeros((dates, total), np.float32)
    # links[date, k] is the weight to the date k + 1 before it.
    links, right_side = np.empty((dates, band, _LANES)), np.empty((dates, _LANES))
    inverse_pivot, scale = np.empty((dates, _LANES)), np.empty(_LANES)
    for start in range(0, total, _LANES):
        size = min(_LANES, total - start)
        links[:], right_side[:], scale[:] = 0, 0, 1e-30
        if source.size:
            right_side[:, :size] = source[:, start : start + size]
        for pair in range(pairs.shape[1]):
            first, second = pairs[0, pair], pairs[1, pair]
            link, early, late = (
                links[second, second - first - 1],
                right_side[first],
                right_side[second],
            )
            values, weights = change[pair, start : start + size], weight[pair, start : start + size]
            for i in range(size):
                usable = np.isfinite(values[i]) & (weights[i] > 0)
                w = np.float64(weights[i]) if usable else 0.0
                weighted = w * values[i] if usable else 0.0
                link[i] += w
                early[i] -= weighted
                late[i] += weighted
                scale[i] += w
        for date in range(1, dates):
            for i in range(_LANES):
                links[date, 0, i] += norm[date - 1] * scale[i] / pairs.shape[1]
        for date in range(dates - 1, 0, -1):
            reach = min(band, date)
            inverse_pivot[date] = 0
            for k in range(reach):
                for i in range(_LANES):
                    inverse_pivot[date, i] += links[date, k, i]
            for i in range(_LANES):
                inverse_pivot[date, i] = 1 / inverse_pivot[date, i]
            for k in range(reach):
                for i in range(_LANES):
                    scale[i] = links[date, k, i] * inverse_pivot[date, i]
                    right_side[date - k - 1, i] += scale[i] * right_side[date, i]
                for far in range(k + 1, reach):
                    joined, link = links[date - k - 1, far - k - 1], links[date, far]
                    for i in range(_LANES):
                        joined[i] += scale[i] * link[i]
        right_side[0] = 0
        for date in range(1, dates):
            for k in range(min(band, date)):
                for i in range(_LANES):
                    right_side[date, i] += links[date, k, i] * right_side[date - k - 1, i]
            for i in range(size):
                right_side[date, i] *= inverse_pivot[date, i]
                series[date, start + i] = right_side[date, i]
    return series
