"""What varies slowly across an image, kept at a few columns so that a graph stays small."""

from functools import partial

import dask.array as da
import numpy as np

# A line between these errs by 1/1024 of what one line across the swath would, for a parabola.
_POINTS = 33
_CHUNK = 4096


def profile_columns(width: int) -> np.ndarray:
    """The few columns."""
    return np.linspace(0, width - 1, _POINTS)


def across_swath(profiles: np.ndarray, width: int) -> da.Array:
    """Values shaped (k, `profile_columns`), lazily at every column."""
    columns, kernel = da.arange(width, chunks=_CHUNK), partial(_stretch, profiles, width)
    return da.blockwise(
        kernel, "kx", columns, "x", new_axes={"k": len(profiles)}, meta=profiles[:0, :0]
    )


def _stretch(profiles: np.ndarray, width: int, columns: np.ndarray) -> np.ndarray:
    return np.array([np.interp(columns, profile_columns(width), values) for values in profiles])
