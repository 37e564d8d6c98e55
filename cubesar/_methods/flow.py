"""What the flow charts of all methods share."""

import warnings
from collections.abc import Sequence
from typing import Protocol

import xarray as xr

from cubesar._cubes.advice import stack_warnings
from cubesar._errors import CubesarWarning

# The settings that nothing before the screens depends on, and nothing before the final search.
# The stratified delay, which is part of the network, depends on the events.
BEFORE_SCREENS = (
    "separation.model",
    "separation.filter_length",
    "separation.ramps",
    "screens.average",
    "search.min_coherence",
    "reference.per_cluster",
)
BEFORE_SEARCH = ("search.min_coherence", "reference.per_cluster")


class Checkpoint(Protocol):
    """Where the runner computes and stores a cube."""

    def __call__(self, label: str, cube: xr.Dataset, unused: Sequence[str] = ()) -> xr.Dataset:
        """An equal cube. It does not depend on the sections and settings ``unused``."""


def keep_lazy(label: str, cube: xr.Dataset, unused: Sequence[str] = ()) -> xr.Dataset:
    """The checkpoint that does nothing."""
    return cube


def announced(result: xr.Dataset) -> xr.Dataset:
    """Warn the caller of a public method of what is known of its result already."""
    for message in stack_warnings(result):
        warnings.warn(message, CubesarWarning, stacklevel=3)
    return result
