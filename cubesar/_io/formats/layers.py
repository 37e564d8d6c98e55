"""Images in files, and lazy arrays that read them by window.

A layer is small and holds no open file, so it travels to workers. It carries its file's size and
time, so that the name of an array changes when the file does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import dask.array as da
import numpy as np
from dask.base import tokenize

from cubesar._errors import CubesarError
from cubesar._io.formats.file_log import log_file
from cubesar._io.storage.mapped import from_windows

Shape = tuple[int, int]
_CHUNK_BYTES = 48e6
_CHUNK_COLUMNS = 1024


class Layer(Protocol):
    """One image."""

    @property
    def shape(self) -> Shape:
        """Rows and columns."""

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """A window that lies within the image."""


@dataclass(frozen=True)
class File:
    """A file as it was when it was opened."""

    path: str
    size: int
    changed: int

    @classmethod
    def at(cls, path: Path) -> "File":
        """The file, which must exist."""
        if not path.is_file():
            raise CubesarError(f"{path} is missing.")
        status, real = path.stat(), str(path.resolve())
        log_file(real, path)
        return cls(real, status.st_size, status.st_mtime_ns)


@dataclass(frozen=True)
class BinaryBand:
    """A band of a headerless binary file. ``strides`` are the bytes per line and per sample."""

    file: File
    shape: Shape
    dtype: str
    offset: int
    strides: Shape

    @classmethod
    def of(
        cls,
        path: Path,
        shape: Shape,
        dtype: str,
        *,
        band: int = 0,
        bands: int = 1,
        scheme: str = "BIL",
        header: int = 0,
    ) -> "BinaryBand":
        """A band interleaved by line, pixel or band. The file must have just the right size."""
        file, size = File.at(path), np.dtype(dtype).itemsize
        line = shape[1] * size
        if file.size != (needed := header + bands * shape[0] * line):
            raise CubesarError(
                f"{path} has {file.size:,} bytes, but {shape[0]} lines of {shape[1]} samples need "
                f"{needed:,}. Is it truncated, or from another subset?"
            )
        layouts = {
            "BIL": (line, (bands * line, size)),
            "BIP": (size, (bands * line, bands * size)),
            "BSQ": (shape[0] * line, (line, size)),
        }
        if scheme.upper() not in layouts or band >= bands:
            raise CubesarError(f"{path} has no band {band + 1} in the layout '{scheme}'.")
        step, strides = layouts[scheme.upper()]
        return cls(file, shape, dtype, header + band * step, strides)

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """A window; pairs of integers become complex."""
        data = np.memmap(self.file.path, mode="r")
        window = np.ndarray(self.shape, self.dtype, data, self.offset, self.strides)[rows, columns]
        return as_complex(window)


@dataclass(frozen=True)
class Constant:
    """One value everywhere."""

    value: float
    shape: Shape

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """A window."""
        return np.broadcast_to(self.value, self.shape)[rows, columns]


@dataclass(frozen=True)
class Computed:
    """A function of the windows of other layers."""

    function: Callable[..., np.ndarray]
    layers: tuple[Layer, ...]

    @property
    def shape(self) -> Shape:
        """That of its layers."""
        return self.layers[0].shape

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """A window."""
        return self.function(*(layer.read(rows, columns) for layer in self.layers))


@dataclass(frozen=True)
class BoundlessWindow:
    """A layer on another grid, whose first pixel is at ``offset`` in it. Beyond it is NaN."""

    layer: Layer
    offset: Shape
    shape: Shape

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """A window."""
        source, padding = [], []
        for cut, shift, size in zip((rows, columns), self.offset, self.layer.shape, strict=True):
            start, stop = (min(max(end + shift, 0), size) for end in (cut.start, cut.stop))
            if start == stop:
                return np.full((rows.stop - rows.start, columns.stop - columns.start), np.nan)
            source.append(slice(start, stop))
            padding.append((start - cut.start - shift, cut.stop + shift - stop))
        values = self.layer.read(*source)
        values = values.astype(np.result_type(values, "f4"), copy=False)
        return np.pad(values, padding, constant_values=np.nan) if np.any(padding) else values


@dataclass(frozen=True)
class Upsampled:
    """A coarse layer whose samples lie at ``first + step * index``, interpolated bilinearly."""

    layer: Layer
    first: tuple[float, float]
    step: tuple[float, float]
    shape: Shape

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """A window."""
        axes = []
        for axis, cut in enumerate((rows, columns)):
            position = (np.arange(cut.start, cut.stop) - self.first[axis]) / self.step[axis]
            last = self.layer.shape[axis] - 1
            before = np.floor(position).astype(int).clip(0, max(last - 1, 0))
            axes.append((before, (before + 1).clip(max=last), position - before))
        values = self.layer.read(*(slice(a[0], b[-1] + 1) for a, b, _ in axes)).astype(float)
        for before, after, weight in axes:
            low, high = values[before - before[0]], values[after - before[0]]
            values = (low + weight[:, None] * (high - low)).T
        return values


def as_complex(values: np.ndarray) -> np.ndarray:
    """Records of a real and an imaginary part as complex numbers; other values as they are."""
    names = values.dtype.names
    return join_parts(values[names[0]], values[names[1]]) if names else values


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Single-precision complex numbers."""
    values = np.empty(real.shape, np.complex64)
    values.real, values.imag = real, imaginary
    return values


def read_whole(layer: Layer) -> np.ndarray:
    """All of a small layer."""
    return layer.read(slice(0, layer.shape[0]), slice(0, layer.shape[1]))


def lazy_stack(layers: Sequence[Layer], dtype: str, tile: Shape | None) -> da.Array:
    """Layers of one shape as (layers, rows, columns). A chunk is a window of all of them."""
    read = partial(read_layers, tuple(layers), dtype)
    return lazy_windows(read, (len(layers), *layers[0].shape), dtype, tile)


@dataclass(frozen=True)
class _Image:
    layer: Layer
    shape: Shape
    dtype: np.dtype
    ndim: int = 2

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        cuts = (slice(*cut.indices(n)[:2]) for cut, n in zip(window, self.shape, strict=True))
        return read_layers([self.layer], self.dtype.str, *cuts)[0]


def lazy_image(layer: Layer, dtype: str, tile: Shape | None) -> da.Array:
    """One layer."""
    chunks, image = tile or _tile((1, *layer.shape)), _Image(layer, layer.shape, np.dtype(dtype))
    return from_windows(image, chunks, f"read-{tokenize(layer, dtype, chunks)}")


def _tile(shape: tuple[int, int, int]) -> Shape:
    columns = min(shape[2], _CHUNK_COLUMNS)
    return max(int(_CHUNK_BYTES / (shape[0] * columns * 8)), 1), columns


def lazy_windows(
    read: Callable[[slice, slice], np.ndarray],
    shape: tuple[int, int, int],
    dtype: Any,
    tile: Shape | None,
) -> da.Array:
    """An array whose chunks are ``read(rows, columns)``."""
    tile = tile or _tile(shape)
    rows, columns = da.arange(shape[1], chunks=tile[0]), da.arange(shape[2], chunks=tile[1])
    return da.blockwise(
        partial(_read_window, read),
        "kyx",
        rows,
        "y",
        columns,
        "x",
        token="read",
        new_axes={"k": shape[0]},
        align_arrays=False,
        meta=np.empty((0, 0, 0), dtype),
    )


def zero_is_nan(values: Any) -> Any:
    """NaN where a processor has written zero for no data, in a plain or a lazy array."""
    return np.where(values == 0, np.float32("nan"), values)


def _read_window(
    read: Callable[[slice, slice], np.ndarray], rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    return read(*(slice(int(index[0]), int(index[-1]) + 1) for index in (rows, columns)))


def read_layers(layers: Sequence[Layer], dtype: str, rows: slice, columns: slice) -> np.ndarray:
    """A window of each."""
    block = np.empty((len(layers), rows.stop - rows.start, columns.stop - columns.start), dtype)
    for image, layer in zip(block, layers, strict=True):
        image[:] = layer.read(rows, columns)
    return block
