"""A quick look for motion that is too steep for the network of cells."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from cubesar._kernels.core.phase import to_phasor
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
# Nothing can last on the first and the last date. There an arc is steep beyond a quarter cycle,
# if the arcs around it are less coherent than any but the worst storm leaves them. Empirical.
_ROUGH_COHERENCE, _AROUND = 0.35, 32
_ENDS = [0, -1]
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
# So many places tell what is usual.
_PLACES = 1000
# The ground around explains a steep arc if it takes away this much of its steepness. Empirical.
_EXPLAINED = 0.5


class SteepArcs(Record):
    """The positions of their ``ends``, their phasors, their steepness, and the ``rough`` end dates.

    The ``sure`` ones lie where such arcs are common. Any other may only have an odd end, and
    ``odd`` is how many of those are expected within `_CROWD` cells of it.
    """

    ends: np.ndarray
    phasors: np.ndarray
    steepness: np.ndarray
    rough: np.ndarray
    sure: np.ndarray
    odd: np.ndarray

    @property
    def middles(self) -> np.ndarray:
        """Where each lies."""
        return self.ends.mean(axis=0)

    def explained(self, field: np.ndarray, model: PhaseModel) -> np.ndarray:
        """Which move as the ground does that has this ``field`` of radians along them."""
        by_date, residual = _steepness(self.phasors * to_phasor(-field), model)
        left = _with_ends(by_date, residual, self.rough).max(axis=0)
        return (left < 1) & (left < self.steepness - _EXPLAINED)

    def stand_out(self, chosen: np.ndarray, cell_width: float) -> np.ndarray:
        """The ``chosen`` arcs that are too many, where they lie, to be the work of odd points."""
        count = _count(self.middles, self.middles[chosen], _CROWD * cell_width)
        return chosen & (count >= _OF_ODD * self.odd)


def steep_arcs(samples: list[SampleArcs], model: PhaseModel, cell_width: float) -> SteepArcs:
    """The steep ones of the sampled arcs that are not alone."""
    ends, phasors, ratios, rough, witnessed, common = [], [], [], [], [], []
    for sample in samples:
        by_date, residual = _steepness(sample.phasors, model)
        quiet = by_date.max(axis=0) > 1
        rough.append(_rough(sample, residual))
        by_date = _with_ends(by_date, residual, rough[-1])
        ratio, when = by_date.max(axis=0), by_date.argmax(axis=0)
        spells = uniform_filter1d(consecutive(sample.phasors[:, quiet]), SPELL_PAIRS, axis=0)
        quiet[quiet] = np.abs(spells).min(axis=0) > _SPELL_COHERENCE
        ends.append(sample.positions[sample.arcs])
        ratios.append(ratio)
        phasors.append(sample.phasors[:, ratio > 1])
        witnessed.append(_witnessed(sample, ratio, when))
        common.append(_common(sample, quiet))
    both, ratio = np.hstack(ends), np.hstack(ratios)
    middles, steep, reach = both.mean(axis=0), ratio > 1, _CROWD * cell_width
    sure = np.hstack(common)
    kept = np.flatnonzero(sure | np.hstack(witnessed))
    places = np.vstack([middles[kept], middles[:: 1 + ratio.size // _PLACES]])
    alike, around = (_count(places, x, reach) for x in (middles[steep], middles))
    usual = np.median((alike / around)[kept.size :]) if kept.size else 0
    odd = around[: kept.size] * min(usual, _MOST_ODD)
    crowded = alike[: kept.size] > _CROWDED * odd
    kept = kept[crowded]
    return SteepArcs(
        ends=both[:, kept],
        phasors=np.hstack(phasors)[:, np.cumsum(steep)[kept] - 1],
        steepness=ratio[kept],
        rough=np.hstack(rough)[:, kept],
        sure=sure[kept],
        odd=odd[crowded],
    )


def _steepness(arc: np.ndarray, model: PhaseModel) -> tuple[np.ndarray, np.ndarray]:
    """By date: above one where arcs stay far from their line, or move faster than is searched.

    All is judged on wrapped phase, so that a cycle lost to noise cannot pass for motion. Also
    returned are the phasors that the line leaves on the first and the last date.
    """
    row = model.row(VELOCITY)
    search = Search(model.design[:, [row]], 2 * model.limits[[row]])
    peak = search.refine(np.angle(arc), arc != 0, search.coarse(arc)[0])
    residual = to_phasor(peak.residual) * (arc != 0)
    level = uniform_filter1d(residual, LASTING_DATES, axis=0, mode="constant")
    ratio = np.abs(np.angle(level)) * (np.abs(level) > _LEVEL_COHERENCE) / _STEEP_RADIANS
    far = ratio.max(axis=0) > _EXPLAINED
    pairs = consecutive(arc[:, far])
    usual = np.abs(pairs.sum(axis=0)) / np.count_nonzero(pairs, axis=0).clip(1)
    # Snow makes some spells noise, which must not raise the limit on the others.
    spells = np.abs(uniform_filter1d(pairs, SPELL_PAIRS, axis=0)[:: SPELL_PAIRS // 2])
    noise = np.sqrt(-np.log(np.maximum(usual, np.median(spells, axis=0)).clip(1e-3, 1)))
    ratio[:, far] /= np.maximum(_STEEP_DEVIATIONS * noise / LASTING_DATES**0.5 / _STEEP_RADIANS, 1)
    return np.maximum(ratio, np.abs(peak.parameters[0]) / model.limits[row]), residual[_ENDS]


def _rough(sample: SampleArcs, residual: np.ndarray) -> np.ndarray:
    """Where the ``residual`` phasors of the arcs around each arc lie all over the circle."""
    rough, off = np.zeros(residual.shape, bool), (residual.real < 0).any(axis=0)
    if residual.shape[1] >= _AROUND:
        middle = sample.positions[sample.arcs].mean(axis=0)
        around = residual[:, KDTree(middle).query(middle[off], _AROUND)[1]]
        rough[:, off] = around.real.sum(axis=2) < _ROUGH_COHERENCE * (around != 0).sum(axis=2)
    return rough


def _with_ends(by_date: np.ndarray, residual: np.ndarray, rough: np.ndarray) -> np.ndarray:
    by_date[_ENDS] = np.maximum(by_date[_ENDS], rough * np.abs(np.angle(residual)) / (np.pi / 2))
    return by_date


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
