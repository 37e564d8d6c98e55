"""Where the scatterers of a result lie: off the centres of their pixels, and above the DEM."""

import numpy as np
import pyproj
import xarray as xr

from cubesar._cubes.ground import crs_of, image_dims, sight_vector, to_degrees

_GEOD = pyproj.Geod(ellps="WGS84")
# The directions of rows and columns are fitted to about so many pixels along each.
_SAMPLES = 32
# Points that stand out by more mean deviations than this are towers, and not the DEM's ground.
_TOWER_DEVIATIONS, _TOWER_ROUNDS = 4, 4


def column(points: xr.Dataset, name: str) -> np.ndarray:
    """One value for each point, whether or not the variable varies."""
    return np.broadcast_to(points[name].values, points.sizes["point"]).astype(float)


def sight_of(points: xr.Dataset) -> np.ndarray | None:
    """East, north and up from each point to the sensor, if that is known."""
    if not {"incidence", "heading"} <= set(points.variables):
        return None
    angles = column(points, "incidence"), column(points, "heading")
    return sight_vector(*angles, points.attrs.get("look_side"))


class Locator:
    """What placing any points of a result needs of the whole."""

    def __init__(self, result: xr.Dataset) -> None:
        self._crs = crs_of(result) if image_dims(result) == ("y", "x") else None
        self._ground = _ground_level(result["dem_error"])
        self._axes = self._fit_axes(result)

    def __call__(self, points: xr.Dataset) -> dict[str, np.ndarray]:
        """Those of the columns of position that the points allow, in degrees and metres."""
        raised, sight = np.nan_to_num(column(points, "dem_error") - self._ground), sight_of(points)
        shift, spread = np.zeros((2, raised.size)), []
        if has_offsets := "row_offset" in points:
            for axis, name in zip(self._axes, ("row_offset", "column_offset"), strict=True):
                shift += np.outer(axis, np.nan_to_num(column(points, name)))
                spread.append(np.outer(axis, column(points, f"{name}_std")))
        if sight is not None:
            sine, cosine = np.hypot(*sight[:2]), sight[2]
            away, has_height = -sight[:2] / sine, np.isfinite(column(points, "dem_error"))
            # Ground farther off within the pixel has a longer baseline, and so looks raised.
            raised -= np.nan_to_num((shift * away).sum(axis=0) * sine * cosine) * has_height
            # At one slant range, a point above the DEM lies farther from the sensor.
            shift += np.nan_to_num(away * raised * cosine / sine)
            spread = [x - away * (x * away).sum(axis=0) * cosine**2 for x in spread]
            spread.append(away * column(points, "dem_error_std") * cosine / sine)
        columns = {}
        if degrees := self._centres(points):
            azimuth, distance = np.degrees(np.arctan2(*shift)), np.hypot(*shift)
            longitude, latitude, _ = _GEOD.fwd(degrees[1], degrees[0], azimuth, distance)
            longitude = np.where(np.isnan(latitude), np.nan, (longitude + 180) % 360 - 180)
            columns = {"latitude": latitude, "longitude": longitude}
            if has_offsets and sight is not None:
                east, north = np.sqrt(np.square(spread).sum(axis=0))
                columns |= {"position_east_std": east, "position_north_std": north}
        if "height" in points.variables:
            columns["height"] = column(points, "height") + raised
            columns["height_std"] = column(points, "dem_error_std")
        return columns

    def _centres(self, points: xr.Dataset) -> tuple[np.ndarray, np.ndarray] | None:
        if self._crs:
            return to_degrees(self._crs, column(points, "y"), column(points, "x"))
        if not {"latitude", "longitude"} <= set(points.variables):
            return None
        latitude, longitude = column(points, "latitude"), column(points, "longitude")
        is_known = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
        return np.where(is_known, latitude, np.nan), longitude

    def _fit_axes(self, result: xr.Dataset) -> np.ndarray:
        """Metres east and north from one row to the next, and from one column to the next."""
        dims = image_dims(result)
        steps = (np.arange(0, result.sizes[x], max(result.sizes[x] // _SAMPLES, 1)) for x in dims)
        pixels = np.reshape(np.meshgrid(*steps, indexing="ij"), (2, -1))
        names = {"latitude", "longitude", "is_ps"} & set(result.variables)
        at = {dim: xr.Variable("point", x) for dim, x in zip(dims, pixels, strict=True)}
        if "row_offset" not in result or not (degrees := self._centres(result[[*names]].isel(at))):
            return np.zeros((2, 2))
        if not (known := np.isfinite(degrees[0] + degrees[1])).any():
            return np.zeros((2, 2))
        latitude, longitude, pixels = (x[..., known] for x in (*degrees, pixels))
        east, north = (np.full(x.size, x[x.size // 2]) for x in (longitude, latitude))
        azimuth, _, distance = _GEOD.inv(east, north, longitude, latitude)
        metres = distance * np.array([f(np.radians(azimuth)) for f in (np.sin, np.cos)])
        return np.linalg.lstsq(pixels.T - pixels.mean(axis=1), metres.T - metres.mean(axis=1))[0]


def _ground_level(dem_error: xr.DataArray) -> float:
    """DEM error counts from the reference's own. The DEM is better trusted on average."""
    if not dem_error.count():
        return 0.0
    ground = dem_error
    for _ in range(_TOWER_ROUNDS):
        mean = float(ground.mean())
        limit = _TOWER_DEVIATIONS * float(abs(ground - mean).mean())
        ground = dem_error.where(abs(dem_error - mean) <= limit)
    return float(ground.mean())
