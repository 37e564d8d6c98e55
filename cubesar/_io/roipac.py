"""ROI_PAC's geocoded, unwrapped interferograms."""

from pathlib import Path

import dask.array as da
import numpy as np
import pyproj
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.header import Header
from cubesar._io.maps import Extent
from cubesar._io.names import files_by_pair, for_each_pair, with_pairs
from cubesar._io.raster import open_rasters, zero_as_missing

NAME = "ROI_PAC"
_DIMS = ("pair", "y", "x")


def detect(path: Path) -> bool:
    """Whether a folder has interferograms with resource files, and no other processor's headers."""
    return path.is_dir() and any(path.glob("*.unw.rsc")) and not any(path.glob("*.par"))


def read(path: Path, window: tuple[int, int] | None = None) -> xr.Dataset:
    """The pairs. The sign of ROI_PAC's baselines is unknown, so they are not read."""
    if not (files := files_by_pair(path.glob("*.unw"))):
        raise CubesarError(f"{path} has no interferogram, such as geo_060619-061002.unw.")
    headers = [_header(file) for file in files.values()]
    extent = _extent(headers[0])
    for header in headers:
        if _extent(header) != extent:
            raise CubesarError(f"{header.path} is not on the grid of {headers[0].path.name}.")
    rows, columns = extent.shape

    def second_band(paths: list[Path]) -> tuple[tuple[str, ...], da.Array]:
        # Each line holds the amplitudes, and then the values.
        return _DIMS, zero_as_missing(
            open_rasters(paths, (rows, 2 * columns), "<f4", window)[..., columns:]
        )

    cube = with_pairs(extent.frame(), files).assign(
        unwrapped_phase=second_band(list(files.values()))
    )
    if coherences := for_each_pair(files, files_by_pair(path.glob("*.cor")), "coherence"):
        cube["coherence"] = second_band(coherences)
    dems = [file for file in sorted(path.glob("*.dem")) if _extent(_header(file)) == extent]
    if dems:
        cube["height"] = (
            _DIMS[1:],
            open_rasters(dems[:1], extent.shape, "<i2", window)[0].astype(np.float32),
        )
    cube.attrs["title"] = path.resolve().name
    if "WAVELENGTH" in headers[0].text:
        cube.attrs["wavelength"] = headers[0].positive("WAVELENGTH")
    return cube


def _header(raster: Path) -> Header:
    return Header(raster.with_name(f"{raster.name}.rsc"), separator=None)


def _extent(header: Header) -> Extent:
    if "X_FIRST" not in header.text:
        raise CubesarError(f"{header.path} has no X_FIRST: only geocoded ROI_PAC files are read.")
    y, x, down, across = (
        header.numbers(key, 1)[0] for key in ("Y_FIRST", "X_FIRST", "Y_STEP", "X_STEP")
    )
    shape = int(header.positive("FILE_LENGTH")), int(header.positive("WIDTH"))
    return Extent((y, x), (down, across), shape, pyproj.CRS(4326).to_wkt())
