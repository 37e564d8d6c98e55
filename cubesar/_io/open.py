"""Opening whatever a user has."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import xarray as xr

from cubesar._errors import CubesarError, optional_module
from cubesar._io.options import OpenOptions
from cubesar._io.readers import dem, netcdf, zarr_store
from cubesar._io.readers.pairs import (
    aria,
    dolphin,
    gamma_pairs,
    geotiff_pairs,
    hyp3,
    isce_pairs,
    licsar,
    mintpy,
    nisar_gunw,
    roipac,
)
from cubesar._io.readers.stacks import (
    gamma_stack,
    isce,
    nisar,
    nisar_radar,
    opera,
    rasters,
    snap,
    snap_stamps,
)
from cubesar._io.storage.location import Location


class Reader(Protocol):
    """A module that reads one format."""

    NAME: str

    def detect(self, path: Path) -> bool:
        """Whether the path holds this format, judged cheaply."""

    def read(self, path: Path, options: OpenOptions) -> xr.Dataset:
        """A lazy cube, in the package's signs and units.

        With ``options.tile``, each chunk is read as all dates of such a window.
        """


# Of a folder in no format, so many entries are looked into.
_MOST_ENTRIES = 50
# The more particular come first.
READERS: tuple[Reader, ...] = (
    snap,
    zarr_store,
    aria,
    nisar_gunw,
    netcdf,
    dem,
    nisar_radar,
    mintpy,
    snap_stamps,
    isce,
    gamma_stack,
    opera,
    nisar,
    hyp3,
    licsar,
    roipac,
    gamma_pairs,
    rasters,
    dolphin,
    geotiff_pairs,
    isce_pairs,
)


def open(
    source: str | os.PathLike[str],
    *,
    wavelength: float | None = None,
    heading: float | None = None,
    incidence: float | None = None,
    slant_range: float | None = None,
    spacing: Sequence[float] | None = None,
    flattened: bool | None = None,
    flip_baselines: bool = False,
    window: Sequence[int] | None = None,
    bounds: Sequence[float] | None = None,
    start: object = None,
    end: object = None,
    exclude: Sequence[object] = (),
    mask: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Open a stack, pairs, echoes, a DEM or a result lazily, whatever its format.

    Parameters
    ----------
    source
        A Zarr store's path or URL, a NetCDF file, or a processor's folder.
    wavelength, slant_range, heading, incidence
        In metres and in degrees, where the source lacks or misstates them.
    spacing
        Metres on the ground between rows and between columns, likewise.
    flattened
        Whether the files are free of geometric phase, where the reader would guess otherwise.
    flip_baselines
        Turn the sign of ``bperp``, which mirrors every DEM error.
    window
        The first and past-the-last row, then column.
    bounds
        West, south, east and north, in degrees.
    start, end, exclude
        The first and last day to keep, and days to leave out.
    mask
        A ``.npy`` file or a raster of the whole image, which is zero where it must not be used.

    Returns
    -------
    xarray.Dataset
        A stack comes checked, with its dates in order and ``slc`` as (time, rows, columns).

    Raises
    ------
    CubesarError
        If the format is unknown, or a file or field is missing or wrong.
    """
    options = OpenOptions(
        wavelength=wavelength,
        heading=heading,
        incidence=incidence,
        slant_range=slant_range,
        spacing=spacing,
        flattened=flattened,
        flip_baselines=flip_baselines,
        window=window,
        bounds=bounds,
        start=start,
        end=end,
        exclude=exclude,
        mask=mask,
    )
    return open_with(Location.of(source), options)


def open_with(source: Location, options: OpenOptions) -> xr.Dataset:
    """As `open`."""
    options = replace(options)
    if (reader := reader_for(source)) is zarr_store:
        return options.apply(zarr_store.read(source, options))
    return options.apply(reader.read(Path(source.given).expanduser(), options))


def reader_for(source: Location) -> Reader:
    """The reader that knows a source."""
    path = Path(source.given).expanduser()
    if not source.is_local or not path.exists():
        if zarr_store.detect(source):
            return zarr_store
        if not source.exists():
            raise CubesarError(f"{source} does not exist.")
        raise CubesarError(
            f"{source} is not a Zarr store, and other formats are read from disks only. "
            "Run cubesar convert where the files are, with a URL as its output."
        )
    if reader := _detected(path):
        return reader
    if path.suffix.lower() in (".h5", ".hdf5"):
        optional_module("h5py", f"Reading {path.name}")
    below = sorted(path.glob("*"))[:_MOST_ENTRIES]
    if known := [f"{x.name} ({reader.NAME})" for x in below if (reader := _detected(x))]:
        raise CubesarError(f"{path} is in no format itself. In it, try {' or '.join(known[:5])}.")
    raise CubesarError(
        f"{path} is in no format that cubesar reads ({', '.join(r.NAME for r in READERS)}). Other "
        "data can be saved as a Zarr store with slc(time, azimuth, range); see docs/inputs.md."
    )


def _detected(path: Path) -> Reader | None:
    return next((reader for reader in READERS if reader.detect(path)), None)
