"""Breaks: lines along which the ground jumps, such as a fault, and the cycles across them."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from cubesar._kernels.core.phase import MEDIAN_DEVIATION, TWO_PI, wrap
from cubesar._kernels.core.records import Record
from cubesar._kernels.network.arcs import label_clusters
from cubesar._kernels.network.mesh import Mesh

# Cuts are placed anew within so many of the longest arcs of where they lay.
_MARGIN = 3
# Before the data are seen, one arc in so many crosses a break. A smooth arc then costs about 4.
_BREAK_CHANCE = 0.05
# A cut costs this much more for reaching an edge: as much as some kilometres of it. So the two ends
# of a fault are joined along it, and are not each led to the nearest edge.
_EDGE_COST = 300.0
# Where the ground is broken anyway, one more cycle costs only this share. Empirical.
_BROKEN_COST = 0.1
# Radians by which even noise-free arcs miss such fringes.
_MODEL_ERROR = 0.1
# How often the programme is solved. Empirical.
_ITERATIONS = 3
# A fault that reaches this jump, and is not cut through to an edge, is seen to die out at its ends.
_TAPERING_JUMP = 1.5 * TWO_PI


class Break(Record):
    """The long cuts of one date, as ``arcs``; and masks of the points that they affect.

    Those ``beside`` are their ends, those ``at_tips`` lie near a fault that is seen to die out, and
    the ``enclosed`` ones cannot be reached without crossing a cut.
    """

    date: int
    arcs: np.ndarray
    beside: np.ndarray
    at_tips: np.ndarray
    enclosed: np.ndarray


def long_cuts(jump: np.ndarray, mesh: Mesh) -> np.ndarray:
    """The arcs whose ``jump`` is over half a cycle, in or near long lines."""
    cuts = np.abs(jump) > np.pi
    if not (long := mesh.lines(cuts)).any():
        return long
    return cuts & mesh.near(mesh.ends(long), mesh.longest)[mesh.arcs].any(axis=0)


def reroute_cuts(phase: np.ndarray, mesh: Mesh) -> np.ndarray:
    """The phase with other whole cycles, so that its long cuts follow the break in the ground.

    It minimises Σ cost · |cycles| over the arcs, as a linear programme. An arc costs the log odds
    that it follows the fringes around it, against its crossing a break. The programme is solved
    again and again, as several cycles along one line are likelier than one along each of several.
    """
    if not (cuts := long_cuts(mesh.across(phase), mesh)).any():
        return phase
    free = mesh.near(mesh.ends(cuts), _MARGIN * mesh.longest)
    inside = free[mesh.arcs].any(axis=0)
    # The ground beyond moves in whole pieces.
    piece = label_clusters(mesh.arcs[:, ~inside], phase.size)
    count, ends = int(inside.sum()), piece[mesh.arcs[:, inside]]
    jump = mesh.across(phase)[inside]
    fringes = mesh.fringes(phase)
    rest = wrap(mesh.across(phase) - fringes)
    deviation, rest = np.median(np.abs(rest)) / MEDIAN_DEVIATION + _MODEL_ERROR, rest[inside]
    cycles_now = np.rint((jump - rest - fringes[inside]) / TWO_PI)
    rows, signs = np.tile(np.arange(count), 2), np.repeat([-1.0, 1.0], count)
    incidence = sparse.csr_array((signs, (rows, ends.ravel())), (count, piece.max() + 1))
    system = sparse.hstack([incidence, -sparse.eye_array(count), sparse.eye_array(count)])
    bounds = [(None, None)] * incidence.shape[1] + [(0, None)] * (2 * count)
    odds = np.sqrt(TWO_PI) / deviation * np.exp(-((rest / deviation) ** 2) / 2) / _BREAK_CHANCE
    costs = np.log1p(odds) + _BROKEN_COST * np.array([np.pi + rest, np.pi - rest])
    share = np.ones(count)
    for _ in range(_ITERATIONS):
        cost = costs * share + _EDGE_COST * mesh.on_edge[inside]
        cycles = linprog(
            np.append(np.zeros(incidence.shape[1]), cost),
            A_eq=system,
            b_eq=-cycles_now,
            bounds=bounds,
            method="highs-ds",
        ).x[: incidence.shape[1]]
        across = np.abs(cycles_now + incidence @ cycles)
        share = np.maximum(1 / np.maximum(across, 1) ** 2, _BROKEN_COST)
    cycles = np.rint(cycles)[piece]
    return (phase + TWO_PI * (cycles - np.rint(np.median(cycles)))).astype(np.float32)


def find_break(phase: np.ndarray, mesh: Mesh, date: int) -> Break:
    """What the long cuts of an unwrapped phase do to the points."""
    jump = np.abs(mesh.across(phase) - mesh.fringes(phase))
    cuts = long_cuts(jump, mesh)
    zone = mesh.near(mesh.ends(cuts), mesh.longest / 2)
    label = label_clusters(mesh.arcs[:, zone[mesh.arcs].all(axis=0)], phase.size)
    large, open_ = (label[mesh.ends(cuts & x)] for x in (jump > _TAPERING_JUMP, mesh.on_edge))
    return Break(
        date=date,
        arcs=mesh.arcs[:, cuts],
        beside=mesh.ends(cuts),
        at_tips=np.isin(label, np.setdiff1d(large, open_)),
        enclosed=mesh.cut_off(cuts),
    )
