"""A quick look for motion that is too steep for the network of cells."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from cubesar._kernels.core.phase import MEDIAN_DEVIATION, to_phasor
from cubesar._kernels.core.phase_model import VELOCITY, PhaseModel
from cubesar._kernels.core.records import Record
from cubesar._kernels.guide.dense_network import SPELL_PAIRS, SampleArcs
from cubesar._kernels.temporal.coherence_search import Search
from cubesar._kernels.temporal.unwrapper import consecutive

# Motion lasts if it holds for so many dates, which weather seldom does.
LASTING_DATES = 5
# An arc is steep if it lies so many radians, and so many deviations of its noise, off its line for
# that long, and is coherent meanwhile. A step of twice that is short of aliasing. Empirical.
_STEEP_RADIANS, _STEEP_DEVIATIONS, _LEVEL_COHERENCE = 1.1, 4.0, 0.7
# Storms have heavier tails than noise. Empirical.
_END_DEVIATIONS = 5.0
# A noisy spell may pass for motion. So a sure arc must keep this coherence of its pairs
# through every spell; noise has 0.3 on average.
_SPELL_COHERENCE = 0.4
# On steep ground about half of the arcs are steep. In a real city at rest, odd scatterers make a
# fifth of those around them so. Empirical.
_COMMON_SHARE = 0.4
# Elsewhere it takes so many separate arcs, steepest at about one time. Two meet by chance.
_WITNESSES = 3
# The ground around explains a steep arc if it takes away this much of its steepness. Empirical.
_EXPLAINED = 0.5


class SteepArcs(Record):
    """The positions of their ``ends``, their phasors, and their `steepness`.

    The ``sure`` ones lie where such arcs are common. Any other may only have an odd end.
    """

    ends: np.ndarray
    phasors: np.ndarray
    steepness: np.ndarray
    sure: np.ndarray

    @property
    def middles(self) -> np.ndarray:
        """Where each lies."""
        return self.ends.mean(axis=0)

    def explained(self, field: np.ndarray, model: PhaseModel) -> np.ndarray:
        """Which move as the ground does that has this ``field`` of radians along them."""
        left = steepness(self.phasors * to_phasor(-field), model).max(axis=0)
        return (left < 1) & (left < self.steepness - _EXPLAINED)


def steep_arcs(samples: list[SampleArcs], model: PhaseModel) -> SteepArcs:
    """The steep ones of the sampled arcs that are not alone."""
    parts = []
    for sample in samples:
        ratios = steepness(sample.phasors, model)
        ratio, when = ratios.max(axis=0), ratios.argmax(axis=0)
        sure = ratio > 1
        spells = uniform_filter1d(consecutive(sample.phasors[:, sure]), SPELL_PAIRS, axis=0)
        sure[sure] = np.abs(spells).min(axis=0) > _SPELL_COHERENCE
        sure = _common(sample, sure)
        kept = sure | _witnessed(sample, ratio, when)
        ends = sample.positions[sample.arcs[:, kept]]
        parts.append((ends, sample.phasors[:, kept], ratio[kept], sure[kept]))
    ends, phasors, ratio, sure = zip(*parts, strict=True)
    return SteepArcs(
        ends=np.hstack(ends),
        phasors=np.hstack(phasors),
        steepness=np.hstack(ratio),
        sure=np.hstack(sure),
    )


def steepness(arc: np.ndarray, model: PhaseModel) -> np.ndarray:
    """By date: above one where arcs stay far from their line, or move faster than is searched.

    All is judged on wrapped phase, so that a cycle lost to noise cannot pass for motion.
    """
    row = model.row(VELOCITY)
    search = Search(model.design[:, [row]], 2 * model.limits[[row]])
    peak = search.refine(np.angle(arc), arc != 0, search.coarse(arc)[0])
    residual = to_phasor(peak.residual) * (arc != 0)
    level, pairs = (
        uniform_filter1d(residual, LASTING_DATES, axis=0, mode="constant"),
        consecutive(arc),
    )
    usual = np.abs(pairs.sum(axis=0)) / np.count_nonzero(pairs, axis=0).clip(1)
    noise = _STEEP_DEVIATIONS * np.sqrt(-np.log(usual.clip(1e-3, 1)))
    ratio = np.abs(np.angle(level)) * (np.abs(level) > _LEVEL_COHERENCE)
    ratio /= np.maximum(_STEEP_RADIANS, noise / np.sqrt(LASTING_DATES))
    if arc.size:
        # Nothing can last on the first and the last dates. There a jump must beat the weather.
        ends = [0, -1]
        off = np.abs(np.angle(residual[ends]))
        weather = _END_DEVIATIONS * np.median(off, axis=1, keepdims=True) / MEDIAN_DEVIATION
        limit = np.maximum(np.maximum(noise, weather), 2 * _STEEP_RADIANS)
        ratio[ends] = np.maximum(ratio[ends], off / limit)
    return np.maximum(ratio, np.abs(peak.parameters[0]) / model.limits[row])


def _common(sample: SampleArcs, steep: np.ndarray) -> np.ndarray:
    """The ``steep`` arcs near to ground where such arcs are common."""
    every, side = sample.positions[sample.arcs].mean(axis=0), sample.side
    arcs, middle = sample.arcs[:, steep], every[steep]
    alike, around = (
        KDTree(x).query_ball_point(middle, side, return_length=True) for x in (middle, every)
    )
    common = np.flatnonzero(alike >= _COMMON_SHARE * around)
    one, other = common[KDTree(middle[common]).query_pairs(2 * side, output_type="ndarray").T]
    # Steep arcs that all share one point show only that this point is odd.
    apart = (arcs[:, None, one] != arcs[None, :, other]).all(axis=(0, 1))
    return steep & _near(every, middle[np.union1d(one[apart], other[apart])], 2 * side)


def _witnessed(sample: SampleArcs, ratio: np.ndarray, when: np.ndarray) -> np.ndarray:
    """The steep arcs near to several that share no point, and are steepest at the same time."""
    middle, reach = sample.positions[sample.arcs].mean(axis=0), 3 * sample.side
    own = _separate(sample.arcs, np.where(ratio > 1, ratio, 0))
    pairs = KDTree(middle[own]).query_pairs(reach, output_type="ndarray").T
    pairs = pairs[:, np.ptp(when[own][pairs], axis=0) < LASTING_DATES]
    cores = own[np.bincount(pairs.ravel(), minlength=own.size) >= _WITNESSES - 1]
    return (ratio > 1) & _near(middle, middle[cores], reach)


def _separate(arcs: np.ndarray, merit: np.ndarray) -> np.ndarray:
    """Indices of arcs that share no point, taken by their ``merit`` while that is above zero."""
    free, taken = np.argsort(-merit, kind="stable")[: np.count_nonzero(merit)], []
    while free.size:
        # Each round takes those that come first at both of their ends.
        first = np.unique(arcs[:, free].T, return_index=True)[1] // 2
        taken.append(free[np.bincount(first, minlength=free.size) == 2])
        free = free[~np.isin(arcs[:, free], arcs[:, taken[-1]]).any(axis=0)]
    return np.hstack([free, *taken])


def _near(places: np.ndarray, others: np.ndarray, metres: float) -> np.ndarray:
    return KDTree(others).query(places)[0] < metres
