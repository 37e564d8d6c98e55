"""Stacking geocoded pairs whose every layer is a raster of its own."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._io.formats.layers import Shape
from cubesar._io.formats.map_alignment import Extent, Raster, shared_extent
from cubesar._io.formats.names import DatePair, with_pairs
from cubesar._io.readers.pairs.components import with_components

SENTINEL_WAVELENGTH = 0.055465763
_DIMS = ("pair", "y", "x")


def stack_rasters(
    phases: Mapping[DatePair, Raster],
    coherences: Sequence[Path],
    components: Mapping[DatePair, Path],
    tile: Shape | None,
    *,
    is_wrapped: bool = False,
    zero_is_missing: bool = True,
) -> tuple[xr.Dataset, Extent]:
    """The pairs on the ground that they share, with ``notes``; and that ground's grid.

    ``coherences`` are in the order of the phases, or empty. Any pair may lack ``components``.
    """
    extent, notes = shared_extent({raster.path: raster.grid for raster in phases.values()}, "pairs")
    cube = with_pairs(extent.empty_cube(), phases).assign_attrs(notes=notes)
    images = [raster.lazy(extent, tile, zero_is_missing) for raster in phases.values()]
    if is_wrapped:
        images = [x if x.dtype.kind == "c" else da.exp(np.complex64(1j) * x) for x in images]
    cube["interferogram" if is_wrapped else "unwrapped_phase"] = _DIMS, da.stack(images)
    if coherences:
        layers = [Raster.inspect(file).coherence(extent, tile) for file in coherences]
        cube["coherence"] = _DIMS, da.stack(layers)
    if not is_wrapped:
        labels = {x: Raster.inspect(components[x]).on(extent) for x in phases if x in components}
        cube = with_components(cube, list(phases), labels)
    return cube, extent


def inspected(files: Mapping[DatePair, Path]) -> dict[DatePair, Raster]:
    """The header of each pair's file."""
    return {pair: Raster.inspect(file) for pair, file in files.items()}
