"""The searches of single pixels that the settings ask for."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from cubesar._blocks.mapping import Tile
from cubesar._kernels.core.phase_model import DEM_ERROR, THERMAL_DILATION, PhaseModel, Term
from cubesar._kernels.core.records import Record
from cubesar._kernels.scatterers.brightness import AmplitudeHistory, amplitude_history
from cubesar._kernels.scatterers.search import ScattererSearch
from cubesar._kernels.scatterers.thermal import Thermal
from cubesar._kernels.selection.pixel_search import ExpectedPhase, Geometry, Strip, search_strips
from cubesar._kernels.temporal.unwrapper import TemporalUnwrapper
from cubesar._stages.context import Context, Sensitivities

# A candidate speaks for its neighbourhood, so it must move nearly as that does: within this
# share of the velocities searched. Empirical.
_CANDIDATE_REACH = 0.25
# The wide search is a second chance, so it may add only this share to the false points.
_WIDE_FALSE_ALARM = 0.1
# A wide grid of more points than this searches fewer velocities, which towers hardly need.
_MOST_WIDE_GRID = 40_000


class Search(Record):
    """What a search of pixels needs of a cube, beside the images and the field."""

    geometry: Geometry
    sensitivities: Sensitivities
    gain: np.ndarray
    leak_share: np.ndarray

    def history(self, slc: np.ndarray, tile: Tile) -> AmplitudeHistory:
        """Of a tile's images."""
        return amplitude_history(slc, self.gain, tile.inner("pixel"), tile.inner("cell"))

    def strips(
        self,
        slc: np.ndarray,
        history: AmplitudeHistory,
        field: ExpectedPhase,
        tile: Tile,
        search: ScattererSearch,
    ) -> Iterator[Strip]:
        """Run a search on a tile."""
        return search_strips(
            slc,
            self.geometry,
            field,
            tile.patches,
            search,
            history=history,
            gain=self.gain,
            leak_share=self.leak_share,
        )


def candidate_search(context: Context, sensitivities: Sensitivities) -> ScattererSearch:
    """For the pixels that screens are built from."""
    narrow = context.unwrapper(
        sensitivities, reach=_CANDIDATE_REACH, nonlinear=False, persistent=True
    )
    return ScattererSearch(narrow, temporary=context.settings.search.temporary)


def final_search(
    context: Context, sensitivities: Sensitivities, temperature: np.ndarray
) -> ScattererSearch:
    """For the points of the result."""
    chosen = context.settings.search
    follows = chosen.follow_motion
    narrow = context.unwrapper(sensitivities, reach=1, nonlinear=follows, persistent=follows)
    thermal = Thermal.of(narrow.model, temperature)
    model = wide_model(context, narrow.model, thermal)
    wide = None
    if thermal or (
        chosen.max_height > chosen.max_dem_error and narrow.model.column(DEM_ERROR).any()
    ):
        false_alarm = _WIDE_FALSE_ALARM * chosen.false_alarm_for(context.days.size)
        wide = _wide_unwrapper(_Hashed(model), false_alarm, follows, chosen.min_coherence)
    if chosen.min_coherence:
        narrow.set_threshold(chosen.min_coherence)
    return ScattererSearch(narrow, wide, thermal, chosen.temporary, doubts=True)


def wide_model(context: Context, model: PhaseModel, thermal: Thermal | None) -> PhaseModel:
    """The model of structures: as high as towers, and with a thermal term after the others."""
    chosen = context.settings.search
    highest = max(chosen.max_height, chosen.max_dem_error)
    terms = [replace(x, limit=highest) if x.name == DEM_ERROR else x for x in model.terms]
    if thermal:
        terms.append(Term(THERMAL_DILATION, thermal.phase, chosen.max_thermal_dilation))
    return replace(model, terms=terms)


class _Hashed:
    """A model as the key of a cache."""

    def __init__(self, model: PhaseModel) -> None:
        self.model = model
        self._key = tuple(
            x.tobytes() for x in (model.days, model.design, model.limits, model.pairs)
        )

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Hashed) and self._key == other._key


@lru_cache(maxsize=2)
def _wide_unwrapper(
    hashed: _Hashed, false_alarm: float, follows: bool, least: float | None
) -> TemporalUnwrapper:
    """Every tile uses the same one, and its side lobes take long to find."""
    model = hashed.model
    size = np.prod(2 * model.limits * model.design.std(axis=0) + 2)
    reach = min(_MOST_WIDE_GRID / size, 1)
    wide = TemporalUnwrapper(model, false_alarm, reach=reach, nonlinear=follows, persistent=follows)
    if least:
        wide.linear_search.set_threshold(np.maximum(wide.linear_search.level, least))
    return wide
