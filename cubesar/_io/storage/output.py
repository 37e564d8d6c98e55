"""Writing a store so that no kill, at any moment, loses anything or leaves half a result.

All is first written to a hidden work folder beside the target:

    claims/           lock files; see `Lock`
    data/ATTEMPT/     stores. No two attempts share one, so stray tasks of a dead run do no harm
    done/KEY          the attempt that finished a stage; written last, and removed first
    publishing        the attempt that is whole, while it is on its way to the target
"""

import hashlib
import uuid
from collections.abc import Callable, Collection, Hashable
from contextlib import suppress
from types import TracebackType

from cubesar._errors import CubesarError
from cubesar._io.storage.contents import foreign_entries
from cubesar._io.storage.location import Location
from cubesar._io.storage.locks import Lock
from cubesar._io.storage.retrying_store import ROOT_METADATA

INPUTS = ("slc", "interferogram", "unwrapped_phase", "echo")
_MOST_NAMED = 5


def work_folder(target: Location) -> Location:
    """Where the work for a target lies."""
    return target.sibling(f".{target.name}.work")


def is_store(location: Location) -> bool:
    """Whether a location holds a Zarr group."""
    return any((location / root).read() is not None for root in ROOT_METADATA)


def pending(target: Location) -> Location | None:
    """The whole store that a killed run had not yet moved to the target."""
    if not target.is_local and target.url.count("/") < 3:
        return None
    attempt = (work_folder(target) / "publishing").read()
    draft = work_folder(target) / "data" / attempt.decode() if attempt else None
    return draft if draft and is_store(draft) else None


def check_target(
    target: Location, overwrite: bool, is_input: bool, replacing: Collection[Hashable] = ()
) -> None:
    """Refuse to write where something would be lost."""
    if not (held := pending(target) or target).exists():
        return
    if not is_store(held):
        raise CubesarError(f"{target} exists and is not a Zarr store. Choose another name.")
    if set(held.children()) & set(INPUTS) and not is_input:
        raise CubesarError(
            f"{target} holds a stack or pairs, which this would destroy. Choose another name."
        )
    if foreign := foreign_entries(held, replacing):
        names = ", ".join(foreign[:_MOST_NAMED]) + ", …" * (len(foreign) > _MOST_NAMED)
        raise CubesarError(
            f"{target} also holds what cubesar did not write there, and would destroy: {names}. "
            "Move that out, or choose another name."
        )
    if not overwrite:
        raise CubesarError(f"{target} exists. Replace it with --overwrite (overwrite=True).")


class Output:
    """A lock on a target, as a context.

    Finished stages outlive a failure, and success too if ``keep``. They lie under ``checkpoints``
    if that is given.
    """

    def __init__(
        self, target: Location, checkpoints: Location | None = None, keep: bool = False
    ) -> None:
        self.target, self._work, self._keep = target, work_folder(target), keep
        digest = hashlib.sha256(target.url.encode()).hexdigest()[:12]
        self.stages = checkpoints / f"{target.name}-{digest}.work" if checkpoints else self._work
        self._lock = Lock(self._work / "claims", target)

    def __enter__(self) -> "Output":
        try:
            self._lock.acquire()
            if draft := pending(self.target):
                self._move(draft)
            (self._work / "publishing").remove()
            self._remove_orphans()
        except BaseException:
            self._release()
            raise
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        try:
            # What cannot be tidied now, the next run will.
            with suppress(OSError, CubesarError):
                self._lock.check()
                for key in [] if kind or self._keep else (self.stages / "done").children():
                    (self.stages / "done" / key).remove()
                self._remove_orphans()
        finally:
            self._release()

    def finished(self, key: str) -> Location | None:
        """The store of a stage that some run has finished."""
        attempt = (self.stages / "done" / key).read()
        store = self.stages / "data" / attempt.decode() if attempt else None
        return store if store and is_store(store) else None

    def stage(self, key: str, write: Callable[[Location], None]) -> Location:
        """Write a stage, and mark it as finished."""
        write(store := self.stages / "data" / uuid.uuid4().hex)
        self._lock.check()
        (self.stages / "done" / key).write(store.name.encode())
        return store

    def draft(self) -> Location:
        """A new location for the result."""
        return self._work / "data" / uuid.uuid4().hex

    def publish(self, draft: Location) -> None:
        """Replace the target with a whole store."""
        self._lock.check()
        (self._work / "publishing").write(draft.name.encode())
        self._move(draft)

    def _move(self, draft: Location) -> None:
        if not (self.target.is_local and self._renamed(draft)):
            # Without its root a store does not open, so that goes first and comes back last.
            for root in (*ROOT_METADATA, ".zmetadata"):
                (self.target / root).remove()
            self.target.clear()
            try:
                draft.copy_to(self.target, set(draft.listing()) - set(ROOT_METADATA))
                self._lock.check()
            except CubesarError:
                # Some of these objects may have landed in another run's result.
                (self.target / ROOT_METADATA[0]).remove()
                raise
            draft.copy_to(self.target, ROOT_METADATA[:1])
        (self._work / "publishing").remove()

    def _renamed(self, draft: Location) -> bool:
        """The quick way, on a disk. It fails where the target is a mount point."""
        try:
            if self.target.path.exists():
                self.target.path.rename(self.draft().path)
            draft.path.rename(self.target.path)
        except OSError:
            return False
        return True

    def _remove_orphans(self) -> None:
        """Remove what no mark points at."""
        for folder in {self._work, self.stages}:
            marks = [folder / "done" / key for key in (folder / "done").children()]
            wanted = {mark.read() for mark in (*marks, folder / "publishing")}
            for attempt in (folder / "data").children():
                if attempt.encode() not in wanted:
                    (folder / "data" / attempt / ROOT_METADATA[0]).remove()
                    (folder / "data" / attempt).clear()

    def _release(self) -> None:
        with suppress(OSError, CubesarError):
            self._lock.release()
        for folder in (x.path for x in (self.stages, self._work) if x.is_local):
            for part in (folder / "claims", folder / "data", folder / "done", folder):
                with suppress(OSError):
                    part.rmdir()
