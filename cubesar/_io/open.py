"""Opening whatever a user has."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr

from cubesar._cubes.advice import reader_notes
from cubesar._errors import CubesarError, optional_module
from cubesar._io.detection import (
    Reader,
    are_rivals,
    claims,
    is_general,
    named,
    producer,
    short_name,
)
from cubesar._io.formats.file_log import logged_files
from cubesar._io.hints import nearby_sources, other_formats, passed_over
from cubesar._io.inventory import file_rows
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
# These have no fixed layout, and search the folders below.
_SEARCHING = (gamma_stack, opera, nisar)


def open(
    source: str | os.PathLike[str],
    *,
    format: str | None = None,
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
    temperature: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Open a stack, pairs, echoes, a DEM or a result lazily, whatever its format.

    Parameters
    ----------
    source
        A Zarr store's path or URL, a NetCDF file, or a processor's folder.
    format
        Such as ``"isce-pairs"`` or ``"gamma"``, in any case, where a folder holds several.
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
    temperature
        A table of dates and air temperatures, daily or hourly, for a stack's thermal dilation.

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
        format=format,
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
        temperature=temperature,
    )
    return open_with(Location.of(source), options)


def open_with(source: Location, options: OpenOptions) -> xr.Dataset:
    """As `open`."""
    return _read(source, options, _readers_for(source, options.format))


def open_described(
    source: Location, options: OpenOptions
) -> tuple[xr.Dataset, str, list[tuple[str, str]]]:
    """As `open`, with the format's name, and labelled lines on the files and other formats."""
    reader, *others = readers = _readers_for(source, options.format)
    with logged_files() as log:
        cube = _read(source, options, readers)
    path = Path(source.given).expanduser()
    rows = [] if reader in (zarr_store, netcdf) else file_rows(path, cube, log)
    return cube, reader.NAME, rows + [("Also opens", x) for x in other_formats(others, path)]


def _readers_for(source: Location, name: str | None) -> list[Reader]:
    """The readers that know a source. The first is the one to use."""
    path, wanted = Path(source.given).expanduser(), named(READERS, name)
    if not source.is_local or not path.exists():
        if zarr_store in wanted and zarr_store.detect(source):
            return [zarr_store]
        if not source.exists():
            raise CubesarError(f"{source} does not exist.")
        if zarr_store not in wanted:
            raise CubesarError(f"The format '{name}' is read from disks only, and not {source}.")
        raise CubesarError(
            f"{source} is not a Zarr store, and other formats are read from disks only. "
            "Run cubesar convert where the files are, with a URL as its output."
        )
    if are_rivals(found := claims(wanted, path)):
        raise CubesarError(
            f"The files do not say whether {path} is a {found[0].NAME} or a {found[1].NAME}, "
            "whose baselines differ in meaning. Give "
            f"{' or '.join(f'--format {short_name(reader)}' for reader in found)}."
        )
    if found:
        return found
    if path.suffix.lower() in (".h5", ".hdf5"):
        optional_module("h5py", f"Reading {path.name}")
    if name is not None:
        instead = _instead(claims(READERS, path), path) or nearby_sources(READERS, path)
        raise CubesarError(f"{path} is not in the format '{name}'.{instead}")
    if hint := nearby_sources(READERS, path):
        raise CubesarError(f"{path} is in no format itself.{hint}")
    raise CubesarError(
        f"{path} is in no format that cubesar reads ({', '.join(r.NAME for r in READERS)}). Other "
        "data can be saved as a Zarr store with slc(time, azimuth, range); see docs/inputs.md."
    )


def _instead(readers: Sequence[Reader], path: Path) -> str:
    found = other_formats(readers, path)
    return f" It opens with {' or '.join(found)}." if found else ""


def _read(source: Location, options: OpenOptions, readers: list[Reader]) -> xr.Dataset:
    options, (reader, *others) = replace(options), readers
    if reader is zarr_store:
        return options.apply(zarr_store.read(source, options))
    path = Path(source.given).expanduser()
    try:
        cube = reader.read(path, options)
    except CubesarError as refusal:
        hint = _instead(others, path) or _nearby(path, reader)
        raise CubesarError(f"{refusal}{hint}") from None
    notes = reader_notes(cube)
    try:
        cube = options.apply(cube)
    except CubesarError as refusal:
        # What is missing now may be what a layer that was left out would have given.
        causes = "".join(f" {note}" for note in notes if note.startswith("Left out"))
        hint = _nearby(path, reader) if is_general(reader) else ""
        raise CubesarError(f"{refusal}{causes}{hint}") from None
    notes = reader_notes(cube)
    if reader is not netcdf:
        notes = [_without_folders(note, path) for note in notes]
    if path.is_dir() and options.format is None:
        notes += _choice_notes(path, reader, others)
    return cube.assign_attrs(notes=notes) if notes else cube


def _choice_notes(path: Path, reader: Reader, others: list[Reader]) -> list[str]:
    """Either reading would be right, so the first is taken, but the user may mean the other."""
    start = f"This folder is read as {reader.NAME}"
    notes = [
        f"{start}, but has files of {other.NAME} too. To choose, give "
        f"--format {short_name(reader)} or --format {short_name(other)}."
        for other in others
        # A general reader claims any GeoTIFF, so it says nothing beside another.
        if producer(other) != producer(reader) and not is_general(other)
    ]
    if not notes and reader in _SEARCHING and (found := passed_over(READERS, path, reader)):
        notes.append(f"{start}, but also holds {' and '.join(found)}. Give the one that you mean.")
    return notes


def _nearby(path: Path, refused: Reader) -> str:
    return nearby_sources(READERS, path, refused) if path.is_dir() else ""


def _without_folders(note: str, source: Path) -> str:
    """Notes are stored with a result, which must not tell where this machine keeps its files."""
    tops = {
        top for own in (source.absolute(), source.resolve()) for top in (own, *own.parents[:-1])
    }
    for top in sorted(tops, key=lambda top: -len(top.parts)):
        note = re.sub(rf"(?<![\w.]){re.escape(f'{top}{os.sep}')}", "", note)
    return re.sub(r"(?<![^\s'(])(/[^\s/]+)+/", "", note)
