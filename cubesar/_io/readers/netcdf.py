"""Cubes in NetCDF files."""

from pathlib import Path

import xarray as xr

from cubesar._cubes.ground import image_dims
from cubesar._errors import CubesarError, optional_module
from cubesar._io.formats.layers import File
from cubesar._io.options import OpenOptions
from cubesar._io.storage.store import open_dataset

NAME = "NetCDF"


def detect(path: Path) -> bool:
    """Whether a file is named as NetCDF."""
    return path.is_file() and path.suffix.lower() in (".nc", ".nc4")


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The cube, under the names that a Zarr store would have."""
    optional_module("h5netcdf", "Reading NetCDF")
    try:
        cube = _opened(path)
    except (OSError, ValueError) as error:
        raise CubesarError(f"{path} is not a whole NetCDF-4 file: {error}") from None
    # Each window is read straight from the file, whatever its own chunks.
    wanted = options.chunks() or dict.fromkeys(image_dims(cube), 256)
    return cube.chunk({dim: wanted.get(dim, -1) for dim in cube.dims}, token=str(File.at(path)))


def _opened(path: Path) -> xr.Dataset:
    """The file stays open, and only under the usual lock can this process open it again."""
    try:
        return open_dataset(path, engine="h5netcdf")
    except OSError as error:
        if "lock" not in str(error):
            raise
        return open_dataset(path, engine="h5netcdf", driver_kwds={"locking": False})
