"""Averaging the points of finished results into the cells of one map."""

from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from math import sqrt
from typing import Any

import dask.array as da
import numpy as np
import pyproj
import xarray as xr

from cubesar._blocks.capacity import block_bytes
from cubesar._blocks.tasks import as_task
from cubesar._cubes.doubts import flags_of, is_measured
from cubesar._cubes.ground import image_dims, sight_vector
from cubesar._cubes.origin import is_temporary
from cubesar._cubes.settings import Settings
from cubesar._cubes.stack import days_since_first
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import DAYS_PER_YEAR
from cubesar._kernels.vector.cell_means import CellSums, TrackSeries, cell_means, sum_points
from cubesar._stages.finished_tracks.cell_grid import (
    Blocks,
    cell_grid,
    cell_size,
    cut_into_blocks,
    image_window,
    is_located,
    map_crs,
    positions,
)
from cubesar._stages.pairs.pair_arrays import MIN_TILE_SIDE
from cubesar._stages.radar.map_grid import MapGrid

MEASURED = ("displacement", "displacement_std", "velocity", "velocity_std")
FIELDS = tuple(field.name for field in fields(TrackSeries))
# A rough allowance for the sums of one pixel and date, or one cell's solution. It only sizes tiles.
_BYTES_PER_DATE = 32


def average_into_cells(results: Sequence[xr.Dataset], settings: Settings) -> xr.Dataset:
    """A map with the fields of each result's `TrackSeries`, which `track_cells` takes out again."""
    size = cell_size(results, settings.vector.cell_size)
    blocks = [
        cut_into_blocks(result, _side(result.sizes["time"], settings), number)
        for number, result in enumerate(results, 1)
    ]
    crs = map_crs(blocks)
    blocks = [track.in_crs(crs) for track in blocks]
    grid = cell_grid(blocks, size)
    # Each track is solved on the dates of all.
    side = _side(len(results) * sum(result.sizes["time"] for result in results), settings)
    cube = xr.Dataset(coords={"y": grid.y, "x": grid.x})
    cube.coords["spatial_ref"] = xr.Variable((), 0, {"crs_wkt": crs.to_wkt()})
    for number, (result, track) in enumerate(zip(results, blocks, strict=True)):
        layers, dates = _averaged(result, track, grid, size, side), result.sizes["time"]
        series, images = (layers[:dates], layers[dates : 2 * dates]), layers[2 * dates :]
        for name, values in zip(FIELDS, (*series, *images), strict=True):
            dims = (f"time_of_{number}", "y", "x")[-values.ndim :]
            dtype = np.uint16 if name == "quality_flags" else np.float32
            cube[f"{name}_of_{number}"] = dims, values.astype(dtype)
    return cube


def track_cells(cube: xr.Dataset, number: int) -> dict[str, da.Array]:
    """The fields of one track's `TrackSeries`, in the same tiles and with all dates in a chunk."""
    tiles = cube["velocity_of_0"].data.chunks
    arrays = {name: cube[f"{name}_of_{number}"].data for name in FIELDS}
    return {name: x.rechunk((-1, *tiles)[-x.ndim :]) for name, x in arrays.items()}


def _side(dates: int, settings: Settings) -> int:
    return max(int(sqrt(block_bytes(settings, 0) / (_BYTES_PER_DATE * dates))), MIN_TILE_SIDE)


def _averaged(result: xr.Dataset, track: Blocks, grid: MapGrid, size: float, side: int) -> da.Array:
    """The fields one after the other, as (layers, y, x). A tile takes the blocks that reach it."""
    years = days_since_first(result["time"]) / DAYS_PER_YEAR
    sums = _block_sums(result, track, grid, size, years)
    layers = 2 * years.size + len(FIELDS) - 2

    def tile(rows: np.ndarray, columns: np.ndarray) -> da.Array:
        low, high = (grid.y[rows[-1]], grid.x[columns[0]]), (grid.y[rows[0]], grid.x[columns[-1]])
        # Half of this margin is the outer cells' own; the rest allows for a box's curved edges.
        reaches = (track.boxes[:, :2] - size <= high) & (track.boxes[:, 2:] + size >= low)
        parts = [sums[n] for n in np.flatnonzero(reaches.all(axis=1))]
        shape = (layers, rows.size, columns.size)
        task = partial(_tile_means, rows * grid.x.size, columns, years)
        return as_task(task, shape, np.float32, *parts)

    rows, columns = (
        np.split(np.arange(n), range(side, n, side)) for n in map(len, (grid.y, grid.x))
    )
    return da.block([[tile(down, across) for across in columns] for down in rows])


def _block_sums(
    result: xr.Dataset, track: Blocks, grid: MapGrid, size: float, years: np.ndarray
) -> list[da.Array]:
    y, x, crs = positions(result)
    # A temporary scatterer's series and velocity are of another period.
    is_point = (is_measured(result) == 1) & ~is_temporary(result)
    if "untied_cluster" in result:
        # These are measured against a reference of their own, at an unknown offset.
        is_point = is_point & ~(result["untied_cluster"] > 0)
    images = {name: result[name].variable for name in (*MEASURED, "incidence")} | {
        # Only the vertical projection goes without, and does not depend on it.
        "heading": result.variables.get("heading", xr.Variable((), 0.0)),
        "quality_flags": flags_of(result).variable,
        "is_point": is_point.variable,
        "y": y,
        "x": x,
    }
    task = partial(
        _sum_block,
        names=tuple(images),
        crs=crs,
        is_radar=image_dims(result) != ("y", "x"),
        look_side=result.attrs.get("look_side"),
        cells=partial(
            _cell_index, grid.crs, (grid.y[0], grid.x[0]), (grid.y.size, grid.x.size), size
        ),
        years=years,
    )
    return [
        as_task(task, (), object, *(image_window(result, x, cut) for x in images.values()))
        for cut in track.cuts
    ]


def _sum_block(
    *blocks: np.ndarray,
    names: tuple[str, ...],
    crs: Any,
    is_radar: bool,
    look_side: str | None,
    cells: partial[np.ndarray],
    years: np.ndarray,
) -> CellSums:
    block = {name: flat(values) for name, values in zip(names, blocks, strict=True)}
    needed = sum(block[name] for name in ("velocity", "velocity_std", "incidence", "heading"))
    is_point = block["is_point"] & np.isfinite(needed)
    at = np.flatnonzero(is_point & is_located(block["y"], block["x"]) if is_radar else is_point)
    cell = cells(crs, block["y"][at], block["x"][at])
    at, cell = at[cell >= 0], cell[cell >= 0]
    east, _, up = sight_vector(block["incidence"][at], block["heading"][at], look_side)
    taken = {name: block[name][..., at] for name in (*MEASURED, "quality_flags")}
    for name in ("displacement", "displacement_std"):
        # A series counts from the first date even where its pairs lack that one.
        taken[name][0] = np.nan_to_num(taken[name][0])
    return sum_points(TrackSeries(**taken, sight_east=east, sight_up=up), cell, years)


def _cell_index(
    target: Any, first: tuple[float, float], shape: tuple[int, int], size: float, *points: Any
) -> np.ndarray:
    """The flat index of the cell at each of the ``points``, given as a CRS, y and x; or -1."""
    crs, y, x = points
    if crs != target:
        x, y = pyproj.Transformer.from_crs(crs, target, always_xy=True).transform(x, y)
    row, column = first[0] // size - np.floor(y / size), np.floor(x / size) - first[1] // size
    inside = (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
    return np.where(inside, row * shape[1] + column, -1).astype(np.int64)


def _tile_means(
    row_starts: np.ndarray, columns: np.ndarray, years: np.ndarray, *parts: CellSums
) -> np.ndarray:
    wanted = np.add.outer(row_starts, columns)
    means = cell_means(parts, wanted.ravel(), years)
    layers = np.vstack([getattr(means, name) for name in FIELDS])
    return layers.astype(np.float32).reshape(-1, *wanted.shape)
