"""Mapping a task with many inputs and outputs over the tiles of nested grids.

A task's signature says what it reads and writes. After any arguments that `functools.partial` has
bound, it takes its `Tile`. Each keyword-only parameter is then a `Record` of the cube's variables,
or the one variable of its name. It returns a `Record` of new variables, or a tuple of them. All are
checked against the registry. A parameter of `Record | None` is None unless the cube has it all.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from types import UnionType
from typing import Any, get_args

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.capacity import keep_freed_memory
from cubesar._blocks.layout import Layout, Pair
from cubesar._blocks.reread import reread
from cubesar._blocks.tasks import only_block
from cubesar._cubes.variables import FIXED_SIZES, VARIABLES, lacking, validate
from cubesar._kernels.core.compiled import one_blas_thread
from cubesar._kernels.core.grids import Level, Patch, Patches
from cubesar._kernels.core.records import (
    Record,
    from_variables,
    names_in,
    to_variables,
    variable_names,
)

Task = Callable[..., Record | tuple[Record, ...]]
Halo = Mapping[Level, Pair]


@dataclass(frozen=True)
class Tile:
    """Where a task is working: in one tile, or with no ``index`` in the whole scene."""

    layout: Layout
    index: Pair | None = None
    halo: Halo = field(default_factory=dict)

    @property
    def patches(self) -> Patches:
        """Its own pixels, and the nodes and cells of its inputs."""
        return Patches(
            pixels=self.inner("pixel"), nodes=self.outer("node"), cells=self.outer("cell")
        )

    def inner(self, level: Level) -> Patch:
        """The patch of the outputs."""
        return self.layout.patch(level, self.index)

    def outer(self, level: Level) -> Patch:
        """The patch of the inputs, with their halo."""
        return self.layout.patch(level, self.index, self.halo.get(level, (0, 0)))

    def trim(self, level: Level) -> tuple[slice, slice]:
        """Where the outputs lie in the inputs."""
        inner, outer = self.inner(level), self.outer(level)
        top, left = (inner.start[axis] - outer.start[axis] for axis in (0, 1))
        return slice(top, top + inner.shape[0]), slice(left, left + inner.shape[1])


def map_tiles(task: Task, cube: xr.Dataset, halo: Halo | None = None) -> xr.Dataset:
    """Add a task's outputs to a cube, lazily, by running it once per tile.

    Inputs on a grid arrive cut to the tile and its halo. The others arrive whole, as do the groups.
    """
    return _map(task, cube, Tile(Layout.of(cube), (0, 0), halo or {}))


def map_districts(task: Task, cube: xr.Dataset, halo: Halo | None = None) -> xr.Dataset:
    """As `map_tiles`, once per district."""
    return _map(task, cube, Tile(Layout.of(cube).by_district(), (0, 0), halo or {}))


def map_scene(task: Task, cube: xr.Dataset) -> xr.Dataset:
    """Add a task's outputs to a cube, lazily, in one task. Only for what is small in any scene."""
    return _map(task, cube, Tile(Layout.of(cube)))


def boxed(value: object) -> np.ndarray:
    """Anything, as a district's one element of an array."""
    box = np.empty((1, 1), object)
    box[0, 0] = value
    return box


def _map(task: Task, cube: xr.Dataset, first: Tile) -> xr.Dataset:
    layout, signature = first.layout, inspect.signature(task)
    kinds = {
        x.name: _kind_in(cube, x.annotation)
        for x in signature.parameters.values()
        if x.kind == x.KEYWORD_ONLY
    }
    inputs = list(dict.fromkeys(name for item in kinds.items() for name in names_in(*item)))
    validate(cube, *inputs)
    if "term" not in cube.dims:
        raise lacking("term")
    arguments: list[Any] = []
    for axis, chunks in zip("yx", layout.chunks("tile"), strict=True):
        arguments += [da.arange(len(chunks) if first.index else 1, chunks=1), (axis,)]
    for name, (array, is_cut) in _cut(cube, inputs, first).items():
        uncut = tuple(f"{name}{axis}" for axis in range(array.ndim - 2 * is_cut))
        arguments += [array, (*uncut, "y", "x") if is_cut else uncut]
    sizes = FIXED_SIZES | dict(cube.sizes)
    outputs = {
        name: {dim: sizes[dim] for dim in VARIABLES[name].leading}
        for name in variable_names(signature.return_annotation)
    }
    bundles = da.blockwise(
        partial(_run, task, kinds, inputs, outputs, first),
        ("y", "x"),
        *arguments,
        token=getattr(task, "func", task).__name__.strip("_"),
        align_arrays=False,
        adjust_chunks={"y": 1, "x": 1},
        meta=np.empty((0, 0), object),
    )
    return cube.assign({name: _output(bundles, name, outputs[name], first) for name in outputs})


def _kind_in(cube: xr.Dataset, kind: Any) -> Any:
    if not isinstance(kind, UnionType):
        return kind
    record = get_args(kind)[0]
    return record if set(variable_names(record)) <= set(cube.variables) else None


def _cut(cube: xr.Dataset, names: list[str], first: Tile) -> dict[str, tuple[da.Array, bool]]:
    """Each input in the blocks that the tasks take, and whether it is cut at all."""
    layout, arrays = first.layout, {}
    for name in names:
        array, level = da.asarray(cube[name].data), VARIABLES[name].level
        on_grid = level and level != "group" and cube[name].dims[-2:] == layout.dims(level)
        if not (level and on_grid and first.index):
            arrays[name] = (array.rechunk(-1), False)
            continue
        array = array.rechunk((*array.shape[:-2], *layout.chunks(level)))
        depth = {a: first.halo.get(level, (0, 0))[a] for a in (-2, -1) if array.numblocks[a] > 1}
        if any(depth.values()):
            depths = {array.ndim + axis: size for axis, size in depth.items()}
            array = da.overlap.overlap(array, depths, "none", allow_rechunk=False)
        arrays[name] = (array, True)
    # Sharing one read of the stack between passes would hold all of it in memory.
    others = [array for name, (array, _) in arrays.items() if name != "slc"]
    if "slc" in arrays and any(da.asarray(cube["slc"].data).name in x.dask.layers for x in others):
        arrays["slc"] = (reread(arrays["slc"][0], after=others), True)
    return arrays


def _output(bundles: da.Array, name: str, leading: dict[str, int], first: Tile) -> xr.Variable:
    spec, layout, grid = VARIABLES[name], first.layout, {}
    if spec.level:
        sizes = layout.chunks(spec.level) if first.index else layout.patch(spec.level).shape
        grid = dict(zip("yx", sizes, strict=True))
    data = da.blockwise(
        partial(_pick, name),
        (*leading, *grid),
        bundles,
        ("y", "x"),
        token=name,
        new_axes=leading,
        adjust_chunks=grid,
        meta=np.empty((0,) * (len(leading) + len(grid)), spec.dtype),
    )
    return xr.Variable(spec.dims(layout.pixel_dims), data, spec.attrs)


def _run(
    task: Task,
    kinds: dict[str, Any],
    inputs: list[str],
    outputs: dict[str, dict[str, int]],
    first: Tile,
    *blocks: Any,
) -> dict[str, np.ndarray]:
    row, column, *arrays = (np.asarray(only_block(block)) for block in blocks)
    tile = replace(first, index=(int(row[0]), int(column[0]))) if first.index else first
    given = dict(zip(inputs, arrays, strict=True))
    keep_freed_memory()
    with one_blas_thread():
        made = to_variables(task(tile, **{x: from_variables(x, kinds[x], given) for x in kinds}))
    for name, leading in outputs.items():
        spec = VARIABLES[name]
        # Dask trusts the shapes that it was told, so a wrong one would be stored without a word.
        shape = (*leading.values(), *(tile.inner(spec.level).shape if spec.level else ()))
        made[name] = np.asarray(made[name]).astype(spec.dtype, casting="same_kind", copy=False)
        if made[name].shape != shape:
            raise TypeError(f"'{name}' must be shaped {shape}, not {made[name].shape}.")
    return made


def _pick(name: str, bundle: Any) -> np.ndarray:
    return only_block(bundle)[name]
