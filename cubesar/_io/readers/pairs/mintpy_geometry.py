"""The grid of a MintPy stack, and the geometry file beside it."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from cubesar._errors import CubesarError
from cubesar._io.formats.hdf import Hdf, open_hdf
from cubesar._io.formats.header import Header
from cubesar._io.formats.layers import Computed, Layer, Shape, zero_is_nan
from cubesar._io.formats.map_alignment import Extent
from cubesar._io.formats.optional import optional_layer
from cubesar._io.formats.resource_keys import centre_incidence, ground_spacings
from cubesar._io.readers.pairs.bands import sample
from cubesar._io.readers.pairs.components import has_labels
from cubesar._io.readers.stacks.flattening import heading_from_azimuth

_DATASETS = {
    "incidence": "incidenceAngle",
    "slant_range": "slantRangeDistance",
    "latitude": "latitude",
    "longitude": "longitude",
    "azimuth": "azimuthAngle",
    "height": "height",
    "land": "waterMask",
    "shadow": "shadowMask",
}
_ZERO_IS_A_VALUE = ("height", "land", "shadow")
# Their azimuth pixel is on the ground. ISCE's and ROI_PAC's is at the height of the orbit.
_ON_THE_GROUND = ("gamma", "snap", "gmtsar")


def extent_of(header: Header, shape: Shape) -> Extent | None:
    """The map grid of a geocoded file."""
    if "Y_FIRST" not in header.text:
        return None
    corner, step = ((header.number(f"Y_{x}"), header.number(f"X_{x}")) for x in ("FIRST", "STEP"))
    zone = re.fullmatch(r"(\d+) ?([NS])", header.text.get("UTM_ZONE", "").upper())
    # MintPy writes the word None for a projection without a code.
    if header.text.get("EPSG", "").partition(".")[0].isdigit():
        epsg = header.count("EPSG")
    elif zone and 1 <= int(zone[1]) <= 60:
        epsg = (32600 if zone[2] == "N" else 32700) + int(zone[1])
    elif header.text.get("X_UNIT", "deg").lower().startswith("deg") and abs(corner[0]) <= 90:
        epsg = 4326
    else:
        raise CubesarError(f"{header.path} is in metres, but has no EPSG or UTM_ZONE such as 11N.")
    return Extent(corner, step, shape, f"EPSG:{epsg}")


def geometry_beside(
    stack: Path, shape: Shape, extent: Extent | None, notes: list[str]
) -> dict[str, Layer]:
    """The layers that fit the stack, with ``azimuth`` as it is stored, and one ``mask``."""
    # The second name is that of geocode.py's output.
    names = ["geometryGeo.h5", "geo_geometryRadar.h5"] if extent else ["geometryRadar.h5"]
    path = next((x for x in map(stack.with_name, names) if x.is_file()), None)
    if path is None:
        notes.append(f"There is no {names[0]} beside {stack.name}, so no heights or masks.")
        return {}
    layers: dict[str, Layer] = {}
    with optional_layer(notes, "the geometry"), open_hdf(path) as file:
        own = extent_of(file.attributes(), shape)
        if extent and own and own.offset(extent, path).any():
            raise CubesarError(f"{path} begins at another place than {stack.name}.")
        for name, key in _DATASETS.items():
            if key in file:
                with optional_layer(notes, key):
                    layers[name] = _layer(file, name, shape)
    if masks := [layers.pop(name) for name in ("land", "shadow") if name in layers]:
        layers["mask"] = Computed(np.logical_and, (masks[0], masks[-1]))
    return layers


def _layer(file: Hdf, name: str, shape: Shape) -> Layer:
    key = _DATASETS[name]
    if file[key].shape != shape:
        raise CubesarError(
            f"In {file.path} it has {file[key].shape} pixels, and the stack {shape}."
        )
    layer: Layer = file.layer(key)
    if name == "shadow":
        layer = Computed(np.logical_not, (layer,))
    if name in ("land", "shadow") and not has_labels(layer):
        raise CubesarError(f"In {file.path} it masks every pixel.")
    return layer if name in _ZERO_IS_A_VALUE else Computed(zero_is_nan, (layer,))


def heading_layer(azimuth: Layer, side: int) -> Layer:
    """From MintPy's direction of the sensor, anticlockwise from north."""
    return Computed(partial(heading_from_azimuth, side=side), (azimuth,))


def nisar_view(azimuth: Layer, header: Header) -> tuple[Layer, int]:
    """The heading and the look side. prep_nisar.py keeps no side, and counts angles from west."""
    turned = Computed(_from_west, (azimuth,))
    east = -np.sin(np.radians(sample(turned)))
    # Outside the polar regions the sensor is more east or west than north or south. If it is not,
    # the angle may have been put right already.
    if not east.size or abs(east.mean()) < np.sqrt(0.5):
        raise CubesarError(f"The azimuthAngle beside {header.path} may count from west or north.")
    is_ascending = header.word("ORBIT_DIRECTION").upper().startswith("A")
    side = -1 if (east.mean() > 0) == is_ascending else 1
    return heading_layer(turned, side), side


def _from_west(angle: np.ndarray) -> np.ndarray:
    return angle + 90


def spacings(header: Header, processor: str, incidence: Layer | float | None) -> dict[str, float]:
    """Metres on the ground between the pixels of a stack in radar coordinates."""
    try:
        if incidence is None:
            incidence = centre_incidence(header)
        elif not isinstance(incidence, float | int):
            angles = sample(incidence)
            incidence = float(angles.mean()) if angles.size else centre_incidence(header)
        return ground_spacings(header, incidence, processor not in _ON_THE_GROUND)
    except CubesarError as refusal:
        raise CubesarError(
            f"{refusal} The size of its pixels needs that, or the incidence in a geometryRadar.h5 "
            "of the same size beside it. Or give --spacing."
        ) from None
