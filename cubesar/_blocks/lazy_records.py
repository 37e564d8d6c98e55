"""Mapping a kernel that returns a record over blocks, and picking its fields as lazy arrays."""

from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any, Generic, TypeVar

import dask.array as da
import numpy as np
from dask.core import flatten
from dask.sizeof import sizeof
from numpy.typing import ArrayLike, DTypeLike

from cubesar._kernels.core.compiled import one_blas_thread
from cubesar._kernels.core.records import Record

Result = TypeVar("Result", bound=Record)
_AXES = "kyx"


class LazyRecords(Generic[Result]):
    """What a kernel returns for each block, with arguments given by name.

    Dask arrays, of up to three axes, arrive block by block. They broadcast as in numpy: from the
    last axis, and along any axis that has one block. Other arguments arrive as they are.
    """

    def __init__(self, kernel: Callable[..., Result], /, **arguments: object) -> None:
        signature(kernel).bind(**arguments)  # A misspelt name fails before anything is computed.
        arrays = {name: x for name, x in arguments.items() if isinstance(x, da.Array)}
        constants = {name: x for name, x in arguments.items() if name not in arrays}
        indexed: list[Any] = []
        for array in arrays.values():
            indexed += [array, _AXES[3 - array.ndim :]]
        self._records = da.blockwise(
            partial(_call_by_name, partial(kernel, **constants), tuple(arrays)),
            _AXES,
            *indexed,
            token=kernel.__name__.strip("_"),
            align_arrays=False,
            adjust_chunks=dict.fromkeys(_AXES, 1),
            meta=np.empty((0, 0, 0), object),
        )

    def pick(
        self, field: Callable[[Result], ArrayLike], chunks: tuple, dtype: DTypeLike
    ) -> da.Array:
        """One field of all blocks. If it has fewer than three axes, they are the last ones."""
        axes = _AXES[3 - len(chunks) :]
        return da.blockwise(
            partial(_pick, field, dtype),
            axes,
            self._records,
            _AXES,
            adjust_chunks=dict(zip(axes, chunks, strict=True)),
            meta=np.empty((0,) * len(axes), dtype),
        )

    def reduce(self, function: Callable[[list[Result]], object]) -> da.Array:
        """One lazy object from the records of all blocks, in one task. Only for small records."""
        return da.blockwise(
            partial(_reduce, function), "", self._records, _AXES, meta=np.empty((), object)
        )


@sizeof.register(Record)
def _record_bytes(record: Record) -> int:
    """A worker decides what to spill by this."""
    return sum(map(sizeof, vars(record).values()))


def _call_by_name(kernel: Callable[..., Record], names: tuple[str, ...], *blocks: Any) -> Record:
    with one_blas_thread():
        return kernel(**dict(zip(names, blocks, strict=True)))


def _pick(field: Callable[[Any], ArrayLike], dtype: DTypeLike, nested: Any) -> np.ndarray:
    # Dask wraps a block in one list for each axis that the output lacks.
    (record,) = flatten([nested])
    return np.asarray(field(record), dtype)


def _reduce(function: Callable[[list], object], nested: list) -> object:
    return function(list(flatten(nested)))
