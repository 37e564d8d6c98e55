"""Zarr stores."""

import os
import threading
import warnings
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import xarray as xr
import zarr
from dask.base import tokenize
from zarr.codecs import BloscCodec

from cubesar._blocks.tasks import with_source
from cubesar._cubes.advice import result_warnings, stack_warnings
from cubesar._cubes.vector_advice import computed_advice, vector_advice
from cubesar._errors import CubesarError, CubesarWarning
from cubesar._io.storage.contents import WRITTEN
from cubesar._io.storage.location import Location
from cubesar._io.storage.mapped import MappedArray, from_windows
from cubesar._io.storage.output import INPUTS, Output, check_target, is_store, pending
from cubesar._io.storage.retrying_store import ROOT_METADATA, RetryingStore
from cubesar._version import FORMAT_VERSION, __version__

# Noise does not compress: trying saves under a tenth, at several times the cost.
_INCOMPRESSIBLE = {"slc", "interferogram", "aps", "aps_std", "echo"}
_FAST = BloscCodec(cname="lz4", shuffle="noshuffle")
_DATES = {"units": "nanoseconds since 1970-01-01", "dtype": "int64"}
_UNFINISHED = "cubesar_unfinished"
# Two threads within `catch_warnings` at once would leave each other's filters behind.
_FILTERS_LOCK = threading.Lock()

Chunks = Mapping[Hashable, int]


def detect(location: Location) -> bool:
    """Whether there is a store, or one is on its way."""
    return is_store(location) or pending(location) is not None


def read(location: Location, chunks: Chunks | None = None) -> xr.Dataset:
    """Open a store lazily, unless it is unfinished or a later release wrote it.

    With ``chunks``, each is read straight from the store, and other dimensions are whole.
    """
    cube = read_any(pending(location) or location, chunks)
    if _UNFINISHED in cube.attrs:
        raise CubesarError(
            f"{location} is only part of a store: its run did not finish. Run it again."
        )
    version = cube.attrs.get("format_version", FORMAT_VERSION)
    if "cubesar_version" in cube.attrs and version > FORMAT_VERSION:
        raise CubesarError(
            f"{location} has format version {version}, and this cubesar reads up to "
            f"{FORMAT_VERSION}. Upgrade to cubesar {cube.attrs['cubesar_version']} or later."
        )
    return cube


def read_any(location: Location, chunks: Chunks | None = None) -> xr.Dataset:
    """As `read`, with nothing checked."""
    try:
        store: Any = RetryingStore(location, read_only=True)
        cube = open_dataset(store, engine="zarr", chunks=None, cache=False, consolidated=False)
    except CubesarError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise CubesarError(f"{location} is not a Zarr store that xarray wrote: {error}") from error
    cube.attrs.pop(WRITTEN, None)
    # A store that replaces another must not pass for it in a cluster's memory.
    stamp = (
        location.path.stat().st_mtime_ns
        if location.is_local
        else (location / ROOT_METADATA[0]).read()
    )
    for name, variable in cube.variables.items():
        if variable.ndim and name not in cube.indexes:
            own = variable.encoding.get("preferred_chunks", {}) if chunks is None else chunks
            sizes = {dim: own.get(dim, -1) for dim in variable.dims}
            token = f"{name}-{tokenize(location.url, stamp, sizes)}"
            if mapped := MappedArray.of(location, str(name), variable):
                variable.data = from_windows(mapped, tuple(sizes.values()), token)
            else:
                lazy = variable.chunk(sizes, from_array_kwargs={"name": token}).data
                variable.data = with_source(lazy, variable.copy(deep=False))
    return cube


def open_dataset(source: Any, **options: Any) -> xr.Dataset:
    """As xarray's, less the warning filter that it leaves behind at every opening."""
    before = list(warnings.filters)
    try:
        return xr.open_dataset(source, **options)
    finally:
        # Only that one goes. `catch_warnings` would also undo what other threads did meanwhile.
        for entry in [x for x in warnings.filters if x not in before]:
            with suppress(ValueError):
                if getattr(entry[1], "pattern", None) == "decode_timedelta":
                    warnings.filters.remove(entry)  # type: ignore[attr-defined]


def save(cube: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> xr.Dataset:
    """Compute a cube block by block into a Zarr store, with the active Dask client if any.

    The store appears only once it is whole, and one that it replaces stays until then. A result's
    reference indices and warnings, which are known only now, become attributes.

    Parameters
    ----------
    cube
        A stack, a result, or the output of any stage.
    path
        Where the store goes: a path, or a URL such as ``s3://bucket/result.zarr``.
    overwrite
        Replace a store that is there. Nothing but a store is ever replaced, a stack only by a
        stack, and no store that also holds groups, files or arrays of your own.

    Returns
    -------
    xarray.Dataset
        The stored cube, opened lazily. Go on with this, so that nothing is computed twice.
    """
    target = Location.of(path)
    check_target(target, overwrite, is_input(cube), cube.variables)
    with Output(target, keep=True) as output:
        return save_to(output, cube, overwrite)


def save_to(
    output: Output, cube: xr.Dataset, overwrite: bool, run: str | None = None
) -> xr.Dataset:
    """As `save`, with the lock held. ``run`` names the input and settings that made the cube."""
    check_target(output.target, overwrite, is_input(cube), cube.variables)
    draft, cube = output.draft(), cube.copy()
    cube.attrs |= {"cubesar_version": __version__, "format_version": FORMAT_VERSION}
    # A part of a result, or a result of it, is no longer that run's.
    cube.attrs.pop("run_key", None)
    write(cube.assign_attrs({"run_key": run} if run else {}), draft)
    found = _finish(draft)
    check_target(output.target, overwrite, is_input(cube), cube.variables)
    output.publish(draft)
    for message in found:
        warnings.warn(message, CubesarWarning, stacklevel=3)
    return read(output.target)


def write(cube: xr.Dataset, location: Location, chunks: Chunks | None = None) -> None:
    """Write a new store, marked as unfinished. ``chunks`` may cut the cube's own finer."""
    cube = cube.drop_encoding().assign_attrs({_UNFINISHED: 1})
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in cube.variables.items():
        encoding[name] = {"compressors": None if name in _INCOMPRESSIBLE else [_FAST]}
        if variable.chunks is not None:
            # Zarr's chunks are all of one size.
            even = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
            variable.data = variable.chunk(even).data
            if chunks:
                encoding[name]["chunks"] = tuple(chunks.get(dim, n) for dim, n in even.items())
            if variable.dtype.kind == "M":
                variable.data = variable.data.astype("M8[ns]")
                encoding[name] |= _DATES
        if variable.dtype.kind == "U" and name in cube.coords:
            # Zarr specifies strings of variable length only.
            cube = cube.assign_coords({name: variable.astype(object)})
    store: Any = RetryingStore(location, read_only=False)
    # Looking for chunks of only the fill value takes longer than writing them.
    options: dict[str, Any] = {"write_empty_chunks": True, "consolidated": False, "zarr_format": 3}
    cube.to_zarr(store, mode="w-", encoding=encoding, **options)


def is_input(cube: xr.Dataset) -> bool:
    """Whether a cube holds data, and not a result."""
    return any(name in cube for name in INPUTS)


def is_mapped(location: Location, name: str) -> bool:
    """Whether any window of a stored variable is read as cheaply as a chunk."""
    variable = read_any(location)[name].variable
    return MappedArray.of(location, name, variable) is not None


def _finish(location: Location) -> list[str]:
    """Add the attributes that only a computed result can give; return its new warnings."""
    cube, found, store = read_any(location), [], RetryingStore(location, read_only=False)
    group = zarr.open_group(store, mode="r+")
    attributes: dict[str, Any] = {k: v for k, v in group.attrs.items() if k != _UNFINISHED}
    is_result = {"reference_azimuth", "reference_range"} <= set(cube.variables)
    if is_result and any(variable.ndim == 3 for variable in cube.data_vars.values()):
        found = (result_warnings if "is_ps" in cube else computed_advice)(cube)
        known = (vector_advice if "data" in cube.coords else stack_warnings)(cube)
        attributes["warnings"] = known + found
        for name in ("reference_azimuth", "reference_range"):
            attributes[name] = int(cube[name])
    group.attrs.put(attributes | {WRITTEN: sorted(map(str, cube.variables))})
    # A worker that was killed while writing leaves these.
    for file in location.path.rglob("*.partial") if location.is_local else []:
        file.unlink()
    with _FILTERS_LOCK, warnings.catch_warnings():
        # Without consolidated metadata xarray warns at every opening; with it, Zarr warns once.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    return found
