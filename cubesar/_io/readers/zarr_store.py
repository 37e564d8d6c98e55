"""Cubes in Zarr stores: the one format that may also lie in an object store."""

from pathlib import Path

import xarray as xr

from cubesar._io.options import Choices
from cubesar._io.storage import store
from cubesar._io.storage.location import Place

NAME = "Zarr"


def detect(path: Path | Place) -> bool:
    """Whether a place is a Zarr group."""
    return store.detect(Place.of(path))


def read(path: Path | Place, choices: Choices) -> xr.Dataset:
    """The cube."""
    return store.read(Place.of(path), choices.chunks())
