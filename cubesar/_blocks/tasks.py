"""Single tasks, for work that no grid of tiles describes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode

from cubesar._blocks.capacity import keep_freed_memory
from cubesar._kernels.core.compiled import one_blas_thread


@dataclass(frozen=True)
class Window:
    """A part of something in storage that can be sliced."""

    source: Any
    cut: tuple[slice, ...]

    def read(self) -> np.ndarray:
        """Its values."""
        part = self.source[self.cut]
        return np.asarray(part.compute(scheduler="sync") if isinstance(part, da.Array) else part)


def with_source(array: da.Array, source: Any) -> da.Array:
    """The same array, whose graph tells `window` that it holds the values of ``source``."""
    key = _source_key(array)
    label = HighLevelGraph.from_collections(key, {key: DataNode(key, source)})
    return da.Array(HighLevelGraph.merge(array.dask, label), array.name, array.chunks, meta=array)


def window(array: da.Array, cut: tuple[slice, ...]) -> Window | da.Array:
    """``array[cut]``, for `as_task`.

    Windows that share chunks pile up in memory, as Dask cuts all from a chunk once it has read it.
    So where the array comes straight from storage, each window does too.
    """
    if (key := _source_key(array)) in array.dask.layers:
        return Window(array.dask[key](), cut)
    return Window(array, cut) if _only_reads(array) else array[cut]


def _source_key(array: da.Array) -> str:
    return f"cubesar-source-{array.name}"


def _only_reads(array: da.Array) -> bool:
    """Whether its blocks draw on one object that is not in memory, as with `xarray.open_zarr`."""
    others = [layer for name, layer in array.dask.layers.items() if name != array.name]
    if [len(layer) for layer in others] != [1]:
        return False
    (node,) = others[0].values()
    return hasattr(node, "shape") and not isinstance(node, np.ndarray)


def as_task(
    function: Callable[..., Any], shape: tuple[int, ...], dtype: Any, *arrays: da.Array | Window
) -> da.Array:
    """One call with whole arrays, as an array of one block. One of shape () may be any object."""
    axes = tuple(f"out{axis}" for axis in range(len(shape)))
    arguments: list[Any] = []
    for number, array in enumerate(arrays):
        if isinstance(array, da.Array):
            arguments += [array.rechunk(-1), tuple(f"{number}-{x}" for x in range(array.ndim))]
    windows = {number: x for number, x in enumerate(arrays) if isinstance(x, Window)}
    return da.blockwise(
        partial(_call, function, windows),
        axes,
        *arguments,
        token=getattr(function, "func", function).__name__.strip("_"),
        new_axes=dict(zip(axes, shape, strict=True)),
        meta=np.empty((0,) * len(shape), dtype),
    )


def _call(function: Callable[..., Any], windows: dict[int, Window], *blocks: Any) -> Any:
    keep_freed_memory()
    arrays = list(map(only_block, blocks))
    for number, window in windows.items():
        arrays.insert(number, window.read())
    with one_blas_thread():
        return function(*arrays)


def element_at(values: np.ndarray, index: da.Array) -> da.Array:
    """The value at one lazy index."""
    return as_task(partial(_element, values), (), values.dtype, index)


def _element(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.array(values[int(index)])


def only_block(block: Any) -> Any:
    """Dask wraps a block in one list for each dimension that the output lacks."""
    while isinstance(block, list):
        (block,) = block
    return block
