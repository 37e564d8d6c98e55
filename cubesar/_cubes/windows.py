"""Parts of a cube, by its indices or by degrees."""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import pyproj
import xarray as xr

from cubesar._cubes.ground import crs_of, image_dims, to_degrees
from cubesar._errors import CubesarError
from cubesar._radar.look_geometry import wrap_degrees

_REFERENCE = ("reference_azimuth", "reference_range")


def crop(cube: xr.Dataset, window: Sequence[int]) -> xr.Dataset:
    """From the first row up to the second, and likewise the columns."""
    dims = image_dims(cube)
    shape = [cube.sizes[dim] for dim in dims]
    if len(window) != 4 or not all(
        0 <= window[2 * a] < window[2 * a + 1] <= shape[a] for a in (0, 1)
    ):
        raise CubesarError(
            f"The window {tuple(window)} must be the first and past-the-last row, then column, "
            f"within {shape[0]} × {shape[1]} pixels."
        )
    return cube.isel({dim: slice(*window[2 * a : 2 * a + 2]) for a, dim in enumerate(dims)})


def crop_result(result: xr.Dataset, bounds: Sequence[float]) -> xr.Dataset:
    """The `window_of` a result. The reference's indices count in it, and may lie outside."""
    window = window_of(result, bounds)
    if min(np.diff(window)[::2]) < 2:
        raise CubesarError(f"The bounds {tuple(bounds)} hold under two rows or columns.")
    part = crop(result, window)
    for name, start in zip(_REFERENCE, window[::2], strict=True):
        part[name] = result[name].copy(data=result[name].data - start)
    part.attrs = {key: x for key, x in part.attrs.items() if key not in (*_REFERENCE, "run_key")}
    return part


def window_of(cube: xr.Dataset, bounds: Sequence[float]) -> list[int]:
    """The smallest window that holds all pixels within the bounds."""
    west, south, width, north = _checked(bounds)
    dims = image_dims(cube)
    if dims == ("y", "x") and not (crs := crs_of(cube)).is_geographic:
        y, x = cube["y"].values, cube["x"].values
        # A projection holds only near its own zone, so the bounds are first cut to the map's.
        rim = np.meshgrid(*(np.linspace(a[0], a[-1], 33) for a in (y, x)))
        latitude, longitude = to_degrees(crs, *rim)
        longitude = wrap_degrees(longitude, west + width / 2)
        box = (
            max(west, longitude.min() - 1),
            max(south, latitude.min() - 1),
            min(west + width, longitude.max() + 1),
            min(north, latitude.max() + 1),
        )
        left, bottom, right, top = (
            pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform_bounds(*box)
            if box[0] < box[2] and box[1] < box[3]
            else (np.nan,) * 4
        )
        hits = [(y >= bottom) & (y <= top), (x >= left) & (x <= right)]
    elif dims == ("y", "x"):
        y, x = cube["y"].values, cube["x"].values
        hits = [(y >= south) & (y <= north), (x - west) % 360 <= width]
    else:
        inside = within(cube, bounds)
        hits = list(dask.compute(*(inside.any(other).data for other in dims[::-1])))
    if not all(hit.any() for hit in hits):
        raise CubesarError(
            f"No pixel lies within the bounds {tuple(bounds)}: west, south, east, north."
        )
    return [int(index) for hit in hits for index in np.flatnonzero(hit)[[0, -1]] + [0, 1]]


def within(cube: xr.Dataset, bounds: Sequence[float]) -> xr.Variable:
    """A mask of the pixels within the bounds."""
    if image_dims(cube) == ("y", "x"):
        grid = np.meshgrid(cube["y"].values, cube["x"].values, indexing="ij")
        latitude, longitude = (xr.Variable(("y", "x"), x) for x in to_degrees(crs_of(cube), *grid))
    elif {"latitude", "longitude"} <= set(cube.variables):
        latitude, longitude = cube["latitude"].variable, cube["longitude"].variable
    else:
        raise CubesarError(
            "Bounds need latitude and longitude, which this source lacks. Give a window."
        )
    inside = holds(bounds, latitude, longitude)
    return inside.set_dims({dim: cube.sizes[dim] for dim in image_dims(cube)})


def holds(bounds: Sequence[float], latitude: Any, longitude: Any) -> Any:
    """Whether each place lies within the bounds."""
    west, south, width, north = _checked(bounds)
    return (latitude >= south) & (latitude <= north) & ((longitude - west) % 360 <= width)


def _checked(bounds: Sequence[float]) -> tuple[float, float, float, float]:
    """West, south, the degrees from west to east, and north."""
    if len(bounds) == 4 and -90 <= bounds[1] < bounds[3] <= 90:
        west, south, east, north = map(float, bounds)
        width = east - west if west < east else (east - west) % 360
        # The short way across 180° is meant; the long way round, west and east are swapped.
        if width > 0 and (west < east or width < 180):
            return west, south, width, north
    raise CubesarError(f"The bounds {tuple(bounds)} must be west, south, east, north in degrees.")
