"""What to try in place of a path that does not open. Whatever is named has been opened first."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import xarray as xr

from cubesar._cubes.pairs import is_pairs
from cubesar._io.detection import Reader, are_rivals, claims, is_general, producer, short_name
from cubesar._io.formats.file_log import logged_files
from cubesar._io.options import OpenOptions

# So many entries of a folder are tried, so many levels down and up, and so many finds named.
_MOST_ENTRIES, _LEVELS, _MOST_NAMED = 50, 2, 5
# What only the user can know, with any value that lets a trial go on.
_STAND_INS: dict[str, Any] = {"wavelength": 0.05, "spacing": (10, 10), "flattened": True}


def other_formats(readers: Sequence[Reader], path: Path) -> list[str]:
    """The flags with which these readers open a path, each with its format."""
    return [
        f"{' '.join([f'--format {short_name(reader)}', *flags])} ({reader.NAME})"
        for reader in readers
        if (flags := _needed_flags(reader, path)) is not None
    ]


def passed_over(readers: Sequence[Reader], path: Path, chosen: Reader) -> list[str]:
    """The folders in a path that hold another processor's data, where a reader searched below."""
    folders = sorted(path.glob("[!.]*/"))[:_MOST_ENTRIES]
    own = (producer(chosen), "zarr")
    others = [x for x in readers if producer(x) not in own and not is_general(x)]
    found = ((folder.name, _described(others, folder)) for folder in folders)
    return [f"{name} ({described})" for name, described in found if described][:_MOST_NAMED]


def nearby_sources(readers: Sequence[Reader], path: Path, refused: Reader | None = None) -> str:
    """Sentences that name the source that a path is part of, and those in it."""
    flags = _needed_flags(refused, path) if refused else None
    # It was the user's own flags that were refused.
    if flags == []:
        return ""
    text, here = "", path.resolve()
    for above in here.parents[:-1][:_LEVELS]:
        with logged_files() as files:
            found = _described(readers, above)
        # A reader that searches below a folder may have found only other files, or only these.
        if found and {file.is_relative_to(here) for file in files.values()} == {True, False}:
            text = f" It is part of {above} ({found}): give that."
            break
    # One file of a stack that was refused is no way out.
    below = _below(readers, path, path, refused is None) if flags is None else ()
    if named := list(islice(below, _MOST_NAMED)):
        text += f" In it, try {' or '.join(named)}."
    return text


def _below(readers: Sequence[Reader], top: Path, folder: Path, with_files: bool) -> Iterator[str]:
    entries = sorted(folder.glob("[!.]*"), key=lambda entry: (entry.is_file(), entry))
    for entry in entries[:_MOST_ENTRIES]:
        name = entry.relative_to(top)
        if (with_files or entry.is_dir()) and (found := _described(readers, entry)):
            yield f"{name} ({found})"
        elif entry.is_dir() and len(name.parts) < _LEVELS:
            yield from _below(readers, top, entry, False)


def _described(readers: Sequence[Reader], path: Path) -> str | None:
    """The format in which a path opens, and the flags that it needs."""
    with suppress(ValueError, OSError):
        if are_rivals(found := claims(readers, path)):
            return "with " + " or ".join(other_formats(found, path))
        if found and (flags := _needed_flags(found[0], path)) is not None:
            return found[0].NAME + (f", with {' and '.join(flags)}" if flags else "")
    return None


def _needed_flags(reader: Reader, path: Path) -> list[str] | None:
    """None unless the path holds radar data or a result, and opens with these flags."""
    given: dict[str, Any] = {}
    while True:
        options = replace(OpenOptions(), **given)
        try:
            cube = options.apply(reader.read(path, options))
        # A trial of files that nobody asked for must not hide the refusal that it is to explain.
        except Exception as refusal:
            asked = set(re.findall(r"--(\w+)", str(refusal))) & set(_STAND_INS) - set(given)
            if not asked:
                return None
            given |= {name: _STAND_INS[name] for name in sorted(asked)}
        else:
            return [f"--{name}" for name in given] if _is_useful(cube, path) else None


def _is_useful(cube: xr.Dataset, path: Path) -> bool:
    """A folder of one date opens as a stack, but nobody means that."""
    if "slc" in cube:
        return cube.sizes["time"] > 1 or path.is_file()
    return is_pairs(cube) or bool({"echo", "is_ps", "up"} & set(cube.data_vars))
