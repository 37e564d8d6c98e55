"""Opening whatever a user has."""

import os
from pathlib import Path
from typing import Protocol

import xarray as xr

from cubesar._cubes.pairs import as_pairs, is_pairs
from cubesar._cubes.stack import as_stack
from cubesar._errors import CubesarError
from cubesar._io import geotiff_pairs, snap_stamps, store


class Reader(Protocol):
    """A module that reads one format."""

    NAME: str

    def detect(self, path: Path) -> bool:
        """Whether the path holds this format, judged cheaply."""

    def read(self, path: Path, window: tuple[int, int] | None = None) -> xr.Dataset:
        """A lazy cube, in the package's signs and units.

        With a ``window`` of rows and columns, each chunk is read as all dates of such a window.
        """


READERS: tuple[Reader, ...] = (store, snap_stamps, geotiff_pairs)


def open(
    source: str | os.PathLike[str], *, wavelength: float | None = None, heading: float | None = None
) -> xr.Dataset:
    """Open a stack, pairs or a result lazily, whatever its format.

    Parameters
    ----------
    source
        A Zarr store, the folder of SNAP's StaMPS export, or a folder of GeoTIFF pairs.
    wavelength, heading
        In metres, and in degrees clockwise from north, where the source lacks or misstates them.

    Returns
    -------
    xarray.Dataset
        A stack comes checked, with its dates in order and ``slc`` as (time, rows, columns).

    Raises
    ------
    CubesarError
        If the format is unknown, or a file or field is missing or wrong.
    """
    path = store.local_path(source)
    cube = reader_for(path).read(path)
    if wavelength is not None:
        cube.attrs["wavelength"] = wavelength
    if heading is not None:
        cube["heading"] = heading
    if is_pairs(cube):
        return as_pairs(cube)
    return as_stack(cube) if "slc" in cube else cube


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
