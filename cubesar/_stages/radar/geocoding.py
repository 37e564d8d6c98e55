"""Putting a cube in radar coordinates on a map grid."""

from collections.abc import Callable
from functools import partial
from math import ceil
from typing import Any

import dask.array as da
import numpy as np
import pyproj
import xarray as xr

from cubesar._blocks.tasks import as_task
from cubesar._cubes.ground import (
    METRES_PER_DEGREE,
    image_dims,
    pixel_spacing,
    to_map,
    with_known_positions,
)
from cubesar._cubes.imaging import Imaging
from cubesar._errors import CubesarError
from cubesar._radar.look_geometry import wrap_degrees
from cubesar._radar.plan import even_slices
from cubesar._stages.radar.backward_geocoding import (
    Geocoder,
    GeolocationArrayGeocoder,
    RangeDopplerGeocoder,
)
from cubesar._stages.radar.map_grid import MapGrid, sample_linear
from cubesar._stages.radar.terrain import DIMS, Block, Dem

# The pixels a side of a block of the map, which bounds a task's memory.
_SIDE = 512
_FILLS = {"f": np.nan, "c": np.nan, "M": np.datetime64("NaT")}
# A map this many times larger than its image comes from a wrong spacing, or wrong coordinates.
_MAX_GROWTH = 2000
_POSITIONS = ("latitude", "longitude", "track_position", "azimuth_time", *DIMS)
# These count in the radar's pixels, and say nothing of a place within the map's.
_OFFSETS = ("row_offset", "row_offset_std", "column_offset", "column_offset_std")
_ORBIT = ("orbit_position", "orbit_velocity", "orbit_time", "image_doppler")
_RADAR_ATTRIBUTES = ("azimuth_spacing", "range_spacing", "reference_orbit", "run_key")
_REFERENCE = ("reference_azimuth", "reference_range")


def geocode_cube(cube: xr.Dataset, dem: Dem | None, crs: Any, spacing: float | None) -> xr.Dataset:
    """See `cubesar.geocode`."""
    if not isinstance(cube, xr.Dataset) or image_dims(cube) != DIMS:
        raise CubesarError("Only a cube in radar coordinates can be geocoded.")
    geocoder = _geocoder(with_known_positions(cube), dem)
    # Values of single pixels must stay together, and phase that is not multilooked cannot be mixed.
    nearest = "is_ps" in cube or "slc" in cube
    spacing = (min if nearest else max)(pixel_spacing(cube)) if spacing is None else spacing
    latitude, longitude = geocoder.footprint()
    grid = _grid(latitude, longitude, crs, spacing, cube.sizes[DIMS[0]] * cube.sizes[DIMS[1]])
    cuts = [even_slices(axis.size, _SIDE) for axis in (grid.y, grid.x)]
    found = [
        [geocoder.block(MapGrid(grid.y[y], grid.x[x], grid.crs)) for x in cuts[1]] for y in cuts[0]
    ]

    source = cube.drop_vars(_POSITIONS + _OFFSETS + _ORBIT, errors="ignore").reset_coords()
    images = {name: x.variable for name, x in source.data_vars.items() if set(x.dims) & set(DIMS)}
    mapped = source.drop_vars(images).set_coords(
        [x for x in cube.coords if x in source and x not in images]
    )
    mapped = mapped.assign_coords(
        y=grid.y, x=grid.x, spatial_ref=((), 0, {"crs_wkt": grid.crs.to_wkt()})
    )
    for name, variable in images.items():
        leading = {dim: size for dim, size in variable.sizes.items() if dim not in DIMS}
        whole = variable if variable.chunks else variable.chunk()
        data = whole.set_dims(leading | {dim: cube.sizes[dim] for dim in DIMS}).data
        exact = nearest or data.dtype.kind not in "fc" or name == "heading"
        sampler = partial(_sample, exact, _FILLS.get(data.dtype.kind, 0))
        values = da.block(
            [[_block(sampler, data, x.window, x.indices) for x in row] for row in found]
        )
        mapped[name] = xr.Variable((*leading, "y", "x"), values, variable.attrs)
    mapped.attrs = {
        k: v for k, v in cube.attrs.items() if k not in (*_RADAR_ATTRIBUTES, *_REFERENCE)
    }
    if set(_REFERENCE) <= set(cube.variables):
        index = da.block([[x.indices for x in row] for row in found])
        miss = sum(
            (index[n] - da.asarray(cube[name].data)) ** 2 for n, name in enumerate(_REFERENCE)
        )
        best = divmod(da.where(da.isnan(miss), np.inf, miss).argmin(), grid.x.size)
        for name, value in zip(_REFERENCE, best, strict=True):
            mapped[name] = cube[name].variable.copy(data=value.astype(np.int64))
    return mapped


def _geocoder(cube: xr.Dataset, dem: Dem | None) -> Geocoder:
    imaging, has_coordinates = Imaging.of(cube), {"latitude", "longitude"} <= set(cube.variables)
    if imaging and (dem or not has_coordinates):
        return RangeDopplerGeocoder(imaging, dem)
    if dem:
        raise CubesarError(
            "This cube has no orbit, so a DEM is of no use. Its own coordinates serve."
        )
    if not has_coordinates:
        raise CubesarError("This cube has no orbit and no latitude and longitude to geocode it by.")
    return GeolocationArrayGeocoder(cube)


def _grid(
    latitude: np.ndarray, longitude: np.ndarray, crs: Any, metres: float, pixels: int
) -> MapGrid:
    """Whole multiples of the spacing that cover some points; by default in their zone of UTM."""
    if not 0 < metres < np.inf:
        raise CubesarError(f"The spacing must be a positive number of metres, not {metres}.")
    east = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).sum()))
    # The EPSG code. pyproj's `query_utm_crs_info` takes 0.1 s, and finds no zone at 85° N.
    zone = (32601 if latitude.mean() >= 0 else 32701) + int((east + 180) // 6) % 60
    try:
        crs = pyproj.CRS.from_user_input(crs or zone)
    except pyproj.exceptions.CRSError:
        raise CubesarError(f"'{crs}' is no known CRS. Give one such as EPSG:32612.") from None
    y, x = to_map(crs, latitude, longitude)
    steps = [metres / crs.axis_info[0].unit_conversion_factor] * 2
    if crs.is_geographic:
        x = wrap_degrees(x, east)
        steps = [
            metres / METRES_PER_DEGREE / shrink for shrink in (1, np.cos(np.radians(y.mean())))
        ]
    if not np.ptp(y) * np.ptp(x) / np.prod(steps) < _MAX_GROWTH * pixels:
        raise CubesarError(
            "This map would be far larger than its image. Check the spacing and the CRS."
        )
    north, across = (
        step * (np.arange(np.floor(v.min() / step) - 1, ceil(v.max() / step) + 1) + 0.5)
        for v, step in zip((y, x), steps, strict=True)
    )
    return MapGrid(north[::-1], across, crs)


def _block(
    sampler: Callable[..., np.ndarray], data: da.Array, window: Block | None, index: da.Array
) -> da.Array:
    shape = (*data.shape[:-2], *index.shape[1:])
    window = window or (slice(0, 1), slice(0, 1))
    corner = np.array([cut.start for cut in window])[:, None, None]
    return as_task(partial(sampler, corner), shape, data.dtype, data[(..., *window)], index)


def _sample(
    exact: bool, fill: Any, corner: np.ndarray, window: np.ndarray, index: np.ndarray
) -> np.ndarray:
    index, last = index - corner, np.reshape(window.shape[-2:], (2, 1, 1)) - 1
    inside = ((index >= -0.5) & (index <= last + 0.5)).all(axis=0)
    index = np.where(inside, index, 0).clip(0, last)
    values = window[(..., *np.rint(index).astype(int))] if exact else sample_linear(window, index)
    return np.where(inside, values, fill).astype(window.dtype)
