"""Registering the ``.sar`` accessor, for which only the command line cannot afford to wait."""

import importlib
import sys
from pathlib import PurePath


def is_own_command() -> bool:
    """Whether this process is ``cubesar`` or ``python -m cubesar``, and not one of its workers."""
    # `sys.argv` will not do: it starts with "-m" at this stage, and a worker has its parent's.
    program = sys.orig_argv[-len(sys.argv) :][:1]
    return any(PurePath(word).name in ("cubesar", "cubesar.exe", "-mcubesar") for word in program)


def register_accessor() -> None:
    """Give every Dataset ``.sar``, unless it has ours already."""
    import xarray

    if getattr(getattr(xarray.Dataset, "sar", None), "__module__", None) != __name__:
        xarray.register_dataset_accessor("sar")(_sar)


def _sar(cube: object) -> object:
    # Looked up late, since it needs Dask and numba.
    return importlib.import_module("cubesar._view.accessor").SarAccessor(cube)
