"""Writing one file so that it appears only when it is whole."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cubesar._errors import CubesarError
from cubesar._io.storage.location import Location


@contextmanager
def atomic_file(target: Location, overwrite: bool) -> Iterator[Path]:
    """A draft to write, which then replaces the target."""
    if (target.is_local and target.path.is_dir()) or (target.exists() and not overwrite):
        raise CubesarError(
            f"{target} exists. A file is replaced with --overwrite (overwrite=True)."
        )
    # On the target's own disk, where there is room.
    folder = target.path.parent if target.is_local else None
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=folder) as scratch:
        yield (draft := Path(scratch, target.name))
        if target.is_local:
            draft.replace(target.path)
        else:
            target.upload(draft)
