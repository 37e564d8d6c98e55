"""Overlapping windows of a lazy image, each read by the task that needs it."""

from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np


@dataclass(frozen=True)
class Window:
    """A part of something in storage that can be sliced."""

    source: Any
    cut: tuple[slice, ...]

    def read(self) -> np.ndarray:
        """Its values."""
        return np.asarray(self.source[self.cut])


def window(array: da.Array, cut: tuple[slice, ...]) -> Window | da.Array:
    """``array[cut]``, for `as_task`.

    Windows that share chunks pile up in memory, as Dask cuts all from a chunk once it has read it.
    So where the array comes straight from storage, each window does too.
    """
    key = f"original-{array.name}"
    return Window(array.dask[key], cut) if key in array.dask.layers else array[cut]
