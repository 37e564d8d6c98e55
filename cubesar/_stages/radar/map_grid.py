"""Bringing geocoded cubes to one map grid."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pyproj
import xarray as xr

from cubesar._cubes.ground import crs_of
from cubesar._errors import CubesarError
from cubesar._radar.look_geometry import wrap_degrees

# Tracks that fill less than one part in this many of their common grid can hardly overlap.
_MAX_GROWTH = 20
# Within this share of a pixel, a position is on the pixel, so that rounding in a transform does
# not mix in its neighbours and their gaps.
_SNAP = 1e-3


@dataclass(frozen=True)
class MapGrid:
    """Pixel centres in a CRS."""

    y: np.ndarray
    x: np.ndarray
    crs: Any

    @classmethod
    def of(cls, cube: xr.Dataset) -> "MapGrid":
        """A geocoded cube's own grid."""
        return cls(cube["y"].values.astype(float), cube["x"].values.astype(float), crs_of(cube))

    def indices_in(self, other: "MapGrid", y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The fractional rows and columns in ``other`` of the grid ``y`` by ``x`` of this CRS."""
        east, north = np.meshgrid(x, y)
        if self.crs != other.crs:
            east, north = pyproj.Transformer.from_crs(
                self.crs, other.crs, always_xy=True
            ).transform(east, north)
        index = other.index_of(north, east)
        return np.where(np.abs(index - np.rint(index)) < _SNAP, np.rint(index), index)

    def index_of(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The fractional rows and columns of coordinates."""
        if self.crs.is_geographic:
            x = wrap_degrees(x, self.x.mean())
        return np.array(
            [(v - axis[0]) / np.diff(axis).mean() for v, axis in ((y, self.y), (x, self.x))]
        )


def covering_grid(grids: list[MapGrid]) -> MapGrid:
    """The first grid, extended to cover the others."""
    first = grids[0]
    corners = [
        g.indices_in(first, *(np.linspace(a[0], a[-1], 9) for a in (g.y, g.x))) for g in grids
    ]
    reached = np.reshape(np.moveaxis(np.array(corners), 1, 0), (2, -1))
    low, high = np.ceil(reached.min(axis=1)), np.floor(reached.max(axis=1))
    area = sum(np.prod(np.ptp(c.reshape(2, -1), axis=1) + 1) for c in corners)
    if not np.prod(high - low + 1) < _MAX_GROWTH * area:
        raise CubesarError("The tracks lie far apart. Check their coordinates and their CRS.")
    y, x = (
        axis
        if (a, b) == (0, axis.size - 1)
        else axis[0] + np.diff(axis).mean() * np.arange(a, b + 1)
        for axis, a, b in zip((first.y, first.x), low, high, strict=True)
    )
    return MapGrid(y, x, first.crs)


def resample(layers: da.Array, source: MapGrid, target: MapGrid, side: int) -> da.Array:
    """Interpolate (layers, y, x) bilinearly, in blocks of ``side`` pixels; NaN outside."""

    def block(y: np.ndarray, x: np.ndarray) -> da.Array:
        shape = (len(layers), y.size, x.size)
        reach = target.indices_in(source, *(np.linspace(a[0], a[-1], 9) for a in (y, x))).reshape(
            2, -1
        )
        low = np.clip(np.floor(reach.min(axis=1)) - 1, 0, layers.shape[1:]).astype(int)
        high = np.clip(np.ceil(reach.max(axis=1)) + 2, 0, layers.shape[1:]).astype(int)
        if (high <= low).any():
            return da.full(shape, np.nan, dtype=np.float32, chunks=-1)
        window = layers[:, low[0] : high[0], low[1] : high[1]].rechunk(-1)
        kernel = partial(_bilinear, source, MapGrid(y, x, target.crs), low)
        return da.map_blocks(kernel, window, chunks=shape, meta=np.empty((0, 0, 0), np.float32))

    rows, columns = (np.split(axis, range(side, axis.size, side)) for axis in (target.y, target.x))
    return da.block([[block(y, x) for x in columns] for y in rows])


def _bilinear(source: MapGrid, target: MapGrid, low: np.ndarray, window: np.ndarray) -> np.ndarray:
    index = target.indices_in(source, target.y, target.x) - low[:, None, None]
    return sample_linear(window, index).astype(np.float32)


def sample_linear(window: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Images at fractional rows and columns, bilinearly; NaN outside.

    Resampled onto its own grid, an image with 5 % of NaN keeps those, where scipy's
    `map_coordinates` makes them 19 %. GDAL's warper fills in beside gaps, and is an optional extra.
    """
    last = np.reshape(window.shape[-2:], (2, 1, 1)) - 1
    inside = ((index >= 0) & (index <= last)).all(axis=0)
    index = np.where(inside, index, 0)
    # On a pixel both neighbours are that pixel, so no data does not spread from the next.
    (top, left), (bottom, right) = np.floor(index).astype(int), np.ceil(index).astype(int)
    down, across = (index % 1).astype(np.float32)
    upper, lower = (
        (1 - across) * window[..., row, left] + across * window[..., row, right]
        for row in (top, bottom)
    )
    return np.where(inside, (1 - down) * upper + down * lower, np.nan)
