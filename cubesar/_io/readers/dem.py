"""One real raster on a map: a DEM."""

from pathlib import Path

import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.map_alignment import Raster
from cubesar._io.options import OpenOptions
from cubesar._io.readers.stacks.flattening import MAP

NAME = "DEM"


def detect(path: Path) -> bool:
    """Whether a file is named as a raster."""
    suffixes = (".tif", ".tiff", ".vrt", ".dem", ".wgs84", ".hgt", ".img")
    return path.is_file() and path.suffix.lower() in suffixes


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """Its first band as ``height``."""
    raster = Raster.inspect(path)
    if raster.dtype.startswith("complex"):
        raise CubesarError(f"{path} is one complex image. Give the folder of all dates.")
    return raster.grid.empty_cube().assign(height=(MAP, raster.lazy(raster.grid, options.tile)))
