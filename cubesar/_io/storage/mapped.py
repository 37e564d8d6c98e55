"""Uncompressed Zarr arrays on a disk, read through memory maps.

Zarr reads and copies every chunk that a window touches. A map reads only the window, so the chunks
of such an array do not matter.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from cubesar._blocks.tasks import with_source
from cubesar._errors import CubesarError
from cubesar._io.storage.location import Location
from cubesar._io.storage.retrying_store import ROOT_METADATA, missing_store_error


@dataclass(frozen=True)
class MappedArray:
    """What Dask needs of an array: its shape and type, and windows by slices."""

    store: Location
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    metadata: Any

    @classmethod
    def of(cls, store: Location, name: str, variable: xr.Variable) -> "MappedArray | None":
        """The array, if its files hold just the values that xarray would give."""
        encoding, kind = variable.encoding, variable.dtype
        is_plain = not any(encoding.get(key) for key in ("compressors", "filters", "shards"))
        is_coded = {"scale_factor", "add_offset", "missing_value"} & set(encoding)
        if not store.is_local or kind.kind not in "fc" or is_coded or not is_plain:
            return None
        array = zarr.open_array(store.path / name, mode="r")
        codecs = array.metadata.to_dict().get("codecs", [{"configuration": {"endian": "little"}}])
        is_native = codecs[0].get("configuration") == {"endian": "little"}  # type: ignore[index, union-attr]
        fill = encoding.get("_FillValue")
        if (
            not is_native
            or array.dtype != kind
            or array.order != "C"
            or (fill is not None and fill == fill)
        ):
            return None
        return cls(store, name, variable.shape, kind, array.metadata)

    @property
    def ndim(self) -> int:
        """The number of dimensions."""
        return len(self.shape)

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        chunk = self.metadata.chunks
        ends = [cut.indices(size)[:2] for cut, size in zip(window, self.shape, strict=True)]
        values = np.empty([stop - start for start, stop in ends], self.dtype)
        touched = (range(a // n, -(-b // n)) for (a, b), n in zip(ends, chunk, strict=True))
        for index in product(*touched) if values.size else ():
            inside, outside = [], []
            for (start, stop), number, size in zip(ends, index, chunk, strict=True):
                first, last = max(start, number * size), min(stop, (number + 1) * size)
                inside.append(slice(first - number * size, last - number * size))
                outside.append(slice(first - start, last - start))
            values[tuple(outside)] = self._chunk(index)[tuple(inside)]
        return values

    def _chunk(self, index: tuple[int, ...]) -> np.ndarray:
        file = self.store.path / self.name / self.metadata.encode_chunk_key(index)
        shape = self.metadata.chunks
        try:
            if file.stat().st_size != np.prod(shape) * self.dtype.itemsize:
                raise CubesarError(f"{file} is not a whole chunk. Is it truncated?")
            return np.memmap(file, self.dtype, "r", shape=shape)
        except FileNotFoundError:
            if not any((self.store.path / root).exists() for root in ROOT_METADATA):
                raise missing_store_error(self.store) from None
            return np.broadcast_to(self.metadata.fill_value or 0, shape)


def from_windows(source: Any, chunks: tuple[int, ...], name: str) -> da.Array:
    """A lazy array of something that takes nothing but a slice along each axis."""
    meta = np.empty((0,) * source.ndim, source.dtype)
    return with_source(da.from_array(source, chunks, name, getitem=_window, meta=meta), source)


def _window(source: Any, window: tuple[slice, ...]) -> np.ndarray:
    """Dask would merge any later indexing into its own getter."""
    return source[window]
