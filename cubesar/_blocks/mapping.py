"""Mapping a kernel with many inputs and outputs over the tiles of nested grids."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.capacity import keep_freed_memory
from cubesar._blocks.layout import Layout, Pair
from cubesar._blocks.reread import reread
from cubesar._blocks.tasks import only_block
from cubesar._cubes.variables import VARIABLES
from cubesar._kernels.core.compiled import one_blas_thread
from cubesar._kernels.core.grids import Level, Patch

Arrays = dict[str, np.ndarray]
_LEVELS: tuple[Level, ...] = ("pixel", "node", "cell", "group", "tile", "district")
_SIZES = {"axis": 2, "trait": 3, "term": 4}


@dataclass(frozen=True)
class Tile:
    """Where a kernel is working: in one tile, or with no ``index`` in the whole scene."""

    layout: Layout
    index: Pair | None
    halo: Mapping[Level, Pair]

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


Kernel = Callable[[Arrays, Tile], Arrays]


def map_tiles(
    kernel: Kernel,
    cube: xr.Dataset,
    inputs: Iterable[str],
    outputs: Iterable[str],
    halo: Mapping[Level, Pair] | None = None,
) -> xr.Dataset:
    """Add ``outputs`` to a cube, lazily, by running ``kernel`` once per tile.

    Inputs on a grid arrive cut to the tile and its halo; the others arrive whole.
    """
    return _map_parts(Layout.of(cube), kernel, cube, inputs, outputs, halo or {}, ())


def map_districts(
    kernel: Kernel,
    cube: xr.Dataset,
    inputs: Iterable[str],
    outputs: Iterable[str],
    halo: Mapping[Level, Pair] | None = None,
    whole: Sequence[str] = (),
) -> xr.Dataset:
    """As `map_tiles`, once per district. The further inputs ``whole`` arrive uncut."""
    layout = Layout.of(cube).by_district()
    return _map_parts(layout, kernel, cube, (*inputs, *whole), outputs, halo or {}, whole)


def boxed(value: object) -> np.ndarray:
    """Anything, as a district's one element of an array."""
    box = np.empty((1, 1), object)
    box[0, 0] = value
    return box


def _map_parts(
    layout: Layout,
    kernel: Kernel,
    cube: xr.Dataset,
    inputs: Iterable[str],
    outputs: Iterable[str],
    halo: Mapping[Level, Pair],
    whole: Sequence[str],
) -> xr.Dataset:
    arrays = {}
    for name in inputs:
        array = da.asarray(cube[name].data)
        level = next((x for x in _LEVELS if cube[name].dims[-2:] == layout.dims(x)), None)
        if level is None or name in whole:
            arrays[name] = (array.rechunk(-1), False)
            continue
        array = array.rechunk((*array.shape[:-2], *layout.chunks(level)))
        depth = {a: halo.get(level, (0, 0))[a] for a in (-2, -1) if array.numblocks[a] > 1}
        if any(depth.values()):
            depths = {array.ndim + axis: size for axis, size in depth.items()}
            array = da.overlap.overlap(array, depths, "none", allow_rechunk=False)
        arrays[name] = (array, True)
    # Sharing one read of the stack between passes would hold all of it in memory.
    large = [name for name in arrays if cube[name].dims == ("time", *layout.pixel_dims)]
    others = [array for name, (array, _) in arrays.items() if name not in large]
    for name in large:
        if any(da.asarray(cube[name].data).name in other.dask.layers for other in others):
            arrays[name] = (reread(arrays[name][0], after=others), True)
    counts = [len(chunks) for chunks in layout.chunks("tile")]
    return _map(layout, kernel, cube, arrays, outputs, counts, partial(Tile, layout, halo=halo))


def map_scene(
    kernel: Kernel, cube: xr.Dataset, inputs: Iterable[str], outputs: Iterable[str]
) -> xr.Dataset:
    """Add ``outputs`` to a cube, lazily, in one task. Only for what is small in any scene."""
    arrays = {name: (da.asarray(cube[name].data).rechunk(-1), False) for name in inputs}
    layout = Layout.of(cube)
    return _map(layout, kernel, cube, arrays, outputs, None, partial(_whole_scene, layout))


def _map(
    layout: Layout,
    kernel: Kernel,
    cube: xr.Dataset,
    arrays: dict[str, tuple[da.Array, bool]],
    outputs: Iterable[str],
    counts: list[int] | None,
    locate: Callable[[Pair], Tile],
) -> xr.Dataset:
    outputs = tuple(outputs)
    arguments: list[Any] = []
    for count, axis in zip(counts or (1, 1), "yx", strict=True):
        arguments += [da.arange(count, chunks=1), (axis,)]
    for name, (array, tiled) in arrays.items():
        uncut = tuple(f"{name}{axis}" for axis in range(array.ndim - 2 * tiled))
        arguments += [array, (*uncut, "y", "x") if tiled else uncut]
    bundles = da.blockwise(
        partial(_run, kernel, locate, tuple(arrays), outputs),
        ("y", "x"),
        *arguments,
        token=getattr(kernel, "func", kernel).__name__.strip("_"),
        align_arrays=False,
        adjust_chunks={"y": 1, "x": 1},
        meta=np.empty((0, 0), object),
    )
    variables = {}
    for name in outputs:
        spec = VARIABLES[name]
        leading = {dim: (_SIZES | dict(cube.sizes))[dim] for dim in spec.leading}
        grid = {}
        if spec.level:
            sizes = layout.chunks(spec.level) if counts else layout.patch(spec.level).shape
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
        dims = (*leading, *(layout.dims(spec.level) if spec.level else ()))
        variables[name] = xr.Variable(dims, data, spec.attrs)
    return cube.assign(variables)


def _whole_scene(layout: Layout, index: Pair) -> Tile:
    return Tile(layout, None, {})


def _run(
    kernel: Kernel,
    locate: Callable[[Pair], Tile],
    inputs: tuple[str, ...],
    outputs: tuple[str, ...],
    row: np.ndarray,
    column: np.ndarray,
    *blocks: Any,
) -> Arrays:
    arrays = {
        name: np.asarray(only_block(block)) for name, block in zip(inputs, blocks, strict=True)
    }
    keep_freed_memory()
    with one_blas_thread():
        result = kernel(arrays, locate((int(row[0]), int(column[0]))))
    return {name: np.asarray(result[name], VARIABLES[name].dtype) for name in outputs}


def _pick(name: str, bundle: Any) -> np.ndarray:
    return only_block(bundle)[name]
