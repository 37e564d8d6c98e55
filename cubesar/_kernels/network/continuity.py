"""Checking the unwrapped answer: adjacent points must not jump apart by whole cycles.

A region on a wrong cycle fits the data as well as the right one, at every point of it. It shows
only at its border, where from one date on each point is a cycle from its neighbour.
"""

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from cubesar._kernels.core.grids import Patch
from cubesar._kernels.core.phase import combine_dates
from cubesar._kernels.deformation.cycle_checks import STEP_WINDOW, sudden_steps
from cubesar._kernels.network.arcs import label_clusters, lesser_parts
from cubesar._kernels.network.mesh import Mesh

# In radians. An arc that jumps by nearly half a cycle ties nothing. One that jumps by nearly a
# whole one takes its points out too, so that a single noisy arc does not open the border.
_DOUBTFUL_JUMP, _WHOLE_JUMP = 2.5, 4.5
# One odd point breaks the arcs to about six others. A border has more points than that.
_BORDER_POINTS = 10
# In radians. Whole pairs hide a jump behind the nearest whole cycle, so less makes a tear there.
_TEAR = 2.0
# The median over so many points removes odd ones, and keeps a tear sharp.
_MEDIAN_POINTS = 5
# Bounds the memory.
_ARCS_PER_BATCH = 8192


def discontinuous(
    series: np.ndarray,
    pixels: np.ndarray,
    nodes: Patch,
    trend: np.ndarray,
    assumed: np.ndarray | None = None,
) -> np.ndarray:
    """A mask of the nodes on such a border, and of those that it cuts off from the most.

    ``series`` are the radians, shaped (dates, n), of one point in some nodes. Every other node goes
    with the nearest of those. Steady motion, whose phase is a multiple of ``trend``, is no jump,
    and neither is a value that was only ``assumed``.
    """
    index = nodes.containing(pixels)
    if not index.size:
        return np.zeros(nodes.shape, bool)
    owner, arcs = _adjacent(index, nodes)
    rest = _unsteady(series, trend)
    by_point = np.ascontiguousarray(
        (rest if assumed is None else np.where(assumed, np.nan, rest)).T
    )
    jump, date = np.zeros(arcs.shape[1]), np.zeros(arcs.shape[1], int)
    for start in range(0, jump.size, _ARCS_PER_BATCH):
        part = slice(start, start + _ARCS_PER_BATCH)
        jump[part], date[part] = sudden_steps(by_point[arcs[1, part]] - by_point[arcs[0, part]])
    # A steep step is no border if the points between show how it rises.
    mesh = Mesh(nodes.metres(pixels), arcs, np.zeros(jump.size, bool), np.inf)
    for step in np.flatnonzero(np.bincount(date[jump > _DOUBTFUL_JUMP]) >= _BORDER_POINTS):
        size = _step_size(rest, int(step))
        beside = np.abs(mesh.across(size) - mesh.fringes(size))
        jump = np.where(date == step, np.minimum(jump, beside), jump)
    line = label_clusters(arcs[:, jump > _DOUBTFUL_JUMP], index.size)
    border = np.bincount(line)[line] >= _BORDER_POINTS
    out = border & (np.bincount(arcs[:, jump > _WHOLE_JUMP].ravel(), minlength=index.size) > 0)
    ties = (jump <= _DOUBTFUL_JUMP) & ~out[arcs].any(axis=0)
    return (border | (lesser_parts(arcs, ties, index.size) > 0))[owner]


def beside_tears(
    series: np.ndarray, pixels: np.ndarray, nodes: Patch, trend: np.ndarray, assumed: np.ndarray
) -> np.ndarray:
    """As `discontinuous`, for pairs: the ground around a line along which they tore.

    An image is unwrapped across a fault wherever its slip is near a whole cycle. All pairs over
    that date err alike, so their loops close, and the border has gaps that seem to tie its sides.
    """
    index, positions = nodes.containing(pixels), nodes.metres(pixels)
    if index.size < _BORDER_POINTS:
        return np.zeros(nodes.shape, bool)
    (owner, arcs), rest = _adjacent(index, nodes), _unsteady(series, trend)
    mesh = Mesh(positions, arcs, np.zeros(arcs.shape[1], bool), np.inf)
    nearest = KDTree(positions).query(positions, _MEDIAN_POINTS)[1]
    doubt = np.zeros(index.size, bool)
    for step in range(1, len(rest)):
        torn = np.abs(mesh.across(rest[step] - rest[step - 1])) > _TEAR
        torn &= ~(assumed[step - 1] | assumed[step])[arcs].any(axis=0)
        if torn.sum() < _BORDER_POINTS:
            continue
        size = np.median(_step_size(rest, step)[nearest], axis=1)
        jump = mesh.across(size)
        torn &= np.abs(jump) > _TEAR
        if torn.sum() < _BORDER_POINTS:
            continue
        torn &= np.abs(jump - mesh.fringes(size)) > _TEAR
        # Stretches that one arc parts are one tear.
        on_tear = mesh.ends(torn)
        line = label_clusters(arcs[:, on_tear[arcs].any(axis=0)], index.size)
        lengths = np.bincount(line, on_tear)
        for label in np.flatnonzero(lengths >= _BORDER_POINTS):
            tear = positions[on_tear & (line == label)]
            # A fault moves the ground about as far away as it is long.
            reach = np.linalg.norm(np.ptp(tear, axis=0))
            doubt |= KDTree(tear).query(positions, distance_upper_bound=reach)[0] < reach
    return (doubt | (lesser_parts(arcs, ~doubt[arcs].any(axis=0), index.size) > 0))[owner]


def _adjacent(index: np.ndarray, nodes: Patch) -> tuple[np.ndarray, np.ndarray]:
    """The nearest point of every node, and the arcs between points whose ground adjoins."""
    number = np.full(nodes.shape, -1)
    number.flat[index] = np.arange(index.size)
    metres = np.multiply(nodes.step, nodes.spacing)
    owner = number[*distance_transform_edt(number < 0, metres, False, True)]
    pairs = (owner[1:], owner[:-1]), (owner[:, 1:], owner[:, :-1])
    first, second = np.sort(np.hstack([np.reshape(pair, (2, -1)) for pair in pairs]), axis=0)
    keys = np.unique((first * index.size + second)[first < second])
    return owner, np.array(np.divmod(keys, index.size))


def _unsteady(series: np.ndarray, trend: np.ndarray) -> np.ndarray:
    return series - trend[:, None] * combine_dates(trend[None] / (trend @ trend), series)


def _step_size(series: np.ndarray, date: int) -> np.ndarray:
    early, late = series[:date][-STEP_WINDOW:], series[date:][:STEP_WINDOW]
    return np.median(late, axis=0) - np.median(early, axis=0)
