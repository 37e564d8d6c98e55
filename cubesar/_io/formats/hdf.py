"""HDF5 files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cubesar._errors import CubesarError, optional_module
from cubesar._io.formats.header import Header
from cubesar._io.formats.layers import File, Shape, as_complex
from cubesar._io.formats.names import as_time
from cubesar._radar.orbit import Orbit


class Hdf:
    """An open file. A dataset that is missing is an error that names it."""

    def __init__(self, path: Path, root: Any) -> None:
        self.path, self.root = path, root

    def __contains__(self, name: str) -> bool:
        return name in self.root

    def __getitem__(self, name: str) -> Any:
        if name not in self.root:
            raise CubesarError(f"{self.path} has no '{name}'.")
        return self.root[name]

    def text(self, name: str, default: str | None = None) -> str:
        """A scalar as text."""
        return as_text(self[name][()]) if default is None or name in self else default

    def attributes(self, name: str = "/") -> Header:
        """Those of the file, or of a dataset."""
        return Header(self.path, {key: as_text(value) for key, value in self[name].attrs.items()})

    def layer(self, name: str) -> "Dataset":
        """An image, or several along the first axis."""
        return Dataset(File.at(self.path), name, self[name].shape[-2:])

    def epoch(self, name: str) -> np.datetime64:
        """The time from which a dataset's seconds count."""
        units = as_text(self[name].attrs.get("units", ""))
        return as_time(re.sub("^seconds since ", "", units), self.path)

    def orbit(self, group: str) -> Orbit:
        """An orbit as NISAR's products hold it."""
        vectors = (self[f"{group}/{name}"][:] for name in ("time", "position", "velocity"))
        seconds, position, velocity = vectors
        return Orbit(self.epoch(f"{group}/time"), seconds, position, velocity, self.path)


@contextmanager
def open_hdf(path: Path) -> Iterator[Hdf]:
    """A file, for reading."""
    try:
        with _opened(path) as root:
            yield Hdf(path, root)
    except OSError as error:
        if "already open for write" in str(error):
            raise CubesarError(f"{path} is being written. Close it in the other program.") from None
        raise CubesarError(f"{path} is not a whole HDF5 file: {error}") from None


def _opened(path: Path) -> Any:
    """Without a lock, which fails on many network disks and while another program holds one.

    If this process has the file open already, as a notebook may, HDF5 demands the same setting.
    """
    h5py = optional_module("h5py", f"Reading {path.name}")
    for locking in (False, "best-effort"):
        try:
            return h5py.File(path, locking=locking)
        except OSError as error:
            if "locking" not in str(error):
                raise
    return h5py.File(path, locking=True)


def as_text(value: Any) -> str:
    """Bytes or anything else as text."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


@dataclass(frozen=True)
class Dataset:
    """A dataset as a layer."""

    file: File
    name: str
    shape: Shape

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """A window."""
        with open_hdf(Path(self.file.path)) as file:
            return as_complex(file[self.name][..., rows, columns])
