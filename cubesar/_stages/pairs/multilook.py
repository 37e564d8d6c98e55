"""Multilooked interferograms of small baseline, from a stack."""

from functools import partial
from math import ceil, sqrt

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.capacity import block_bytes
from cubesar._cubes.ground import GEOMETRY, image_dims, pixel_spacing
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.stack import as_stack, days_since_first
from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError
from cubesar._kernels.pairs.interferometry import multilooked_pairs

_DEFAULT_RESOLUTION, _MIN_LOOKED_PIXELS = 100.0, 32


def multilook(stack: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Select pairs of small baseline, and form their multilooked interferograms.

    Parameters
    ----------
    stack
        A stack.
    settings
        The section ``sbas`` applies. With ``sbas.max_baseline``, ``bperp`` is read at once, as the
        number of pairs depends on it.

    Returns
    -------
    xarray.Dataset
        A lazy pairs cube on a grid of ``sbas.resolution`` metres, with ``interferogram``, and with
        ``coherence`` if there is more than one look.
    """
    stack, settings = as_stack(stack), as_settings(settings)
    looks, pairs = looks_for(stack, settings), select_pairs(stack, settings)
    slc = masked_slc(stack).rechunk((-1, *looked_tile(stack, settings)))
    grid = [
        tuple(ceil(n / size) for n in chunks)
        for chunks, size in zip(slc.chunks[1:], looks, strict=True)
    ]
    both = da.map_blocks(
        partial(_both, pairs, looks),
        slc,
        new_axis=0,
        chunks=(2, pairs.shape[1], *grid),
        meta=np.empty((0,) * 4, "c8"),
    )
    dims = ("pair", *image_dims(stack))
    cube = looked_frame(stack, pairs, looks).assign(interferogram=(dims, both[0]))
    return describe(cube.assign(coherence=(dims, both[1].real)) if max(looks) > 1 else cube)


def looks_for(stack: xr.Dataset, settings: Settings) -> tuple[int, int]:
    """Pixels per box. By default boxes are about 100 m, but leave a small scene some pixels."""
    wanted, looks = settings.sbas.resolution, []
    for dim, metres in zip(image_dims(stack), pixel_spacing(stack), strict=True):
        most = stack.sizes[dim] // (2 if wanted else _MIN_LOOKED_PIXELS)
        looks.append(max(min(round((wanted or _DEFAULT_RESOLUTION) / metres), most), 1))
    return looks[0], looks[1]


def looked_tile(stack: xr.Dataset, settings: Settings) -> tuple[int, int]:
    """The pixels of one task, which are whole boxes."""
    down, across = looks_for(stack, settings)
    box = 8 * stack.sizes["time"] * down * across
    boxes = ceil(sqrt(block_bytes(settings, 8 * stack["slc"].size) / box))
    return boxes * down, boxes * across


def select_pairs(stack: xr.Dataset, settings: Settings) -> np.ndarray:
    """Date indices shaped (2, pairs): within the limits if any are set, or else nearest in time."""
    chosen, days = settings.sbas, days_since_first(stack["time"])
    first, second = np.triu_indices(days.size, 1)
    limited = chosen.max_span or chosen.max_baseline
    keep = second - first <= (chosen.neighbours or (days.size if limited else 4))
    keep &= days[second] - days[first] <= (chosen.max_span or np.inf)
    if chosen.max_baseline:
        if "bperp" not in stack.variables:
            raise CubesarError("sbas.max_baseline is set, but the stack has no bperp.")
        bperp = stack["bperp"].mean([dim for dim in stack["bperp"].dims if dim != "time"]).values
        keep &= np.abs(bperp[second] - bperp[first]) <= chosen.max_baseline
    if not keep.any():
        raise CubesarError("No pair lies within sbas.max_span and sbas.max_baseline.")
    return np.array([first[keep], second[keep]])


def masked_slc(stack: xr.Dataset) -> da.Array:
    """The images, with masked pixels as no data."""
    slc = stack["slc"].variable
    slc = slc if slc.chunks else slc.chunk()
    if "mask" in stack.variables:
        slc = slc.where(stack["mask"].variable.fillna(0) != 0, 0).transpose(*slc.dims)
    return slc.data


def looked_frame(stack: xr.Dataset, pairs: np.ndarray, looks: tuple[int, int]) -> xr.Dataset:
    """A pairs cube without images: dates, geometry at the centres of the boxes, and attributes."""
    dims, spacing = image_dims(stack), pixel_spacing(stack)
    centres = {
        dim: np.minimum(np.arange(0, stack.sizes[dim], size) + size // 2, stack.sizes[dim] - 1)
        for dim, size in zip(dims, looks, strict=True)
    }
    names = [
        name for name in (*GEOMETRY, "spatial_ref", "track_position") if name in stack.variables
    ]
    variables = {name: stack[name].variable.isel(centres, missing_dims="ignore") for name in names}
    first, second = (xr.Variable("pair", ends) for ends in pairs)
    if "bperp" in variables:
        variables["bperp"] = variables["bperp"].isel(time=second) - variables["bperp"].isel(
            time=first
        )
    time = stack["time"].values
    frame = xr.Dataset(
        variables, {"first_time": ("pair", time[pairs[0]]), "second_time": ("pair", time[pairs[1]])}
    )
    frame.attrs = stack.attrs | {"looks": looks[0] * looks[1]}
    for dim, size, metres in zip(dims, looks, spacing, strict=True):
        if dim in ("y", "x"):
            start, step = stack[dim].values[0], np.diff(stack[dim].values).mean()
            frame.coords[dim] = start + step * (
                size * np.arange(centres[dim].size) + (size - 1) / 2
            )
        else:
            frame.attrs[f"{dim}_spacing"] = metres * size
    return frame


def _both(pairs: np.ndarray, looks: tuple[int, int], slc: np.ndarray) -> np.ndarray:
    return np.array(multilooked_pairs(slc, pairs, looks), np.complex64)
