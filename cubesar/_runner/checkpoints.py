"""What lies between the stages, on disk, under keys that change when anything before does."""

import hashlib
import json
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path

import xarray as xr
from dask.base import tokenize

from cubesar._cubes.settings import Settings
from cubesar._io.storage import store
from cubesar._io.storage.location import Location
from cubesar._io.storage.output import Output
from cubesar._runner.progress import progress, say


def digest(*parts: object) -> str:
    """A key for what can be written as JSON."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:32]


def fingerprint(source: Location, cube: xr.Dataset) -> str:
    """A key for a cube as it was opened. It changes with its files, and with this package."""
    # A reader's arrays are named by the size and time of their files. A store's chunks are listed.
    arrays = {str(name): tokenize(x.dims, x.data) for name, x in cube.variables.items()}
    return digest(_code(), arrays, cube.attrs, source.listing() if store.detect(source) else None)


def settings_key(settings: Settings, unused: Sequence[str] = ()) -> str:
    """A key for the settings, less some sections and dotted keys. Blocks never change a result."""
    skipped = {"blocks", *unused}
    return digest(
        {
            section: {name: x for name, x in values.items() if f"{section}.{name}" not in skipped}
            for section, values in settings.model_dump(mode="json").items()
            if section not in skipped
        }
    )


class Checkpoints:
    """Hands back each cube that it is given from a store, which it writes unless that is done."""

    def __init__(self, output: Output, key: str, settings: Settings) -> None:
        self._output, self._key, self._settings = output, key, settings
        self._stored: set[str] = set()

    def __call__(self, label: str, cube: xr.Dataset, unused: Sequence[str] = ()) -> xr.Dataset:
        """Store the variables that are new."""
        new = {
            name: variable.variable
            for name, variable in cube.data_vars.items()
            if variable.chunks is not None and variable.data.name not in self._stored
        }
        shapes = {str(name): variable.shape for name, variable in new.items()}
        self._key = digest(self._key, label, shapes, settings_key(self._settings, unused))
        location = self.stage(label, self._key, xr.Dataset(new))
        stored = {name: x.variable for name, x in store.read_any(location).data_vars.items()}
        self._stored |= {variable.data.name for variable in stored.values() if variable.chunks}
        return cube.assign(stored)

    def has_room(self, size: float) -> bool:
        """Whether the stages lie on a disk, and that has this many bytes free."""
        return self._output.stages.is_local and self._output.stages.free_bytes() >= size

    def stage(
        self, label: str, key: str, cube: xr.Dataset, chunks: store.Chunks | None = None
    ) -> Location:
        """Where a cube is stored under a key."""
        if location := self._output.finished(key):
            say(label, "reused")
            return location
        with progress(label):
            return self._output.stage(key, partial(store.write, cube, chunks=chunks))


@cache
def _code() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
