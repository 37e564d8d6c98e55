"""Kriging of many dates at once, with each point's noise as its nugget."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from cubesar._kernels.arcs import untie
from cubesar._kernels.compiled import compiled
from cubesar._kernels.variogram import Variogram

# Dates whose strengths lie within this ratio share their weights; that costs under 2 % in error.
_CLASS_RATIO = 3.0


@dataclass(frozen=True)
class Kriged:
    """Estimates shaped (dates, targets).

    Attributes
    ----------
    value, variance
        The estimate, and the variance of its error.
    coverage
        The sum of the weights: one, unless the estimate fades to zero.
    surprise
        The value of the target's own point, less what the other points predict for it.
    leverage
        The share of the surprise that enters the estimate at that point.
    """

    value: np.ndarray
    variance: np.ndarray
    coverage: np.ndarray
    surprise: np.ndarray
    leverage: np.ndarray


def krige(
    positions: np.ndarray,
    values: np.ndarray,
    noise: np.ndarray,
    targets: np.ndarray,
    own: np.ndarray,
    variogram: Variogram,
    neighbours: int,
    fade: float = np.inf,
) -> Kriged:
    """Krige ``values``, shaped (dates, points), to ``targets`` from their nearest points.

    ``own`` is the index of the point that belongs to each target, or −1. With ``fade``, in metres,
    the values are corrections that vary as much as the field does over that distance: the
    estimate falls to zero away from the points, and uses none beyond twice that distance.
    """
    if len(positions):
        ranks = np.arange(1, neighbours + 1)
        nearest = KDTree(untie(positions)).query(targets, ranks, distance_upper_bound=2 * fade)[1]
    else:
        nearest = np.zeros((len(targets), neighbours), np.intp)
    strength = variogram.per_metre / variogram.nugget
    rank = np.rint(np.log(strength / np.median(strength)) / np.log(_CLASS_RATIO)).clip(-2, 3)
    label = np.unique(rank, return_inverse=True)[1]
    typical = np.exp(np.bincount(label, np.log(strength)) / np.bincount(label))
    order = np.argsort(label, kind="stable")
    value, surprise, by_class = _solve(
        positions,
        np.ascontiguousarray(values[order].T, np.float32),
        noise.astype(float),
        targets,
        own,
        nearest,
        typical,
        np.concatenate([[0], np.cumsum(np.bincount(label))]),
        variogram.exponent,
        float(fade),
    )
    back = np.argsort(order)
    variance, coverage, leverage = by_class[:, label]
    variance *= (variogram.nugget * np.sqrt(strength / typical[label]))[:, None].astype(np.float32)
    return Kriged(value.T[back], variance, coverage, surprise.T[back], leverage)


@compiled
def _solve(
    positions: np.ndarray,
    values: np.ndarray,
    noise: np.ndarray,
    targets: np.ndarray,
    own: np.ndarray,
    nearest: np.ndarray,
    strengths: np.ndarray,
    bounds: np.ndarray,
    exponent: float,
    fade: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve with the covariance of each point's difference from the target.

    That covariance, γ(i, 0) + γ(j, 0) − γ(i, j), is positive definite even for a power law, so
    ordinary kriging is one Cholesky solve. The same factor gives the leave-one-out error.
    """
    most = nearest.shape[1]
    value = np.zeros((len(targets), values.shape[1]), np.float32)
    surprise = np.zeros_like(value)
    by_class = np.zeros((3, strengths.size, len(targets)), np.float32)
    shape, factor = np.empty((most, most)), np.empty((most, most))
    to_target, sides = np.empty(most), np.empty((2, most))
    for target in range(len(targets)):
        points = nearest[target]
        count, mine = 0, -1
        while count < most and points[count] < len(positions):
            i, here = count, positions[points[count]]
            mine = i if points[i] == own[target] else mine
            to_target[i] = _semivariance(here, targets[target], exponent)
            for j in range(i):
                between = _semivariance(here, positions[points[j]], exponent)
                shape[j, i] = to_target[i] + to_target[j] - between
            shape[i, i] = 2 * to_target[i]
            count += 1
        if count == 0:
            continue
        for group in range(strengths.size):
            for i in range(count):
                for j in range(i, count):
                    factor[i, j] = strengths[group] * shape[i, j]
                factor[i, i] += noise[points[i]]
                sides[0, i], sides[1, i] = 1.0, i == mine
            _cholesky_solve(factor, sides, count)
            information = 0.0
            for i in range(count):
                information += sides[0, i]
            total = information + 1 / (strengths[group] * fade**exponent)
            by_class[0, group, target] = 1 / information
            by_class[1, group, target] = information / total
            through_mean, precision = 0.0, 1.0
            if mine >= 0:
                through_mean = sides[0, mine] / total
                precision = max(sides[1, mine] - through_mean * sides[0, mine], 1e-12)
                by_class[2, group, target] = 1 - noise[points[mine]] * precision
            first, last = bounds[group], bounds[group + 1]
            estimate, error = value[target, first:last], surprise[target, first:last]
            for i in range(count):
                weight = np.float32(sides[0, i] / total)
                contrast = np.float32((sides[1, i] - through_mean * sides[0, i]) / precision)
                series = values[points[i], first:last]
                for date in range(series.size):
                    estimate[date] += weight * series[date]
                    error[date] += contrast * series[date]
    return value, surprise, by_class


@compiled
def _semivariance(one: np.ndarray, other: np.ndarray, exponent: float) -> float:
    return ((one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2) ** (exponent / 2)


@compiled
def _cholesky_solve(upper: np.ndarray, sides: np.ndarray, count: int) -> None:
    """Solve two right-hand sides in place, by LDLᵀ. LAPACK's overhead dominates at this size."""
    size = np.uintp(count)
    for pivot in range(size):
        for i in range(pivot + np.uintp(1), size):
            ratio = upper[pivot, i] / upper[pivot, pivot]
            sides[0, i] -= ratio * sides[0, pivot]
            sides[1, i] -= ratio * sides[1, pivot]
            for j in range(i, size):
                upper[i, j] -= ratio * upper[pivot, j]
    for row in range(count - 1, -1, -1):
        first, second = sides[0, row], sides[1, row]
        for j in range(np.uintp(row + 1), size):
            first -= upper[row, j] * sides[0, j]
            second -= upper[row, j] * sides[1, j]
        sides[0, row], sides[1, row] = first / upper[row, row], second / upper[row, row]
