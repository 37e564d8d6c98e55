"""Running a method stage by stage, with what lies between the stages on disk."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import xarray as xr

from cubesar._cli.progress import progress
from cubesar._cli.survey import empty_dates, without
from cubesar._cubes.layout import Layout
from cubesar._cubes.settings import Settings
from cubesar._io import store
from cubesar._io.choices import Choices
from cubesar._io.open import open_with
from cubesar._methods.points import point_flow
from cubesar._methods.sbas import sbas_flow

# A store is first cut into tiles on disk if reading a tile reads this many times its size.
_MAX_OVERREAD = 6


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


def run_method(
    source: Path,
    choices: Choices,
    stack: xr.Dataset,
    method: str,
    settings: Settings,
    target: Path,
    overwrite: bool,
) -> xr.Dataset:
    """Run a method on the stack that ``source`` holds, into a store, and return that."""
    # Building the whole graph once raises every error that needs no pixels, before any work.
    flow = (
        partial(sbas_flow, settings=settings)
        if method == "sbas"
        else partial(point_flow, method=method, settings=settings)
    )
    flow(stack)
    if "slc" in stack and (empty := empty_dates(stack)):
        stack, choices = without(stack, empty), replace(choices, exclude=(*choices.exclude, *empty))
    with store.scratch_folder(target) as scratch:
        if method != "sbas":
            stack = _by_tile(
                source, choices, stack, Layout.plan(stack, settings), scratch / "stack.zarr"
            )
        result = flow(stack, checkpoint=Checkpoints(scratch))
        with progress("Points"):
            return store.save(result, target, overwrite=overwrite)


def _by_tile(
    source: Path, choices: Choices, stack: xr.Dataset, layout: Layout, staging: Path
) -> xr.Dataset:
    """The stack, with each tile read on its own. Rechunking would hold a share of the scene."""
    slc = stack["slc"]
    overread = math.prod(
        min(tile + chunk, size) / min(tile, size)
        for tile, chunk, size in zip(layout.tile, slc.data.chunksize[1:], layout.shape, strict=True)
    )
    if not store.detect(source) or overread <= _MAX_OVERREAD:
        return open_with(source, choices, layout.tile).assign_attrs(stack.attrs)
    with progress("Tiling"):
        tiles = dict(zip(layout.pixel_dims, layout.tile, strict=True))
        cut = {dim: tiles[dim] for dim in tiles if max(slc.chunksizes[dim]) > tiles[dim]}
        store.write(xr.Dataset({"slc": slc.variable.chunk(cut)}), staging)
    return stack.assign(slc=store.read(staging, layout.tile)["slc"].variable)
