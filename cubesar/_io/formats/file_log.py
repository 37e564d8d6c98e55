"""A log of the files that a reader looks at, which no reader has to keep."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_LOG: ContextVar[dict[str, Path] | None] = ContextVar("files", default=None)


@contextmanager
def logged_files() -> Iterator[dict[str, Path]]:
    """The files of this block: for each real path, the one by which it was reached."""
    files: dict[str, Path] = {}
    token = _LOG.set(files)
    try:
        yield files
    finally:
        _LOG.reset(token)


def log_file(real: str, path: Path) -> None:
    """Add a file, if a log is being kept."""
    if (files := _LOG.get()) is not None:
        # A link is listed under its own name, which is the one that the user sees.
        files.setdefault(real, path.parent.resolve() / path.name)
