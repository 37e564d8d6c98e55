"""Kriging of many dates at once, with each point's noise as its nugget.

Ordinary kriging gives the weights w, with Σ w = 1, that minimise the variance of Σ w · z − z₀
under the variogram.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cubesar._kernels.atmosphere.variogram import Variogram
from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.core.records import Record
from cubesar._kernels.network.arcs import jitter

# Dates whose strengths lie within this ratio share their weights; that costs under 2 % in error.
_CLASS_RATIO = 3.0
# Classes below and above the median's. Beyond them the weights have all but reached their limits.
_CLASS_RANGE = (-2, 3)
# Targets are solved side by side, along the last axis, so that each step is one vector operation.
_BATCH = 64


class Samples(Record):
    """Points: ``positions`` (n, 2) in metres, ``values`` (dates, n), and their noise variance."""

    positions: np.ndarray
    values: np.ndarray
    noise: np.ndarray


class _Targets(NamedTuple):
    """A batch: each target's ``nearest`` points and ``own`` one, and where its estimates go."""

    nearest: np.ndarray
    own: np.ndarray
    value: np.ndarray
    loo_residual: np.ndarray


class _Classes(NamedTuple):
    """Each class's prior precision, and the ``bounds`` of its dates."""

    prior: np.ndarray
    bounds: np.ndarray


class Kriged(Record):
    """Estimates shaped (dates, targets).

    Attributes
    ----------
    value, variance
        The estimate, and the variance of its error.
    coverage
        The sum of the weights: one, unless the estimate fades to zero.
    loo_residual
        Leave-one-out: the value of the target's own point, less what the others predict for it.
    leverage
        The share of that residual that enters the estimate at that point.
    """

    value: np.ndarray
    variance: np.ndarray
    coverage: np.ndarray
    loo_residual: np.ndarray
    leverage: np.ndarray


def krige(
    samples: Samples,
    targets: np.ndarray,
    variogram: Variogram,
    *,
    own: np.ndarray,
    neighbours: int,
    fade: float = np.inf,
) -> Kriged:
    """Krige to ``targets``, shaped (n, 2), from their nearest points.

    ``own`` is the index of the point that belongs to each target, or −1. With ``fade``, in metres,
    the values are corrections that vary as much as the field does over that distance: the
    estimate falls to zero away from the points, and uses none beyond twice that distance.
    """
    positions, values, noise = samples.positions, samples.values, samples.noise
    ranks = np.arange(1, neighbours + 1)
    nearest = KDTree(jitter(positions)).query(targets, ranks, distance_upper_bound=2 * fade)[1]
    strength = variogram.per_metre / variogram.variogram_nugget
    rank = np.rint(np.log(strength / np.median(strength)) / np.log(_CLASS_RATIO)).clip(
        *_CLASS_RANGE
    )
    label = np.unique(rank, return_inverse=True)[1]
    typical = np.exp(np.bincount(label, np.log(strength)) / np.bincount(label))
    order = np.argsort(label, kind="stable")
    bounds = np.concatenate([[0], np.cumsum(np.bincount(label))])
    series, noise = np.ascontiguousarray(values[order].T, np.float32), noise.astype(float)
    value, loo_residual = np.zeros((2, len(targets), len(values)), np.float32)
    by_class = np.zeros((3, typical.size, len(targets)), np.float32)
    classes = _Classes(prior=1 / (typical * fade**variogram.exponent), bounds=bounds)
    for start in range(0, len(targets), _BATCH):
        part = slice(start, start + _BATCH)
        # As a logarithm and an exponential, which numpy vectorises.
        gamma = _squared_distances(positions, targets[part], nearest[part])
        np.exp(np.log(gamma, out=gamma) * (variogram.exponent / 2), out=gamma)
        solved = _solve(gamma, noise, nearest[part], own[part], typical)
        batch = _Targets(nearest[part], own[part], value[part], loo_residual[part])
        by_class[..., part] = _apply(solved, series, noise, batch, classes)
    back = np.argsort(order)
    variance, coverage, leverage = by_class[:, label]
    scale = variogram.variogram_nugget * np.sqrt(strength / typical[label])
    return Kriged(
        value=value.T[back],
        variance=variance * scale[:, None].astype(np.float32),
        coverage=coverage,
        loo_residual=loo_residual.T[back],
        leverage=leverage,
    )


@compiled
def _squared_distances(
    positions: np.ndarray, targets: np.ndarray, nearest: np.ndarray
) -> np.ndarray:
    """For each neighbour i, from row i(i + 1)/2 on: to each earlier one, and then to the target."""
    most, count = nearest.shape[1], len(targets)
    offset = np.zeros((2, most, count))
    for target in range(count):
        for i in range(most):
            point = nearest[target, i]
            if point < len(positions):
                for axis in range(2):
                    offset[axis, i, target] = positions[point, axis] - targets[target, axis]
    squares = np.empty((most * (most + 1) // 2, count))
    for i in range(most):
        for j in range(i + 1):
            row, other = i * (i + 1) // 2 + j, 1.0 * (j < i)
            for t in range(count):
                down = offset[0, i, t] - other * offset[0, j, t]
                across = offset[1, i, t] - other * offset[1, j, t]
                squares[row, t] = down * down + across * across + 1e-30
    return squares


@compiled
def _solve(
    gamma: np.ndarray,
    noise: np.ndarray,
    nearest: np.ndarray,
    own: np.ndarray,
    strengths: np.ndarray,
) -> np.ndarray:
    """Solve with the covariance of each point's difference from the target.

    That covariance, γ(i, 0) + γ(j, 0) − γ(i, j), is positive definite even for a power law, so
    ordinary kriging is one solve for a side of ones. A second side, which picks the target's own
    point, gives the leave-one-out error. The result is shaped (classes, 2, neighbours, targets).
    """
    count, most = nearest.shape
    sides = np.empty((strengths.size, 2, most, count))
    present, nugget, factor = np.empty((most, count)), np.empty((most, count)), np.empty_like(gamma)
    for t in range(count):
        for i in range(most):
            point = nearest[t, i]
            present[i, t] = point < noise.size
            nugget[i, t] = noise[point] if point < noise.size else 1.0
            for group in range(strengths.size):
                sides[group, 0, i, t], sides[group, 1, i, t] = present[i, t], point == own[t]
    for group in range(strengths.size):
        strength = strengths[group]
        for i in range(most):
            first = i * (i + 1) // 2
            for j in range(i):
                diagonal = j * (j + 1) // 2 + j
                for t in range(count):
                    shape = gamma[first + i, t] + gamma[diagonal, t] - gamma[first + j, t]
                    factor[first + j, t] = strength * shape * present[i, t]
            for t in range(count):
                factor[first + i, t] = 2 * strength * gamma[first + i, t] + nugget[i, t]
        _cholesky_solve(factor, sides[group])
    return sides


@compiled
def _cholesky_solve(lower: np.ndarray, sides: np.ndarray) -> None:
    """In place, on packed triangles. LAPACK's overhead dominates at this size."""
    most, count = sides.shape[1:]
    total, inverse = np.empty(count), np.empty((most, count))
    for i in range(most):
        mine = i * (i + 1) // 2
        for j in range(i + 1):
            other = j * (j + 1) // 2
            for t in range(count):
                total[t] = lower[mine + j, t]
            for k in range(j):
                for t in range(count):
                    total[t] -= lower[mine + k, t] * lower[other + k, t]
            if j < i:
                for t in range(count):
                    lower[mine + j, t] = total[t] * inverse[j, t]
        for t in range(count):
            inverse[i, t] = 1 / np.sqrt(total[t])
    for side in sides:
        for step in range(2 * most):
            forward, i = step < most, min(step, 2 * most - 1 - step)
            for t in range(count):
                total[t] = side[i, t]
            for k in range(0 if forward else i + 1, i if forward else most):
                row = max(i, k) * (max(i, k) + 1) // 2 + min(i, k)
                for t in range(count):
                    total[t] -= lower[row, t] * side[k, t]
            for t in range(count):
                side[i, t] = total[t] * inverse[i, t]


@compiled
def _apply(
    solved: np.ndarray, values: np.ndarray, noise: np.ndarray, targets: _Targets, classes: _Classes
) -> np.ndarray:
    """Add up the targets' estimates; return each class's variance, coverage and leverage."""
    (nearest, own, value, loo_residual), (prior, bounds) = targets, classes
    by_class = np.zeros((3, prior.size, len(nearest)), np.float32)
    for t in range(len(nearest)):
        count, mine = 0, -1
        while count < nearest.shape[1] and nearest[t, count] < noise.size:
            mine = count if nearest[t, count] == own[t] else mine
            count += 1
        for group in range(prior.size if count else 0):
            information = 0.0
            for i in range(count):
                information += solved[group, 0, i, t]
            total = information + prior[group]
            by_class[0, group, t], by_class[1, group, t] = 1 / information, information / total
            dates = range(np.uintp(bounds[group]), np.uintp(bounds[group + 1]))
            for i in range(count):
                weight, point = np.float32(solved[group, 0, i, t] / total), nearest[t, i]
                for date in dates:
                    value[t, date] += weight * values[point, date]
            if mine < 0:
                continue
            through_mean = solved[group, 0, mine, t] / total
            precision = solved[group, 1, mine, t] - through_mean * solved[group, 0, mine, t]
            precision = max(precision, 1e-12)
            by_class[2, group, t] = 1 - noise[own[t]] * precision
            for i in range(count):
                contrast = solved[group, 1, i, t] - through_mean * solved[group, 0, i, t]
                weight, point = np.float32(contrast / precision), nearest[t, i]
                for date in dates:
                    loo_residual[t, date] += weight * values[point, date]
    return by_class
