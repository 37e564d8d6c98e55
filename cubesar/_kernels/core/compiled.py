"""How kernels are compiled, and how they share the processor."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
import scipy.linalg  # noqa: F401  (loads the BLAS that numba calls, so that it is limited too)
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a serial kernel that releases the GIL: Dask owns the threads.

    There is no ``fastmath``: it lets a value depend on its place in a vector register, and so on
    the block that holds it.
    """
    return cast(Function, numba.njit(nogil=True, cache=True, error_model="numpy")(function))


def vectorised(function: Function) -> Function:
    """As `compiled`, but sums may be reordered. For kernels whose blocks are always the same."""
    options = {"nogil": True, "cache": True, "error_model": "numpy"}
    return cast(Function, numba.njit(fastmath={"reassoc", "contract"}, **options)(function))


_lock = threading.Lock()
_limits: list[Any] = []
_controller = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is process-wide, so the last task to leave lifts it."""
    with _lock:
        limit = partial(_controller().limit, limits=1, user_api="blas")
        _limits.append(None if _limits else _in_a_new_thread(limit))
    try:
        yield
    finally:
        with _lock:
            if (first := _limits.pop()) is not None:
                _in_a_new_thread(first.restore_original_limits)


def _in_a_new_thread(action: Callable[[], Any]) -> Any:
    """The thread that sets OpenBLAS's limit keeps all others from it while it lives."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(action).result()
