"""The guide of one district: its lasting motion where that is steep, and nothing elsewhere.

The guide only decides cycles. It is taken out of the phase before the network of cells is
unwrapped, and put back before motion is told from atmosphere. So it may hold some atmosphere, and
may lack any motion that is gentle.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.ndimage import median_filter
from scipy.spatial import Delaunay, KDTree

from cubesar._kernels.core.grids import Patch, flat
from cubesar._kernels.core.phase import unit_phasors
from cubesar._kernels.core.phase_model import VELOCITY, PhaseModel
from cubesar._kernels.core.records import Record
from cubesar._kernels.guide.dense_network import (
    DensePoints,
    StablePoints,
    graded_arcs,
    phasors_of,
    sample_arcs,
    stable_points,
    without_noisy_spells,
)
from cubesar._kernels.guide.doubt import doubtful_points
from cubesar._kernels.guide.local_planes import Neighbourhoods
from cubesar._kernels.guide.relief import has_relief, without_stratified_delay
from cubesar._kernels.guide.steepness import LASTING_DATES, SteepArcs, steep_arcs
from cubesar._kernels.guide.tracking import Tracked, track
from cubesar._kernels.network.arcs import build_arcs, integrate, jitter
from cubesar._kernels.network.mesh import Mesh
from cubesar._kernels.temporal.coherence_search import Search

# Arcs of the dense network are at most so many cells long. Along them one interval's atmosphere
# stays far below half a cycle, as it need not along the arcs that span gaps.
_REACH_CELLS = 1.5
# Two pixels closer than this share of a node may be lit by one scatterer.
_SAME_SCATTERER = 0.6
# The guide is whole within the first distance of a steep arc, in cells, and fades out by the
# second. So it covers the gentler flanks too, and its own edge is gentle. Empirical.
_WHOLE_CELLS, _FADED_CELLS = 2.0, 4.0
# Points are tracked a little farther, as planes are poor at an edge.
_TRACKED_CELLS = 4.5
# Soil and plants are coherent from date to date, but each patch drifts in its own way. Points must
# follow their neighbours through all dates with this coherence. Empirical.
_LEAST_COHERENCE = 0.55
# Unless this share of them does, they are tracked again without the rest.
_FOLLOWING_SHARE = 0.97
# Fewer points make no body to track.
_LEAST_POINTS = 24
# Arcs that span gaps only keep the guide of separate clusters from drifting apart.
_GAP_WEIGHT = 1e-3

Share = Callable[[np.ndarray], np.ndarray]


class _Body(NamedTuple):
    mesh: Mesh
    field: np.ndarray
    doubt: Callable[[Share], np.ndarray]


class Guide(Record):
    """On the nodes: the guide in radians, and where a cycle may be wrong in spite of it."""

    guide_phase: np.ndarray
    guide_doubt: np.ndarray


def district_guide(
    points: DensePoints, nodes: Patch, cell_width: float, model: PhaseModel, events: np.ndarray
) -> Guide | None:
    """The guide on ``nodes``, or None where no ground is steep.

    Points are tracked wherever a few arcs are steep. But the guide is kept only where such arcs are
    common, or where the ground around them proves to move as they do.
    """
    index = np.flatnonzero(np.isfinite(points.dense_merit))
    if index.size < _LEAST_POINTS:
        return None
    positions = jitter(nodes.metres(flat(points.dense_pixel)[:, index]))
    lengths = (_SAME_SCATTERER * nodes.width, _REACH_CELLS * cell_width)
    fine, coarse = (lengths[0], cell_width / 2), (lengths[0], cell_width)
    sample = sample_arcs(points, index, positions, model, fine)
    if has_relief(points, sample, model):
        points = without_stratified_delay(points, sample, model, events)
        sample = sample_arcs(points, index, positions, model, fine)
    samples = [sample, sample_arcs(points, index, positions, model, coarse)]
    found = steep_arcs(samples, model, cell_width)
    if not found.sure.size:
        return None
    near = KDTree(found.middles).query(positions)[0] < _TRACKED_CELLS * cell_width
    index, positions = index[near], positions[near]
    arcs = graded_arcs(positions, flat(points.dense_merit)[index], lengths)
    stable = stable_points(phasors_of(points, index), positions, arcs, model)
    bodies = list(_follow(stable, model, lengths[1], _share(found.middles, cell_width)))
    steep = found.middles[
        found.sure | found.stand_out(_confirmed(found, bodies, model), cell_width)
    ]
    if not steep.size:
        return None
    share, targets = _share(steep, cell_width), nodes.metres(nodes.pixels())
    bodies = [body for body in bodies if share(body.mesh.positions).max() == 1]
    phase, doubt = np.zeros((model.days.size, nodes.size), np.float32), np.zeros(nodes.size, bool)
    if bodies:
        # On gentle ground, a point in every cell carries the guide on.
        step = max(round(cell_width / nodes.width), 1)
        gentle = jitter(targets.reshape(*nodes.shape, 2)[::step, ::step].reshape(-1, 2))
        followed = KDTree(np.vstack([body.mesh.positions for body in bodies]))
        gentle = gentle[KDTree(steep).query(gentle)[0] > _TRACKED_CELLS * cell_width]
        gentle = gentle[followed.query(gentle)[0] > cell_width / 2]
        positions, guide = _integrate(bodies, gentle, share)
        phase = _interpolate(guide, Mesh.of(positions, lengths[1]), targets)
        # The ground between a doubtful point and a sure one may go with either.
        distance, nearest = followed.query(targets, 2)
        doubt = np.hstack([body.doubt(share) for body in bodies])[nearest] & (distance < lengths[1])
        doubt = doubt.any(axis=1)
        steep = steep[followed.query(steep)[0] > cell_width]
    # Where there are too few points to follow steep motion, the cells may alias it.
    doubt |= KDTree(steep).query(targets)[0] < cell_width
    return Guide(
        guide_phase=phase.reshape(-1, *nodes.shape), guide_doubt=doubt.reshape(nodes.shape)
    )


def _share(steep: np.ndarray, cell_width: float) -> Share:
    """How much of the tracked motion the guide holds at any places, given the ``steep`` ones."""
    tree = KDTree(steep)

    def share(places: np.ndarray) -> np.ndarray:
        distance = tree.query(places)[0] / cell_width
        return ((_FADED_CELLS - distance) / (_FADED_CELLS - _WHOLE_CELLS)).clip(0, 1)

    return share


def _confirmed(found: SteepArcs, bodies: list[_Body], model: PhaseModel) -> np.ndarray:
    """The arcs that a body's field explains. At each point, that is made from the others."""
    confirmed = np.zeros_like(found.sure)
    for body in bodies:
        distance, nearest = KDTree(body.mesh.positions).query(found.ends)
        field = body.field[:, nearest[1]] - body.field[:, nearest[0]]
        confirmed |= (distance < body.mesh.longest / 2).all(axis=0) & found.explained(field, model)
    return confirmed


def _follow(
    points: StablePoints, model: PhaseModel, longest: float, share: Share, again: bool = True
) -> Iterator[_Body]:
    """Track each body that has steep ground; and ``again``, without the points that stray."""
    if points.variance.size < _LEAST_POINTS:
        return
    points = without_noisy_spells(points) if again else points
    label, search = Mesh.of(points.positions, longest).bodies(), Search(model.design, model.limits)
    for body in np.unique(label[(label >= 0) & (share(points.positions) == 1)]):
        own = points.only(label == body)
        mesh = Mesh.of(own.positions, longest)
        tracked = track(own, mesh, model.days)
        residual = unit_phasors(own.phasors, tracked.field) * tracked.agreed
        # Planes flatten steady motion too, which leaves each point a velocity of its own.
        peak = search.refine(np.angle(residual), residual != 0, search.coarse(residual)[0])
        follows = peak.coherence > _LEAST_COHERENCE
        # At an edge the planes are extrapolated, and may run away.
        drift = np.abs(model.in_radians(peak.parameters)[model.row(VELOCITY)])
        follows &= ~mesh.ends(mesh.on_edge) | (drift < 1)
        for found in tracked.breaks:
            follows |= found.beside
        if again and follows.mean() < _FOLLOWING_SHARE:
            yield from _follow(own.only(follows), model, longest, share, again=False)
        elif follows.sum() >= _LEAST_POINTS:
            kept = Mesh.of(own.positions[follows], longest)
            yield _Body(
                kept, tracked.field[:, follows], partial(_doubt, own, tracked, mesh, follows)
            )


def _doubt(
    points: StablePoints, tracked: Tracked, mesh: Mesh, kept: np.ndarray, share: Share
) -> np.ndarray:
    return doubtful_points(points, tracked, mesh, share(points.positions) > 0)[kept]


def _integrate(
    bodies: list[_Body], gentle: np.ndarray, share: Share
) -> tuple[np.ndarray, np.ndarray]:
    """Points, and the field on them that has a ``share`` of the bodies' lasting differences.

    Along all other arcs it changes as little as it can.
    """
    followed = np.vstack([body.mesh.positions for body in bodies])
    positions = np.vstack([followed, gentle])
    starts = np.cumsum([0, *(len(body.mesh.positions) for body in bodies)])
    arcs = np.hstack([body.mesh.arcs + start for body, start in zip(bodies, starts, strict=False)])
    field, of_point = np.hstack([body.field for body in bodies]), share(positions)
    arcs, others = arcs[:, of_point[arcs].any(axis=0)], build_arcs(positions, 1)
    lasting = median_filter(
        field[:, arcs[1]] - field[:, arcs[0]], (LASTING_DATES, 1), mode="nearest"
    )
    differences = np.zeros((len(field), arcs.shape[1] + others.shape[1]), np.float32)
    differences[:, : arcs.shape[1]] = (lasting - lasting.mean(axis=0)) * of_point[arcs].mean(axis=0)
    every = np.hstack([arcs, others])
    length = np.linalg.norm(np.diff(positions[every], axis=0)[0], axis=1)
    firm = np.append(np.ones(arcs.shape[1], bool), ~of_point[others].any(axis=0))
    weights = np.where(firm, 1, _GAP_WEIGHT) / length
    guide = integrate(every, differences, weights, len(positions))
    return positions, (guide - np.median(guide, axis=1, keepdims=True)).astype(np.float32)


def _interpolate(values: np.ndarray, mesh: Mesh, targets: np.ndarray) -> np.ndarray:
    """Linear within triangles. Just beyond the mesh a slope goes on, and farther out it ends."""
    triangles, every = Delaunay(mesh.positions, qhull_options="QJ"), np.ones(values.shape[1], bool)
    result = LinearNDInterpolator(triangles, values.T)(targets).T.astype(np.float32)
    corners = mesh.positions[triangles.simplices[triangles.find_simplex(targets)]]
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    beyond = np.flatnonzero((sides >= mesh.longest).any(axis=1) | np.isnan(result[0]))
    around = Neighbourhoods.of(mesh.positions, every, targets[beyond], np.inf)
    level = np.where(np.isnan(result[:, beyond]), around.means(values, every), result[:, beyond])
    near = (1.5 - 3 * np.linalg.norm(around.offset[:, 0], axis=1) / mesh.longest).clip(0, 1)
    result[:, beyond] = level + near * (around.planes(values, every) - level)
    return result
