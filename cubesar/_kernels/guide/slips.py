"""Undoing the cycles that tracking lost, as it may where a storm lies on a neck of few points."""

import numpy as np
import whirlwind

from cubesar._kernels.core.phase import TWO_PI, wrap
from cubesar._kernels.network.arcs import label_clusters
from cubesar._kernels.network.mesh import Mesh

# Levels are the medians of a few dates and of more. Steady motion cannot be a cycle in both.
_WINDOWS = (3, 7)
# In radians. A border is a slip if its arcs miss whole cycles by less than this on average.
# Those of real motion lie anywhere, and miss them by π / 2. Empirical.
_CLEAN = 1.2


def without_slips(series: np.ndarray, mesh: Mesh, variance: np.ndarray) -> np.ndarray:
    """The unwrapped radians of points, shaped (dates, n), less the jumps that no data show.

    Those are of a whole cycle all around a region, and last. Without them, the region is as still
    against its surroundings as the wrapped phase says.
    """
    series, short = series.copy(), _WINDOWS[0]
    for date in range(1, len(series) - short + 1):
        jump = series[date] - np.median(series[:date][-short:], axis=0)
        if np.abs(mesh.across(jump)).max(initial=0) < TWO_PI - _CLEAN:
            continue
        wrapped = wrap(jump).astype(np.float32)
        fresh = whirlwind.unwrap_sparse(mesh.positions, wrapped, variance.astype(np.float32))
        cycles = np.rint((jump - fresh) / TWO_PI)
        cycles -= np.rint(np.median(cycles))
        border = mesh.across(cycles) != 0
        region = label_clusters(mesh.arcs[:, ~border], cycles.size)
        sides = region[mesh.arcs[:, border]].ravel()
        clean = np.ones(cycles.size, bool)
        for window in _WINDOWS:
            step = np.median(series[date:][:window], axis=0)
            step -= np.median(series[:date][-window:], axis=0) + TWO_PI * cycles
            excess = np.tile(np.abs(mesh.across(step)[border]) - _CLEAN, 2)
            clean &= np.bincount(sides, excess, cycles.size) < 0
        series[date:] -= TWO_PI * cycles * clean[region]
    return series
