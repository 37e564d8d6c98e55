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
from cubesar._kernels.guide.gaps import gap_dates, motion_across
from cubesar._kernels.guide.local_planes import Neighbourhoods
from cubesar._kernels.guide.slips import without_slips
from cubesar._kernels.guide.steepness import LASTING_DATES
from cubesar._kernels.network.mesh import Mesh

# The share of its own misfit that a point's state takes up on each date. Empirical.
_ADAPTATION = 0.5
# Where neighbours fit their planes less coherently than this, the date says nothing of the field.
# Noise gives 0 ± 0.2 and the weakest points 0.75. Empirical.
_LEAST_COHERENCE = 0.45
# The agreement, a cosine, that is credited to motion which goes on. Empirical.
_GOES_ON = 0.3
# Across a gap, cycles are sure only where the arcs agree this well with the guess. Empirical.
_FORESEEN = 0.15
# A jump is measured between the medians of so many dates, which a storm does not move.
_JUMP_DATES = 3
# How often the field is fitted, with the weights that the last fit gave. Empirical.
_WEIGHTINGS = 3
# A triangulation needs so many points.
_LEAST_POINTS = 4
# Breaks are sought on dates when this share of the points agree. On others, cuts are noise.
_COHERENT_SHARE = 0.5


class Tracked(Record):
    """The smooth unwrapped ``field`` at the points, and on which dates each ``agreed`` with it.

    The ``unbridged`` ones moved across a gap in the dates as the rates beside it did not foretell.
    """

    field: np.ndarray
    agreed: np.ndarray
    breaks: list[Break]
    unbridged: np.ndarray


class _Followed(Record):
    """Each point's unwrapped ``series``, and by date the points whose jump planes would blur."""

    series: np.ndarray
    agreed: np.ndarray
    breaks: list[Break]
    unbridged: np.ndarray
    sharp: dict[int, np.ndarray]


def track(points: StablePoints, mesh: Mesh, days: np.ndarray) -> Tracked:
    """Follow the points through all dates; and again, if these have gaps, knowing the rates."""
    weight = 1 / (points.variance + np.median(points.variance))
    around = Neighbourhoods.of(mesh.positions, weight, None, mesh.longest)
    found = _follow(points, mesh, days, around, {})
    if gap_dates(days).size:
        guesses = motion_across(found.series, days, mesh.positions)
        found = _follow(points, mesh, days, around, guesses)
    field = _field(found.series, found.sharp, days, around)
    return Tracked(field=field, agreed=found.agreed, breaks=found.breaks, unbridged=found.unbridged)


def _follow(
    points: StablePoints,
    mesh: Mesh,
    days: np.ndarray,
    around: Neighbourhoods,
    across_gaps: dict[int, np.ndarray],
) -> _Followed:
    field, series, bridged = np.zeros((3, *points.phasors.shape), np.float32)
    agreed, breaks, sharp_on = points.phasors != 0, [], {}
    state, seen = np.angle(points.phasors[0]), agreed[0].copy()
    series[0], last_seen, unbridged = state, 0, np.zeros_like(seen)
    for date in range(1, days.size):
        phasors = points.phasors[date]
        misfit = phasors * to_phasor(-state) * seen
        guesses = across_gaps.get(date, _recent_change(field[:date], days[: date + 1]))
        if last_seen < date - 1 and (phasors != 0).mean() > _COHERENT_SHARE:
            # Snow has gone. The few points that it left may have led the others astray.
            undone, until = field[last_seen] - field[date - 1], last_seen + 1
            steady = _recent_change(field[:until], np.append(days[:until], days[date]))
            guesses = np.vstack([guesses, undone, undone + steady])
        change = _best_guess(guesses, misfit, mesh)
        misfit *= to_phasor(-change)
        if date in across_gaps:
            bridged[date:] += change
            unbridged |= _unforeseen(misfit, mesh)
        phase, agreed[date] = _unwrap(misfit, mesh.positions, points.variance, around)
        sharp = np.zeros_like(seen)
        if agreed[date].mean() > _COHERENT_SHARE and long_cuts(mesh.across(phase), mesh).any():
            phase, found = _along_break(phase, misfit != 0, mesh, date)
            breaks += [found] if found.beside.any() else []
            # Planes would blur a break, and flatten what is this steep.
            sharp = mesh.near(mesh.ends(long_cuts(mesh.across(phase), mesh)), mesh.longest / 2)
            sharp_on[date] = sharp
        change += np.where(sharp, phase, _smooth(phase, agreed[date], mesh.positions, around))
        field[date] = field[date - 1] + change
        own = wrap(np.angle(phasors) - state - change) * (phasors != 0)
        series[:date] += own * ~seen
        series[date] = state + change + own * (agreed[date] | ~seen)
        state += change + np.where(seen, _ADAPTATION, 1) * own
        seen |= phasors != 0
        last_seen = date if agreed[date].mean() > _COHERENT_SHARE else last_seen
    # What was foreseen across a gap is no slip, though it may be a cycle.
    series = bridged + without_slips(series - bridged - series[0], mesh, points.variance)
    return _Followed(
        series=series - series.mean(axis=0),
        agreed=agreed,
        breaks=breaks,
        sharp=sharp_on,
        unbridged=unbridged,
    )


def _field(
    series: np.ndarray, sharp: dict[int, np.ndarray], days: np.ndarray, around: Neighbourhoods
) -> np.ndarray:
    """At each point, the planes through the series of the others, with the ``sharp`` jumps whole.

    The increments of tracking would add up to a random walk wherever points come and go.
    """
    every, common = np.ones(series.shape[1], bool), series.mean(axis=1, keepdims=True)
    series, time = series - common, (days - days.mean()).astype(np.float32)[:, None]
    jumps = {
        date: np.median(series[date:][:_JUMP_DATES], axis=0)
        - np.median(series[:date][-_JUMP_DATES:], axis=0)
        for date in sharp
    }
    for _ in range(_WEIGHTINGS):
        field = around.planes(series, every)
        for date, jump in jumps.items():
            field[date:] += sharp[date] * (jump - around.planes(jump[None], every)[0])
        # Points that move in their own way, or have lost a cycle, count for less next time.
        own = series - field
        variance = (own - time * (time * own).sum(axis=0) / (time**2).sum()).var(axis=0)
        around = around._replace(weight=1 / (variance + np.median(variance) + np.float32(1e-6)))
    return field + common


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


def _recent_change(field: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The rate of the last dates, carried on to the next: one guess, or none."""
    if len(field) <= LASTING_DATES:
        return field[:0]
    recent = slice(-LASTING_DATES - 1, None)
    rates = np.diff(field[recent], axis=0) / np.diff(days[:-1][recent])[:, None]
    # Each date has a phase of its own that all points share, which the median must not see.
    rates -= np.median(rates, axis=1, keepdims=True)
    return np.median(rates, axis=0, keepdims=True) * (days[-1] - days[-2])


def _best_guess(guesses: np.ndarray, misfit: np.ndarray, mesh: Mesh) -> np.ndarray:
    """The guess that the arcs agree best with, which may be no change at all."""
    guesses = np.vstack([np.zeros(misfit.size), guesses]).astype(np.float32)
    left, change = misfit * to_phasor(-guesses), mesh.across(guesses)
    agreement = (left[:, mesh.arcs[1]] * left[:, mesh.arcs[0]].conj()).real
    size = np.abs(change) / np.pi * (agreement != 0)
    # Arcs count as far as the guess matters to them. Beyond half a cycle, no change may agree by
    # chance, and motion is likelier to go on than to stop.
    gain = (agreement - agreement[0] + _GOES_ON * (size > 1)) * np.minimum(size, 1) ** 2
    return guesses[gain.sum(axis=1).argmax()]


def _unforeseen(misfit: np.ndarray, mesh: Mesh) -> np.ndarray:
    """The points around which arcs miss their guess by a good part of a cycle."""
    arcs = misfit[mesh.arcs[1]] * misfit[mesh.arcs[0]].conj()
    return mesh.ends(mesh.around(arcs.real - _FORESEEN * (arcs != 0)) < 0)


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
