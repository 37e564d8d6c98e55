"""Finding the radar pixel of each pixel of a map: by the orbit, or by the pixels' coordinates."""

from functools import partial
from typing import NamedTuple, Protocol

import dask.array as da
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from cubesar._blocks.tasks import as_task
from cubesar._cubes.ground import read_now, to_degrees, to_map
from cubesar._cubes.imaging import Imaging
from cubesar._errors import CubesarError
from cubesar._radar.ellipsoid import earth_fixed, geodetic, norm
from cubesar._radar.geometry_polynomial import height_limits, known_heights
from cubesar._radar.look_geometry import wrap_degrees
from cubesar._stages.radar.map_grid import MapGrid, sample_linear
from cubesar._stages.radar.terrain import DIMS, Block, Dem, window_of

# Each square of this many pixels a side gets a bounding sphere. Smaller ones make tighter windows.
_SQUARE = 32
# Pixels from the nearest one that has slopes. Those beside a hole have none, so one is too few;
# more would fill holes in.
_MAX_STEP = 2.0


class SourcePixels(NamedTuple):
    """The ``window`` of an image that a block of a map draws on, and its rows and columns."""

    window: Block | None
    indices: da.Array


class Geocoder(Protocol):
    """What finds the pixels of a map in an image."""

    def footprint(self) -> tuple[np.ndarray, np.ndarray]:
        """Latitudes and longitudes that span the image."""

    def block(self, grid: MapGrid) -> SourcePixels:
        """Where a block of a map lies in the image."""


class RangeDopplerGeocoder:
    """Each map pixel, at the DEM's height, is solved for its time and range."""

    def __init__(self, imaging: Imaging, dem: Dem | None) -> None:
        self._imaging, self._dem, self._heights = imaging, dem, np.zeros(2)
        if dem:
            self._heights = np.array(height_limits(imaging.orbit))
            # Narrowed once to the DEM's own heights, so that the map is no larger than it must be.
            part = dem.window(self._corners(12))
            lowest, highest = (
                read_now(xr.DataArray(_height_range(dem.height[part]))) if part else (1, 0)
            )
            if not lowest <= highest:
                raise CubesarError("The DEM does not reach the scene.")
            self._heights = np.array([lowest, highest], float)

    def footprint(self) -> tuple[np.ndarray, np.ndarray]:
        """Latitudes and longitudes that span the image."""
        corners = self._corners().reshape(-1, 3)
        latitude, longitude, _ = geodetic(corners[np.isfinite(corners[:, 0])])
        return latitude, longitude

    def block(self, grid: MapGrid) -> SourcePixels:
        """Where a block of a map lies in the image."""
        sparse = MapGrid(
            np.linspace(grid.y[0], grid.y[-1], 5), np.linspace(grid.x[0], grid.x[-1], 5), grid.crs
        )
        ground = earth_fixed(*_degrees(sparse), self._heights[:, None, None])
        window = window_of(self._imaging.pixel(ground), self._imaging.shape)
        shape = (2, grid.y.size, grid.x.size)
        part = self._dem.window(ground) if self._dem else None
        if window is None or (self._dem and not part):
            return SourcePixels(None, da.full(shape, np.nan, chunks=-1))
        heights = self._dem.height[part] if self._dem and part else da.zeros(())
        dem_grid = self._dem.grid if self._dem else None
        kernel = partial(_solve_range_doppler, self._imaging, grid, dem_grid, part)
        return SourcePixels(window, as_task(kernel, shape, float, heights))

    def _corners(self, levels: int = 2) -> np.ndarray:
        rows, columns = (np.linspace(-0.5, size - 0.5, 9) for size in self._imaging.shape)
        return self._imaging.ground(
            *np.meshgrid(rows, columns, np.linspace(self._heights[0], self._heights[1], levels))
        )


class GeolocationArrayGeocoder:
    """The nearest pixel by latitude and longitude, refined by one Newton step on their slopes."""

    def __init__(self, cube: xr.Dataset) -> None:
        sizes = {dim: cube.sizes[dim] for dim in DIMS}
        self._degrees = da.stack(
            [cube[x].variable.chunk().set_dims(sizes).data for x in ("latitude", "longitude")]
        )
        chunks = [(2,), *(da.core.normalize_chunks(32 * _SQUARE, (n,))[0] for n in sizes.values())]
        squares = [tuple(-(-n // _SQUARE) for n in axis) for axis in chunks[1:]]
        lazy_spheres = da.map_blocks(
            _bounding_spheres,
            self._degrees.rechunk(chunks),
            chunks=((4,), *squares),
            meta=np.empty((0, 0, 0)),
        )
        # The size of the map depends on them.
        *centres, radii = read_now(xr.DataArray(lazy_spheres))
        self._squares = np.array(np.nonzero(np.isfinite(radii)))
        if not self._squares.size:
            raise CubesarError("This cube's latitude and longitude are all NaN.")
        self._centres, self._radii = np.array(centres)[:, *self._squares].T, radii[*self._squares]

    def footprint(self) -> tuple[np.ndarray, np.ndarray]:
        """Latitudes and longitudes that span the image."""
        edges = [
            self._degrees[:, [0, -1]].reshape(2, -1),
            self._degrees[:, :, [0, -1]].reshape(2, -1),
        ]
        centres = geodetic(self._centres)
        on_edges = [read_now(xr.DataArray(x)) for x in edges]
        points = np.hstack([*on_edges, (centres.latitude, centres.longitude)])
        latitude, longitude = points[:, np.isfinite(points).all(axis=0)]
        return latitude, longitude

    def block(self, grid: MapGrid) -> SourcePixels:
        """Where a block of a map lies in the image."""
        corners = earth_fixed(
            *_degrees(MapGrid(grid.y[[0, -1]], grid.x[[0, -1]], grid.crs)), 0
        ).reshape(-1, 3)
        centre, shape = corners.mean(axis=0), (2, grid.y.size, grid.x.size)
        # A tenth more, as the spheres hold only the pixels' centres.
        close = self._squares[
            :, norm(self._centres - centre) < 1.1 * self._radii + norm(corners - centre).max()
        ]
        window = window_of(_SQUARE * np.hstack([close, close + 1]), self._degrees.shape[1:])
        if window is None:
            return SourcePixels(None, da.full(shape, np.nan, chunks=-1))
        kernel = partial(_invert_geolocation, grid, (window[0].start, window[1].start))
        return SourcePixels(window, as_task(kernel, shape, float, self._degrees[:, *window]))


def _degrees(grid: MapGrid) -> tuple[np.ndarray, np.ndarray]:
    return to_degrees(grid.crs, *np.meshgrid(grid.y, grid.x, indexing="ij"))


def _height_range(heights: da.Array) -> da.Array:
    known = heights.map_blocks(known_heights)
    gaps = da.isnan(known)
    return da.stack([da.where(gaps, np.inf, known).min(), da.where(gaps, -np.inf, known).max()])


def _solve_range_doppler(
    imaging: Imaging,
    grid: MapGrid,
    dem_grid: MapGrid | None,
    part: Block | None,
    heights: np.ndarray,
) -> np.ndarray:
    if dem_grid and part:
        index = (
            grid.indices_in(dem_grid, grid.y, grid.x)
            - np.array([x.start for x in part])[:, None, None]
        )
        heights = sample_linear(known_heights(heights), index)
    return imaging.pixel(earth_fixed(*_degrees(grid), heights))


def _bounding_spheres(degrees: np.ndarray) -> np.ndarray:
    """The centre and radius of a sphere around each square of pixels."""
    padding = [(0, 0), *((0, -size % _SQUARE) for size in degrees.shape[1:])]
    latitude, longitude = np.pad(degrees.astype(float), padding, constant_values=np.nan)
    points = earth_fixed(latitude, longitude, 0)
    points = points.reshape(len(points) // _SQUARE, _SQUARE, -1, _SQUARE, 3)
    centre = (np.fmin.reduce(points, axis=(1, 3)) + np.fmax.reduce(points, axis=(1, 3))) / 2
    radius = np.fmax.reduce(norm(points - centre[:, None, :, None]), axis=(1, 3))
    return np.array([*np.moveaxis(centre, -1, 0), radius])


def _invert_geolocation(grid: MapGrid, corner: tuple[int, int], degrees: np.ndarray) -> np.ndarray:
    latitude, longitude = degrees
    y, x = to_map(grid.crs, latitude, longitude)
    positions = np.array([y, wrap_degrees(x, grid.x.mean()) if grid.crs.is_geographic else x])
    positions[:, ~np.isfinite(positions).all(axis=0)] = np.nan
    slopes = np.array(np.gradient(positions, axis=(1, 2)))
    known = np.array(np.nonzero(np.isfinite(slopes).all(axis=(0, 1))))
    targets = np.array(np.meshgrid(grid.y, grid.x, indexing="ij"))
    if not known.size:
        return np.full(targets.shape, np.nan)
    nearest = known[:, KDTree(positions[:, *known].T).query(np.moveaxis(targets, 0, -1))[1]]
    (a, c), (b, d) = slopes[:, :, *nearest]
    dy, dx = targets - positions[:, *nearest]
    determinant = a * d - b * c
    step = np.array([d * dy - b * dx, a * dx - c * dy]) / np.where(
        determinant == 0, np.nan, determinant
    )
    # Farther than this, the target lies in a hole or beyond the edge.
    inside = (np.abs(step) < _MAX_STEP).all(axis=0)
    return np.where(inside, nearest + step + np.reshape(corner, (2, 1, 1)), np.nan)
