"""A folder of geocoded GeoTIFF interferograms, with their coherence and a DEM."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from cubesar._errors import CubesarError

NAME = "GeoTIFF pairs"
_DATES = re.compile(r"(?<!\d)(\d{8})(?:T\d{6})?[-_](\d{8})(?!\d)")
_KINDS = {
    "coherence": {"cc", "coh", "cor", "corr", "coherence"},
    "unwrapped_phase": {"unw", "unwrapped"},
    "interferogram": {"int", "ifg", "diff", "wrapped"},
    "height": {"dem", "hgt", "height"},
}
_TAGGED = {"ORIGINAL_COH": "coherence", "ORIGINAL_IFG": "unwrapped_phase", "ORIGINAL_DEM": "height"}
_CHUNK = 2048


@dataclass(frozen=True)
class _Raster:
    path: Path
    kind: str | None
    dates: tuple[str, str] | None
    grid: tuple[Any, ...]
    tags: dict[str, str]


def detect(path: Path) -> bool:
    """Whether a folder holds GeoTIFFs."""
    return path.is_dir() and bool(_tiffs(path))


def read(path: Path, window: tuple[int, int] | None = None) -> xr.Dataset:
    """The pairs. Positive phase is taken as range increase; dates come from tags, or else names."""
    rasters = [_inspect(file) for file in _tiffs(path)]
    layers: dict[str, dict[Any, _Raster]] = {kind: {} for kind in _KINDS}
    for raster in rasters:
        if raster.kind and (raster.dates or raster.kind == "height"):
            key = None if raster.kind == "height" else raster.dates
            if (other := layers[raster.kind].setdefault(key, raster)) is not raster:
                raise CubesarError(
                    f"{other.path} and {raster.path.name} hold the same {raster.kind}."
                )
    phase = "unwrapped_phase" if layers["unwrapped_phase"] else "interferogram"
    if not (ends := sorted(layers[phase])):
        raise CubesarError(f"{path} has no interferogram, such as 20180106-20180130_unw.tif.")
    first = layers[phase][ends[0]]
    if layers["coherence"] and (lacking := [x for x in ends if x not in layers["coherence"]]):
        raise CubesarError(f"{layers[phase][lacking[0]].path} has no coherence, as others do.")
    crs, transform, (rows, columns) = first.grid
    if crs is None or transform.b or transform.d:
        raise CubesarError(f"{first.path} is not on a north-up map grid.")
    cube = xr.Dataset(
        coords={
            "y": transform.f + transform.e * (np.arange(rows) + 0.5),
            "x": transform.c + transform.a * (np.arange(columns) + 0.5),
            "first_time": ("pair", _times([a for a, _ in ends], path)),
            "second_time": ("pair", _times([b for _, b in ends], path)),
            "spatial_ref": ((), 0, {"crs_wkt": crs.to_wkt()}),
        },
        attrs={"title": path.resolve().name},
    )
    for name in (phase, "coherence"):
        if layers[name]:
            images = [_lazy(layers[name][x], first, window) for x in ends]
            cube[name] = (("pair", "y", "x"), da.stack(images))
    if layers["height"]:
        cube["height"] = (("y", "x"), _lazy(layers["height"][None], first, window))
    if "WAVELENGTH_METRES" in first.tags:
        cube.attrs["wavelength"] = float(first.tags["WAVELENGTH_METRES"])
    if "INCIDENCE_DEGREES" in first.tags:
        cube["incidence"] = float(first.tags["INCIDENCE_DEGREES"])
    return cube


def _tiffs(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if not file.name.startswith("."))
    return sorted(file for file in files if file.suffix.lower() in (".tif", ".tiff"))


def _inspect(path: Path) -> _Raster:
    try:
        import rasterio
    except ImportError:
        raise CubesarError("Reading GeoTIFFs needs rasterio: install cubesar[all].") from None
    try:
        with rasterio.open(path) as source:
            tags, grid = source.tags(), (source.crs, source.transform, source.shape)
            is_complex = source.dtypes[0].startswith("complex")
    except rasterio.errors.RasterioIOError as error:
        raise CubesarError(f"{path} cannot be read: {error}") from None
    words = set(re.split(r"[^a-z]+", path.stem.lower()))
    kind = _TAGGED.get(tags.get("DATA_TYPE", "")) or next(
        (k for k, own in _KINDS.items() if own & words), None
    )
    named = _DATES.search(path.name)
    dates = (named[1], named[2]) if named else None
    if {"FIRST_DATE", "SECOND_DATE"} <= set(tags):
        dates = (tags["FIRST_DATE"].replace("-", ""), tags["SECOND_DATE"].replace("-", ""))
    return _Raster(path.resolve(), "interferogram" if is_complex else kind, dates, grid, tags)


def _times(dates: list[str], folder: Path) -> np.ndarray:
    times = pd.to_datetime(dates, format="%Y%m%d", errors="coerce")
    if times.hasnans:
        raise CubesarError(f"{dates[times.isna().argmax()]} in {folder} is not a date.")
    return times.to_numpy("M8[ns]")


def _lazy(raster: _Raster, first: _Raster, window: tuple[int, int] | None) -> da.Array:
    if raster.grid != first.grid:
        raise CubesarError(f"{raster.path} is not on the grid of {first.path.name}.")
    rows, columns = (
        da.arange(n, chunks=size)
        for n, size in zip(raster.grid[2], window or (_CHUNK,) * 2, strict=True)
    )
    return da.blockwise(
        partial(_read_window, str(raster.path), raster.path.stat().st_mtime_ns, raster.kind),
        "yx",
        *(rows, "y", columns, "x"),
        align_arrays=False,
        meta=np.empty((0, 0), "c8" if raster.kind == "interferogram" else "f4"),
    )


def _read_window(
    path: str, changed: int, kind: str | None, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    import rasterio

    with rasterio.open(path) as source:
        stored = source.read(1, window=((rows[0], rows[-1] + 1), (columns[0], columns[-1] + 1)))
        values = np.where(stored == source.nodata, np.nan, stored)
    if kind == "interferogram":
        return (values if stored.dtype.kind == "c" else np.exp(1j * values)).astype(np.complex64)
    return (values / 255 if kind == "coherence" and stored.dtype == np.uint8 else values).astype(
        np.float32
    )
