"""What each method sets, and what each paper used on real data."""

from typing import Any

from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._errors import CubesarError, suggest

_METHODS: dict[str, dict[str, Any]] = {
    "hiraps": {"candidates.selector": "field"},
    "psds": {"candidates.selector": "field"},
    "sbas": {},
    "vector": {},
    "focus": {},
    "ps": {"candidates.selector": "dispersion", "candidates.rounds": 1},
    "ipta": {
        "candidates.selector": "point_target",
        "pairs.network": "single",
        "separation.ramps": "detrended",
    },
}

_EVERY_PIXEL_ALIKE = {
    "search.max_height": 0,
    "search.max_thermal_dilation": 0,
    "search.temporary": False,
    "search.keep_copies": True,
}
_YANG = _EVERY_PIXEL_ALIKE | {
    "candidates.rounds": 1,
    "search.max_dem_error": 30,
    "search.min_coherence": 0.7,
    "search.follow_motion": False,
    "network.unwrapping": "least_squares",
    "screens.stratified": False,
    "separation.model": "triangular",
    # The dissertation's "300 days" is read as the reach to either side; see docs/published.md.
    "separation.filter_length": 600,
}
_PLAIN_INVERSION = {
    "sbas.weighted": False,
    "sbas.repair_loops": False,
    "sbas.correct_fading": False,
}
_PAPERS: dict[str, dict[str, Any]] = {
    "sbas": _PLAIN_INVERSION | {"screens.stratified": False, "separation.model": "triangular"},
    "vector": _PLAIN_INVERSION | {"vector.solution": "minimum_norm", "vector.direction": "north"},
    "hiraps": _YANG
    | {"candidates.selector": "pairs", "pairs.network": "short", "screens.average": 250},
    "ps": _YANG
    | {"candidates.max_dispersion": 0.25, "pairs.network": "single", "screens.average": 2000},
    "ipta": _EVERY_PIXEL_ALIKE
    | {
        "candidates.quality_deviation": 0.7,
        "separation.ramps": "whole",
        "screens.stratified": False,
        "separation.model": "triangular",
    },
}


def has_paper(method: str) -> bool:
    """Whether a method has the preset ``paper``."""
    return method in _PAPERS


def method_settings(method: str, preset: str | None, *layers: SettingsLike) -> Settings:
    """A method's own settings, then its preset's, then the user's."""
    if preset is not None and str(preset).lower() != "paper":
        raise CubesarError(f"There is no preset '{preset}'. {suggest(str(preset), ['paper'])}")
    if preset and not has_paper(method):
        raise CubesarError(f"The method {method} follows no one paper, so it has no preset.")
    own = as_settings(_METHODS[method], _PAPERS[method] if preset else None)
    settings = as_settings(own, *layers)
    if settings.linking.stride and method != "psds":
        # It would move the nodes, which are whole strides.
        raise CubesarError(f"The setting linking.stride is for the method psds, not for {method}.")
    return as_settings(
        settings, {"candidates.selector": settings.candidates.selector or own.candidates.selector}
    )
