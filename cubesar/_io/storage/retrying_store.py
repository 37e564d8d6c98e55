"""A Zarr store that retries failed requests, and checks that it still exists.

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
from cubesar._io.storage.location import Location, is_permanent

T = TypeVar("T")
ROOT_METADATA = ("zarr.json", ".zgroup")
_METADATA = (*ROOT_METADATA, ".zarray", ".zattrs", ".zmetadata")
# The object stores that this process has seen. A disk is cheap enough to ask every time.
_seen: set[str] = set()


class RetryingStore(WrapperStore[Any]):
    """A store that travels to workers as its URL alone, so that each uses its own credentials."""

    def __init__(self, location: Location, read_only: bool) -> None:
        self.location = location
        super().__init__(
            LocalStore(location.url, read_only=read_only)
            if location.is_local
            else FsspecStore.from_url(location.url, {"use_listings_cache": False}, read_only)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return RetryingStore, (self.location, self.read_only)

    def with_read_only(self, read_only: bool = False) -> "RetryingStore":
        """The same location."""
        return RetryingStore(self.location, read_only)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        """An object, or None if the store is there without it."""
        value = await self._with_retries(lambda: self._store.get(key, prototype, byte_range))
        if value is None:
            await self._require_root(key)
        return value

    async def set(self, key: str, value: Buffer) -> None:
        """Put an object into a store that is there."""
        await self._require_root(key)
        await self._with_retries(lambda: self._store.set(key, value))

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        """Put an object unless there is one."""
        await self._with_retries(lambda: self._store.set_if_not_exists(key, value))

    async def exists(self, key: str) -> bool:
        """Whether there is an object."""
        return await self._with_retries(lambda: self._store.exists(key))

    async def is_empty(self, prefix: str) -> bool:
        """Whether nothing lies below."""
        return await self._with_retries(lambda: self._store.is_empty(prefix))

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """The names directly below."""

        async def names() -> list[str]:
            return [name async for name in self._store.list_dir(prefix)]

        for name in await self._with_retries(names):
            yield name

    async def _require_root(self, key: str) -> None:
        if key.endswith(_METADATA) or self.location.url in _seen:
            return
        for root in ROOT_METADATA:
            if await self.get(root, default_buffer_prototype()) is not None:
                _seen.update([] if self.location.is_local else [self.location.url])
                return
        raise missing_store_error(self.location)

    async def _with_retries(self, action: Callable[[], Awaitable[T]]) -> T:
        delays = list(self.location.retry_delays)
        while True:
            try:
                return await action()
            except Exception as error:
                if is_permanent(error) or not delays:
                    raise self.location.with_context(error) from None
            await asyncio.sleep(delays.pop(0))


def missing_store_error(location: Location) -> CubesarError:
    """The error for a store that was there when it was opened."""
    return CubesarError(
        f"{location.url} is gone, or a worker cannot see it. All workers need the same disk or "
        "object store as the client."
    )
