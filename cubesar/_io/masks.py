"""Masks in files."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._cubes.ground import crs_of, image_dims
from cubesar._errors import CubesarError
from cubesar._io.gdal import opened


def read_mask(source: str | os.PathLike[str], cube: xr.Dataset) -> xr.Variable:
    """True where a ``.npy`` array or a raster is neither zero nor no data.

    A raster on a map is resampled to a geocoded cube. Any other must have the image's shape.
    """
    path, dims = Path(source), image_dims(cube)
    shape = tuple(cube.sizes[dim] for dim in dims)
    if not path.is_file():
        raise CubesarError(f"The mask {path} does not exist.")
    values = np.load(path, allow_pickle=False) if path.suffix == ".npy" else _raster(path, cube)
    if values.shape != shape:
        raise CubesarError(f"The mask {path} has the shape {values.shape}, and the image {shape}.")
    return xr.Variable(dims, np.nan_to_num(values) != 0).chunk()


def _raster(path: Path, cube: xr.Dataset) -> np.ndarray:
    with opened(path) as file:
        import rasterio
        from rasterio.vrt import WarpedVRT

        if file.crs is None or image_dims(cube) != ("y", "x"):
            return file.read(1, masked=True).filled(0)
        y, x = cube["y"].values, cube["x"].values
        dy, dx = np.diff(y).mean(), np.diff(x).mean()
        transform = rasterio.Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2)
        with WarpedVRT(
            file, crs=crs_of(cube).to_wkt(), transform=transform, height=y.size, width=x.size
        ) as warped:
            return warped.read(1, masked=True).filled(0)
