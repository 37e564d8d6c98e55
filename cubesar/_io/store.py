"""Zarr stores."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr
import zarr
from dask.base import tokenize
from zarr.codecs import BloscCodec

from cubesar._cubes.advice import result_warnings, stack_warnings, vector_warnings
from cubesar._cubes.ground import image_dims
from cubesar._errors import CubesarError, CubesarWarning
from cubesar._version import FORMAT_VERSION, __version__

# Noise does not compress: trying saves under a tenth, at several times the cost.
_INCOMPRESSIBLE = {"slc", "interferogram", "aps"}
_INPUTS = ("slc", "interferogram", "unwrapped_phase")
_FAST = BloscCodec(cname="lz4", shuffle="noshuffle")
_DATES = {"units": "nanoseconds since 1970-01-01", "dtype": "int64"}


def detect(path: Path) -> bool:
    """Whether a path is a Zarr group."""
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def read(path: Path, window: tuple[int, int] | None = None) -> xr.Dataset:
    """Open a store lazily, unless a later release wrote it."""
    try:
        cube = xr.open_dataset(path, engine="zarr", chunks={}, consolidated=False)
        if window:
            chunks = dict.fromkeys(cube.dims, -1) | dict(zip(image_dims(cube), window, strict=True))
            cube = xr.open_dataset(path, engine="zarr", chunks=None, consolidated=False)
            cube = cube.chunk(chunks, token=tokenize(path.resolve(), path.stat().st_mtime_ns))
    except (ValueError, KeyError, TypeError) as error:
        raise CubesarError(f"{path} is not a Zarr store that xarray wrote: {error}") from error
    version = cube.attrs.get("format_version", FORMAT_VERSION)
    if "cubesar_version" in cube.attrs and version > FORMAT_VERSION:
        raise CubesarError(
            f"{path} has format version {version}, and this cubesar reads up to {FORMAT_VERSION}. "
            f"Upgrade to cubesar {cube.attrs['cubesar_version']} or later."
        )
    return cube


def save(cube: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> xr.Dataset:
    """Compute a cube block by block into a Zarr store.

    The store appears only once it is whole, and one that it replaces stays until then. A result's
    reference indices and warnings, which are known only now, become attributes.

    Parameters
    ----------
    cube
        A stack, a result, or the output of any stage.
    path
        Where the store goes.
    overwrite
        Replace a store that is there. Nothing but a store is ever replaced, and a stack only by
        a stack.

    Returns
    -------
    xarray.Dataset
        The stored cube, opened lazily. Go on with this, so that nothing is computed twice.
    """
    target = local_path(path)
    check_target(target, overwrite, is_input(cube))
    with scratch_folder(target) as scratch:
        draft = scratch / "draft"
        versions = {"cubesar_version": __version__, "format_version": FORMAT_VERSION}
        write(cube.assign_attrs(versions), draft)
        found = _finish(draft)
        check_target(target, overwrite, is_input(cube))
        if target.exists():
            target.rename(scratch / "replaced")
        draft.rename(target)
    for message in found:
        warnings.warn(message, CubesarWarning, stacklevel=2)
    return read(target)


def write(cube: xr.Dataset, path: Path) -> None:
    """Write a new store, with nothing checked or added."""
    cube = cube.drop_encoding()
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in cube.variables.items():
        if variable.chunks is not None:
            # Zarr's chunks are all of one size.
            even = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
            variable.data = variable.chunk(even).data
            if variable.dtype.kind == "M":
                variable.data = variable.data.astype("M8[ns]")
                encoding[name] = dict(_DATES)
        if variable.dtype.kind == "U":
            # Zarr specifies strings of variable length only.
            cube = (
                cube.assign_coords({name: variable.astype(object)}) if name in cube.coords else cube
            )
        compressors = None if name in _INCOMPRESSIBLE else [_FAST]
        encoding[name] = encoding.get(name, {}) | {"compressors": compressors}
    cube.to_zarr(path, mode="w-", encoding=encoding, consolidated=False, zarr_format=3)


def local_path(source: str | os.PathLike[str]) -> Path:
    """A path on this machine."""
    if "://" in str(source):
        raise CubesarError("cubesar reads and writes local paths, not URLs.")
    return Path(source).expanduser()


def is_input(cube: xr.Dataset) -> bool:
    """Whether a cube holds data, and not a result."""
    return any(name in cube for name in _INPUTS)


def check_target(target: Path, overwrite: bool, is_stack: bool) -> None:
    """Refuse to write where something would be lost."""
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        return
    if not detect(target):
        raise CubesarError(f"{target} exists and is not a Zarr store. Choose another name.")
    if any((target / name).exists() for name in _INPUTS) and not is_stack:
        raise CubesarError(
            f"{target} holds a stack or pairs, which this would destroy. Choose another name."
        )
    if not overwrite:
        raise CubesarError(f"{target} exists. Replace it with --overwrite (overwrite=True).")


@contextmanager
def scratch_folder(target: Path) -> Iterator[Path]:
    """A temporary folder beside the target: on its disk, where there is room, and not in /tmp."""
    target = target.absolute()
    target.parent.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=f".{target.name}.work-", dir=target.parent))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _finish(path: Path) -> list[str]:
    """Add the attributes that only a computed result can give; return its new warnings."""
    cube, found = read(path), []
    is_result = {"reference_azimuth", "reference_range"} <= set(cube.variables)
    if is_result and any(variable.ndim == 3 for variable in cube.data_vars.values()):
        found = result_warnings(cube) if "is_ps" in cube else []
        known = (vector_warnings if "data" in cube.coords else stack_warnings)(cube)
        attributes: dict[str, Any] = {"warnings": known + found}
        for name in ("reference_azimuth", "reference_range"):
            attributes[name] = int(cube[name])
        zarr.open_group(path, mode="r+").attrs.update(attributes)
    with warnings.catch_warnings():
        # Without consolidated metadata xarray warns at every opening; with it, Zarr warns once.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(path)
    return found
