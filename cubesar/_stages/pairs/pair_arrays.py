"""The images of a pairs cube as kernels take them: masked, and by tile or by image."""

from collections.abc import Callable
from math import prod, sqrt

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.capacity import block_bytes
from cubesar._cubes.ground import image_dims
from cubesar._cubes.settings import Settings

# Smaller tiles would cost more to schedule than to compute.
MIN_TILE_SIDE = 8
# Where a cube does not say how many looks it has: about those of LiCSAR's and HyP3's products.
# Their loops then show whether they are noisier.
_USUAL_LOOKS = 50.0
# Pairs without coherence are taken as good, until their loops show otherwise.
_ASSUMED_COHERENCE = 0.9
# Chunks of over so many tiles are cut up in storage first, or a task would hold them for all pairs.
_TILES_PER_CHUNK = 4
IMAGES = ("interferogram", "unwrapped_phase", "coherence", "connected_component")

# Stores a cube between two passes under a label, where a runner does that, and gives it back.
Store = Callable[[str, xr.Dataset], xr.Dataset]


def unstored(label: str, cube: xr.Dataset) -> xr.Dataset:
    """The `Store` that keeps all lazy."""
    return cube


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


def looks_of(pairs: xr.Dataset) -> da.Array:
    """The independent samples behind each pixel's coherence."""
    if "effective_looks" in pairs:
        return da.asarray(pairs["effective_looks"].data)
    looks = pairs.attrs.get("looks", _USUAL_LOOKS) if "coherence" in pairs else _USUAL_LOOKS
    return da.asarray(np.array(float(looks)))


def tiled_images(pairs: xr.Dataset, settings: Settings) -> dict[str, da.Array]:
    """The unwrapped ``phase``, ``coherence`` and ``component``, with all pairs in each chunk."""
    chunks = (-1, *pair_tile(pairs, settings))
    phase = da.asarray(masked_images(pairs, pairs["unwrapped_phase"].variable).data).rechunk(chunks)

    def layer(name: str, default: np.generic) -> da.Array:
        if name in pairs:
            return da.asarray(pairs[name].data).rechunk(chunks)
        return da.full(phase.shape, default, chunks=phase.chunks)

    return {
        "phase": phase,
        "coherence": layer("coherence", np.float32(_ASSUMED_COHERENCE)),
        "component": layer("connected_component", np.uint8(1)),
    }


def ready_for_tiles(pairs: xr.Dataset, settings: Settings, store: Store) -> xr.Dataset:
    """The pairs in chunks from which one tile of all pairs can be read on its own."""
    tile = dict(zip(image_dims(pairs), pair_tile(pairs, settings), strict=True))
    most = _TILES_PER_CHUNK * prod(tile.values())
    return _cut(pairs, tile, store, lambda chunk: prod(chunk[1:]) > most)


def ready_for_images(pairs: xr.Dataset, store: Store) -> xr.Dataset:
    """The pairs in chunks from which one whole image can be read on its own."""
    return _cut(pairs, {"pair": 1}, store, lambda chunk: chunk[0] > 1)


def _cut(
    pairs: xr.Dataset, chunks: dict[str, int], store: Store, too_large: Callable[[tuple], bool]
) -> xr.Dataset:
    lazy = [name for name in IMAGES if name in pairs and pairs[name].chunks]
    cut = {x: pairs[x].variable.chunk(chunks) for x in lazy if too_large(pairs[x].data.chunksize)}
    return pairs.assign(store("Tiling", xr.Dataset(cut)).variables) if cut else pairs
