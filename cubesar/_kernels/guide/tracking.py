"""Following a dense network from date to date: each is unwrapped in space against those before.

Each point has a state: the unwrapped phase that it would show without noise. A date's phase less
that state is an interferogram of one interval, with the noise of little more than one date. It is
unwrapped by minimum-cost flow. Its smooth part, by local planes, is the increment of the field; a
share of the rest stays with the point. So one point's lost cycle never enters the field.
"""

import numpy as np
import whirlwind
from scipy.spatial import KDTree

from cubesar._kernels.core.phase import TWO_PI, to_phasor, wrap
from cubesar._kernels.core.records import Record
from cubesar._kernels.guide.breaks import Break, find_break, long_cuts, reroute_cuts
from cubesar._kernels.guide.dense_network import StablePoints
from cubesar._kernels.guide.local_planes import Neighbourhoods
from cubesar._kernels.guide.steepness import LASTING_DATES
from cubesar._kernels.network.mesh import Mesh

# The share of its own misfit that a point's state takes up on each date. Empirical.
_ADAPTATION = 0.5
# Where neighbours fit their planes less coherently than this, the date says nothing of the field.
# Noise gives 0 ± 0.2 and the weakest points 0.75. Empirical.
_LEAST_COHERENCE = 0.45
# A triangulation needs so many points.
_LEAST_POINTS = 4
# Breaks are sought on dates when this share of the points agree. On others, cuts are noise.
_COHERENT_SHARE = 0.5


class Tracked(Record):
    """The smooth unwrapped ``field`` at the points, and on which dates each ``agreed`` with it."""

    field: np.ndarray
    agreed: np.ndarray
    breaks: list[Break]


def track(points: StablePoints, mesh: Mesh, days: np.ndarray) -> Tracked:
    """Follow the points through all dates."""
    weight = 1 / (points.variance + np.median(points.variance))
    around = Neighbourhoods.of(mesh.positions, weight, None, mesh.longest)
    field, agreed = np.zeros(points.phasors.shape, np.float32), points.phasors != 0
    state, seen, breaks = np.angle(points.phasors[0]), agreed[0].copy(), []
    for date in range(1, days.size):
        phasors = points.phasors[date]
        misfit = phasors * to_phasor(-state) * seen
        change = _expected_change(field[:date], days[: date + 1], misfit, mesh.arcs)
        misfit *= to_phasor(-change)
        phase, agreed[date] = _unwrap(misfit, mesh.positions, points.variance, around)
        sharp = np.zeros_like(seen)
        if agreed[date].mean() > _COHERENT_SHARE and long_cuts(mesh.across(phase), mesh).any():
            phase, found = _along_break(phase, misfit != 0, mesh, date)
            breaks += [found] if found.beside.any() else []
            # Planes would blur a break, and flatten what is this steep.
            sharp = mesh.near(mesh.ends(long_cuts(mesh.across(phase), mesh)), mesh.longest / 2)
        change += np.where(sharp, phase, _smooth(phase, agreed[date], mesh.positions, around))
        field[date] = field[date - 1] + change
        own = wrap(np.angle(phasors) - state - change) * (phasors != 0)
        state += change + np.where(seen, _ADAPTATION, 1) * own
        seen |= phasors != 0
    return Tracked(field=field, agreed=agreed, breaks=breaks)


def _along_break(
    phase: np.ndarray, usable: np.ndarray, mesh: Mesh, date: int
) -> tuple[np.ndarray, Break]:
    """Place the cuts anew among the points with data. The others do as the nearest of those."""
    own = Mesh.of(mesh.positions[usable], mesh.longest)
    phase = reroute_cuts(phase[usable], own)
    found, nearest = find_break(phase, own, date), KDTree(own.positions).query(mesh.positions)[1]
    return phase[nearest], Break(
        date=date,
        arcs=np.flatnonzero(usable)[found.arcs],
        beside=found.beside[nearest],
        at_tips=found.at_tips[nearest],
        enclosed=found.enclosed[nearest],
    )


def _expected_change(
    field: np.ndarray, days: np.ndarray, misfit: np.ndarray, arcs: np.ndarray
) -> np.ndarray:
    """The recent rate carried on, if the arcs agree better with that than with no change."""
    if len(field) <= LASTING_DATES:
        return np.zeros_like(field[-1])
    recent = slice(-LASTING_DATES - 1, None)
    rates = np.diff(field[recent], axis=0) / np.diff(days[:-1][recent])[:, None]
    # Each date has a phase of its own that all points share, which the median must not see.
    rates -= np.median(rates, axis=1, keepdims=True)
    carried = (np.median(rates, axis=0) * (days[-1] - days[-2])).astype(np.float32)
    still, moving = (
        (x[arcs[1]] * x[arcs[0]].conj()).real.sum() for x in (misfit, misfit * to_phasor(-carried))
    )
    return carried * (moving > still)


def _unwrap(
    misfit: np.ndarray, positions: np.ndarray, variance: np.ndarray, around: Neighbourhoods
) -> tuple[np.ndarray, np.ndarray]:
    """One interferogram unwrapped, and the points around which it is coherent."""
    usable, phase = misfit != 0, np.zeros(misfit.size, np.float32)
    if usable.sum() < _LEAST_POINTS:
        return phase, np.zeros_like(usable)
    phase[usable] = whirlwind.unwrap_sparse(
        positions[usable], np.angle(misfit[usable]), variance[usable].astype(np.float32)
    )
    fit = np.cos(phase - around.planes(phase[None], usable))
    # Twice, so that noise is not coherent by chance.
    coherence = around.means(np.nan_to_num(around.means(np.nan_to_num(fit), usable)), usable)[0]
    if not usable.all():
        phase[~usable] = phase[usable][KDTree(positions[usable]).query(positions[~usable])[1]]
    return phase, usable & (coherence > _LEAST_COHERENCE)


def _smooth(
    phase: np.ndarray, agreed: np.ndarray, positions: np.ndarray, around: Neighbourhoods
) -> np.ndarray:
    """The planes through the points that agreed, at every point."""
    if agreed.sum() < _LEAST_POINTS:
        return np.zeros_like(phase)
    # A lone point on the wrong cycle would tilt the planes around it.
    off = np.nan_to_num(phase - around.planes(phase[None], agreed)[0])
    phase = phase - TWO_PI * np.rint(off / TWO_PI)
    smooth = around.planes(phase[None], agreed)[0]
    if (lacking := np.isnan(smooth)).any():
        smooth[lacking] = phase[agreed][KDTree(positions[agreed]).query(positions[lacking])[1]]
    return smooth
