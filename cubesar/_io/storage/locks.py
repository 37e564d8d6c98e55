"""One writer at a time, on disks and object stores alike, with nothing that outlives its owner.

A run writes a lock file of its own, and then looks for others. A lock is stale once its process is
gone, or its heartbeat stands still. A run that only slept may thus lose its lock, so it checks
before each step that others could see.
"""

import json
import socket
import threading
import time
import uuid
from contextlib import suppress

import psutil

from cubesar._errors import CubesarError
from cubesar._io.storage.location import Location

HEARTBEAT_SECONDS, STALE_SECONDS = 2.0, 20.0
_POLL_SECONDS = 0.1


class Lock:
    """The right to write ``target``, kept in ``folder``."""

    def __init__(self, folder: Location, target: Location) -> None:
        self._folder, self._target = folder, target
        self._name = f"{time.time_ns():020}-{uuid.uuid4().hex}"
        self._released = threading.Event()
        self._heartbeat = threading.Thread(target=self._send_heartbeats, daemon=True)

    def acquire(self) -> None:
        """Get it, or raise if another run has it."""
        me = psutil.Process()
        owner = {"host": socket.gethostname(), "pid": me.pid}
        (self._folder / f"{self._name}.claim").write(json.dumps(owner).encode())
        self._heartbeat.start()
        for file in sorted(self._folder.children()):
            name, _, kind = file.partition(".")
            if kind == "claim" and name != self._name:
                self._wait_for(name)

    def check(self) -> None:
        """Raise unless it is still this run's."""
        if (self._folder / f"{self._name}.claim").read() is None:
            raise CubesarError(
                f"Another run has taken over {self._target} while this one stood still."
            )

    def release(self) -> None:
        """Give it up."""
        self._released.set()
        if self._heartbeat.is_alive():
            self._heartbeat.join()
        self._remove(self._name)

    def _wait_for(self, name: str) -> None:
        """Wait until another lock is released or stale. Of two at once, the later one yields."""
        beat, start = self._folder / f"{name}.beat", time.monotonic()
        beats, enough = {beat.read()}, 2 if name < self._name else 4
        while (text := (self._folder / f"{name}.claim").read()) is not None:
            owner = json.loads(text)
            if _is_dead(owner) or time.monotonic() - start > STALE_SECONDS:
                self._remove(name)
                return
            if (latest := beat.read()) not in beats:
                beats.add(latest)
                start = time.monotonic()
            if len(beats) >= enough:
                raise CubesarError(
                    f"Another run is writing {self._target}: process {owner['pid']} on "
                    f"{owner['host']}."
                )
            time.sleep(_POLL_SECONDS)

    def _remove(self, name: str) -> None:
        for kind in ("claim", "beat"):
            (self._folder / f"{name}.{kind}").remove()
        # A kill in the middle of a heartbeat leaves its draft on a disk.
        for file in self._folder.children() if self._folder.is_local else ():
            if file.startswith(name):
                (self._folder / file).remove()

    def _send_heartbeats(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            # The work itself will meet any lasting fault, and say what it is.
            with suppress(OSError, CubesarError):
                self.check()
                (self._folder / f"{self._name}.beat").write(uuid.uuid4().bytes)


def _is_dead(owner: dict[str, object]) -> bool:
    if owner["host"] != socket.gethostname():
        return False
    try:
        return psutil.Process(int(str(owner["pid"]))).status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)
