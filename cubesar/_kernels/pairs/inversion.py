"""From unwrapped pairs to a series per date: the small-baseline inversion."""

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.core.phase import TWO_PI

# The velocities' norm counts this much beside the data, so it decides only what they leave open.
_NORM_WEIGHT = 1e-9
_LANES = 64
_REPAIR_STEPS = 12


def invert_pairs(
    change: np.ndarray, weight: np.ndarray, pairs: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """Series shaped (dates, n), zero at first, from changes (second less first) shaped (pairs, n).

    This is the weighted least-squares solution whose velocities between dates have the least norm,
    as the SVD gives. A change that is NaN, or has no weight, is left out at its pixel alone.
    """
    intervals = np.diff(days)
    return _solve(
        np.ascontiguousarray(change, np.float32),
        np.ascontiguousarray(np.broadcast_to(weight, change.shape), np.float32),
        np.ascontiguousarray(pairs),
        _NORM_WEIGHT * (np.median(intervals) / intervals) ** 2,
    )


def coherence_weight(coherence: np.ndarray) -> np.ndarray:
    """The inverse of the Cramér-Rao variance of phase, up to the number of looks."""
    squared = coherence.clip(0.05, 0.98) ** 2
    return np.nan_to_num(squared / (1 - squared), nan=0.0025)


def repair_cycles(change: np.ndarray, pairs: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The whole cycles to take from each pair, so that the loops of each pixel close.

    A least-absolute fit puts all of a loop's misclosure on the pair that its other loops blame.
    Where a single loop cannot tell, the misclosure stays spread, and nothing is changed.
    """
    cycles = np.zeros(change.shape, np.float32)
    residual = misfit(change, invert_pairs(change, np.ones(1), pairs, days), pairs)
    suspect = np.flatnonzero((np.abs(residual) > 1).any(axis=0))
    change, residual = change[:, suspect], residual[:, suspect]
    for _ in range(_REPAIR_STEPS if suspect.size else 0):
        weight = 1 / np.maximum(np.abs(residual), 0.2)
        residual = misfit(change, invert_pairs(change, weight, pairs, days), pairs)
    whole = np.rint(np.nan_to_num(residual) / TWO_PI)
    cycles[:, suspect] = whole * (np.abs(residual - TWO_PI * whole) < 2)
    return cycles


def misfit(change: np.ndarray, series: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """What the series leave of each pair."""
    return change - (series[pairs[1]] - series[pairs[0]])


def subsets(valid: np.ndarray, pairs: np.ndarray, dates: int) -> np.ndarray:
    """For each date and pixel, the first date that its ``valid`` pairs connect it to."""
    labels = np.repeat(np.arange(dates, dtype=np.int16)[:, None], valid.shape[1], axis=1)
    before, order = None, np.argsort(pairs[0], kind="stable")
    while before != (before := labels.sum(dtype=np.int64)):
        for pair in order:
            ends = pairs[:, pair]
            labels[ends] = np.where(valid[pair], labels[ends].min(axis=0), labels[ends])
        order = order[::-1]
    return labels


@compiled
def _solve(
    change: np.ndarray, weight: np.ndarray, pairs: np.ndarray, norm: np.ndarray
) -> np.ndarray:
    """The normal matrix is a banded graph Laplacian; many pixels are eliminated side by side.

    Eliminating a date joins its neighbours by new weights. Only positive numbers are added, so the
    tiny weights of the norm survive rounding.
    """
    dates, total = norm.size + 1, change.shape[1]
    band = (pairs[1] - pairs[0]).max()
    series = np.zeros((dates, total), np.float32)
    # links[date, k] is the weight to the date k + 1 before it.
    links, side = np.empty((dates, band, _LANES)), np.empty((dates, _LANES))
    share, scale = np.empty((dates, _LANES)), np.empty(_LANES)
    for start in range(0, total, _LANES):
        size = min(_LANES, total - start)
        links[:], side[:], scale[:] = 0, 0, 1e-30
        for pair in range(pairs.shape[1]):
            first, second = pairs[0, pair], pairs[1, pair]
            link, early, late = links[second, second - first - 1], side[first], side[second]
            values, weights = change[pair, start : start + size], weight[pair, start : start + size]
            for i in range(size):
                usable = np.isfinite(values[i]) & (weights[i] > 0)
                w = np.float64(weights[i]) if usable else 0.0
                pull = w * values[i] if usable else 0.0
                link[i] += w
                early[i] -= pull
                late[i] += pull
                scale[i] += w
        for date in range(1, dates):
            for i in range(_LANES):
                links[date, 0, i] += norm[date - 1] * scale[i] / pairs.shape[1]
        for date in range(dates - 1, 0, -1):
            reach = min(band, date)
            share[date] = 0
            for k in range(reach):
                for i in range(_LANES):
                    share[date, i] += links[date, k, i]
            for i in range(_LANES):
                share[date, i] = 1 / share[date, i]
            for k in range(reach):
                for i in range(_LANES):
                    scale[i] = links[date, k, i] * share[date, i]
                    side[date - k - 1, i] += scale[i] * side[date, i]
                for far in range(k + 1, reach):
                    joined, link = links[date - k - 1, far - k - 1], links[date, far]
                    for i in range(_LANES):
                        joined[i] += scale[i] * link[i]
        side[0] = 0
        for date in range(1, dates):
            for k in range(min(band, date)):
                for i in range(_LANES):
                    side[date, i] += links[date, k, i] * side[date - k - 1, i]
            for i in range(size):
                side[date, i] *= share[date, i]
                series[date, start + i] = side[date, i]
    return series
