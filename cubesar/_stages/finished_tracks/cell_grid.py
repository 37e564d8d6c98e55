"""The map of square cells on which finished results meet."""

from collections.abc import Sequence
from itertools import combinations, product
from math import ceil, sqrt
from typing import Any

import dask.array as da
import numpy as np
import pyproj
import xarray as xr

from cubesar._blocks.tasks import Window, as_task, window
from cubesar._cubes.ground import crs_of, image_dims, pixel_spacing, read_now, to_degrees
from cubesar._errors import CubesarError
from cubesar._kernels.core.records import Record
from cubesar._radar.look_geometry import wrap_degrees
from cubesar._stages.radar.map_grid import MapGrid

# The cell of the European Ground Motion Service's own east and up, in metres. In a town it holds
# several points of each track.
_USUAL_CELL = 100.0
_DEGREES = pyproj.CRS(4326)
_SOUTH_WEST, _NORTH_EAST = slice(0, 2), slice(2, 4)


class Blocks(Record):
    """A result cut into windows. A box is the least y and x, and then the greatest.

    ``boxes`` hold each window, and ``box`` the whole. The map follows from that one alone, so that
    it does not depend on the windows.
    """

    cuts: list[tuple[slice, slice]]
    boxes: np.ndarray
    box: np.ndarray
    crs: Any

    def in_crs(self, crs: Any) -> "Blocks":
        """The same windows, with their boxes in another CRS."""
        if crs == self.crs:
            return self
        transformer = pyproj.Transformer.from_crs(self.crs, crs, always_xy=True)
        swap, own = [1, 0, 3, 2], np.vstack([self.box, self.boxes])
        boxes = np.array([transformer.transform_bounds(*box) for box in own[:, swap]])[:, swap]
        return Blocks(cuts=self.cuts, boxes=boxes[1:], box=boxes[0], crs=crs)


def image_window(result: xr.Dataset, values: xr.Variable, cut: tuple[slice, slice]) -> Any:
    """A window of a variable for `as_task`, as (time, rows, columns) or (rows, columns)."""
    dims = ("time",) * ("time" in values.dims) + image_dims(result)
    if values.dims != dims:
        values = values.chunk().set_dims({dim: result.sizes[dim] for dim in dims})
    whole = (slice(None),) * (len(dims) - 2) + cut
    return Window(values.data, whole) if values.chunks is None else window(values.data, whole)


def positions(result: xr.Dataset) -> tuple[xr.Variable, xr.Variable, Any]:
    """The y and x of a result's pixels, and their CRS."""
    if image_dims(result) == ("y", "x"):
        return (
            result["y"].variable.to_base_variable(),
            result["x"].variable.to_base_variable(),
            crs_of(result),
        )
    return result["latitude"].variable, result["longitude"].variable, _DEGREES


def is_located(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Processors mark a pixel without a position by NaN, by -999 or the like, or by two zeros."""
    return (abs(latitude) <= 90) & (abs(longitude) <= 360) & ((latitude != 0) | (longitude != 0))


def cut_into_blocks(result: xr.Dataset, side: int, number: int) -> Blocks:
    """Windows of ``side`` pixels. Latitude and longitude are read now, as shapes depend on them."""
    rows, columns = (
        [slice(n, min(n + side, result.sizes[dim])) for n in range(0, result.sizes[dim], side)]
        for dim in image_dims(result)
    )
    cuts = list(product(rows, columns))
    y, x, crs = positions(result)
    if image_dims(result) == ("y", "x"):
        boxes = np.array([_box(y.values[down], x.values[across]) for down, across in cuts])
    else:
        windows = ((image_window(result, y, cut), image_window(result, x, cut)) for cut in cuts)
        tasks = [as_task(_box_of_degrees, (4,), float, *both) for both in windows]
        boxes = read_now(xr.DataArray(da.stack(tasks)))
    if not (located := np.flatnonzero(np.isfinite(boxes[:, 0]))).size:
        raise CubesarError(f"Track {number} has no pixel with a latitude and longitude.")
    boxes = boxes[located]
    if crs.is_geographic:
        # Windows on either side of the antimeridian must count their longitudes alike.
        boxes[:, 1::2] -= 360 * np.rint((boxes[:, 1:2] - boxes[0, 1]) / 360)
    box = _box(boxes[:, ::2], boxes[:, 1::2])
    return Blocks(cuts=[cuts[n] for n in located], boxes=boxes, box=box, crs=crs)


def cell_size(results: Sequence[xr.Dataset], wanted: float | None) -> float:
    """Metres. However a grid is turned, a cell as wide as its pixels' diagonal holds one."""
    coarsest = max(max(pixel_spacing(result)) for result in results)
    return wanted or max(_USUAL_CELL, 10.0 * ceil(sqrt(2) * coarsest / 10))


def map_crs(tracks: Sequence[Blocks]) -> Any:
    """The first CRS in true metres that a track has, or else the UTM zone of the first track."""
    latitude, longitude = to_degrees(tracks[0].crs, *tracks[0].box.reshape(2, 2).mean(axis=0))
    for crs in (track.crs for track in tracks):
        if crs.is_projected and crs.axis_info[0].unit_conversion_factor == 1:
            # Web Mercator counts in metres too, but stretches them by far more than a tenth.
            scale = pyproj.Proj(crs).get_factors(longitude, latitude).meridional_scale
            if abs(scale - 1) < 0.1:
                return crs
    return pyproj.CRS((32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6))


def cell_grid(tracks: Sequence[Blocks], size: float) -> MapGrid:
    """Cells over the ground that any two tracks share. Their edges are multiples of the size."""
    boxes = [track.box for track in tracks]
    overlaps = [
        np.append(np.maximum(a, b)[_SOUTH_WEST], np.minimum(a, b)[_NORTH_EAST])
        for a, b in combinations(boxes, 2)
    ] or boxes
    shared = np.array([box for box in overlaps if (box[_SOUTH_WEST] <= box[_NORTH_EAST]).all()])
    if not shared.size:
        raise CubesarError("The tracks share no ground. Check their coordinates and their CRS.")
    low = shared[:, _SOUTH_WEST].min(axis=0) // size
    # A map needs two cells along each axis to have a spacing.
    high = np.maximum(shared[:, _NORTH_EAST].max(axis=0) // size, low + 1)
    y, x = ((np.arange(a, b + 1) + 0.5) * size for a, b in zip(low, high, strict=True))
    return MapGrid(y[::-1].copy(), x, tracks[0].crs)


def _box(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.array([y.min(), x.min(), y.max(), x.max()], float)


def _box_of_degrees(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    if not (known := is_located(latitude, longitude)).any():
        return np.full(4, np.nan)
    return _box(latitude[known], wrap_degrees(longitude[known], longitude[known][0]))
