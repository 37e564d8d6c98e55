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
# Real scatterers are often odd: up to this share of a city's arcs is steep, all over it. Within so
# many cells, steep arcs must be so many times as frequent as is usual in their district, and the
# explained ones so many times. Empirical.
_MOST_ODD, _CROWD, _CROWDED, _OF_ODD = 0.2, 1.5, 1.5, 0.5
# The ground around explains a steep arc if it takes away this much of its steepness. Empirical.
_EXPLAINED = 0.5


class SteepArcs(Record):
    """The positions of their ``ends``, their phasors, and their `steepness`.

    The ``sure`` ones lie where such arcs are common. Any other may only have an odd end, and
    ``odd`` is how many of those are expected within `_CROWD` cells of it.
    """

    ends: np.ndarray
    phasors: np.ndarray
    steepness: np.ndarray
    sure: np.ndarray
    odd: np.ndarray

    @property
    def middles(self) -> np.ndarray:
        """Where each lies."""
        return self.ends.mean(axis=0)

    def explained(self, field: np.ndarray, model: PhaseModel) -> np.ndarray:
        """Which move as the ground does that has this ``field`` of radians along them."""
        left = steepness(self.phasors * to_phasor(-field), model).max(axis=0)
        return (left < 1) & (left < self.steepness - _EXPLAINED)

    def stand_out(self, chosen: np.ndarray, cell_width: float) -> np.ndarray:
        """The ``chosen`` arcs that are too many, where they lie, to be the work of odd points."""
        count = _count(self.middles, self.middles[chosen], _CROWD * cell_width)
        return chosen & (count >= _OF_ODD * self.odd)


def steep_arcs(samples: list[SampleArcs], model: PhaseModel, cell_width: float) -> SteepArcs:
    """The steep ones of the sampled arcs that are not alone."""
    ends, phasors, ratios, witnessed, common = [], [], [], [], []
    for sample in samples:
        by_date = steepness(sample.phasors, model)
        ratio, when = by_date.max(axis=0), by_date.argmax(axis=0)
        quiet = ratio > 1
        spells = uniform_filter1d(consecutive(sample.phasors[:, quiet]), SPELL_PAIRS, axis=0)
        quiet[quiet] = np.abs(spells).min(axis=0) > _SPELL_COHERENCE
        ends.append(sample.positions[sample.arcs])
        ratios.append(ratio)
        phasors.append(sample.phasors[:, ratio > 1])
        witnessed.append(_witnessed(sample, ratio, when))
        common.append(_common(sample, quiet))
    both, ratio = np.hstack(ends), np.hstack(ratios)
    middles, steep, reach = both.mean(axis=0), ratio > 1, _CROWD * cell_width
    alike, around = (_count(middles, x, reach) for x in (middles[steep], middles))
    odd = around * min(np.median(alike / around) if steep.any() else 0, _MOST_ODD)
    crowded = alike > _CROWDED * odd
    sure = np.hstack(common) & crowded
    kept = sure | np.hstack(witnessed) & crowded
    return SteepArcs(
        ends=both[:, kept],
        phasors=np.hstack(phasors)[:, kept[steep]],
        steepness=ratio[kept],
        sure=sure[kept],
        odd=odd[kept],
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
    # Snow makes some spells noise, which must not raise the limit on the others.
    spells = np.abs(uniform_filter1d(pairs, SPELL_PAIRS, axis=0)[:: SPELL_PAIRS // 2])
    usual = np.maximum(usual, np.median(spells, axis=0))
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
    alike, around = (_count(middle, x, side) for x in (middle, every))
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


def _count(places: np.ndarray, others: np.ndarray, metres: float) -> np.ndarray:
    return KDTree(others).query_ball_point(places, metres, return_length=True)


def _near(places: np.ndarray, others: np.ndarray, metres: float) -> np.ndarray:
    return KDTree(others).query(places)[0] < metres
