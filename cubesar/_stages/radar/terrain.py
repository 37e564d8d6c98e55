"""Where the pixels of a radar image lie: heights from a DEM, coordinates, and look angles."""

from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.tasks import as_task, window
from cubesar._cubes.ground import crs_of, to_map
from cubesar._cubes.imaging import Imaging
from cubesar._errors import CubesarError
from cubesar._radar.ellipsoid import geodetic
from cubesar._radar.geometry_polynomial import GeometryPolynomial, height_limits, known_heights
from cubesar._radar.heights import terrain_heights
from cubesar._radar.look_geometry import LOOK_TYPES, look_solver, look_values
from cubesar._radar.plan import even_slices
from cubesar._stages.radar.map_grid import MapGrid

DIMS = ("azimuth", "range")
# A block of a complex image is then 17 MB. Its size is fixed, as geometry is fitted by block.
_BLOCK = (2048, 1024)

Block = tuple[slice, slice]


@dataclass(frozen=True)
class Dem:
    """Ellipsoidal heights on a map grid."""

    height: da.Array
    grid: MapGrid

    @classmethod
    def of(cls, dem: xr.Dataset | xr.DataArray) -> "Dem":
        """From a cube with ``height`` over ``y`` and ``x``, or from that variable."""
        if isinstance(dem, xr.DataArray):
            dem = dem.to_dataset(name="height").assign_attrs(dem.attrs)
        height = (
            dem["height"].squeeze() if isinstance(dem, xr.Dataset) and "height" in dem else None
        )
        if height is None or set(height.dims) != {"y", "x"}:
            raise CubesarError("A DEM needs 'height' over y and x, with a CRS.")
        if (crs := crs_of(dem)).is_vertical:
            raise CubesarError(
                f"The DEM's heights are in '{crs.sub_crs_list[-1].name}', but they must be above "
                "the WGS84 ellipsoid. Convert it, as gdalwarp -t_srs EPSG:4979 does."
            )
        grid = MapGrid(dem["y"].values.astype(float), dem["x"].values.astype(float), crs.to_2d())
        return cls(da.asarray(height.transpose("y", "x").data).astype(np.float32), grid)

    def window(self, ground: np.ndarray) -> Block | None:
        """The part that lies under Earth-fixed points, if any does."""
        return window_of(map_indices(self.grid, ground), self.height.shape)


def map_indices(grid: MapGrid, ground: np.ndarray) -> np.ndarray:
    """The fractional rows and columns of a map under Earth-fixed points."""
    latitude, longitude, _ = geodetic(ground)
    return grid.index_of(*to_map(grid.crs, latitude, longitude))


def window_of(index: np.ndarray, shape: tuple[int, ...]) -> Block | None:
    """The part of an image that holds these rows and columns, if any does."""
    index = index.reshape(2, -1)
    if not (index := index[:, np.isfinite(index).all(axis=0)]).size:
        return None
    # Two pixels more on each side, for interpolation and for edges that curve between the samples.
    top, left = np.clip(np.floor(index.min(axis=1)) - 2, 0, shape).astype(int).tolist()
    bottom, right = np.clip(np.ceil(index.max(axis=1)) + 3, 0, shape).astype(int).tolist()
    return (slice(top, bottom), slice(left, right)) if min(bottom - top, right - left) > 1 else None


def blocks(shape: tuple[int, int]) -> list[list[Block]]:
    """The blocks of an image, by row and column."""
    rows, columns = (even_slices(size, most) for size, most in zip(shape, _BLOCK, strict=True))
    return [[(down, across) for across in columns] for down in rows]


def spanning_pixels(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """A few rows and columns that span a block."""
    rows, columns = (np.linspace(cut.start, cut.stop, 5) for cut in block)
    return rows, columns


def radar_heights(imaging: Imaging, dem: Dem | None) -> da.Array:
    """The terrain's height at each pixel; without a DEM, zero."""
    cuts = blocks(imaging.shape)
    if dem is None:
        return da.block(
            [[da.zeros(shape_of(x), dtype="f4", chunks=-1) for x in row] for row in cuts]
        )
    heights = np.linspace(*height_limits(imaging.orbit), 12)

    def dem_window(block: Block) -> Block | None:
        return dem.window(imaging.ground(*np.meshgrid(*spanning_pixels(block), heights)))

    def solved(block: Block) -> da.Array:
        if not (part := dem_window(block)):
            return da.full(shape_of(block), np.nan, dtype="f4", chunks=-1)
        grid = MapGrid(dem.grid.y[part[0]], dem.grid.x[part[1]], dem.grid.crs)
        return as_task(
            partial(_heights, imaging, grid, block), shape_of(block), np.float32, dem.height[part]
        )

    if not dem_window((slice(0, imaging.shape[0]), slice(0, imaging.shape[1]))):
        row, column = np.divide(imaging.shape, 2)[:, None]
        north, east, _ = geodetic(imaging.ground(row, column, 0.0))
        raise CubesarError(
            f"The DEM does not reach the scene, at {north[0]:.2f}° N, {east[0]:.2f}° E."
        )
    return da.block([[solved(block) for block in row] for row in cuts])


def look_variables(imaging: Imaging, height: da.Array) -> dict[str, xr.Variable]:
    """Height, look angles and coordinates."""
    variables = {"height": xr.Variable(DIMS, height)}
    for name in ("incidence", "heading", "latitude", "longitude"):
        dtype = LOOK_TYPES[name]
        parts = [
            [
                as_task(partial(_look, imaging, name, x), shape_of(x), dtype, window(height, x))
                for x in row
            ]
            for row in blocks(imaging.shape)
        ]
        variables[name] = xr.Variable(DIMS, da.block(parts))
    return variables


def shape_of(block: Block) -> tuple[int, int]:
    """Its rows and columns."""
    return block[0].stop - block[0].start, block[1].stop - block[1].start


def _heights(imaging: Imaging, grid: MapGrid, block: Block, dem: np.ndarray) -> np.ndarray:
    def in_dem(*pixel: np.ndarray) -> np.ndarray:
        return map_indices(grid, imaging.ground(*pixel))

    return terrain_heights(in_dem, np.r_[block[0]], np.r_[block[1]], known_heights(dem))


def _look(imaging: Imaging, name: str, block: Block, height: np.ndarray) -> np.ndarray:
    """Fitted over the block's own heights alone, which holds for an aircraft's steep view too."""
    known = height[np.isfinite(height)]
    limits = (known.min() - 1, known.max() + 1) if known.size else (0, 1)
    solve = look_solver(imaging.orbit, imaging.side, imaging.ground)
    polynomial = GeometryPolynomial.fit(
        solve, shape_of(block), limits, (block[0].start, block[1].start)
    )
    return look_values(polynomial, name, np.r_[block[0]], np.r_[block[1]], height)
