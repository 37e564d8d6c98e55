"""Settings that a run will not use, and sizes that look like kilometres."""

from collections.abc import Collection

import xarray as xr

from cubesar._cubes.advice import reader_notes
from cubesar._cubes.presets import has_paper, method_settings
from cubesar._cubes.settings import Settings

_OF_SCREENS = ("reference", "screens", "separation", "network.cell_size", "network.district_size")
_OF_POINTS = (*_OF_SCREENS, "pairs", "search", "candidates", "arcs", "network")
# The sections and keys that each method can use.
_USED = {
    "sbas": (*_OF_SCREENS, "sbas", "search.max_dem_error", "search.follow_motion"),
    "vector": ("reference", "separation.events", "sbas", "vector"),
    "psds": (*_OF_POINTS, "linking"),
    "focus": ("focus",),
}
_OF_SELECTORS = {
    "pairs": ("pair_radius", "pair_coherence"),
    "dispersion": ("max_dispersion",),
    "point_target": (
        "min_mean_to_sigma",
        "spectral",
        "min_spectral_correlation",
        "quality_radius",
        "quality_deviation",
    ),
}
_METRES = (
    "candidates.pair_radius",
    "candidates.quality_radius",
    "network.cell_size",
    "screens.spacing",
    "screens.average",
    "sbas.resolution",
    "linking.window",
    "linking.stride",
    "vector.reference_radius",
)
# No satellite's pixel is this small in metres, and no district under a cell of 100 m makes sense.
_LEAST_METRES = dict.fromkeys(_METRES, 1.0) | {"network.district_size": 100.0}


def with_settings_notes(
    result: xr.Dataset, method: str, settings: Settings, inputs: Collection[xr.Dataset] = ()
) -> xr.Dataset:
    """The result, with notes on the settings that differ from the method's and do nothing."""
    own = _values(method_settings(method, None))
    paper = _values(method_settings(method, "paper")) if has_paper(method) else own
    given = {key: x for key, x in _values(settings).items() if x not in (own[key], paper[key])}
    used, idle = (*_USED.get(method, _OF_POINTS), "blocks"), _idle(settings, inputs)
    notes = []
    for key, value in given.items():
        section = key.partition(".")[0]
        if key not in used and section not in used:
            notes.append(f"The setting {key} has no effect, as {method} does not use it.")
        elif reason := idle.get(key, idle.get(section)):
            notes.append(f"The setting {key} has no effect {reason}.")
        elif key in _LEAST_METRES and value and value < _LEAST_METRES[key]:
            notes.append(f"The setting {key} is {value:g} m. If you meant km, give it in metres.")
    return result.assign_attrs(notes=[*reader_notes(result), *notes]) if notes else result


def _values(settings: Settings) -> dict:
    return {f"{name}.{key}": value for name, section in settings for key, value in section}


def _idle(settings: Settings, inputs: Collection[xr.Dataset]) -> dict[str, str]:
    """The keys and sections that other settings or the kind of input make idle, and why."""

    def all_hold(*names: str) -> bool:
        return bool(inputs) and all(any(name in cube for name in names) for cube in inputs)

    idle = {
        f"candidates.{key}": f"unless candidates.selector is {selector}"
        for selector, keys in _OF_SELECTORS.items()
        for key in keys
        if selector != settings.candidates.selector
    }
    if settings.arcs.estimator != "bayes":
        idle["arcs.updates"] = "unless arcs.estimator is bayes"
    if settings.separation.model != "triangular":
        idle["separation.filter_length"] = "unless separation.model is triangular"
    if all_hold("interferogram", "unwrapped_phase"):
        idle["sbas.resolution"] = "on pairs, which keep their pixels"
    if all_hold("unwrapped_phase"):
        for key in ("sbas.filter_strength", "sbas.unwrap_twice"):
            idle[key] = "on pairs that are unwrapped already"
    if all_hold("is_ps"):
        for key in ("sbas", "vector.solution", "vector.direction"):
            idle[key] = "on finished results"
    return idle
