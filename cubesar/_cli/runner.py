"""Running a method stage by stage, with what lies between the stages on disk."""

from pathlib import Path

import xarray as xr

from cubesar._cli.progress import progress
from cubesar._cubes.layout import Layout
from cubesar._cubes.settings import Settings
from cubesar._io import store
from cubesar._methods.hiraps import hiraps_flow

# Input is staged if one tile of all dates needs chunks of this many times its own size.
_MAX_OVERREAD = 4


class Checkpoints:
    """Computes each cube that it is given into a folder, and hands back the stored one."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stored: set[str] = set()
        self._count = 0

    def __call__(self, label: str, cube: xr.Dataset) -> xr.Dataset:
        """Store the variables that are new."""
        new = [
            name
            for name, variable in cube.data_vars.items()
            if variable.chunks is not None and variable.data.name not in self._stored
        ]
        self._count += 1
        path = self._folder / f"{self._count}.zarr"
        with progress(label):
            store.write(cube[new], path)
        stored = {name: variable.variable for name, variable in store.read(path).data_vars.items()}
        self._stored |= {variable.data.name for variable in stored.values() if variable.chunks}
        return cube.assign(stored)


def run_method(stack: xr.Dataset, settings: Settings, target: Path, overwrite: bool) -> xr.Dataset:
    """Run HiRAPS into a store, and return that."""
    # Building the whole graph once raises every error that needs no pixels, before any work.
    hiraps_flow(stack, settings, lambda label, cube: cube)
    with store.scratch_folder(target) as scratch:
        stack = _readable_by_tile(stack, Layout.plan(stack, settings), scratch / "stack.zarr")
        result = hiraps_flow(stack, settings, Checkpoints(scratch))
        with progress("Points"):
            return store.save(result, target, overwrite=overwrite)


def _readable_by_tile(stack: xr.Dataset, layout: Layout, path: Path) -> xr.Dataset:
    """Cut a stack of whole images into tiles on disk; in memory, that would hold all of it."""
    slc, tiles = stack["slc"], dict(zip(layout.pixel_dims, layout.tile, strict=True))
    dates, rows, columns = slc.data.chunksize
    if (
        dates == slc.sizes["time"]
        or rows * columns < _MAX_OVERREAD * layout.tile[0] * layout.tile[1]
    ):
        return stack
    with progress("Tiling"):
        store.write(xr.Dataset({"slc": slc.variable.chunk(tiles)}), path)
    return stack.assign(slc=store.read(path, {"time": -1} | tiles)["slc"].variable)
