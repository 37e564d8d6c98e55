"""Paths and URLs, with the few operations that disks and object stores share."""

import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import fsspec

from cubesar._errors import CubesarError

T = TypeVar("T")
# Seconds between tries, on top of the quick ones that each cloud's own client makes.
RETRY_DELAYS = (0.5, 1, 2, 4, 8, 16)
# Trying again cannot mend these.
_PERMANENT_ERRORS = (
    FileNotFoundError,
    PermissionError,
    IsADirectoryError,
    NotADirectoryError,
    CubesarError,
)
_TRANSFERS = 32


@dataclass(frozen=True)
class Location:
    """An absolute path or a URL. ``given`` is how the user wrote it, for messages."""

    url: str
    given: str

    @classmethod
    def of(cls, source: "str | os.PathLike[str] | Location") -> "Location":
        """The location that a user names."""
        if isinstance(source, Location):
            return source
        text = os.fspath(source).removeprefix("file://")
        if "://" not in text:
            return cls(str(Path(text).expanduser().resolve()), text)
        scheme, rest = text.split("://", 1)
        # The URL goes into messages and logs, so this one must not repeat it.
        if re.search(r"[?*\[]|:[^@]*@", rest) or not scheme.isalnum():
            raise CubesarError(
                "A URL may hold no credentials, query or wildcard. Give credentials as the cloud's "
                "own tools take them: in the environment, a profile or a role."
            )
        try:
            fsspec.get_filesystem_class(scheme)
        except ImportError:
            raise CubesarError(
                f"{scheme}:// needs its fsspec package: install cubesar[all]."
            ) from None
        except ValueError:
            raise CubesarError(f"{scheme}:// is no known kind of URL.") from None
        return cls(text.rstrip("/"), text.rstrip("/"))

    def __str__(self) -> str:
        return self.given

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}", f"{self.given}/{name}")

    @property
    def is_local(self) -> bool:
        """Whether it is a path."""
        return "://" not in self.url

    @property
    def retry_delays(self) -> tuple[float, ...]:
        """Seconds to wait after each failed request. A disk's errors are not retried."""
        return () if self.is_local else RETRY_DELAYS

    @property
    def path(self) -> Path:
        """The path, if it is local."""
        return Path(self.url)

    @property
    def name(self) -> str:
        """Its last part."""
        return self.url.replace(os.sep, "/").rpartition("/")[2]

    def sibling(self, name: str) -> "Location":
        """Another location in the same folder."""
        if not self.is_local and self.url.count("/") < 3:
            raise CubesarError(f"{self} is a whole bucket. Give a name in it, such as result.zarr.")
        url = self.url.removesuffix(self.name) + name
        return Location(url, url)

    def contains(self, other: "Location") -> bool:
        """Whether another location is this one, or lies in it."""
        return Path(other.url).is_relative_to(self.url)

    def free_bytes(self) -> int:
        """The room on its disk, if it is local."""
        return shutil.disk_usage(
            next(x for x in (self.path, *self.path.parents) if x.exists())
        ).free

    def read(self) -> bytes | None:
        """The object, if there is one."""
        with suppress(FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return self.path.read_bytes() if self.is_local else self._call("cat_file", self._key)
        return None

    def write(self, data: bytes) -> None:
        """Put an object, which appears whole or not at all."""
        if not self.is_local:
            self._call("pipe_file", self._key, data)
            return
        # It begins as the name does, so that what a kill leaves can be traced to its owner.
        draft = self.path.with_name(f"{self.path.name[:54]}.{uuid.uuid4().hex}.partial")
        draft.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(data)
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)

    def upload(self, file: Path) -> None:
        """Put a file as an object."""
        self._call("put_file", str(file), self._key)

    def exists(self) -> bool:
        """Whether there is an object here, or anything below."""
        if self.is_local:
            return self.path.is_file() or (self.path.is_dir() and any(self.path.iterdir()))
        with suppress(FileNotFoundError):
            return bool(self._call("ls", self._key))
        return False

    def children(self) -> list[str]:
        """The names of what lies directly below."""
        with suppress(FileNotFoundError):
            names = self._call("ls", self._key, detail=False)
            return [name.rpartition("/")[2] for name in names if name.rstrip("/") != self._key]
        return []

    def listing(self) -> dict[str, str]:
        """Every object below, by its relative name, with text that changes when it does."""
        if self.is_local:
            return dict(_files_below(self.path, "", frozenset()))
        found = self._call("find", self._key, detail=True)
        marks = ("size", "mtime", "ETag", "etag", "md5Hash", "created")
        return {
            name[len(self._key) + 1 :]: str([info.get(mark) for mark in marks])
            for name, info in found.items()
            if name.startswith(f"{self._key}/") and not name.endswith("/")
        }

    def remove(self) -> None:
        """Delete an object, if it is there."""
        with suppress(FileNotFoundError):
            self._call("rm_file", self._key)

    def clear(self) -> None:
        """Delete everything below."""
        if self.is_local:
            shutil.rmtree(self.path, ignore_errors=True)
        elif names := [f"{self._key}/{name}" for name in self.listing()]:
            self._call("rm", names)

    def copy_to(self, target: "Location", names: Iterable[str]) -> None:
        """Copy objects that lie below, within one disk or object store."""

        def copy(name: str) -> None:
            if target.is_local:
                (target / name).write((self / name).path.read_bytes())
            else:
                self._call("cp_file", (self / name)._key, (target / name)._key)

        with ThreadPoolExecutor(_TRANSFERS) as pool:
            list(pool.map(copy, names))

    @property
    def _key(self) -> str:
        return fsspec.core.strip_protocol(self.url)

    def _call(self, operation: str, *arguments: Any, **options: Any) -> Any:
        system = fsspec.core.url_to_fs(self.url, use_listings_cache=False)[0]
        return self._with_retries(lambda: getattr(system, operation)(*arguments, **options))

    def _with_retries(self, action: Callable[[], T]) -> T:
        for wait in self.retry_delays:
            try:
                return action()
            except Exception as error:
                if is_permanent(error):
                    raise self.with_context(error) from None
                time.sleep(wait)
        try:
            return action()
        except Exception as error:
            raise self.with_context(error) from None

    def with_context(self, error: Exception) -> Exception:
        """An object store's error with this location in it. Its own text may quote a key's name."""
        if self.is_local or isinstance(error, FileNotFoundError | CubesarError):
            return error
        if isinstance(error, PermissionError) or is_permanent(error):
            return CubesarError(
                f"Access to {self} was refused. Are the credentials set, and right?"
            )
        return OSError(f"{self} could not be reached: {type(error).__name__}: {error}")


def is_permanent(error: Exception) -> bool:
    """Whether trying again is of no use."""
    # Google's and Azure's clients raise errors of their own for "unauthorised" and "forbidden".
    statuses = (getattr(error, name, None) for name in ("code", "status", "status_code"))
    return (
        isinstance(error, _PERMANENT_ERRORS)
        or any(status in (401, 403) for status in statuses)
        or (isinstance(error, OSError) and str(error).startswith("Forbidden"))
        or "Credential" in type(error).__name__
    )


def _files_below(folder: Path, prefix: str, above: frozenset[Path]) -> Iterator[tuple[str, str]]:
    """Through symbolic links, as a reader goes, but not round a loop of them."""
    if not folder.is_dir() or (real := folder.resolve()) in above:
        return
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _files_below(entry, f"{prefix}{entry.name}/", above | {real})
            continue
        with suppress(OSError):
            status = entry.stat()
            yield prefix + entry.name, str([status.st_size, status.st_mtime_ns, status.st_ctime_ns])
