"""OPERA's CSLC-S1: one burst, a file for each date, and its static layers."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.hdf import Hdf, open_hdf
from cubesar._io.formats.layers import Computed, Layer, lazy_image
from cubesar._io.formats.map_alignment import Extent
from cubesar._io.formats.names import as_time, single_date
from cubesar._io.options import OpenOptions
from cubesar._io.readers.stacks import geocoded_slcs as geocoded
from cubesar._io.readers.stacks.flattening import MAP
from cubesar._radar.geometry_polynomial import known_heights
from cubesar._radar.orbit import Orbit
from cubesar._radar.range_doppler import heading_of

NAME = "OPERA CSLC"
_BURST = r"t\d{3}[-_]\d{6}[-_]iw\d"
_IMAGE = rf"(OPERA_L2_CSLC-S1_)?{_BURST}_\d{{8}}"
_STATIC = rf"(OPERA_L2_CSLC-S1-STATIC|static_layers)_{_BURST}"
_INFORMATION = "metadata/processing_information"
_FLAGS = [
    f"{_INFORMATION}/parameters/{x}_flattening_applied" for x in ("ellipsoidal", "topographic")
]


def detect(path: Path) -> bool:
    """Whether a path is such a product, or a folder of them."""
    return bool(geocoded.find_files(path, _IMAGE))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The stack. Of a date that was processed twice, the later product is taken."""
    files = geocoded.find_files(path, _IMAGE)
    files = [file for file in files if file.parent == path] or files
    if len(bursts := sorted({_burst(file) for file in files})) > 1:
        raise CubesarError(
            f"{path} mixes the bursts {', '.join(bursts)}. Give each its own folder."
        )
    dated = {date: f for f in files if (date := single_date(f.name, f)) is not None}
    products = [_product(file, options) for file in options.keep(dated).values()]
    stack, viewing, extent = geocoded.stack_of(products, options)
    notes = stack.attrs["notes"]
    if older := [file for file in files if file not in dated.values()]:
        notes.append(
            f"{len(older)} products were processed again and are not used: {older[0].name}."
        )
    folder = path.parent if path.is_file() else path
    static = [file for file in geocoded.find_files(folder, _STATIC) if _burst(file) == bursts[0]]
    layers = _static_layers(static[0], extent) if static else {}
    if "height" not in layers:
        notes.append(
            "No static layers give heights, so delay that follows height is not estimated."
        )
    stack = stack.assign(viewing.variables(layers.get("height"), options.tile))
    for name, layer in layers.items():
        stack[name] = MAP, lazy_image(layer, "?" if name == "mask" else "f4", options.tile)
    return stack.assign_attrs(title=f"OPERA {bursts[0]}")


def _burst(file: Path) -> str:
    return re.findall(_BURST, file.name, re.IGNORECASE)[0].upper().replace("_", "-")


def _extent(file: Hdf) -> Extent:
    y, x = (file[f"data/{axis}_coordinates"][:] for axis in "yx")
    return Extent.of_centres(y, x, int(file["data/projection"][()]))


def _product(path: Path, options: OpenOptions) -> geocoded.Product:
    with open_hdf(path) as file:
        geocoded.require_flattened(file, _FLAGS, options)
        polarization = geocoded.best_polarization(file, "data")
        position, velocity = (
            np.column_stack([file[f"metadata/orbit/{part}_{axis}"][:] for axis in "xyz"])
            for part in ("position", "velocity")
        )
        epoch = as_time(file.text("metadata/orbit/reference_epoch"), path)
        return geocoded.Product(
            path=path,
            time=as_time(file.text("identification/zero_doppler_start_time"), path),
            image=file.layer(f"data/{polarization}"),
            polarization=polarization,
            extent=_extent(file),
            orbit=Orbit(epoch, file["metadata/orbit/time"][:], position, velocity, path),
            wavelength=float(file[f"{_INFORMATION}/input_burst_metadata/wavelength"][()]),
            look_side=file.text("identification/look_direction", "right").lower(),
        )


def _static_layers(path: Path, extent: Extent) -> dict[str, Layer]:
    with open_hdf(path) as file:
        own = _extent(file)
        stored = {
            name: own.align(file.layer(f"data/{name}"), extent, path)
            for name in ("z", "los_east", "los_north", "layover_shadow_mask")
            if f"data/{name}" in file
        }
    recipes = {
        "height": (known_heights, ["z"]),
        "incidence": (_incidence, ["los_east", "los_north"]),
        "heading": (_heading, ["los_east", "los_north"]),
        "mask": (_is_clear, ["layover_shadow_mask"]),
    }
    return {
        name: Computed(function, tuple(stored[part] for part in parts))  # type: ignore[arg-type]
        for name, (function, parts) in recipes.items()
        if set(parts) <= set(stored)
    }


def _incidence(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    sine = np.hypot(east, north)
    return np.degrees(np.arcsin(np.where((sine > 0) & (sine < 1), sine, np.nan)))


def _heading(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    return heading_of(east, north, 1) + 0 * _incidence(east, north)


def _is_clear(mask: np.ndarray) -> np.ndarray:
    return mask == 0
