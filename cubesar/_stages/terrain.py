"""Where the pixels of a radar image lie: heights from a DEM, coordinates, and look angles."""

from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import pyproj
import xarray as xr

from cubesar._cubes.ground import crs_of
from cubesar._cubes.imaging import Imaging
from cubesar._errors import CubesarError
from cubesar._radar.ellipsoid import geodetic
from cubesar._radar.heights import terrain_heights
from cubesar._radar.plan import even_slices
from cubesar._radar.surface import Surface, height_limits, known_heights
from cubesar._radar.views import LOOK, look_surface, look_values
from cubesar._stages.resample import MapGrid

DIMS = ("azimuth", "range")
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

    def indices(self, ground: np.ndarray) -> np.ndarray:
        """The fractional rows and columns under Earth-fixed points."""
        latitude, longitude, _ = geodetic(ground)
        to_map = pyproj.Transformer.from_crs(4326, self.grid.crs, always_xy=True)
        return self.grid.index_of(*to_map.transform(longitude, latitude)[::-1])

    def window(self, indices: np.ndarray) -> Block:
        """The part that holds these fractional rows and columns."""
        reach = indices.reshape(2, -1)
        low = np.clip(np.floor(reach.min(axis=1)) - 2, 0, self.height.shape).astype(int).tolist()
        high = np.clip(np.ceil(reach.max(axis=1)) + 3, 0, self.height.shape).astype(int).tolist()
        return slice(low[0], high[0]), slice(low[1], high[1])


def blocks(shape: tuple[int, int]) -> list[list[Block]]:
    """The blocks of an image, by row and column."""
    rows, columns = (even_slices(size, most) for size, most in zip(shape, _BLOCK, strict=True))
    return [[(down, across) for across in columns] for down in rows]


def outline(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """A few rows and columns that span a block."""
    rows, columns = (np.linspace(cut.start, cut.stop, 5) for cut in block)
    return rows, columns


def radar_heights(imaging: Imaging, dem: Dem | None) -> da.Array:
    """The terrain's height at each pixel; without a DEM, zero."""
    cuts = blocks(imaging.shape)
    if dem is None:
        return da.block([[da.zeros(_shape(x), dtype="f4", chunks=-1) for x in row] for row in cuts])
    limits = height_limits(imaging.orbit)
    in_dem = Surface.fit(lambda *pixel: dem.indices(imaging.ground(*pixel)), imaging.shape, limits)

    def window(block: Block) -> Block:
        return dem.window(
            np.array([[in_dem[n].on(*outline(block), x) for x in limits] for n in (0, 1)])
        )

    def heights(block: Block) -> da.Array:
        part = window(block)
        if 0 in _shape(part):
            return da.full(_shape(block), np.nan, dtype="f4", chunks=-1)
        kernel = partial(_heights, in_dem, block, (part[0].start, part[1].start))
        meta = np.empty((0, 0), np.float32)
        return da.map_blocks(kernel, dem.height[part].rechunk(-1), chunks=_shape(block), meta=meta)

    if 0 in _shape(window((slice(0, imaging.shape[0]), slice(0, imaging.shape[1])))):
        row, column = np.divide(imaging.shape, 2)[:, None]
        north, east, _ = geodetic(imaging.ground(row, column, 0.0))
        raise CubesarError(
            f"The DEM does not reach the scene, at {north[0]:.2f}° N, {east[0]:.2f}° E."
        )
    return da.block([[heights(block) for block in row] for row in cuts])


def look_variables(imaging: Imaging, height: da.Array) -> dict[str, xr.Variable]:
    """Height, look angles and coordinates."""
    surface = look_surface(imaging.orbit, imaging.side, imaging.shape, imaging.ground)
    rows, columns = (da.arange(sum(sizes), chunks=(sizes,)) for sizes in height.chunks)
    variables = {"height": xr.Variable(DIMS, height)}
    for name in LOOK[1:]:
        meta = np.empty((0, 0), "f8" if name.endswith("itude") else "f4")
        kernel = partial(look_values, surface, name)
        data = da.blockwise(kernel, "yx", rows, "y", columns, "x", height, "yx", meta=meta)
        variables[name] = xr.Variable(DIMS, data)
    return variables


def _shape(block: Block) -> tuple[int, int]:
    return block[0].stop - block[0].start, block[1].stop - block[1].start


def _heights(in_dem: Surface, block: Block, corner: tuple[int, int], dem: np.ndarray) -> np.ndarray:
    return terrain_heights(in_dem, np.r_[block[0]], np.r_[block[1]], known_heights(dem), corner)
