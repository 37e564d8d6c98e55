"""The axes of a cube's maps: its own map grid, longitude and latitude, or radar coordinates."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from cubesar._cubes.ground import METRES_PER_DEGREE, crs_of, image_dims, pixel_spacing
from cubesar._kernels.core.records import Record
from cubesar._radar.look_geometry import wrap_degrees
from cubesar._view.reading import as_image, image_shape, pick, strides

_DEGREES = ("Longitude (°)", "Latitude (°)")


class MapFrame(Record):
    """How pixels are placed. Whatever has two entries has x first.

    Attributes
    ----------
    metres
        On the ground, per unit of each axis.
    limits
        The least and greatest of each axis, shaped (2, 2).
    axes
        The position of each column and row; None where pixels have coordinates of their own.
    downwards
        Whether y counts down the page.
    """

    cube: xr.Dataset
    labels: tuple[str, str]
    metres: np.ndarray
    limits: np.ndarray
    axes: tuple[np.ndarray, np.ndarray] | None
    downwards: bool = False

    @classmethod
    def of(cls, cube: xr.Dataset) -> "MapFrame":
        """The most map-like that a cube allows."""
        spacing, is_map = np.array(pixel_spacing(cube))[::-1], image_dims(cube) == ("y", "x")
        if is_map:
            in_degrees = crs_of(cube).is_geographic
            unit = 1 if in_degrees else crs_of(cube).axis_info[0].unit_conversion_factor / 1000
            x, y = (unit * cube[dim].values.astype(float) for dim in "xy")
            labels = _DEGREES if in_degrees else ("Easting (km)", "Northing (km)")
            steps = np.abs([np.diff(x).mean(), np.diff(y).mean()])
        elif (degrees := _sample_coordinates(cube)).size:
            metres = METRES_PER_DEGREE * np.array([np.cos(np.radians(degrees[1].mean())), 1])
            return cls(
                cube=cube,
                labels=_DEGREES,
                metres=metres,
                limits=_limits(degrees[0], degrees[1], spacing.max() / metres),
                axes=None,
            )
        else:
            steps, labels = spacing / 1000, ("Ground range (km)", "Azimuth (km)")
            x, y = (np.arange(n) * d for n, d in zip(image_shape(cube)[::-1], steps, strict=True))
        return cls(
            cube=cube,
            labels=labels,
            metres=spacing / steps,
            limits=_limits(x, y, steps),
            axes=(x, y),
            downwards=not is_map,
        )

    @property
    def aspect(self) -> float:
        """The length of a unit of y over that of a unit of x."""
        return float(self.metres[1] / self.metres[0])

    def positions(self, pixels: np.ndarray) -> np.ndarray:
        """The x and y of rows and columns shaped (2, n). NaN where coordinates are unknown."""
        if self.axes:
            return np.array([self.axes[0][pixels[1]], self.axes[1][pixels[0]]])
        x, y = pick(self.cube, pixels, self.cube["longitude"], self.cube["latitude"])
        return np.array([wrap_degrees(x.astype(float), self.limits[0].mean()), y])

    def raster(self, images: xr.DataArray, most: int) -> np.ndarray:
        """Images of at most so many pixels that span the limits, with the least x and y first."""
        cut = strides(self.cube, most)
        values = as_image(self.cube, images).isel(cut).values
        if self.axes:
            across, down = (1 if axis[-1] > axis[0] else -1 for axis in self.axes)
            return values[..., ::down, ::across]
        longitude, latitude = (
            as_image(self.cube, self.cube[name]).isel(cut).values.ravel().astype(float)
            for name in ("longitude", "latitude")
        )
        positions = (
            np.array([wrap_degrees(longitude, self.limits[0].mean()), latitude]).T * self.metres
        )
        known = np.flatnonzero(np.isfinite(positions).all(axis=1))
        box = self.limits * self.metres[:, None]
        sides = np.ptp(box, axis=1)
        counts = np.floor(sides * np.sqrt(most / sides.prod())).clip(1, most)
        centres = [
            low + (np.arange(n) + 0.5) * side / n
            for low, side, n in zip(box[:, 0], sides, counts, strict=True)
        ]
        reach = 0.6 * np.hypot(
            *(np.array([x.step for x in cut.values()]) * pixel_spacing(self.cube))
        )
        distance, nearest = KDTree(positions[known]).query(np.stack(np.meshgrid(*centres), axis=-1))
        return np.where(
            distance < reach, values.reshape(*values.shape[:-2], -1)[..., known[nearest]], np.nan
        )


def _sample_coordinates(cube: xr.Dataset) -> np.ndarray:
    """The longitude and latitude of a sample of pixels with the corners, if the cube has any."""
    if not {"latitude", "longitude"} <= set(cube.variables):
        return np.empty((2, 0))
    sample = {
        dim: np.unique(np.linspace(0, cube.sizes[dim] - 1, 64).astype(int))
        for dim in image_dims(cube)
    }
    both = [as_image(cube, cube[x]).isel(sample).values.ravel() for x in ("longitude", "latitude")]
    degrees = np.array(both, float)[:, np.isfinite(both).all(axis=0)]
    if not degrees.size or not np.ptp(degrees, axis=1).all():
        return np.empty((2, 0))
    return np.array([wrap_degrees(degrees[0], degrees[0, 0]), degrees[1]])


def _limits(x: np.ndarray, y: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return np.array([[x.min(), x.max()], [y.min(), y.max()]]) + np.outer(steps, [-0.5, 0.5])
