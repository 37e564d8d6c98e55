"""Geometry with NaN where a processor has left it blank, which most do with an undeclared zero."""

from collections.abc import Mapping

import numpy as np

from cubesar._io.formats.layers import Computed, Layer, zero_is_nan
from cubesar._radar.geometry_polynomial import known_heights


def processor_heights(height: np.ndarray) -> np.ndarray:
    """Heights that were resampled to the radar's pixels are exactly zero only where blank."""
    return zero_is_nan(known_heights(height))


def without_blanks(layers: Mapping[str, Layer]) -> dict[str, Layer]:
    """For geometry of unknown origin, where a height, heading or coordinate may truly be zero.

    Such a zero is blank if the incidence or the range is blank there, or both coordinates are.
    """
    groups = (["incidence"], ["slant_range"], ["latitude", "longitude"])
    witnesses = next(([layers[x] for x in own] for own in groups if set(own) <= set(layers)), [])
    cleaned = dict(layers)
    for name, layer in layers.items():
        if name in ("incidence", "slant_range"):
            cleaned[name] = Computed(zero_is_nan, (layer,))
        elif name in groups[2] and set(groups[2]) <= set(layers):
            cleaned[name] = Computed(_blank_with, (layer, *(layers[x] for x in groups[2])))
        elif witnesses:
            cleaned[name] = Computed(_blank_with, (layer, *witnesses))
    if "height" in cleaned:
        cleaned["height"] = Computed(known_heights, (cleaned["height"],))
    return cleaned


def _blank_with(values: np.ndarray, *witnesses: np.ndarray) -> np.ndarray:
    is_blank = np.all([np.nan_to_num(x) == 0 for x in (values, *witnesses)], axis=0)
    return np.where(is_blank, np.float32("nan"), values)
