"""Rasters on north-up map grids, read through GDAL and aligned by their coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._errors import CubesarError

_CHUNK = 2048
# Grids are the same if their pixels lie within this share of a pixel of each other.
_ALIGNED = 0.02


@dataclass(frozen=True)
class Extent:
    """A grid: the outer corner of its first pixel, its steps and its shape, each as (y, x)."""

    corner: tuple[float, float]
    step: tuple[float, float]
    shape: tuple[int, int]
    crs: str

    def frame(self) -> xr.Dataset:
        """An empty cube with this grid's coordinates."""
        y, x = (self.corner[a] + self.step[a] * (np.arange(self.shape[a]) + 0.5) for a in (0, 1))
        return xr.Dataset(coords={"y": y, "x": x, "spatial_ref": ((), 0, {"crs_wkt": self.crs})})


@dataclass(frozen=True)
class MapRaster:
    """What a file's header says."""

    path: Path
    extent: Extent
    dtype: str
    tags: dict[str, str]

    @classmethod
    def inspect(cls, path: Path) -> "MapRaster":
        """Read the header alone."""
        try:
            import rasterio
        except ImportError:
            raise CubesarError("Reading GeoTIFFs needs rasterio: install cubesar[all].") from None
        if not path.is_file():
            raise CubesarError(f"{path} is missing.")
        try:
            with rasterio.open(path) as source:
                at = source.transform
                if source.crs is None or at.b or at.d:
                    raise CubesarError(f"{path} is not on a north-up map grid.")
                extent = Extent((at.f, at.c), (at.e, at.a), source.shape, source.crs.to_wkt())
                return cls(path.resolve(), extent, source.dtypes[0], source.tags())
        except rasterio.errors.RasterioIOError as error:
            raise CubesarError(f"{path} cannot be read: {error}") from None

    def offset(self, extent: Extent) -> np.ndarray:
        """The row and column in this raster of another grid's first pixel."""
        own = self.extent
        first = np.subtract(extent.corner, own.corner) / own.step
        drift = (np.divide(extent.step, own.step) - 1) * extent.shape
        if own.crs != extent.crs or np.abs([first - np.rint(first), drift]).max() > _ALIGNED:
            raise CubesarError(
                f"The pixels of {self.path} do not line up with the others'. Resample it."
            )
        return np.rint(first).astype(int)

    def lazy(
        self, extent: Extent, window: tuple[int, int] | None, zero_is_missing: bool = False
    ) -> da.Array:
        """Its first band on a grid, with NaN for no data and where it does not reach."""
        rows, columns = (
            da.arange(start, start + size, chunks=step)
            for start, size, step in zip(
                self.offset(extent).tolist(), extent.shape, window or (_CHUNK,) * 2, strict=True
            )
        )
        dtype = "c8" if self.dtype.startswith("complex") else "f4"
        read = partial(
            _read_window, str(self.path), self.path.stat().st_mtime_ns, dtype, zero_is_missing
        )
        return da.blockwise(
            read, "yx", rows, "y", columns, "x", align_arrays=False, meta=np.empty((0, 0), dtype)
        )

    def coherence(self, extent: Extent, window: tuple[int, int] | None) -> da.Array:
        """As `lazy`, from 0 to 1 even if it is stored in bytes."""
        return self.lazy(extent, window) / np.float32(255 if self.dtype == "uint8" else 1)


def shared_extent(rasters: Sequence[MapRaster]) -> tuple[Extent, list[str]]:
    """The ground that all rasters cover, and a note if that is less than some have."""
    first = rasters[0].extent
    starts = np.array([-raster.offset(first) for raster in rasters])
    stops = starts + [raster.extent.shape for raster in rasters]
    start, shape = starts.max(axis=0), stops.min(axis=0) - starts.max(axis=0)
    if (shape < 2).any():
        worst = rasters[np.abs(starts - np.median(starts, axis=0)).sum(axis=1).argmax()]
        raise CubesarError(
            f"The pairs share no ground; {worst.path} lies farthest from the others."
        )
    corner = first.corner + start * first.step
    extent = Extent((corner[0], corner[1]), first.step, (int(shape[0]), int(shape[1])), first.crs)
    same = all(raster.extent.shape == extent.shape for raster in rasters)
    note = f"The pairs are cut to the {shape[0]} × {shape[1]} pixels that all of them cover."
    return extent, [] if same else [note]


def _read_window(
    path: str,
    changed: int,
    dtype: str,
    zero_is_missing: bool,
    rows: np.ndarray,
    columns: np.ndarray,
) -> Any:
    import rasterio

    values = np.full((rows.size, columns.size), np.nan, dtype)
    with rasterio.open(path) as source:
        y, x = (
            index[(index >= 0) & (index < size)]
            for index, size in zip((rows, columns), source.shape, strict=True)
        )
        if y.size and x.size:
            try:
                stored = source.read(1, window=((y[0], y[-1] + 1), (x[0], x[-1] + 1)))
            except rasterio.errors.RasterioIOError:
                raise CubesarError(f"{path} is truncated or damaged.") from None
            missing = (stored == source.nodata) | ((stored == 0) & zero_is_missing)
            values[np.ix_(y - rows[0], x - columns[0])] = np.where(missing, np.nan, stored)
    return values
