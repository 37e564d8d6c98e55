"""Stacking pairs whose every layer is a raster of its own."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.layers import Computed, Layer, Shape, lazy_image, zero_is_nan
from cubesar._io.formats.map_alignment import CHUNK, Extent, Raster, shared_extent
from cubesar._io.formats.names import DatePair
from cubesar._io.formats.optional import optional_layer
from cubesar._io.readers.pairs.components import with_components
from cubesar._io.readers.pairs.pair_layers import with_coherence, with_phase
from cubesar._io.readers.stacks.flattening import MAP, RADAR

SENTINEL_WAVELENGTH = 0.055465763


@dataclass(frozen=True)
class PairGrid:
    """The pixels of the pairs. In radar coordinates there is no ``extent``."""

    extent: Extent | None
    shape: Shape
    tile: Shape
    notes: list[str]

    @property
    def dims(self) -> tuple[str, str]:
        """Those of an image."""
        return MAP if self.extent else RADAR

    def place(self, raster: Raster) -> Layer:
        """A raster on these pixels, with which its own must line up."""
        if self.extent:
            return raster.on(self.extent)
        if raster.layer.shape != self.shape:
            raise CubesarError(
                f"{raster.path} has {raster.layer.shape} pixels, and the first pair {self.shape}."
            )
        return raster.layer

    def geometry(
        self, what: str, files: Iterable[Path], zero_is_missing: bool = False
    ) -> xr.Variable | None:
        """The first of these files that can be used, interpolated if it must be."""
        refusals: list[str] = []
        for file in files:
            with optional_layer(refusals, what):
                raster = Raster.inspect(file)
                if raster.bands > 1:
                    raise CubesarError(f"{file} has {raster.bands} bands, and not one.")
                if zero_is_missing:
                    raster = replace(raster, layer=Computed(zero_is_nan, (raster.layer,)))
                if self.extent and not raster.grid.lines_up_with(self.extent):
                    layer = raster.grid.interpolate(raster.layer, self.extent, file)
                    self.notes.append(f"{file.name} is interpolated to the pixels of the pairs.")
                else:
                    layer = self.place(raster)
                return xr.Variable(self.dims, lazy_image(layer, "f4", self.tile))
        self.notes.extend(refusals[:1])
        return None


def stack_rasters(
    phases: Mapping[DatePair, Path],
    coherences: Mapping[DatePair, Path],
    components: Mapping[DatePair, Path],
    tile: Shape | None,
    *,
    is_wrapped: bool = False,
    inspect: Callable[[Path, str], Raster] = lambda file, _: Raster.inspect(file),
) -> tuple[xr.Dataset, PairGrid]:
    """The pairs on the ground that they share, with ``notes``; and their grid.

    ``inspect`` finds the phase, the coherence or the components in a file.
    """
    rasters = [inspect(file, "phase") for file in phases.values()]
    if any(raster.extent for raster in rasters):
        extent, notes = shared_extent({raster.path: raster.grid for raster in rasters}, "pairs")
        cube, grid = extent.empty_cube(), PairGrid(extent, extent.shape, tile or CHUNK, notes)
    else:
        cube, grid = xr.Dataset(), PairGrid(None, rasters[0].layer.shape, tile or CHUNK, [])
    images = [
        lazy_image(grid.place(x), "c8" if x.dtype.startswith("complex") else "f4", grid.tile)
        for x in rasters
    ]
    cube.attrs["notes"] = grid.notes
    cube = with_phase(cube, phases, grid.dims, da.stack(images), is_wrapped)

    def coherence(file: Path) -> Layer:
        layer = grid.place(raster := inspect(file, "coherence"))
        return Computed(_from_bytes, (layer,)) if raster.dtype == "uint8" else layer

    cube = with_coherence(cube, coherences, coherence)
    if not is_wrapped:
        cube = with_components(cube, components, lambda x: grid.place(inspect(x, "components")))
    return cube, grid


def _from_bytes(coherence: np.ndarray) -> np.ndarray:
    return coherence / np.float32(255)
