"""Which files of a source were read, in a few lines."""

import io
import os
import pickle
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import xarray as xr

from cubesar._io.formats.layers import File

_MOST_PATTERNS = 12
_LONG_FOLDER = re.compile(r"([^/\s]{12})[^/\s]{12,}([^/\s]{12}/)")
# Files that describe another, and count with it.
_SIDECARS = re.compile(r"(\.(aux|hdr|par|rsc|vrt|xml))+$")


def file_rows(source: Path, cube: xr.Dataset, log: Mapping[str, Path]) -> list[tuple[str, str]]:
    """The files that give pixels, those that give only facts, and the others beside the first."""
    used = _files_in(cube)
    pixels = {_product(path) for real, path in log.items() if real in used}
    headers = set(map(_product, log.values())) - pixels
    binaries = [file for file in pixels if not _SIDECARS.search(file.name)]
    described = {str(own) for file in binaries for own in (file, file.with_suffix(""))}
    pixels, headers = (
        {x for x in files if not (_SIDECARS.search(x.name) and str(x.with_suffix("")) in described)}
        for files in (pixels, headers)
    )
    top = source.resolve() if source.is_dir() else source.resolve().parent
    folders = {file.parent for file in pixels if file.is_relative_to(top) and source.is_dir()}
    known = {_SIDECARS.sub("", str(file)) for file in (*pixels, *headers)}
    known |= {str(file.with_suffix("")) for file in pixels}
    beside = (file for folder in folders for file in folder.glob("[!.]*") if file.is_file())
    unread = {file for file in beside if _SIDECARS.sub("", str(file)) not in known}
    unread -= {file for file in unread if file.with_suffix("") in unread}
    rows = {"Read": pixels, "Headers": headers, "Not read": unread}
    return [(label, _patterns(files, top)) for label, files in rows.items() if files and pixels]


def _files_in(cube: xr.Dataset) -> set[str]:
    """The files that the cube's layers would take along to a worker."""
    found: set[str] = set()

    class Finder(pickle.Pickler):
        def persistent_id(self, part: object) -> int | None:
            if isinstance(part, File):
                found.add(part.path)
            # Functions hold no file, and not all of them can be pickled.
            return 0 if isinstance(part, File | type) or hasattr(part, "__code__") else None

    Finder(io.BytesIO()).dump(cube.__dask_graph__())
    return found


def _product(file: Path) -> Path:
    """A ZNAP product is one thing to its user, though it has a file for each chunk."""
    return next((folder for folder in file.parents if folder.suffix == ".znap"), file)


def _patterns(files: Iterable[Path], top: Path) -> str:
    """Names that differ only in words with a digit are one pattern, with its count."""
    groups: dict[tuple[str, ...], list[list[str]]] = {}
    for file in sorted(files):
        words = re.split(r"([\W_])", os.path.relpath(file, top))
        key = tuple("*" if re.search(r"\d", word) else word for word in words)
        groups.setdefault(key, []).append(words)
    texts = [
        "".join(own[0] if len(set(own)) == 1 else "*" for own in zip(*group, strict=True))
        + (f" ({len(group)})" if len(group) > 1 else "")
        for group in sorted(groups.values(), key=len, reverse=True)
    ]
    more = f", and {len(texts) - _MOST_PATTERNS} more" if len(texts) > _MOST_PATTERNS else ""
    return _LONG_FOLDER.sub(r"\1…\2", ", ".join(texts[:_MOST_PATTERNS])) + more
