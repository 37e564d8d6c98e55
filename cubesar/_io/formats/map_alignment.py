"""North-up map grids, and aligning rasters by their coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import dask.array as da
import numpy as np
import pyproj
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.gdal import Band, opened
from cubesar._io.formats.layers import BoundlessWindow, Layer, Shape, lazy_image, zero_is_nan

_CHUNK = (2048, 2048)
# Grids are the same if their pixels lie within this share of a pixel of each other. odc-geo's
# intersection of grids refuses an offset of 0.0001 pixels, which a header's rounding can cause.
_ALIGNED = 0.02


@dataclass(frozen=True)
class Extent:
    """A grid: the outer corner of its first pixel, its steps and its shape, each as (y, x)."""

    corner: tuple[float, float]
    step: tuple[float, float]
    shape: Shape
    crs: str

    @classmethod
    def of_centres(cls, y: np.ndarray, x: np.ndarray, epsg: int) -> "Extent":
        """The grid with these pixel centres."""
        dy, dx = (float(v[-1] - v[0]) / max(v.size - 1, 1) for v in (y, x))
        return cls((y[0] - dy / 2, x[0] - dx / 2), (dy, dx), (y.size, x.size), f"EPSG:{epsg}")

    def empty_cube(self) -> xr.Dataset:
        """An empty cube with this grid's coordinates."""
        y, x = self.pixel_centres(*map(np.arange, self.shape))
        crs = {"crs_wkt": pyproj.CRS(self.crs).to_wkt()}
        return xr.Dataset(coords={"y": y, "x": x, "spatial_ref": ((), 0, crs)})

    def pixel_centres(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The y and x of pixel centres."""
        y, x = (self.corner[a] + self.step[a] * (i + 0.5) for a, i in enumerate((rows, columns)))
        return y, x

    def offset(self, other: "Extent", path: Path) -> np.ndarray:
        """The row and column here, in the file ``path``, of another grid's first pixel."""
        first = np.subtract(other.corner, self.corner) / self.step
        drift = (np.divide(other.step, self.step) - 1) * other.shape
        if self.crs != other.crs or np.abs([first - np.rint(first), drift]).max() > _ALIGNED:
            raise CubesarError(
                f"The pixels of {path} do not line up with the others'. Resample it."
            )
        return np.rint(first).astype(int)

    def align(self, layer: Layer, other: "Extent", path: Path) -> Layer:
        """A layer of this grid on another."""
        row, column = self.offset(other, path).tolist()
        return BoundlessWindow(layer, (row, column), other.shape)


@dataclass(frozen=True)
class Raster:
    """What the header of a file says. It has no ``extent`` unless it is on a north-up map."""

    path: Path
    layer: Layer
    extent: Extent | None
    dtype: str
    tags: dict[str, str]

    @classmethod
    def inspect(cls, path: Path) -> "Raster":
        """Read the header alone."""
        if not path.is_file():
            raise CubesarError(f"{path} is missing.")
        with opened(path) as source:
            at, extent = source.transform, None
            if source.crs is not None and not at.b and not at.d:
                extent = Extent((at.f, at.c), (at.e, at.a), source.shape, source.crs.to_wkt())
            return cls(path, Band.of(path, source), extent, source.dtypes[0], source.tags())

    @property
    def grid(self) -> Extent:
        """The extent, which it must have."""
        if self.extent is None:
            raise CubesarError(f"{self.path} is not on a north-up map grid.")
        return self.extent

    def on(self, extent: Extent) -> Layer:
        """Its first band on a grid."""
        return self.grid.align(self.layer, extent, self.path)

    def lazy(self, extent: Extent, tile: Shape | None, zero_is_missing: bool = False) -> da.Array:
        """Its first band on a grid, with NaN for no data and where it does not reach."""
        dtype = "c8" if self.dtype.startswith("complex") else "f4"
        values = lazy_image(self.on(extent), dtype, tile or _CHUNK)
        return zero_is_nan(values) if zero_is_missing else values

    def coherence(self, extent: Extent, tile: Shape | None) -> da.Array:
        """As `lazy`, from 0 to 1 even if it is stored in bytes."""
        return self.lazy(extent, tile) / np.float32(255 if self.dtype == "uint8" else 1)


def shared_extent(grids: Mapping[Path, Extent], what: str) -> tuple[Extent, list[str]]:
    """The ground that all files cover, and a note if that is less than some have."""
    first = next(iter(grids.values()))
    starts = np.array([-grid.offset(first, path) for path, grid in grids.items()])
    stops = starts + [grid.shape for grid in grids.values()]
    start, shape = starts.max(axis=0), stops.min(axis=0) - starts.max(axis=0)
    if (shape < 2).any():
        worst = list(grids)[np.abs(starts - np.median(starts, axis=0)).sum(axis=1).argmax()]
        raise CubesarError(f"The {what} share no ground; {worst} lies farthest from the others.")
    corner = first.corner + start * first.step
    extent = Extent((corner[0], corner[1]), first.step, (int(shape[0]), int(shape[1])), first.crs)
    same = all(grid.shape == extent.shape for grid in grids.values())
    note = f"The {what} are cut to the {shape[0]} × {shape[1]} pixels that all of them cover."
    return extent, [] if same else [note]
