"""Masks in files."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._cubes.ground import crs_of, image_dims
from cubesar._errors import CubesarError
from cubesar._io.formats.gdal import Band, opened
from cubesar._io.formats.layers import BinaryBand, Computed, File, Layer, Shape, lazy_image


def read_mask(source: str | os.PathLike[str], cube: xr.Dataset, tile: Shape | None) -> xr.Variable:
    """Lazily, true where a ``.npy`` array or a raster is neither zero nor no data.

    A raster on a map is resampled to a geocoded cube. Any other must have the image's shape.
    """
    path, dims = Path(source), image_dims(cube)
    shape = cube.sizes[dims[0]], cube.sizes[dims[1]]
    if not path.is_file():
        raise CubesarError(f"The mask {path} does not exist.")
    layer = _array(path) if path.suffix == ".npy" else _raster(path, cube)
    if layer.shape != shape:
        raise CubesarError(f"The mask {path} has the shape {layer.shape}, and the image {shape}.")
    return xr.Variable(dims, lazy_image(Computed(np.nan_to_num, (layer,)), "?", tile))


def _array(path: Path) -> Layer:
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise CubesarError(f"The mask {path} is no whole array of numbers: {error}") from None
    return BinaryBand(File.at(path), values.shape, values.dtype.str, values.offset, values.strides)


def _raster(path: Path, cube: xr.Dataset) -> Layer:
    with opened(path) as file:
        if file.crs is None or image_dims(cube) != ("y", "x"):
            return Band.of(path, file)
    y, x = cube["y"].values, cube["x"].values
    dy, dx = np.diff(y).mean(), np.diff(x).mean()
    transform = (dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2)
    return _Warped(File.at(path), (y.size, x.size), crs_of(cube).to_wkt(), transform)


@dataclass(frozen=True)
class _Warped:
    file: File
    shape: Shape
    crs: str
    transform: tuple[float, ...]

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        from rasterio import Affine
        from rasterio.vrt import WarpedVRT

        grid = {
            "transform": Affine(*self.transform),
            "height": self.shape[0],
            "width": self.shape[1],
        }
        # GDAL's usual tolerance would let the window show in the result.
        with (
            opened(self.file.path) as file,
            WarpedVRT(file, crs=self.crs, tolerance=1e-6, **grid) as warped,
        ):
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            return warped.read(1, window=window, masked=True).filled(0)
