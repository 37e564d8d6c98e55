"""Saying beforehand when a job cannot fit."""

import math

import xarray as xr

from cubesar._blocks.capacity import PROCESS_BYTES, TASK_FACTOR, active_client, capacity
from cubesar._blocks.layout import Layout
from cubesar._cubes.ground import image_dims
from cubesar._cubes.pairs import as_pairs, dates_of, is_pairs
from cubesar._cubes.settings import Settings
from cubesar._cubes.stack import as_stack
from cubesar._errors import CubesarError
from cubesar._io.storage.location import Location
from cubesar._kernels.pairs.image_unwrapping import TILE_SIDE
from cubesar._stages.pairs.multilook import looks_for, multilook_by

# The peak of unwrapping or separating one district, per cell and date, from benchmarks.frame.
_DISTRICT_BYTES = 440
# The peaks of one interferogram, per pixel: of it all, and of the tile that is being unwrapped.
# An image of 1,500² pixels took 47 and 125.
_IMAGE_BYTES, _UNWRAPPING_BYTES = 60, 150


def threads_for_pairs(cube: xr.Dataset, settings: Settings) -> int:
    """As `threads_that_fit`, for SBAS on a stack or on pairs."""
    if not is_pairs(cube):
        stack = as_stack(cube)
        cube = multilook_by(stack, settings, looks_for(stack, settings, enough=True))
    pairs = as_pairs(cube)
    dates, shape = dates_of(pairs)[0], [pairs.sizes[dim] for dim in image_dims(pairs)]
    image = 0
    if "unwrapped_phase" not in pairs:
        image = _UNWRAPPING_BYTES * math.prod(min(size, TILE_SIDE) for size in shape)
    if image or "connected_component" in pairs:
        image += _IMAGE_BYTES * math.prod(shape)
    layout = Layout.plan(pairs.assign_coords(time=dates), settings)
    return threads_that_fit(layout, dates.size, image)


def threads_that_fit(layout: Layout, dates: int, image: float = 0) -> int:
    """How many tasks can run at once. A cluster's workers must manage all their threads.

    ``image`` is the bytes of a task that works on one whole interferogram.
    """
    have = capacity()
    tile = TASK_FACTOR * 8 * dates * math.prod(map(min, layout.tile, layout.shape))
    districts = layout.patch("district").size
    cells = layout.patch("cell").shape
    sides = (
        n // c + 2 * h
        for n, c, h in zip(layout.district, layout.cell, layout.district_halo, strict=True)
    )
    network = _DISTRICT_BYTES * dates * math.prod(map(min, sides, cells))

    def need(threads: int) -> float:
        return PROCESS_BYTES + max(threads * max(tile, image), min(threads, districts) * network)

    for threads in range(have.threads, have.threads - 1 if active_client() else 0, -1):
        if need(threads) <= have.memory:
            return threads
    threads = have.threads if active_client() else 1
    advice = (
        "lower network.district_size"
        if network > tile
        else "lower blocks.megabytes or network.cell_size"
    )
    if image > max(tile, network):
        advice = "crop the scene, or make its pixels larger"
    raise CubesarError(
        f"This job needs {need(threads) / 0.8e9:.1f} GB of memory for each worker of {threads} "
        f"thread{'s' * (threads > 1)}, which has {have.memory / 0.8e9:.1f}. Give each thread more, "
        f"use fewer dates, or {advice}."
    )


def check_space(result: xr.Dataset, target: Location) -> None:
    """Refuse a disk that cannot hold even the screens, which do not compress."""
    if not target.is_local or "aps" not in result:
        return
    if (free := target.free_bytes()) < result["aps"].nbytes:
        raise CubesarError(
            f"The result needs more than {result['aps'].nbytes / 1e9:,.1f} GB, and the disk of "
            f"{target} has {free / 1e9:,.1f} GB free."
        )
