"""Zarr's access to a place, made patient and wary.

Zarr reads a missing chunk as fill value. So a worker that cannot see a store would read zeros, and
would write its chunks where nobody looks. Both are errors here.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, TypeVar

from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from cubesar._errors import CubesarError
from cubesar._io.storage import location
from cubesar._io.storage.location import Location

T = TypeVar("T")
ROOTS = ("zarr.json", ".zgroup")
_METADATA = (*ROOTS, ".zarray", ".zattrs", ".zmetadata")
# The object stores that this process has seen. A disk is cheap enough to ask every time.
_seen: set[str] = set()


class GuardedStore(WrapperStore[Any]):
    """A store that travels to workers as its URL alone, so that each uses its own credentials."""

    def __init__(self, place: Location, read_only: bool) -> None:
        self.place = place
        super().__init__(
            LocalStore(place.url, read_only=read_only)
            if place.is_local
            else FsspecStore.from_url(place.url, {"use_listings_cache": False}, read_only)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return GuardedStore, (self.place, self.read_only)

    def with_read_only(self, read_only: bool = False) -> "GuardedStore":
        """The same place."""
        return GuardedStore(self.place, read_only)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        """An object, or None if the store is there without it."""
        value = await self._patiently(lambda: self._store.get(key, prototype, byte_range))
        if value is None:
            await self._require_root(key)
        return value

    async def set(self, key: str, value: Buffer) -> None:
        """Put an object into a store that is there."""
        await self._require_root(key)
        await self._patiently(lambda: self._store.set(key, value))

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        """Put an object unless there is one."""
        await self._patiently(lambda: self._store.set_if_not_exists(key, value))

    async def exists(self, key: str) -> bool:
        """Whether there is an object."""
        return await self._patiently(lambda: self._store.exists(key))

    async def is_empty(self, prefix: str) -> bool:
        """Whether nothing lies below."""
        return await self._patiently(lambda: self._store.is_empty(prefix))

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """The names directly below."""

        async def names() -> list[str]:
            return [name async for name in self._store.list_dir(prefix)]

        for name in await self._patiently(names):
            yield name

    async def _require_root(self, key: str) -> None:
        if key.endswith(_METADATA) or self.place.url in _seen:
            return
        for root in ROOTS:
            if await self.get(root, default_buffer_prototype()) is not None:
                _seen.update([] if self.place.is_local else [self.place.url])
                return
        raise gone(self.place)

    async def _patiently(self, action: Callable[[], Awaitable[T]]) -> T:
        waits = [] if self.place.is_local else list(location.WAITS)
        while True:
            try:
                return await action()
            except Exception as error:
                if location.is_lasting(error) or not waits:
                    raise self.place.explained(error) from None
            await asyncio.sleep(waits.pop(0))


def gone(place: Location) -> CubesarError:
    """The error for a store that was there when it was opened."""
    return CubesarError(
        f"{place.url} is gone, or a worker cannot see it. All workers need the same disk or object "
        "store as the client."
    )
