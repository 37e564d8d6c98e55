"""Headerless binary rasters, read lazily by window."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np

from cubesar._errors import CubesarError

_CHUNK_BYTES = 48e6
_CHUNK_COLUMNS = 1024


def open_rasters(
    paths: Sequence[Path], shape: tuple[int, int], dtype: str, window: tuple[int, int] | None = None
) -> da.Array:
    """Row-major files of one size, as a lazy array shaped (files, rows, columns).

    Each chunk holds a window of every file, which is how the stages read.
    """
    sample = np.dtype(dtype)
    for path in paths:
        if not path.is_file():
            raise CubesarError(f"{path} is missing.")
        if (size := path.stat().st_size) != (needed := shape[0] * shape[1] * sample.itemsize):
            raise CubesarError(
                f"{path} has {size:,} bytes, but {shape[0]} lines of {shape[1]} samples need "
                f"{needed:,}. Is it truncated, or from another subset?"
            )
    columns = min(shape[1], _CHUNK_COLUMNS)
    rows = max(int(_CHUNK_BYTES / (len(paths) * columns * sample.itemsize)), 1)
    rows, columns = window or (rows, columns)
    files = [(str(path.resolve()), path.stat().st_mtime_ns) for path in paths]
    return da.blockwise(
        partial(_read_windows, files, shape, sample),
        "fyx",
        *(da.arange(shape[0], chunks=rows), "y", da.arange(shape[1], chunks=columns), "x"),
        token="read-rasters",
        new_axes={"f": len(paths)},
        meta=np.empty((0, 0, 0), sample.newbyteorder("=")),
    )


def _read_windows(
    files: list[tuple[str, int]],
    shape: tuple[int, int],
    sample: np.dtype,
    rows: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    block = np.empty((len(files), rows.size, columns.size), sample.newbyteorder("="))
    for layer, (path, _) in zip(block, files, strict=True):
        image = np.memmap(path, sample, "r", shape=shape)
        layer[:] = image[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    return block


def zero_as_missing(values: da.Array) -> da.Array:
    """NaN where a processor has written zero for no data."""
    return da.where(values == 0, np.float32("nan"), values)
