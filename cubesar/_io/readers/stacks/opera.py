"""OPERA's CSLC-S1: the bursts of one track, each with a file for each date and static layers."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.blanks import processor_heights
from cubesar._io.formats.hdf import Hdf, open_hdf
from cubesar._io.formats.layers import Computed, Constant, Layer, lazy_image
from cubesar._io.formats.map_alignment import Extent, shared_extent
from cubesar._io.formats.names import as_time, single_date
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.stacks import geocoded_slcs as geocoded
from cubesar._io.readers.stacks.burst_mosaic import Burst, mosaic
from cubesar._io.readers.stacks.flattening import MAP, ViewingGeometry
from cubesar._radar.orbit import Orbit
from cubesar._radar.range_doppler import heading_of, side_of

NAME = "OPERA CSLC"
_BURST = r"t\d{3}[-_]\d{6}[-_]iw\d"
_IMAGE = rf"(OPERA_L2_CSLC-S1_)?{_BURST}_\d{{8}}"
_STATIC = rf"(OPERA_L2_CSLC-S1-STATIC|static_layers)_{_BURST}"
_INFORMATION = "metadata/processing_information"
_NO_DATA = 127
_FLAGS = [
    f"{_INFORMATION}/parameters/{x}_flattening_applied" for x in ("ellipsoidal", "topographic")
]


def detect(path: Path) -> bool:
    """Whether a path is such a product, or a folder of them."""
    return bool(geocoded.find_files(path, _IMAGE))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The stack. Of a date that was processed twice, the later product is taken."""
    found = geocoded.find_files(path, _IMAGE)
    files = [file for file in found if file.parent == path] or found
    if len(tracks := sorted({_burst(file)[:4] for file in files})) > 1:
        raise CubesarError(
            f"{path} mixes the tracks {', '.join(tracks)}, which see the ground from different "
            "places. Give each its own folder; cubesar vector joins their results."
        )
    dated = {(_burst(f), date): f for f in files if (date := single_date(f.name, f)) is not None}
    notes: list[str] = []
    if older := sorted(set(files) - set(dated.values())):
        notes.append(
            f"{len(older)} products were processed again and are not used: {older[0].name}."
        )
    if deeper := sorted(set(found) - set(files)):
        notes.append(
            f"{len(deeper)} products in folders below are not used, as others lie in the folder "
            f"itself: {deeper[0].relative_to(path)}."
        )
    kept = options.keep({date: None for _, date in dated})
    products: dict[str, list[geocoded.Product]] = {}
    for (name, date), file in sorted(dated.items()):
        if date in kept:
            products.setdefault(name, []).append(_product(file, options))
    _require_one_map(products, path)
    static = geocoded.find_files(path.parent if path.is_file() else path, _STATIC)
    bursts = [_with_geometry(name, own, static, notes) for name, own in products.items()]
    if bare := [burst.name for burst in bursts if "height" not in burst.geometry]:
        where = f" in {', '.join(bare)}" if len(bare) < len(bursts) else ""
        notes.append(
            f"No static layers give heights{where}, so delay that follows height is not estimated"
            f"{' there' * bool(where)}."
        )
    stack, layers = _joined(bursts, options, notes)
    for name, layer in layers.items():
        if name == "mask":
            stack[name] = MAP, lazy_image(Computed(np.nan_to_num, (layer,)), "?", options.tile)
        else:
            stack[name] = MAP, lazy_image(layer, "f4", options.tile)
    first = bursts[0].products[0]
    title = bursts[0].name if len(bursts) == 1 else f"{tracks[0]}, {len(bursts)} bursts"
    return stack.assign_attrs(
        title=f"OPERA {title}", wavelength=first.wavelength, look_side=first.look_side, notes=notes
    )


def _require_one_map(products: dict[str, list[geocoded.Product]], path: Path) -> None:
    zones: dict[str, list[str]] = {}
    for name, own in products.items():
        zones.setdefault(own[0].extent.crs, []).append(name)
    if len(zones) > 1:
        listed = "; ".join(f"{', '.join(names)} in {crs}" for crs, names in zones.items())
        raise CubesarError(
            f"The bursts of {path} lie in different map zones: {listed}. Resampling would spoil "
            "their phase, so give each zone its own folder."
        )


def _with_geometry(
    name: str, products: list[geocoded.Product], static: list[Path], notes: list[str]
) -> Burst:
    """The geometry is that of the static layers, and else of the orbit."""
    extent, cut = shared_extent({x.path: x.extent for x in products}, f"images of {name}")
    notes += cut
    layers: dict[str, Layer] = {}
    # Each satellite may have a file of its own, and any will do.
    for file in (file for file in static if _burst(file) == name):
        with optional_layer(notes, f"static layers of {name}"):
            layers = layers or _static_layers(file, extent)
    viewing = ViewingGeometry.of_map(products[0].orbit, side_of(products[0].look_side), extent)
    geometry = viewing.layers(layers.get("height")) | layers
    return Burst(name=name, products=products, extent=extent, viewing=viewing, geometry=geometry)


def _joined(
    bursts: list[Burst], options: OpenOptions, notes: list[str]
) -> tuple[xr.Dataset, Mapping[str, Layer]]:
    """The images and baselines of all bursts, and their geometry."""
    if len(bursts) == 1:
        return geocoded.stack_of(bursts[0].products, options)[0], bursts[0].geometry
    geocoded.require_alike([product for burst in bursts for product in burst.products])
    if any("mask" in burst.geometry for burst in bursts):
        # The ground of a burst that has no mask may be used.
        bursts = [
            replace(b, geometry={"mask": Constant(1, b.extent.shape), **b.geometry}) for b in bursts
        ]
    stack, layers = mosaic(bursts, options.tile)
    notes += stack.attrs["notes"]
    return stack, layers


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
        if odd := [name for name in stored if file[f"data/{name}"].shape != own.shape]:
            raise CubesarError(f"'{odd[0]}' in {path} is not of the size of its coordinates.")
    recipes = {
        "height": (processor_heights, ["z"]),
        "incidence": (_incidence, ["los_east", "los_north"]),
        "heading": (_heading, ["los_east", "los_north"]),
        "mask": (_clearness, ["layover_shadow_mask"]),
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


def _clearness(mask: np.ndarray) -> np.ndarray:
    """1 if clear, 0 in shadow or layover, and NaN beyond the burst, where another may know."""
    return np.where(mask < _NO_DATA, mask == 0, np.float32("nan"))
