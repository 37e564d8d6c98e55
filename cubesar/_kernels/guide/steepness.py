"""A quick look for motion that is too steep for the network of cells."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import arc_phasors, to_phasor, unit_phasors
from cubesar._kernels.core.phase_model import VELOCITY, PhaseModel
from cubesar._kernels.guide.dense_network import (
    SPELL_PAIRS,
    DensePoints,
    coherent_arcs,
    near_arcs,
    phasors_of,
)
from cubesar._kernels.temporal.coherence_search import Search
from cubesar._kernels.temporal.unwrapper import consecutive

# Motion lasts if it holds for so many dates, which weather seldom does.
LASTING_DATES = 5
# An arc is steep if it lies so many radians, and so many deviations of its noise, off its line for
# that long, and is coherent meanwhile. A step of twice that is short of aliasing. Empirical.
_STEEP_RADIANS, _STEEP_DEVIATIONS, _LEVEL_COHERENCE = 1.1, 4.0, 0.7
# A noisy spell may pass for motion. So an arc must keep this coherence of its pairs
# through every spell; noise has 0.3 on average.
_SPELL_COHERENCE = 0.4
# Among the best points of boxes, arcs are at most so many boxes long.
_REACH = 3
# On steep ground about half of the arcs are steep. In a real city at rest, odd scatterers make a
# fifth of those around them so. Empirical.
_COMMON_SHARE = 0.4


def steep_places(
    points: DensePoints,
    index: np.ndarray,
    positions: np.ndarray,
    model: PhaseModel,
    lengths: tuple[float, float],
) -> np.ndarray:
    """The midpoints of steep arcs, between the best points of boxes of a cell and of half a cell.

    ``lengths`` are the shortest arc, and the width of a cell.
    """
    merit, places = flat(points.dense_merit)[index], []
    for side in (lengths[1], lengths[1] / 2):
        box = (positions // side).astype(np.int64) @ [2**32, 1]
        ranked = np.lexsort((-merit, box))
        best = ranked[np.unique(box[ranked], return_index=True)[1]]
        phasors = phasors_of(points, index[best])
        arcs = near_arcs(positions[best], (lengths[0], _REACH * side))
        arcs, parameters, _ = coherent_arcs(phasors, arcs, model)
        own = model.predict(parameters, model.scatterer_terms)
        steep = _is_steep(unit_phasors(arc_phasors(phasors, *arcs.copy()), own), model)
        places.append(_in_company(positions[best], arcs, steep, side))
    return np.vstack(places)


def _in_company(
    positions: np.ndarray, arcs: np.ndarray, steep: np.ndarray, side: float
) -> np.ndarray:
    """The midpoints of the steep arcs near to ground where such arcs are common."""
    every = positions[arcs].mean(axis=0)
    arcs, middle = arcs[:, steep], every[steep]
    alike, around = (
        KDTree(x).query_ball_point(middle, side, return_length=True) for x in (middle, every)
    )
    common = np.flatnonzero(alike >= _COMMON_SHARE * around)
    one, other = common[KDTree(middle[common]).query_pairs(2 * side, output_type="ndarray").T]
    # Steep arcs that all share one point show only that this point is odd.
    apart = (arcs[:, None, one] != arcs[None, :, other]).all(axis=(0, 1))
    cores = middle[np.union1d(one[apart], other[apart])]
    return middle[KDTree(cores).query(middle)[0] < 2 * side]


def _is_steep(arc: np.ndarray, model: PhaseModel) -> np.ndarray:
    """Which arcs move faster than a pixel is searched, or stay far from their best line for long.

    All is judged on wrapped phase, so that a cycle lost to noise cannot pass for motion.
    """
    row = model.row(VELOCITY)
    search = Search(model.design[:, [row]], 2 * model.limits[[row]])
    peak = search.refine(np.angle(arc), arc != 0, search.coarse(arc)[0])
    level = uniform_filter1d(to_phasor(peak.residual) * (arc != 0), LASTING_DATES, axis=0)
    pairs = consecutive(arc)
    noise = np.sqrt(-np.log(np.abs(pairs.mean(axis=0)).clip(1e-3, 1)) / LASTING_DATES)
    far = np.abs(np.angle(level)) > np.maximum(_STEEP_RADIANS, _STEEP_DEVIATIONS * noise)
    steep = (far & (np.abs(level) > _LEVEL_COHERENCE)).any(axis=0)
    steep |= np.abs(peak.parameters[0]) > model.limits[row]
    return steep & (
        np.abs(uniform_filter1d(pairs, SPELL_PAIRS, axis=0)).min(axis=0) > _SPELL_COHERENCE
    )
