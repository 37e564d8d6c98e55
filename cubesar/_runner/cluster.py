"""Starting a local cluster, or joining one."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from typing import Any

from cubesar._blocks.capacity import active_client
from cubesar._errors import CubesarError
from cubesar._runner.progress import say
from cubesar._version import __version__

_LOOPBACK = "127.0.0.1"


@contextmanager
def cluster(workers: int | None, scheduler: str | None) -> Iterator[None]:
    """Make a client the active one. With neither argument, threads do the work."""
    if workers and scheduler:
        raise CubesarError("Give --workers or --scheduler, not both.")
    with ExitStack() as stack:
        if workers or scheduler:
            from distributed import Client

            try:
                stack.enter_context(Client(scheduler or stack.enter_context(_local(workers or 1))))
            except (OSError, TypeError, ValueError) as error:
                raise CubesarError(f"The scheduler cannot be reached: {error}") from None
        yield


def require_workers() -> None:
    """Wait for the active cluster's first worker, and refuse workers that run other code."""
    if not (client := active_client()):
        return
    if not client.scheduler_info()["workers"]:
        say("Cluster", "waiting for a worker")
        # Only a task makes an adaptive cluster grow.
        client.submit(int, pure=False).result()
    for address, version in client.run(metadata.version, "cubesar", on_error="return").items():
        if version != __version__:
            found = f"cubesar {version}" if isinstance(version, str) else "no cubesar"
            raise CubesarError(f"The worker {address} has {found}, and this is {__version__}.")


def _local(workers: int) -> Any:
    from distributed import LocalCluster
    from distributed.system import MEMORY_LIMIT

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=MEMORY_LIMIT // workers,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        silence_logs=logging.CRITICAL,
    )
