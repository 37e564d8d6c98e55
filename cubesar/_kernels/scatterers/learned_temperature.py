"""Each date's temperature, up to a scale, from the structures that swell with it.

Short arcs are free of atmosphere. Those that reach a structure all show the same series, each with
a factor of its own. That series is taken for temperature if it has seasons, and also weather that
is the same in separate parts of the scene.
"""

import numpy as np

from cubesar._kernels.core.grids import Patch, flat
from cubesar._kernels.core.masked_fit import MaskedFit
from cubesar._kernels.core.phase import DAYS_PER_YEAR, TWO_PI, sum_dates, to_phasor, wrap
from cubesar._kernels.core.phase_model import DEM_ERROR, PhaseModel
from cubesar._kernels.core.records import Record, subset
from cubesar._kernels.deformation.motion import annual_terms
from cubesar._kernels.guide.dense_network import DensePoints
from cubesar._kernels.temporal.coherence_search import Search

# The scale that is given to the result, in kelvin: the usual spread in middle latitudes.
NOMINAL_SPREAD = 8.0
# The clearest so many arcs are used, and no fewer than so many.
_MOST_ARCS, _LEAST_ARCS = 300, 8
# Below this coherence of consecutive pairs, or above this step in radians, an arc may slip a cycle.
_LEAST_COHERENCE, _LARGEST_STEP = 0.6, 2.6
# Radians RMS that an arc's seasons must have. The delay that follows the terrain has that much only
# over 150 m of height. Where the terrain is known, arcs that rise by over so many metres are left.
_LEAST_SEASON, _MOST_RISE = 0.4, 20.0
# The share of an arc's variance that the seasons must explain, and then the shared series.
_SEASONAL_SHARE, _EXPLAINED_SHARE = 0.4, 0.6
# Two halves of the arcs must agree on the weather by so many deviations.
_AGREEMENT = 4.0
# Weather is new on each date. A rest that is more correlated than this is the ground's motion.
_MOST_MEMORY = 0.5
# Tall structures rise with heat. Where so many deviations show that, it gives the sign.
_SIGN_DEVIATIONS = 3.0
# The share of the year that has passed when the northern hemisphere is warmest.
_WARMEST = 0.55


class SeasonalArcs(Record):
    """Packed: radians beside the model's terms, metres of height, scene-wide place, and merit."""

    series: np.ndarray
    rise: np.ndarray
    place: np.ndarray
    merit: np.ndarray

    def best(self) -> "SeasonalArcs":
        """The clearest, in the order of their places. It is the same however they were gathered."""
        kept = np.lexsort((self.place, -self.merit))[:_MOST_ARCS]
        return subset(self, kept[np.argsort(self.place[kept])])


def seasonal_arcs(
    points: DensePoints, nodes: Patch, own: Patch, model: PhaseModel, highest: float
) -> SeasonalArcs:
    """From the nodes ``own`` to the next along each axis, which may be ``highest`` m higher."""
    annual, phase = annual_terms(model.days), flat(points.dense_phase)
    number = np.where(
        np.isfinite(points.dense_phase).all(axis=0) & bool(annual.size), 0, -nodes.size
    )
    number = np.pad(number + np.arange(nodes.size).reshape(nodes.shape), (0, 1), constant_values=-1)
    first = np.tile(number[:-1, :-1].ravel(), 2)
    second = np.concatenate([number[1:, :-1].ravel(), number[:-1, 1:].ravel()])
    height = np.nan_to_num(points.dense_height).ravel()
    used = (first >= 0) & (second >= 0) & np.tile(own.holds(nodes.pixels()), 2)
    used[used] = np.abs(height[second[used]] - height[first[used]]) < _MOST_RISE
    row, column = nodes.pixels()[:, first[used]]
    place = 2 * (row * 2.0**24 + column) + np.flatnonzero(used) // nodes.size
    steps = np.diff(phase[:, second[used]] - phase[:, first[used]], axis=0)
    search = Search(np.diff(model.column(DEM_ERROR))[:, None], np.array([highest]))
    start, coherence, count = search.coarse(to_phasor(steps))
    good = search.promising(coherence, count) & (coherence > _LEAST_COHERENCE)
    steps, valid = steps[:, good], np.ones((len(phase), good.sum()), bool)
    rise = search.refine(steps, valid[1:], start[:, good]).parameters[0]
    steps = wrap(steps - np.diff(model.column(DEM_ERROR))[:, None] * rise)
    series = model.fit(np.vstack([0 * rise, np.cumsum(steps, axis=0)]))[1]
    total = sum_dates(series**2) + np.float32(1e-9)
    season = total - sum_dates(MaskedFit(np.hstack([model.design, annual]), valid)(series)[1] ** 2)
    kept = (season > _SEASONAL_SHARE * total) & (season > _LEAST_SEASON**2 * len(series))
    kept &= np.abs(steps).max(axis=0) < _LARGEST_STEP
    return SeasonalArcs(
        series=series[:, kept],
        rise=rise[kept],
        place=place[good][kept],
        merit=(season / total)[kept],
    ).best()


def learn_temperature(arcs: SeasonalArcs, model: PhaseModel, year_fraction: float) -> np.ndarray:
    """Kelvin about their mean, scaled to `NOMINAL_SPREAD`; NaN if the arcs share no temperature.

    ``year_fraction`` is how much of a northern year had passed on the first date.
    """
    unknown = np.full(model.days.size, np.nan)
    if arcs.place.size < _LEAST_ARCS:
        return unknown
    size = np.linalg.norm(arcs.series.astype(float), axis=0)
    unit = arcs.series / size
    kept = (np.linalg.svd(unit, False)[0][:, 0] @ unit) ** 2 > _EXPLAINED_SHARE
    if kept.sum() < _LEAST_ARCS:
        return unknown
    unit, fitted = unit[:, kept], np.column_stack([np.ones(len(unit)), model.design])
    shared = np.linalg.svd(unit, False)[0][:, 0]
    factor = shared @ unit
    weight = factor / (1.01 - factor**2)
    shapes = np.hstack([fitted, annual_terms(model.days)])
    halves = [unit[:, x] @ weight[x] for x in np.array_split(np.arange(weight.size), 2)]
    weather = np.array([x - shapes @ np.linalg.lstsq(shapes, x)[0] for x in halves])
    agreement = np.arctanh(np.corrcoef(weather)[0, 1].clip(-0.999, 0.999))
    rest = weather.sum(axis=0)
    if agreement * np.sqrt(max(len(unit) - shapes.shape[1] - 2, 0)) < _AGREEMENT or rest[1:] @ rest[
        :-1
    ] > _MOST_MEMORY * (rest @ rest):
        return unknown
    # The arcs cannot show the part that looks like a velocity or a height. Seasons have none.
    shared = unit @ weight
    shared -= fitted @ np.linalg.lstsq(shapes, shared)[0][: fitted.shape[1]]
    votes = np.sign(factor * arcs.rise[kept])
    summer = np.cos(TWO_PI * (model.days / DAYS_PER_YEAR + year_fraction - _WARMEST))
    is_told = abs(votes.sum()) > _SIGN_DEVIATIONS * np.sqrt(votes.size)
    sign = np.sign(votes.sum() if is_told else shared @ summer)
    return sign * NOMINAL_SPREAD * (shared - shared.mean()) / shared.std()
