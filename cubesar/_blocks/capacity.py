"""The threads and memory that the work will really have, and the blocks that suit them."""

import ctypes
import os
import platform
import sys
from dataclasses import dataclass
from functools import cache
from typing import Any

import dask

from cubesar._cubes.settings import Settings

# What a process holds before any work, and what a task holds per byte of its block.
PROCESS_BYTES, TASK_FACTOR = 4e8, 8
# Larger blocks are no faster, but a scheduler slows down with the number of them.
_USUAL_BYTES, _MOST_BLOCKS = 48e6, 2500
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


@dataclass(frozen=True)
class Capacity:
    """The threads and bytes of the tightest worker, and how many workers there are."""

    threads: int
    memory: float
    workers: int = 1

    @property
    def per_thread(self) -> float:
        """The bytes that one task may take."""
        return (self.memory - PROCESS_BYTES) / self.threads


def active_client() -> Any:
    """The Dask client that is in use, or None."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def capacity() -> Capacity:
    """That of the active client's workers; or else of this machine, or of its container."""
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    client = active_client()
    if workers := client and client.scheduler_info(n_workers=-1)["workers"].values():
        # Dask pauses a worker at 80 % of its limit.
        each = (
            Capacity(x["nthreads"], 0.8 * (x["memory_limit"] or MEMORY_LIMIT), len(workers))
            for x in workers
        )
        return min(each, key=lambda worker: worker.per_thread)
    return Capacity(dask.config.get("num_workers", None) or CPU_COUNT, 0.8 * MEMORY_LIMIT)


def block_bytes(settings: Settings, total: float) -> float:
    """The size of one task's part of ``total`` bytes."""
    if settings.blocks.megabytes:
        return settings.blocks.megabytes * 1e6
    fits = capacity().per_thread / TASK_FACTOR
    return max(min(max(_USUAL_BYTES, total / _MOST_BLOCKS), fits), 1e5)


@cache
def keep_freed_memory() -> None:
    """Undo Dask's setting of glibc's allocator in a worker, unless the user chose another.

    With it every array comes from the system page by page, and a run takes half again as long.
    These values are those that glibc reaches when left alone.
    """
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536" and platform.libc_ver()[0] == "glibc":
        for option, size in ((_MMAP_THRESHOLD, 2**25), (_TRIM_THRESHOLD, 2**26)):
            ctypes.CDLL(None).mallopt(option, size)
