"""The best pixel of each node as a point of a dense network."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.spatial import KDTree

from cubesar._kernels.core.grids import Patch, flat, scatter
from cubesar._kernels.core.phase import arc_phasors, to_phasor, unit_phasors
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.core.records import Record
from cubesar._kernels.network.arcs import closing_arcs, in_triangle, integrate, label_clusters
from cubesar._kernels.network.clusters import CLOSURE_TOLERANCE, NEIGHBOURS
from cubesar._kernels.temporal.presence import present_by_amplitude
from cubesar._kernels.temporal.unwrapper import consecutive, pair_search, phase_variance

# An arc of noise passes this often. A point needs two arcs that close a loop, so next to none does.
_FALSE_ALARM = 1e-2
# Two points of equal noise whose arc is less coherent in consecutive pairs have over 0.5 rad of
# noise each, and would now and then slip a cycle against their neighbours. Empirical.
_LEAST_COHERENCE = 0.4
# A point whose arcs have a lower squared coherence than this, over a spell of so many pairs, is
# absent then, though too weak to show it in its amplitude. Noise gives 0 ± 0.1. Empirical.
SPELL_PAIRS, _SPELL_POWER = 9, 0.07
# It is there after all if one arc is coherent over all its spells. Noise passes once in e⁷ times.
_RAYLEIGH_TEST = 7
# Among the best points of boxes, arcs are at most so many boxes long.
_REACH_BOXES = 3
# Bounds the memory.
_ARCS_PER_BATCH = 8192


class DensePoints(Record):
    """The most stable pixel of each node. Its phase is NaN on the dates when it is absent."""

    dense_phase: np.ndarray
    dense_pixel: np.ndarray
    dense_height: np.ndarray
    dense_merit: np.ndarray


class SampleArcs(Record):
    """Coherent arcs between the best points of boxes of some ``side``, free of their own terms."""

    side: float
    index: np.ndarray
    positions: np.ndarray
    arcs: np.ndarray
    phasors: np.ndarray


class StablePoints(Record):
    """Those that proved stable, and their ``arcs``. The phasors are free of all but motion."""

    positions: np.ndarray
    phasors: np.ndarray
    variance: np.ndarray
    arcs: np.ndarray

    def only(self, kept: np.ndarray) -> "StablePoints":
        """Those of a mask, and the arcs between them."""
        return StablePoints(
            positions=self.positions[kept],
            phasors=self.phasors.compress(kept, axis=1),
            variance=self.variance[kept],
            arcs=(np.cumsum(kept) - 1)[self.arcs[:, kept[self.arcs].all(axis=0)]],
        )


def dense_points(
    slc: np.ndarray, merit: np.ndarray, height: np.ndarray, block: Patch, nodes: Patch
) -> DensePoints:
    """Of each node, the pixel of highest ``merit`` above zero."""
    pixels = np.arange(block.size).reshape(block.shape)
    padding = [(0, -size % step) for size, step in zip(block.shape, nodes.step, strict=True)]
    boxes = np.pad(pixels, padding, "edge").reshape(
        nodes.shape[0], -1, nodes.shape[1], nodes.step[1]
    )
    by_node = boxes.transpose(0, 2, 1, 3).reshape(nodes.size, -1)
    best = np.take_along_axis(by_node, merit.ravel()[by_node].argmax(axis=1)[:, None], 1)[:, 0]
    node = np.flatnonzero(merit.ravel()[best] > 0)
    samples = np.nan_to_num(slc[:, *np.divmod(best[node], block.shape[1])], posinf=0, neginf=0)
    # The median over a node's pixels, on a few dates, is its clutter.
    some = slc[:: -(-len(slc) // 4), *np.divmod(by_node[node], block.shape[1])]
    clutter = np.median(np.nan_to_num(np.abs(some), posinf=0) ** 2, axis=(0, 2)) / np.log(2)
    present = present_by_amplitude(np.abs(samples), clutter)
    # The dates' gains are not known yet. A point that dims only as its clutter does is still there.
    if (dim := np.flatnonzero(~present.all(axis=0))).size:
        around = slc[:, *np.divmod(by_node[node[dim]], block.shape[1])]
        usual = np.median(np.nan_to_num(np.abs(around), posinf=0), axis=2)
        relative = np.abs(samples[:, dim]) / np.where(usual > 0, usual, np.inf)
        present[:, dim] |= present_by_amplitude(relative, np.array(1 / np.log(2))) & (usual > 0)
    present &= samples != 0
    return DensePoints(
        dense_phase=scatter(np.where(present, np.angle(samples), np.nan), node, nodes, np.nan),
        dense_pixel=scatter(block.pixels_at(best[node]), node, nodes, np.nan),
        dense_height=scatter(height.ravel()[best[node]], node, nodes, np.nan),
        dense_merit=scatter(merit.ravel()[best[node]], node, nodes, np.nan),
    )


def phasors_of(points: DensePoints, index: np.ndarray) -> np.ndarray:
    """Those of some nodes, with zero where a point is absent."""
    phase = flat(points.dense_phase).take(index, axis=1)
    return to_phasor(np.nan_to_num(phase)) * np.isfinite(phase)


def coherent_arcs(
    phasors: np.ndarray, arcs: np.ndarray, model: PhaseModel
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arcs whose consecutive pairs are coherent, their scatterers' terms, and their variances.

    Such pairs hold little motion between close points, however the ground moves.
    """
    search, pairs = pair_search(model, _FALSE_ALARM), consecutive(phasors)
    coherence = np.zeros(arcs.shape[1])
    parameters = np.zeros((search.limits.size, arcs.shape[1]), np.float32)
    for start in range(0, arcs.shape[1], _ARCS_PER_BATCH):
        part = slice(start, start + _ARCS_PER_BATCH)
        arc = arc_phasors(pairs, arcs[0, part].copy(), arcs[1, part].copy())
        coarse, _, dates = search.coarse(arc)
        peak = search.refine(np.angle(arc), arc != 0, coarse)
        parameters[:, part] = peak.parameters
        coherence[part] = peak.coherence * search.significant(peak.coherence, dates)
    good = coherence > _LEAST_COHERENCE
    good[good] = in_triangle(arcs[:, good], phasors.shape[1])
    return arcs[:, good], parameters[:, good], phase_variance(coherence[good], len(phasors))


def sample_arcs(
    points: DensePoints,
    index: np.ndarray,
    positions: np.ndarray,
    model: PhaseModel,
    lengths: tuple[float, float],
) -> SampleArcs:
    """Among some of the points. ``lengths`` are the shortest arc, and the side of a box."""
    box = (positions // lengths[1]).astype(np.int64) @ [2**32, 1]
    ranked = np.lexsort((-flat(points.dense_merit)[index], box))
    best = ranked[np.unique(box[ranked], return_index=True)[1]]
    phasors = phasors_of(points, index[best])
    arcs = near_arcs(positions[best], (lengths[0], _REACH_BOXES * lengths[1]))
    arcs, parameters, _ = coherent_arcs(phasors, arcs, model)
    own = model.predict(parameters, model.scatterer_terms)
    return SampleArcs(
        side=lengths[1],
        index=index[best],
        positions=positions[best],
        arcs=arcs,
        phasors=unit_phasors(arc_phasors(phasors, *arcs.copy()), own),
    )


def stable_points(
    phasors: np.ndarray, positions: np.ndarray, arcs: np.ndarray, model: PhaseModel
) -> StablePoints:
    """The points that have `coherent_arcs` whose loops close."""
    arcs, parameters, variance = coherent_arcs(phasors, arcs, model)
    rows = model.scatterer_terms
    radians = parameters * np.diff(model.design[:, rows], axis=0).std(axis=0)[:, None]
    closes = closing_arcs(arcs, radians, 1 / variance, len(positions), CLOSURE_TOLERANCE)
    index, arcs = np.unique(arcs[:, closes], return_inverse=True)
    arcs, variance = arcs.reshape(2, -1), variance[closes]
    if not index.size:
        return StablePoints(
            positions=positions[:0], phasors=phasors[:, :0], variance=variance, arcs=arcs
        )
    own = integrate(arcs, parameters[:, closes], 1 / variance, index.size)
    cluster = label_clusters(arcs, index.size)
    own -= np.array([np.bincount(cluster, x) / np.bincount(cluster) for x in own])[:, cluster]
    # The quietest arc of a pair holds at least twice the noise of a point on one date.
    of_point = np.full(index.size, np.inf)
    np.minimum.at(of_point, arcs.ravel(), np.tile(variance, 2) / 2)
    phasors = unit_phasors(phasors.take(index, axis=1), model.predict(own, rows))
    return StablePoints(positions=positions[index], phasors=phasors, variance=of_point, arcs=arcs)


def without_noisy_spells(points: StablePoints) -> StablePoints:
    """The points, absent wherever their arcs are incoherent for a spell."""
    pairs, count = consecutive(points.phasors), points.variance.size
    ends = points.arcs.ravel()
    of_point = sparse.csr_array(
        (np.ones(ends.size, np.float32), (ends, np.tile(np.arange(ends.size // 2), 2)))
    )
    arc = arc_phasors(pairs, points.arcs[0].copy(), points.arcs[1].copy())
    total, samples = (
        SPELL_PAIRS * uniform_filter1d(x, SPELL_PAIRS, axis=0, mode="constant")
        for x in (arc, (arc != 0).astype(np.float32))
    )
    # Without the bias that noise gives it. Steady motion does not lower it.
    power, weight = (
        of_point @ x.T for x in (np.abs(total) ** 2 - samples, samples * (samples - 1))
    )
    noisy = maximum_filter1d((power < _SPELL_POWER * weight).T, SPELL_PAIRS // 2 + 1, axis=0)
    during = arc * (noisy[:, points.arcs[0]] & noisy[:, points.arcs[1]])
    coherent = np.abs(during.sum(axis=0)) ** 2 > _RAYLEIGH_TEST * np.count_nonzero(during, axis=0)
    noisy &= np.bincount(points.arcs[:, coherent].ravel(), minlength=count) == 0
    absent = np.vstack([noisy[:1], noisy]) | np.vstack([noisy, noisy[-1:]])
    return replace(points, phasors=points.phasors * ~absent)


def graded_arcs(
    positions: np.ndarray, merit: np.ndarray, lengths: tuple[float, float]
) -> np.ndarray:
    """The `near_arcs` among all points, the best third and the best ninth.

    Where scatterers are sparse, most nodes offer only clutter, which stands between them.
    """
    ranked = np.argsort(-merit, kind="stable")
    grades = (np.sort(ranked[: ranked.size // share]) for share in (1, 3, 9))
    return np.unique(np.hstack([x[near_arcs(positions[x], lengths)] for x in grades]), axis=1)


def near_arcs(positions: np.ndarray, lengths: tuple[float, float]) -> np.ndarray:
    """Arcs shaped (2, n) from each point to its nearest, within two limits of length.

    Shorter ones may join two pixels of one scatterer.
    """
    count, ranks = len(positions), np.arange(2, NEIGHBOURS + 2)
    distance, nearest = KDTree(positions).query(positions, ranks, distance_upper_bound=lengths[1])
    point, rank = np.nonzero(np.isfinite(distance) & (distance > lengths[0]))
    first, second = np.sort([point, nearest[point, rank]], axis=0).astype(np.int64)
    return np.array(np.divmod(np.unique(first * count + second), count))
