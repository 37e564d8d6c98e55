"""Reading a stack tile by tile, however it is chunked. Rechunking would hold all of it."""

import math
from dataclasses import replace

import xarray as xr

from cubesar._blocks.capacity import capacity
from cubesar._cubes.ground import image_dims
from cubesar._errors import CubesarError
from cubesar._io.open import open_with
from cubesar._io.options import OpenOptions
from cubesar._io.storage import store
from cubesar._io.storage.location import Location
from cubesar._runner.checkpoints import Checkpoints, digest

# A store is first copied if reading a tile may read this many times its size; and at the lower
# figure already, if the disk has room for several such copies.
_MAX_OVERREAD, _WORTH_A_COPY, _ROOM = 6, 2, 5
# A chunk is held as it was read, as it was decoded, and as it is written.
_COPIES = 3


def open_tiled(
    source: Location,
    options: OpenOptions,
    stack: xr.Dataset,
    *,
    tile: tuple[int, int],
    checkpoints: Checkpoints,
    key: str,
) -> xr.Dataset:
    """The stack, with each chunk all dates of one tile, and read on its own."""
    slc, dims = stack["slc"], image_dims(stack)
    tiled = open_with(source, replace(options, tile=tile)).assign_attrs(stack.attrs)
    stored = slc.data.chunksize[1:]
    overread = math.prod(
        min(own + chunk, size) / min(own, size)
        for own, chunk, size in zip(tile, stored, slc.shape[1:], strict=True)
    )
    if not store.detect(source) or store.is_mapped(source, "slc"):
        return tiled
    if overread <= (_WORTH_A_COPY if checkpoints.has_room(_ROOM * slc.nbytes) else _MAX_OVERREAD):
        return tiled
    # Each task reads whole tiles that span a stored chunk, on as many dates as fit.
    window = [own * math.ceil(chunk / own) for own, chunk in zip(tile, stored, strict=True)]
    image = slc.dtype.itemsize * math.prod(map(min, window, slc.shape[1:]))
    if (dates := int(capacity().per_thread / (_COPIES * image))) < slc.data.chunksize[0]:
        raise CubesarError(
            f"One chunk of {source} needs {_COPIES * image * slc.data.chunksize[0] / 1e9:.1f} GB "
            f"to read, and each thread has {capacity().per_thread / 1e9:.1f}. Use fewer threads "
            "to a worker, or store it in smaller chunks."
        )
    dates = max(min(dates, int(2e8 / image)), slc.data.chunksize[0])
    wide = replace(options, tile=(window[0], window[1]), dates_at_once=dates)
    cut = open_with(source, wide)[["slc"]].reset_coords(drop=True)
    cut = cut.chunk({"time": dates, **dict(zip(dims, window, strict=True))})
    tiles: store.Chunks = dict(zip(dims, tile, strict=True))
    # On a disk the copy is mapped, so it need not be cut into many small files.
    location = checkpoints.stage(
        "Tiling", digest(key, tile), cut, None if checkpoints.has_room(0) else tiles
    )
    return tiled.assign(slc=store.read_any(location, tiles)["slc"].variable)
