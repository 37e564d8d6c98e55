"""North-up map grids, and aligning rasters by their coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import dask.array as da
import numpy as np
import pyproj
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.gdal import Band, opened
from cubesar._io.formats.layers import BoundlessWindow, File, Layer, Shape, Upsampled, lazy_image
from cubesar._io.formats.zip_members import archive_of, gdal_name

CHUNK = (2048, 2048)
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

    def lines_up_with(self, other: "Extent") -> bool:
        """Whether the pixels of two grids are the same where both have some."""
        first = np.subtract(other.corner, self.corner) / self.step
        drift = (np.divide(other.step, self.step) - 1) * other.shape
        return self.crs == other.crs and np.abs([first - np.rint(first), drift]).max() <= _ALIGNED

    def offset(self, other: "Extent", path: Path) -> np.ndarray:
        """The row and column here, in the file ``path``, of another grid's first pixel."""
        self._require_projection(other, path)
        if not self.lines_up_with(other):
            raise CubesarError(
                f"The pixels of {path} do not line up with the others'. Resample it."
            )
        return np.rint(np.subtract(other.corner, self.corner) / self.step).astype(int)

    def interpolate(self, layer: Layer, other: "Extent", path: Path) -> Layer:
        """A smooth layer of this grid on another, which may reach a pixel beyond it."""
        self._require_projection(other, path)
        step = np.divide(self.step, other.step)
        first = np.subtract(self.corner, other.corner) / other.step + (step - 1) / 2
        last = first + step * np.subtract(self.shape, 1)
        reach = step + _ALIGNED
        if (step < 0).any() or (first > reach).any() or (last + reach + 1 < other.shape).any():
            raise CubesarError(
                f"{path} is on other pixels than the images, and does not cover them."
            )
        return Upsampled(layer, (first[0], first[1]), (step[0], step[1]), other.shape)

    def _require_projection(self, other: "Extent", path: Path) -> None:
        if self.crs != other.crs:
            names = " and ".join(pyproj.CRS(grid.crs).name for grid in (self, other))
            raise CubesarError(
                f"The pixels of {path} do not line up with the others': the projections are "
                f"{names}. Resample it."
            )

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
    descriptions: tuple[str, ...] = ("",)

    @classmethod
    def inspect(cls, path: Path, band: int = 0) -> "Raster":
        """Read the header alone. The path may lead into a zip."""
        archive = None if path.is_file() else archive_of(path)
        if not archive and not path.is_file():
            raise CubesarError(f"{path} is missing.")
        name = gdal_name(path, archive) if archive else path
        with opened(name) as source:
            at, extent = source.transform, None
            if source.crs is not None and not at.b and not at.d:
                extent = Extent((at.f, at.c), (at.e, at.a), source.shape, source.crs.to_wkt())
            if archive:
                layer = Band((replace(File.at(archive), path=str(name)),), source.shape, band)
            else:
                layer = Band.of(path, source, band)
            uses = zip(source.descriptions, source.colorinterp, strict=True)
            descriptions = tuple(text or "" for text, use in uses if use.name != "alpha")
            return cls(path, layer, extent, source.dtypes[band], source.tags(), descriptions)

    @property
    def bands(self) -> int:
        """How many hold values, as the alpha band that reprojecting may add does not."""
        return len(self.descriptions)

    @property
    def grid(self) -> Extent:
        """The extent, which it must have."""
        if self.extent is None:
            raise CubesarError(f"{self.path} is not on a north-up map grid.")
        return self.extent

    def on(self, extent: Extent) -> Layer:
        """Its band on a grid."""
        return self.grid.align(self.layer, extent, self.path)

    def lazy(self, extent: Extent, tile: Shape | None) -> da.Array:
        """Its band on a grid, with NaN for no data and where it does not reach."""
        dtype = "c8" if self.dtype.startswith("complex") else "f4"
        return lazy_image(self.on(extent), dtype, tile or CHUNK)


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
