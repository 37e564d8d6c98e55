"""Opening whatever a user has."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io import (
    gamma_pairs,
    geotiff_pairs,
    hyp3,
    licsar,
    mintpy,
    netcdf,
    roipac,
    snap_stamps,
    store,
)
from cubesar._io.choices import Choices


class Reader(Protocol):
    """A module that reads one format."""

    NAME: str

    def detect(self, path: Path) -> bool:
        """Whether the path holds this format, judged cheaply."""

    def read(self, path: Path, window: tuple[int, int] | None = None) -> xr.Dataset:
        """A lazy cube, in the package's signs and units.

        With a ``window`` of rows and columns, each chunk is read as all dates of such a window.
        """


# The more particular come first.
READERS: tuple[Reader, ...] = (
    store,
    netcdf,
    mintpy,
    snap_stamps,
    hyp3,
    licsar,
    roipac,
    gamma_pairs,
    geotiff_pairs,
)


def open(
    source: str | os.PathLike[str],
    *,
    wavelength: float | None = None,
    heading: float | None = None,
    flip_baselines: bool = False,
    window: Sequence[int] | None = None,
    bounds: Sequence[float] | None = None,
    start: object = None,
    end: object = None,
    exclude: Sequence[object] = (),
    mask: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Open a stack, pairs or a result lazily, whatever its format.

    Parameters
    ----------
    source
        A Zarr store, a NetCDF file, or a processor's folder.
    wavelength, heading
        In metres, and in degrees clockwise from north, where the source lacks or misstates them.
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
    choices = Choices(
        wavelength, heading, flip_baselines, window, bounds, start, end, exclude, mask
    )
    return open_with(store.local_path(source), choices)


def open_with(path: Path, choices: Choices, tile: tuple[int, int] | None = None) -> xr.Dataset:
    """As `open`; with a ``tile``, read in windows of that size."""
    return choices.apply(reader_for(path).read(path, tile))


def reader_for(path: Path) -> Reader:
    """The reader that knows a path."""
    if not path.exists():
        raise CubesarError(f"{path} does not exist.")
    for reader in READERS:
        if reader.detect(path):
            return reader
    raise CubesarError(
        f"{path} is in no format that cubesar reads ({', '.join(r.NAME for r in READERS)}). Other "
        "data can be saved as a Zarr store with slc(time, azimuth, range); see docs/inputs.md."
    )
