"""Any folder of complex rasters that GDAL reads, with a table of dates and baselines."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.blanks import without_blanks
from cubesar._io.formats.layers import Layer, lazy_image, lazy_stack
from cubesar._io.formats.map_alignment import Raster, shared_extent
from cubesar._io.formats.names import day, files_by_date, single_date
from cubesar._io.formats.optional import optional_layer
from cubesar._io.formats.table import Table
from cubesar._io.options import OpenOptions
from cubesar._io.readers.stacks.flattening import MAP, RADAR, spacings_of

NAME = "complex rasters"
_RASTERS = (".tif", ".tiff", ".vrt", ".img", ".slc", ".bin", ".dat", ".envi")
_TABLES = (".csv", ".tsv", ".txt")
_COLUMNS = {
    "date": ("date", "dates", "time", "acquisition_date"),
    "bperp": ("bperp", "bperp_m", "b_perp", "baseline", "baseline_m", "perpendicular_baseline"),
    "file": ("file", "filename", "file_name", "path"),
}
_GEOMETRY = {
    "height": ("height", "hgt", "dem", "elevation"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
    "incidence": ("incidence", "inc"),
    "slant_range": ("slant_range",),
    "heading": ("heading",),
}


def detect(path: Path) -> bool:
    """Whether a folder has complex rasters that are named for a date, or that a table lists."""
    if not path.is_dir():
        return False
    for file in [file for file in _rasters(path) if single_date(file.name, file)][:8]:
        with suppress(CubesarError):
            if Raster.inspect(file).dtype.startswith("complex"):
                return True
    return any(Table.has(file, _COLUMNS, ["date", "bperp"]) for file in _tables(path)) and not any(
        re.search(r"\d{8}[-_]\d{8}", file.name) for file in _rasters(path)
    )


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The stack, which must be coregistered and flattened."""
    table = _table(path)
    if table and "file" in table.text:
        files = dict(zip(table.dates("date"), (path / x for x in table.names("file")), strict=True))
        rasters = {date: Raster.inspect(file) for date, file in options.keep(files).items()}
    else:
        rasters = _named_rasters(path, options)
    for raster in rasters.values():
        if not raster.dtype.startswith("complex"):
            raise CubesarError(f"{raster.path} must be complex, not {raster.dtype}.")
    first = next(iter(rasters.values()))
    stack, extent = xr.Dataset(), None
    notes: list[str] = []
    if first.extent:
        extent, notes = shared_extent({x.path: x.grid for x in rasters.values()}, "images")
        stack = extent.empty_cube()

    def aligned(raster: Raster) -> Layer:
        if extent is None and raster.layer.shape != first.layer.shape:
            raise CubesarError(
                f"{raster.path} has {raster.layer.shape} pixels, and the first {first.layer.shape}."
            )
        return raster.on(extent) if extent else raster.layer

    dims = MAP if extent else RADAR
    images = lazy_stack([aligned(raster) for raster in rasters.values()], "c8", options.tile)
    stack = stack.assign(slc=(("time", *dims), images)).assign_coords(time=list(rasters))
    stack.attrs = {"title": path.resolve().name, "notes": notes}
    stems = {file.name.lower().split(".")[0]: file for file in _rasters(path)}
    layers: dict[str, Layer] = {}
    for name, own in _GEOMETRY.items():
        for file in (stems[stem] for stem in own if stem in stems):
            with optional_layer(notes, name):
                layers[name] = aligned(Raster.inspect(file))
    layers = without_blanks(layers)
    for name, layer in layers.items():
        stack[name] = (
            dims,
            lazy_image(layer, "f8" if name in ("latitude", "longitude") else "f4", options.tile),
        )
    if not extent and {"latitude", "longitude"} <= set(layers):
        stack.attrs |= spacings_of(layers["latitude"], layers["longitude"])
    if "WAVELENGTH_METRES" in first.tags:
        stack.attrs["wavelength"] = first.tags["WAVELENGTH_METRES"]
    if not table or "bperp" not in table.text:
        notes.append("No table has the columns date and bperp, so DEM error is not estimated.")
        return stack
    return stack.assign(bperp=("time", _baselines(table, rasters, options, notes)))


def _rasters(folder: Path) -> list[Path]:
    """Of a binary file and the VRT that describes it, the VRT."""
    files = {f.name: f for f in sorted(folder.glob("[!.]*")) if f.suffix.lower() in _RASTERS}
    described = {name[:-4] for name in files if name.endswith(".vrt")}
    return [f for name, f in files.items() if f.suffix == ".vrt" or not {name, f.stem} & described]


def _tables(folder: Path) -> list[Path]:
    return [file for file in sorted(folder.glob("[!.~]*")) if file.suffix.lower() in _TABLES]


def _table(folder: Path) -> Table | None:
    found = [
        file
        for file in _tables(folder)
        if any(Table.has(file, _COLUMNS, ["date", other]) for other in ("bperp", "file"))
    ]
    if len(found) > 1:
        raise CubesarError(f"{found[0]} and {found[1].name} are both tables of dates. Keep one.")
    # One that is named as a table but cannot be read gets the reason.
    found = found or [
        f for f in _tables(folder) if re.match("dates|baseline|bperp", f.name.lower())
    ]
    if not found:
        return None
    other = "file" if Table.has(found[0], _COLUMNS, ["date", "file"]) else "bperp"
    table = Table(found[0], ["date", other], _COLUMNS)
    dates, counts = np.unique(table.dates("date"), return_counts=True)
    if counts.max() > 1:
        raise CubesarError(f"The date {day(dates[counts.argmax()])} is in {table.path} twice.")
    return table


def _named_rasters(folder: Path, options: OpenOptions) -> dict[np.datetime64, Raster]:
    """A real raster is taken only if its date has no other: it may be an amplitude picture."""
    by_date: dict[np.datetime64, list[Path]] = {}
    for file in _rasters(folder):
        if (date := single_date(file.name, file)) is not None:
            by_date.setdefault(date, []).append(file)
    if not by_date:
        raise CubesarError(
            f"{folder} has no raster that is named for its date, as 20190103.tif is."
        )
    rasters = {}
    for date, files in options.keep(by_date).items():
        found = [Raster.inspect(file) for file in files]
        found = [raster for raster in found if raster.dtype.startswith("complex")] or found[:1]
        files_by_date(raster.path for raster in found)
        rasters[date] = found[0]
    return rasters


def _baselines(
    table: Table, rasters: dict[np.datetime64, Raster], options: OpenOptions, notes: list[str]
) -> list[float]:
    known = dict(zip(table.dates("date"), table.numbers("bperp"), strict=True))
    for date in rasters:
        if np.isnan(known.get(date, np.nan)):
            raise CubesarError(f"{table.path} has no baseline for {day(date)}.")
    if unused := [day(date) for date in known if date not in rasters and options.keeps(date)]:
        notes.append(f"{table.path.name} lists dates that have no raster: {', '.join(unused)}.")
    return [known[date] for date in rasters]
