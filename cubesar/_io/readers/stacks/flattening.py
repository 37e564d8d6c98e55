"""A stack's geometry from its orbits, and taking the geometric phase out of its images."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from cubesar._blocks.profiles import across_swath, profile_columns
from cubesar._cubes.ground import to_degrees
from cubesar._errors import CubesarError
from cubesar._io.formats.layers import Layer, Shape, lazy_image
from cubesar._io.formats.map_alignment import Extent
from cubesar._radar import look_geometry
from cubesar._radar.ellipsoid import earth_fixed, norm, unit
from cubesar._radar.geometry_polynomial import GeometryPolynomial, height_limits
from cubesar._radar.orbit import Orbit
from cubesar._radar.range_doppler import passing_time, to_ground

RADAR, MAP = ("azimuth", "range"), ("y", "x")
# What a note calls the baselines, when they are left out.
BASELINES = "all baselines, so DEM error is not estimated; mend or exclude the date at fault"
_SAMPLE_ROWS = 32


@dataclass(frozen=True)
class ViewingGeometry:
    """How an orbit sees an image: ``ground(row, column, height)`` gives Earth-fixed points."""

    orbit: Orbit
    side: int
    shape: Shape
    dims: tuple[str, str]
    ground: look_geometry.Ground

    @classmethod
    def of_radar(
        cls, orbit: Orbit, side: int, shape: Shape, first: Sequence[float], step: Sequence[float]
    ) -> "ViewingGeometry":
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
    def of_map(cls, orbit: Orbit, side: int, extent: Extent) -> "ViewingGeometry":
        """A geocoded image."""

        def ground(row: np.ndarray, column: np.ndarray, height: np.ndarray) -> np.ndarray:
            latitude, longitude = to_degrees(extent.crs, *extent.pixel_centres(row, column))
            return earth_fixed(latitude, longitude, height)

        return cls(orbit, side, extent.shape, MAP, ground)

    def spacings(self) -> dict[str, float]:
        """The attributes that give a radar image's metres on the ground."""
        return look_geometry.spacings(self.shape, self.ground)

    def baselines(self, orbits: list[Orbit]) -> xr.Variable:
        """``bperp`` along the middle row."""
        rows, width = self.shape
        coarse = look_geometry.baseline_profiles(
            self.orbit, orbits, rows / 2, profile_columns(width), self.ground
        )
        return xr.Variable(("time", self.dims[1]), across_swath(coarse, width))

    def layers(self, height: Layer | None) -> dict[str, Layer]:
        """Slant range and look angles; for a radar image with heights, positions too."""
        solve = look_geometry.look_solver(self.orbit, self.side, self.ground)
        polynomial = GeometryPolynomial.fit(solve, self.shape, height_limits(self.orbit))
        names = ["slant_range", "incidence", "heading"]
        if self.dims == RADAR and height is not None:
            names += ["latitude", "longitude"]
        return {name: _Evaluated(polynomial, name, height, self.shape) for name in names}

    def variables(self, height: Layer | None, tile: Shape | None) -> dict[str, xr.Variable]:
        """Those layers, lazily."""
        return {
            name: xr.Variable(self.dims, lazy_image(layer, look_geometry.LOOK_TYPES[name], tile))
            for name, layer in self.layers(height).items()
        }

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

        polynomial = GeometryPolynomial.fit(cycles, self.shape, height_limits(self.orbit))
        return partial(_read_flattened, tuple(images), polynomial.require_converged(), height)


@dataclass(frozen=True)
class _Evaluated:
    polynomial: GeometryPolynomial
    name: str
    height: Layer | None
    shape: Shape

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        height = self.height.read(rows, columns) if self.height else 0.0
        return look_geometry.look_values(
            self.polynomial, self.name, np.r_[rows], np.r_[columns], height
        )


def _read_flattened(
    images: tuple[Layer, ...],
    cycles: GeometryPolynomial,
    heights: Layer,
    rows: slice,
    columns: slice,
) -> np.ndarray:
    height = heights.read(rows, columns)
    block = np.empty((len(images), *height.shape), np.complex64)
    for index, (image, polynomial) in enumerate(zip(images, cycles.split(), strict=True)):
        total = polynomial.evaluate(np.r_[rows], np.r_[columns], height)
        phase = (2 * np.pi * (total - np.rint(total))).astype(np.float32)
        block[index].real, block[index].imag = np.cos(phase), np.sin(phase)
        block[index] *= image.read(rows, columns)
    return block


def from_interferogram(interferogram: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The second image of a flattened pair, with its own amplitude and its phase from the first."""
    amplitude = np.abs(reference)
    return interferogram.conj() / np.where(amplitude > 0, amplitude, np.float32("inf"))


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
