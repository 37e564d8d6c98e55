"""Leaving structures out of the dense points, as their thermal dilation is no steep motion."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from cubesar._kernels.core.grids import Patch, flat
from cubesar._kernels.core.phase import arc_phasors
from cubesar._kernels.core.phase_model import THERMAL_DILATION, PhaseModel
from cubesar._kernels.guide.dense_network import DensePoints, phasors_of
from cubesar._kernels.network.arcs import jitter
from cubesar._kernels.temporal.unwrapper import consecutive, pair_search

# Each point is compared with so many others, within so many nodes.
_NEIGHBOURS, _REACH_NODES = 8, 5
# No single arc decides, so noise may pass this often.
_FALSE_ALARM = 1e-2
# Radians RMS. Less dilation does not pass for steep motion, and may be the noise of a weak arc.
_LEAST_DILATION = 0.4
# A point is left out if over this share of its arcs has that much. Among towers, nothing says
# which end of an arc is the ground, so both may go.
_MOST_SHARE = 0.25


def without_structures(points: DensePoints, nodes: Patch, wide: PhaseModel) -> DensePoints:
    """The ``wide`` model has a thermal term. Consecutive pairs show it whatever the motion."""
    index = np.flatnonzero(np.isfinite(points.dense_merit))
    positions = jitter(nodes.metres(flat(points.dense_pixel)[:, index]))
    nearest = KDTree(positions).query(
        positions, np.arange(2, _NEIGHBOURS + 2), distance_upper_bound=_REACH_NODES * nodes.width
    )[1]
    pairs, search = consecutive(phasors_of(points, index)), pair_search(wide, _FALSE_ALARM)
    row = wide.scatterer_terms.index(wide.row(THERMAL_DILATION))
    least = _LEAST_DILATION / wide.column(THERMAL_DILATION).std()
    coherent, swelling = np.zeros((2, index.size))
    for other in nearest.T:
        own = np.flatnonzero(other < index.size)
        arcs = arc_phasors(pairs, other[own], own)
        start, _, count = search.coarse(arcs)
        peak = search.refine(np.angle(arcs), arcs != 0, start)
        passed = search.significant(peak.coherence, count)
        coherent[own] += passed
        swelling[own] += passed & (np.abs(peak.parameters[row]) > least)
    merit = points.dense_merit.copy()
    merit.flat[index[swelling > _MOST_SHARE * coherent]] = np.nan
    return replace(points, dense_merit=merit)
