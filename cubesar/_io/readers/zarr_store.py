"""Cubes in Zarr stores."""

from pathlib import Path

import xarray as xr

from cubesar._io import store
from cubesar._io.choices import Choices

NAME = "Zarr"


def detect(path: Path) -> bool:
    """Whether a path is a Zarr group."""
    return store.detect(path)


def read(path: Path, choices: Choices) -> xr.Dataset:
    """The cube."""
    return store.read(path, choices.tile)
