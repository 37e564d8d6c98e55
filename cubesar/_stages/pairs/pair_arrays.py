"""The images of a pairs cube as kernels take them: masked, tiled, and on one datum."""

from math import prod, sqrt

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.capacity import block_bytes
from cubesar._blocks.lazy_records import LazyRecords
from cubesar._cubes.ground import image_dims
from cubesar._cubes.settings import Settings
from cubesar._kernels.pairs.datum import datum_candidate, datum_phase

# Smaller tiles would cost more to schedule than to compute.
MIN_TILE_SIDE = 8


def pair_tile(pairs: xr.Dataset, settings: Settings) -> tuple[int, int]:
    """The pixels of one task, which holds the phase and the coherence of all pairs."""
    pixel_bytes = 8 * pairs.sizes["pair"]
    total = pixel_bytes * prod(pairs.sizes[dim] for dim in image_dims(pairs))
    side = max(int(sqrt(block_bytes(settings, total) / pixel_bytes)), MIN_TILE_SIDE)
    return side, side


def masked_images(cube: xr.Dataset, images: xr.Variable) -> xr.Variable:
    """The images, with NaN where the cube's mask excludes a pixel."""
    if "mask" not in cube.variables:
        return images
    return images.where(cube["mask"].variable.fillna(0) != 0).transpose(*images.dims)


def on_datum(phase: da.Array, coherence: da.Array) -> da.Array:
    """Each pair less its value at the pixel that has most pairs, and then the best coherence."""
    phase = phase.rechunk({0: -1})
    rows, columns = (da.arange(sum(sizes), chunks=(sizes,)) for sizes in phase.chunks[1:])
    candidates = LazyRecords(
        datum_candidate,
        phase=phase,
        coherence=coherence.rechunk(phase.chunks),
        rows=rows[:, None],
        columns=columns,
    )
    return phase - candidates.reduce(datum_phase, len(phase), np.float32)[:, None, None]
