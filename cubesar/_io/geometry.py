"""A stack's geometry from its orbits, and taking the geometric phase out of its images."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pyproj
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.layers import Layer, Shape, lazy_image
from cubesar._io.maps import Extent
from cubesar._radar.ellipsoid import earth_fixed, geodetic, norm, unit
from cubesar._radar.orbit import Orbit
from cubesar._radar.range_doppler import (
    look_angles,
    passing_time,
    perpendicular_baselines,
    to_ground,
)
from cubesar._radar.surface import HEIGHTS, Surface

RADAR, MAP = ("azimuth", "range"), ("y", "x")
_PROFILE_POINTS, _PROFILE_CHUNK, _SAMPLE_ROWS = 33, 4096, 32


@dataclass(frozen=True)
class View:
    """How an orbit sees an image: ``ground(row, column, height)`` gives Earth-fixed points."""

    orbit: Orbit
    side: int
    shape: Shape
    dims: tuple[str, str]
    ground: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

    @classmethod
    def of_radar(
        cls, orbit: Orbit, side: int, shape: Shape, first: Sequence[float], step: Sequence[float]
    ) -> "View":
        """A zero-Doppler image. ``first`` and ``step`` are in orbit seconds and in slant range."""

        def ground(row: np.ndarray, column: np.ndarray, height: np.ndarray) -> np.ndarray:
            seconds = first[0] + step[0] * row
            orbit.require(seconds)
            points = to_ground(orbit, seconds, first[1] + step[1] * column, height, side)
            if np.isnan(points).any():
                raise CubesarError(f"The slant range of {orbit.source} does not meet the Earth.")
            return points

        return cls(orbit, side, shape, RADAR, ground)

    @classmethod
    def of_map(cls, orbit: Orbit, side: int, extent: Extent) -> "View":
        """A geocoded image."""
        to_degrees = pyproj.Transformer.from_crs(extent.crs, 4326, always_xy=True)

        def ground(row: np.ndarray, column: np.ndarray, height: np.ndarray) -> np.ndarray:
            longitude, latitude = to_degrees.transform(*extent.place(row, column)[::-1])
            return earth_fixed(latitude, longitude, height)

        return cls(orbit, side, extent.shape, MAP, ground)

    def spacings(self) -> dict[str, float]:
        """The attributes that give a radar image's metres on the ground."""
        row, column = np.divide(self.shape, 2)[:, None] + [[0, 1, 0], [0, 0, 1]]
        points = self.ground(row, column, np.zeros(3))
        down, across = norm(points[1:] - points[0]).tolist()
        return {"azimuth_spacing": down, "range_spacing": across}

    def baselines(self, orbits: list[Orbit]) -> xr.Variable:
        """``bperp`` along the middle row. Down the image it changes too little to matter."""
        columns = profile_columns(self.shape[1])
        points = self.ground(0 * columns + self.shape[0] / 2, columns, 0 * columns)
        coarse = perpendicular_baselines(self.orbit, orbits, points)
        return xr.Variable(("time", self.dims[1]), across_swath(coarse, self.shape[1]))

    def variables(self, height: Layer | None, tile: Shape | None) -> dict[str, xr.Variable]:
        """Lazy slant range and look angles; for a radar image with heights, positions too."""
        surface = self._surface(self._look)
        names = ["slant_range", "incidence", "heading"]
        names += ["latitude", "longitude"] * (self.dims == RADAR and height is not None)
        variables = {}
        for index, name in enumerate(names):
            dtype = "f8" if name in ("latitude", "longitude") else "f4"
            layer = _Evaluated(surface[index], height, self.shape, name in ("heading", "longitude"))
            variables[name] = xr.Variable(self.dims, lazy_image(layer, dtype, tile))
        return variables

    def flattened(
        self,
        images: Sequence[Layer],
        orbits: list[Orbit],
        height: Layer,
        wavelength: float,
        ellipsoid_removed: bool = False,
    ) -> Callable[[slice, slice], np.ndarray]:
        """A reader of windows of the images, less the phase of each orbit's extra range."""

        def extra_range(row: np.ndarray, column: np.ndarray, height: np.ndarray) -> np.ndarray:
            points = self.ground(row, column, height)
            ranges = [
                norm(points - x.position(passing_time(x, points))) for x in (self.orbit, *orbits)
            ]
            return np.array(ranges[1:]) - ranges[0]

        def cycles(row: np.ndarray, column: np.ndarray, height: np.ndarray) -> np.ndarray:
            removed = extra_range(row, column, 0 * height) if ellipsoid_removed else 0
            return (extra_range(row, column, height) - removed) * 2 / wavelength

        return partial(_read_flattened, tuple(images), self._surface(cycles), height)

    def _surface(self, solve: Callable[..., np.ndarray]) -> Surface:
        # An aircraft may fly lower than the highest mountains.
        altitude = float(geodetic(self.orbit.states[0, 0])[2])
        return Surface.fit(solve, self.shape, (HEIGHTS[0], min(HEIGHTS[1], altitude / 3)))

    def _look(self, row: np.ndarray, column: np.ndarray, height: np.ndarray) -> np.ndarray:
        points = self.ground(row, column, height)
        sensor = self.orbit.position(passing_time(self.orbit, points))
        incidence, heading = look_angles(sensor, points, self.side)
        latitude, longitude, _ = geodetic(points)
        heading, longitude = (_near(angle, angle.flat[0]) for angle in (heading, longitude))
        return np.array([norm(points - sensor), incidence, heading, latitude, longitude])


def profile_columns(width: int) -> np.ndarray:
    """The few columns at which what varies slowly across an image is worked out."""
    return np.linspace(0, width - 1, _PROFILE_POINTS)


def across_swath(profiles: np.ndarray, width: int) -> da.Array:
    """Values shaped (k, `profile_columns`) at every column. Lazy, as a graph must stay small."""
    columns = da.arange(width, chunks=_PROFILE_CHUNK)
    kernel = partial(_stretch_profiles, profiles, width)
    return da.blockwise(
        kernel, "kx", columns, "x", new_axes={"k": len(profiles)}, meta=profiles[:0, :0]
    )


def _stretch_profiles(profiles: np.ndarray, width: int, columns: np.ndarray) -> np.ndarray:
    return np.array([np.interp(columns, profile_columns(width), values) for values in profiles])


def _near(degrees: np.ndarray, centre: float) -> np.ndarray:
    return (degrees - centre + 180) % 360 - 180 + centre


@dataclass(frozen=True)
class _Evaluated:
    surface: Surface
    height: Layer | None
    shape: Shape
    wraps: bool

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        height = self.height.read(rows, columns) if self.height else 0.0
        values = self.surface.on(np.r_[rows], np.r_[columns], height)
        return _near(values, 0) if self.wraps else values


def _read_flattened(
    images: tuple[Layer, ...], cycles: Surface, heights: Layer, rows: slice, columns: slice
) -> np.ndarray:
    height = heights.read(rows, columns)
    block = np.empty((len(images), *height.shape), np.complex64)
    for index, image in enumerate(images):
        turns = cycles[index].on(np.r_[rows], np.r_[columns], height)
        phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        block[index].real, block[index].imag = np.cos(phase), np.sin(phase)
        block[index] *= image.read(rows, columns)
    return block


def from_interferogram(interferogram: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The second image of a flattened pair, with its own amplitude and its phase from the first."""
    amplitude = np.abs(reference)
    return interferogram.conj() / np.where(amplitude > 0, amplitude, np.float32("inf"))


def known_heights(height: np.ndarray) -> np.ndarray:
    """NaN in place of a processor's marks for no height."""
    return np.where((height >= HEIGHTS[0]) & (height <= HEIGHTS[1]), height, np.float32("nan"))


def heading_from_azimuth(angle: Any, side: int) -> Any:
    """From ISCE's direction of the sensor, in degrees anticlockwise from north."""
    return (90 * side - angle + 180) % 360 - 180


def spacings_of(latitude: Layer, longitude: Layer) -> dict[str, Any]:
    """The spacings and the look side, from a few rows of coordinates; nothing if none has any."""
    rows, columns = latitude.shape
    for share in (0.5, 0.25, 0.75, 0):
        top = int(share * max(rows - _SAMPLE_ROWS, 0))
        window = slice(top, min(top + _SAMPLE_ROWS, rows)), slice(0, columns)
        north, east = (layer.read(*window) for layer in (latitude, longitude))
        first, last = earth_fixed(np.where(abs(north) <= 90, north, np.nan), east, 0)[[0, -1]]
        known = np.flatnonzero(np.isfinite(first + last).all(axis=1))
        if known.size > 1 and rows > 1:
            across = (first[known[-1]] - first[known[0]]) / (known[-1] - known[0])
            down = np.median(last[known] - first[known], axis=0) / (len(north) - 1)
            # Terrain moves pixels in range only, which the cross product leaves out.
            area = float(np.cross(across, down) @ unit(first[known[0]]))
            return {
                "azimuth_spacing": abs(area) / max(float(norm(across)), 1e-9),
                "range_spacing": float(norm(across)),
                "look_side": "right" if area > 0 else "left",
            }
    return {}
