"""Where the pixels of a cube lie on the ground."""

from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import TaskRef

from cubesar._errors import CubesarError
from cubesar._radar.look_geometry import wrap_degrees
from cubesar._radar.range_doppler import side_of

# On the sphere of the Earth's mean radius, 6,371 km. pyproj's geodesics differ by up to 0.56 %,
# which would change the pixel spacings of cubes in degrees, and every grid that follows from them.
METRES_PER_DEGREE = 111_195.0
GEOMETRY = ("bperp", "slant_range", "incidence", "latitude", "longitude", "height", "heading")


def image_dims(cube: xr.Dataset | xr.DataArray) -> tuple[str, str]:
    """The names of the row and column dimensions."""
    for dims in (("azimuth", "range"), ("y", "x")):
        if set(dims) <= set(cube.dims):
            return dims
    raise CubesarError(
        "The image dimensions must be named azimuth and range, or y and x; "
        f"found {', '.join(map(str, cube.dims))}."
    )


def is_reference(result: xr.Dataset) -> xr.DataArray:
    """A lazy mask of a result's reference pixel."""
    row, column = (xr.Variable(dim, np.arange(result.sizes[dim])) for dim in image_dims(result))
    return (result["reference_azimuth"] == row) & (result["reference_range"] == column)


def read_now(small: xr.DataArray) -> np.ndarray:
    """Values that shapes depend on, read here and now, as xarray reads an index."""
    if small.chunks is not None and not any(
        isinstance(x, TaskRef) for x in small.data.dask.values()
    ):
        return np.asarray(small.data.compute(scheduler="synchronous"))
    return small.values


def crs_of(cube: xr.Dataset) -> Any:
    """The pyproj CRS of a geocoded cube."""
    import pyproj

    described = cube["spatial_ref"].attrs if "spatial_ref" in cube.variables else {}
    text = described.get("crs_wkt") or described.get("spatial_ref") or cube.attrs.get("crs")
    try:
        return pyproj.CRS.from_user_input(text) if text else pyproj.CRS.from_cf(described)
    except (pyproj.exceptions.CRSError, KeyError):
        raise CubesarError(
            "A cube with dimensions y and x needs a CRS: a 'spatial_ref' coordinate, or an "
            f"attribute such as crs='EPSG:32612'. Found {text!r}."
        ) from None


def to_map(crs: Any, latitude: Any, longitude: Any) -> tuple[Any, Any]:
    """The y and x in a CRS of degrees on WGS84."""
    import pyproj

    return pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(longitude, latitude)[
        ::-1
    ]


def position_on_map(cube: xr.Dataset, latitude: float, longitude: float) -> tuple[float, float]:
    """The y and x in a geocoded cube, however it and the position count their longitudes."""
    y, x = to_map(crs := crs_of(cube), latitude, wrap_degrees(longitude, 0))
    return y, wrap_degrees(x, cube["x"].values.mean()) if crs.is_geographic else x


def to_degrees(crs: Any, y: Any, x: Any) -> tuple[Any, Any]:
    """The latitude and longitude on WGS84 of coordinates in a CRS."""
    import pyproj

    return pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)[::-1]


def pixel_spacing(cube: xr.Dataset) -> tuple[float, float]:
    """Metres on the ground between rows and between columns."""
    if image_dims(cube) == ("azimuth", "range"):
        down = positive_attribute(cube, "azimuth_spacing")
        return down, positive_attribute(cube, "range_spacing")
    crs, down, across = crs_of(cube), _step(cube, "y"), _step(cube, "x")
    if crs.is_geographic:
        shrink = float(np.cos(np.radians(cube["y"].values.mean())))
        return down * METRES_PER_DEGREE, across * METRES_PER_DEGREE * shrink
    metres = crs.axis_info[0].unit_conversion_factor
    return down * metres, across * metres


def with_known_positions(cube: xr.Dataset) -> xr.Dataset:
    """The cube with NaN in place of marks such as -999 in its latitude and longitude."""
    for name, limit in (("latitude", 90), ("longitude", 360)):
        if name in cube.variables and name not in cube.indexes:
            cube = cube.assign({name: cube[name].where(abs(cube[name]) <= limit).variable})
    return cube


def positive_attribute(cube: xr.Dataset, name: str) -> float:
    """An attribute in metres that must be there."""
    if name not in cube.attrs:
        flag = "--wavelength" if name == "wavelength" else "--spacing AZIMUTH RANGE"
        raise CubesarError(
            f"The cube has no attribute '{name}'. Add it, in metres, or give {flag}."
        )
    try:
        value = float(cube.attrs[name])
    except (TypeError, ValueError):
        value = np.nan
    if not 0 < value < np.inf:
        raise CubesarError(f"'{name}' must be a positive number, not {cube.attrs[name]!r}.")
    return value


def _step(cube: xr.Dataset, dim: str) -> float:
    if dim not in cube.coords or cube.sizes[dim] < 2:
        raise CubesarError(f"A geocoded cube needs the coordinate '{dim}' of its pixel centres.")
    steps = np.diff(cube[dim].values.astype(float))
    # Loose enough for coordinates in single precision, while a missing row or column fails.
    if not (np.abs(steps - steps.mean()) < 0.25 * abs(steps.mean())).all():
        raise CubesarError(f"The coordinate '{dim}' must be evenly spaced.")
    return abs(float(steps.mean()))


def sight_vector(
    incidence: np.ndarray | float, heading: np.ndarray | float, look_side: Any
) -> np.ndarray:
    """East, north and up from the ground to the sensor, for angles in degrees."""
    incidence, heading = np.radians(incidence), np.radians(heading)
    across = np.sin(incidence) * side_of(look_side)
    return np.array([-across * np.cos(heading), across * np.sin(heading), np.cos(incidence)])


def distance_from(cube: xr.Dataset, latitude: float, longitude: float) -> xr.DataArray:
    """Metres from a position to each pixel nearby.

    The ground is taken as flat. `pyproj.Geod.inv` takes 19 times as long for a million pixels.
    """
    if image_dims(cube) == ("y", "x"):
        y, x = position_on_map(cube, latitude, longitude)
        down, across = (
            (cube[dim] - at) / _step(cube, dim) * metres
            for dim, at, metres in zip("yx", (y, x), pixel_spacing(cube), strict=True)
        )
    elif {"latitude", "longitude"} <= set(cube.variables):
        east = (cube["longitude"] - longitude + 180) % 360 - 180
        down = (cube["latitude"] - latitude) * METRES_PER_DEGREE
        across = east * METRES_PER_DEGREE * np.cos(np.radians(latitude))
    else:
        raise CubesarError("A position cannot be found: the cube has no latitude and longitude.")
    return (down**2 + across**2) ** 0.5
