"""One variable as a Cloud-Optimized GeoTIFF."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cubesar._cubes.doubts import is_measured
from cubesar._cubes.ground import METRES_PER_DEGREE, crs_of, image_dims, pixel_spacing
from cubesar._cubes.variables import VARIABLES
from cubesar._errors import CubesarError, suggest
from cubesar._io.exports.point_table import date_labels, require_positions, windows

# A map this many times larger than the image comes from wrong coordinates.
_MAX_GROWTH = 100
_STRIP = 512
_FLAGS = "quality_flags"

Pieces = Iterator[tuple[tuple[tuple[int, int], tuple[int, int]], np.ndarray]]


def write(result: xr.Dataset, path: Path, name: str) -> None:
    """A geocoded result keeps its grid. Any other is averaged onto one in degrees.

    Flags are not averaged: a cell has those of all its points, and NaN if it has no point.
    """
    import rasterio
    import rasterio.shutil

    dims = image_dims(result)
    images = [
        str(key)
        for key, x in result.data_vars.items()
        if set(dims) <= set(x.dims) and x.dtype.kind in "fiub"
    ]
    if name not in images:
        raise CubesarError(
            f"The result has no image of numbers named '{name}'. {suggest(name, images)}"
        )
    require_positions(result)
    if name == _FLAGS:
        flags = result[name].where(is_measured(result)).assign_attrs(result[name].attrs)
        result = result.assign({name: flags})
    variable = result[name].transpose(..., *dims)
    bands = variable.shape[0] if variable.ndim == 3 else 1
    grid, pieces = (
        _on_map(result, name) if dims == ("y", "x") else _binned(result, name, bands, path)
    )
    plain = path.with_suffix(".plain.tif")
    profile = {
        "driver": "GTiff",
        "count": bands,
        "dtype": "float32",
        "nodata": np.nan,
        "tiled": True,
        "BIGTIFF": "IF_SAFER",
    }
    with rasterio.open(
        plain, "w", **profile, **grid | {"transform": rasterio.Affine(*grid["transform"])}
    ) as file:
        for window, values in pieces:
            file.write(values.astype(np.float32), window=window)
        file.descriptions = date_labels(result) if variable.dims[0] == "time" else [name] * bands
        file.units = [variable.attrs.get("units", "")] * bands
        file.update_tags(long_name=variable.attrs.get("long_name", name))
        if name == _FLAGS:
            about = VARIABLES[name].attrs
            masks = " ".join(map(str, about["flag_masks"]))
            file.update_tags(flag_masks=masks, flag_meanings=about["flag_meanings"])
    overviews = "nearest" if name == _FLAGS else "average"
    rasterio.shutil.copy(
        plain, path, driver="COG", compress="deflate", resampling=overviews, BIGTIFF="IF_SAFER"
    )


def _values(block: xr.Dataset, name: str) -> np.ndarray:
    values = block[name].transpose(..., *image_dims(block)).values
    return values.reshape(-1, *values.shape[-2:])


def _on_map(result: xr.Dataset, name: str) -> tuple[dict[str, Any], Pieces]:
    result = result.isel(
        y=slice(None, None, -1 if result["y"][0] < result["y"][-1] else 1),
        x=slice(None, None, -1 if result["x"][0] > result["x"][-1] else 1),
    )
    y, x = (result[dim].values.astype(float) for dim in "yx")
    dy, dx = np.diff(y).mean(), np.diff(x).mean()
    grid = {
        "height": y.size,
        "width": x.size,
        "crs": crs_of(result).to_wkt(),
        "transform": (dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2),
    }
    pieces = (
        (((w["y"].start, w["y"].stop), (w["x"].start, w["x"].stop)), _values(result.isel(w), name))
        for w in windows(result, name)
    )
    return grid, pieces


def _binned(result: xr.Dataset, name: str, bands: int, path: Path) -> tuple[dict[str, Any], Pieces]:
    known = (abs(result["latitude"]) <= 90) & (abs(result["longitude"]) <= 360)
    known &= (result["latitude"] != 0) | (result["longitude"] != 0)
    latitude, longitude = (result[key].where(known) for key in ("latitude", "longitude"))
    if not known.any():
        raise CubesarError("No pixel of the result has a latitude and a longitude.")
    if longitude.max() - longitude.min() > 180:
        longitude = longitude % 360
    north, south, west, east = (
        float(x) for x in (latitude.max(), latitude.min(), longitude.min(), longitude.max())
    )
    # As wide as a pixel's diagonal, so that no cell stays empty however the image is turned.
    dy = float(np.hypot(*pixel_spacing(result))) / METRES_PER_DEGREE
    dx = dy / np.cos(np.radians((north + south) / 2))
    shape = (int((north - south) / dy) + 1, int((east - west) / dx) + 1)
    if shape[0] * shape[1] > _MAX_GROWTH * np.prod(
        [result.sizes[dim] for dim in image_dims(result)]
    ):
        raise CubesarError(
            f"Latitudes from {south:g} to {north:g} and longitudes from {west:g} to {east:g} "
            "do not suit the image's size."
        )
    cells = (((north - latitude) / dy) // 1) * shape[1] + ((longitude - west) / dx) // 1
    located = result[[name]].assign(cell=cells.broadcast_like(result["temporal_coherence"]))

    def pieces() -> Pieces:
        # On disk, as any block of the image can fall anywhere on the map. rasterio's `reproject`
        # would need all coordinates in memory.
        sums = np.memmap(
            path.with_suffix(".sums"), np.float32, "w+", shape=(2, bands, shape[0] * shape[1])
        )
        for window in windows(result, name):
            block = located.isel(window).compute()
            cell = _values(block, "cell")[0]
            touched, label = np.unique(
                cell[np.isfinite(cell)].astype(np.int64), return_inverse=True
            )
            for band, values in enumerate(_values(block, name)[:, np.isfinite(cell)].astype(float)):
                if name == _FLAGS:
                    bits = sums[0, band, touched].astype(np.uint16)
                    np.bitwise_or.at(bits, label, np.nan_to_num(values).astype(np.uint16))
                    sums[0, band, touched] = bits
                else:
                    sums[0, band, touched] += np.bincount(label, np.nan_to_num(values))
                sums[1, band, touched] += np.bincount(label, np.isfinite(values))
        for top in range(0, shape[0], _STRIP):
            total, count = sums.reshape(2, bands, *shape)[:, :, top : top + _STRIP]
            yield (
                ((top, top + total.shape[1]), (0, shape[1])),
                total / np.where(count > 0, 1 if name == _FLAGS else count, np.nan),
            )

    return {
        "height": shape[0],
        "width": shape[1],
        "crs": "EPSG:4326",
        "transform": (dx, 0, west, 0, -dy, north),
    }, pieces()
