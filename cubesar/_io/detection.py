"""Which reader knows a path, and the names by which a user can choose one."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Protocol

import xarray as xr

from cubesar._errors import CubesarError, suggest
from cubesar._io.options import OpenOptions
from cubesar._io.storage import store
from cubesar._io.storage.location import Location

# A format's short name is its module's, but where that would say too little or too much.
_RENAMED = {"zarr-store": "zarr", "isce": "isce-stack", "nisar": "nisar-gslc"}
# These take any file of a kind, so they yield to a reader that knows its producer.
_GENERAL = {"netcdf", "dem", "rasters", "geotiff-pairs"}
# These would read the same files, and give different numbers.
_RIVALS = {"snap-stamps", "gamma-stack"}


class Reader(Protocol):
    """A module that reads one format."""

    NAME: str
    __name__: str

    def detect(self, path: Path) -> bool:
        """Whether the path holds this format, judged cheaply."""

    def read(self, path: Path, options: OpenOptions) -> xr.Dataset:
        """A lazy cube, in the package's signs and units.

        With ``options.tile``, each chunk is read as all dates of such a window.
        """


def short_name(reader: Reader) -> str:
    """What ``--format`` calls a reader."""
    name = reader.__name__.rpartition(".")[2].replace("_", "-")
    return _RENAMED.get(name, name)


def is_general(reader: Reader) -> bool:
    """Whether a reader knows a kind of file, and no producer."""
    return short_name(reader) in _GENERAL


def producer(reader: Reader) -> str:
    """The word that the formats of one processor share."""
    return short_name(reader).partition("-")[0]


def named(readers: Sequence[Reader], name: str | None) -> list[Reader]:
    """The readers that a name means: all for none, and several for a word such as ``gamma``."""
    if name is None:
        return list(readers)
    wanted = "".join(_words(str(name)))
    exact = [x for x in readers if wanted in ("".join(_words(y)) for y in (short_name(x), x.NAME))]
    in_part = [x for x in readers if wanted in {*_words(f"{short_name(x)} {x.NAME}")} - {"or"}]
    if found := list(dict.fromkeys(exact + in_part)):
        return found
    choices = {own(reader) for reader in readers for own in (short_name, producer)}
    raise CubesarError(f"There is no format '{name}'. {suggest(str(name).lower(), choices)}")


def claims(readers: Sequence[Reader], path: Path) -> list[Reader]:
    """The readers that know a path, in their order. General ones count only if no other does."""
    found = (reader for reader in readers if not is_general(reader) and reader.detect(path))
    # A file or a store is one thing, and searching a store's chunks would take long.
    is_single = path.is_file() or store.detect(Location.of(path))
    return list(islice(found, 1 if is_single else None)) or [
        x for x in readers if is_general(x) and x.detect(path)
    ]


def are_rivals(readers: Sequence[Reader]) -> bool:
    """Whether the files cannot decide between the first of these readers and another."""
    names = [short_name(reader) for reader in readers]
    return _RIVALS.issubset(names) and names[0] in _RIVALS


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", text.lower())
