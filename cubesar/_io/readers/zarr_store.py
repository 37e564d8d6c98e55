"""Cubes in Zarr stores: the one format that may also lie in an object store."""

from pathlib import Path

import xarray as xr

from cubesar._io.options import OpenOptions
from cubesar._io.storage import store
from cubesar._io.storage.location import Location

NAME = "Zarr"


def detect(path: Path | Location) -> bool:
    """Whether a location is a Zarr group."""
    return store.detect(Location.of(path))


def read(path: Path | Location, options: OpenOptions) -> xr.Dataset:
    """The cube."""
    return store.read(Location.of(path), options.chunks())
