"""What the flow charts of all methods share."""

import warnings
from collections.abc import Callable

import xarray as xr

from cubesar._cubes.advice import stack_warnings
from cubesar._errors import CubesarWarning

# Takes a label and a lazy cube, and returns an equal cube. The runner computes and stores it.
Checkpoint = Callable[[str, xr.Dataset], xr.Dataset]


def keep_lazy(label: str, cube: xr.Dataset) -> xr.Dataset:
    """The checkpoint that does nothing."""
    return cube


def announced(result: xr.Dataset) -> xr.Dataset:
    """Warn the caller of a public method of what is known of its result already."""
    for message in stack_warnings(result):
        warnings.warn(message, CubesarWarning, stacklevel=3)
    return result
