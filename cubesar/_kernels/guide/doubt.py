"""Where tracking may have left a wrong cycle: on broken ground, and behind it."""

import numpy as np
from scipy.spatial import KDTree

from cubesar._kernels.core.phase import MEDIAN_DEVIATION, arc_phasors, unit_phasors
from cubesar._kernels.guide.dense_network import StablePoints
from cubesar._kernels.guide.tracking import Tracked
from cubesar._kernels.network.mesh import LINE_POINTS, Mesh

# Steps are measured between the means of about so many dates on either side. Empirical.
_STEP_DATES = 3
# Most of a line must step between longer means too, whose product stays this large. Or else the
# noisy spells of real points chain into lines. Empirical.
_LONG_MEAN_DATES, _LONG_PRODUCT = 12, 0.3
# An arc is broken if the own steps of its ends differ by so many radians, and by so many deviations
# of their noise. Empirical.
_BROKEN_RADIANS, _BROKEN_DEVIATIONS = 1.2, 3.5
# The product of an arc's four means is this small if one is of noise, or of a lone date.
_LEAST_PRODUCT = 0.15
# A cut lasts if the field keeps this jump across it, in radians. That of a storm is gone next date.
_LASTING_JUMP = 2.0


def doubtful_points(
    points: StablePoints, tracked: Tracked, mesh: Mesh, steep: np.ndarray
) -> np.ndarray:
    """The ``steep`` points on broken ground, and all that it parts from the most of their cluster.

    Ground is broken along cuts, and where points jump against the smooth field by less than a
    cycle, which may as well be by more. Only a fault that dies out can be gone round.
    """
    broken = mesh.ends(_sharp_steps(points, tracked, mesh, steep)) | tracked.unbridged
    at_tips, enclosed = np.zeros((2, steep.size), bool)
    for found in tracked.breaks:
        jump = tracked.field[:, found.arcs[1]] - tracked.field[:, found.arcs[0]]
        before, after = jump[: found.date][-_STEP_DATES:], jump[found.date :][:_STEP_DATES]
        lasting = np.abs(np.median(after, axis=0) - np.median(before, axis=0)) > _LASTING_JUMP
        if (lasting & steep[found.arcs[0]]).mean() > 1 / 3:
            broken, at_tips = broken | found.beside, at_tips | found.at_tips
            enclosed |= found.enclosed
    broken &= steep
    # Where a jump passes through a whole cycle, its line has a gap.
    zone = mesh.near(broken & ~at_tips, mesh.longest / 2) & ~at_tips
    if zone.all():
        return zone
    outside = KDTree(mesh.positions[~zone]).query(mesh.positions)[1]
    return (
        mesh.embraced(broken & ~at_tips)
        | broken
        | enclosed
        | mesh.cut_off(zone[mesh.arcs].any(axis=0))[~zone][outside]
    )


def _sharp_steps(
    points: StablePoints, tracked: Tracked, mesh: Mesh, steep: np.ndarray
) -> np.ndarray:
    """The arcs, in long lines, whose ends step apart on one date and stay so."""
    residual = unit_phasors(points.phasors, tracked.field)
    arcs = np.flatnonzero(steep[mesh.arcs].any(axis=0))
    ends, agreed = mesh.arcs[:, arcs].copy(), tracked.agreed
    steps = arc_phasors(_steps(residual, agreed, _STEP_DATES), *ends)
    # A long mean is still filling up near the first and the last date.
    filled = _steps(agreed.astype(np.float32), agreed, _LONG_MEAN_DATES).clip(1e-6)
    long_steps = arc_phasors(_steps(residual, agreed, _LONG_MEAN_DATES) / filled, *ends)
    jump = np.abs(np.angle(steps))
    noise = np.median(jump, axis=0) / MEDIAN_DEVIATION
    large = jump > np.maximum(_BROKEN_RADIANS, _BROKEN_DEVIATIONS * noise)
    broken, on_date = np.zeros((2, mesh.arcs.shape[1]), bool)
    for chosen, long_step in zip(large & (np.abs(steps) > _LEAST_PRODUCT), long_steps, strict=True):
        on_date[arcs] = chosen
        lines = mesh.lines(on_date)
        own = long_step[lines[arcs]]
        lasts = (np.abs(np.angle(own)) > _BROKEN_RADIANS) & (np.abs(own) > _LONG_PRODUCT)
        if lasts.sum() >= max(own.size / 2, LINE_POINTS):
            broken |= lines
    return broken


def _steps(phasors: np.ndarray, usable: np.ndarray, dates: int) -> np.ndarray:
    """Between each two dates: the running mean after them, against that before."""
    after = _running_mean(phasors[::-1], usable[::-1], dates)[::-1]
    return after[1:] * _running_mean(phasors, usable, dates)[:-1].conj()


def _running_mean(phasors: np.ndarray, usable: np.ndarray, dates: int) -> np.ndarray:
    means, mean = np.empty_like(phasors), np.zeros_like(phasors[0])
    for date, (values, use) in enumerate(zip(phasors, usable, strict=True)):
        means[date] = mean = np.where(use, mean + (values - mean) / dates, mean)
    return means
