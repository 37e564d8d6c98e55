"""Running a method stage by stage into a store, and resuming it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import dask
import xarray as xr

from cubesar._blocks.layout import Layout
from cubesar._cubes.pairs import is_pairs
from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings import Settings, SettingsLike
from cubesar._errors import CubesarError, suggest
from cubesar._io.open import open_with
from cubesar._io.options import OpenOptions
from cubesar._io.storage import store
from cubesar._io.storage.location import Location
from cubesar._io.storage.output import Output, check_target
from cubesar._methods.flow import announced
from cubesar._methods.point_methods import point_flow
from cubesar._methods.sbas import sbas_flow
from cubesar._methods.vector_sbas import vector_flow
from cubesar._runner.budget import check_space, threads_for_pairs, threads_that_fit
from cubesar._runner.checkpoints import Checkpoints, digest, fingerprint, settings_key
from cubesar._runner.cluster import require_workers
from cubesar._runner.empty_dates import drop_dates, empty_dates
from cubesar._runner.progress import progress, say
from cubesar._runner.tiling import open_tiled
from cubesar._stages.pairs.multilook import looked_tile, looks_for

METHODS = ("hiraps", "ps", "ipta", "psds", "sbas")


@dataclass(frozen=True)
class Destination:
    """Where a result and its checkpoints go."""

    target: Location
    overwrite: bool = False
    checkpoints: Location | None = None
    keep: bool = False

    def require_apart_from(self, *sources: Location) -> None:
        """Refuse to write over the input."""
        for source in sources:
            if self.target.contains(source) or (
                source.contains(self.target) and store.detect(source)
            ):
                raise CubesarError(f"The output {self.target} would overwrite the input {source}.")
            for location in [self.target, source] if store.detect(source) else [self.target]:
                if self.checkpoints and location.contains(self.checkpoints):
                    raise CubesarError(f"The checkpoints cannot lie inside {location}.")

    def write(
        self,
        inputs: str,
        settings: Settings,
        make: Callable[[Checkpoints], xr.Dataset],
        label: str,
        is_input: bool = False,
    ) -> xr.Dataset:
        """Store what ``make`` gives, unless the target holds just that already."""
        key = digest(inputs, label, settings_key(settings))
        if self.overwrite or not self._has_result(key):
            check_target(self.target, self.overwrite, is_input)
        with Output(self.target, self.checkpoints, self.keep) as output:
            if not self.overwrite and self._has_result(key):
                say(label, "reused")
                return store.read(self.target)
            cube = make(Checkpoints(output, inputs, settings))
            with progress(label):
                return store.save_to(output, cube, self.overwrite, key)

    def _has_result(self, key: str) -> bool:
        return store.detect(self.target) and store.read(self.target).attrs.get("run_key") == key


def run(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str],
    settings: SettingsLike = None,
    *,
    method: str = "hiraps",
    preset: str | None = None,
    overwrite: bool = False,
    checkpoints: str | os.PathLike[str] | None = None,
    keep_checkpoints: bool = False,
    **choices: object,
) -> xr.Dataset:
    """Run a method from storage to storage, as ``cubesar run`` does, on the active Dask client.

    Use this for large stacks. Memory stays bounded whatever the input's chunks, and calling it
    again after a failure resumes from the last finished stage.

    Parameters
    ----------
    source, output
        What `open` takes, and the Zarr store to write. Stores may be URLs.
    settings, preset
        As for `hiraps`.
    method
        ``hiraps``, ``ps``, ``ipta``, ``psds`` or ``sbas``.
    overwrite
        Replace an output that another input or other settings made.
    checkpoints
        A folder or URL for what lies between the stages. By default that goes beside the output.
    keep_checkpoints
        Keep them after success, so that a change of a late setting reruns only late stages.
    **choices
        The keyword arguments of `open`.

    Returns
    -------
    xarray.Dataset
        The stored result, opened lazily.
    """
    if (method := str(method).lower()) not in METHODS:
        raise CubesarError(f"There is no method '{method}'. {suggest(method, METHODS)}")
    folder = Location.of(checkpoints) if checkpoints else None
    destination = Destination(Location.of(output), overwrite, folder, keep_checkpoints)
    chosen = method_settings(method, preset, settings)
    options = OpenOptions(**choices)  # type: ignore[arg-type]
    return announced(run_method(Location.of(source), options, method, chosen, destination))


def run_method(
    source: Location,
    options: OpenOptions,
    method: str,
    settings: Settings,
    destination: Destination,
) -> xr.Dataset:
    """Run a method on a source."""
    cube = open_with(source, options)
    if is_pairs(cube) and method != "sbas":
        raise CubesarError(f"{source} holds pairs, and {method} needs a stack. Use --method sbas.")
    destination.require_apart_from(source)
    flow: Callable[..., xr.Dataset] = (
        sbas_flow if method == "sbas" else partial(point_flow, method=method)
    )
    require_workers()
    # Building the graph once raises every error that needs no pixels, before any work.
    check_space(flow(cube, settings=settings), destination.target)
    inputs = digest(fingerprint(source, cube), method)
    if method == "sbas":
        threads = threads_for_pairs(cube, settings)
    else:
        threads = threads_that_fit(Layout.plan(cube, settings), cube.sizes["time"])

    def make(checkpoints: Checkpoints) -> xr.Dataset:
        stack, wanted = cube, options
        if "slc" in stack:
            if empty := empty_dates(stack):
                stack, wanted = drop_dates(stack, empty), options.excluding(empty)
            tile = (
                looked_tile(stack, settings, looks_for(stack, settings, enough=True))
                if method == "sbas"
                else Layout.plan(stack, settings).tile
            )
            stack = open_tiled(
                source, wanted, stack, tile=tile, checkpoints=checkpoints, key=inputs
            )
        return flow(stack, settings=settings, checkpoint=checkpoints)

    with dask.config.set(num_workers=threads):
        return destination.write(inputs, settings, make, "Points")


def run_vector(
    sources: Sequence[Location], settings: Settings, destination: Destination
) -> xr.Dataset:
    """Solve several tracks."""
    tracks = [open_with(source, OpenOptions()) for source in sources]
    destination.require_apart_from(*sources)
    require_workers()
    vector_flow(tracks, settings)
    inputs = digest([fingerprint(*both) for both in zip(sources, tracks, strict=True)])
    return destination.write(inputs, settings, partial(vector_flow, tracks, settings), "Solving")
