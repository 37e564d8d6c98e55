"""Saying beforehand when a job cannot fit."""

import math

import xarray as xr

from cubesar._blocks.capacity import PROCESS_BYTES, TASK_FACTOR, active_client, capacity
from cubesar._blocks.layout import Layout
from cubesar._errors import CubesarError
from cubesar._io.storage.location import Location

# The peak of unwrapping or separating one district, per cell and date, from benchmarks.frame.
_DISTRICT_BYTES = 440


def threads_that_fit(layout: Layout, dates: int) -> int:
    """How many tasks can run at once. A cluster's workers must manage all their threads."""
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
        return PROCESS_BYTES + max(threads * tile, min(threads, districts) * network)

    for threads in range(have.threads, have.threads - 1 if active_client() else 0, -1):
        if need(threads) <= have.memory:
            return threads
    threads = have.threads if active_client() else 1
    advice = (
        "lower network.district_size"
        if network > tile
        else "lower blocks.megabytes or network.cell_size"
    )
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
