"""Multilooked interferograms of small baseline, from a stack."""

from functools import partial
from math import ceil, sqrt

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.capacity import block_bytes
from cubesar._blocks.lazy_records import LazyRecords
from cubesar._blocks.tasks import as_task, window
from cubesar._cubes.ground import GEOMETRY, image_dims, pixel_spacing
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.stack import as_stack
from cubesar._cubes.variables import describe
from cubesar._kernels.pairs.interferometry import effective_looks, multilooked_pairs
from cubesar._stages.pairs.network_editing import select_pairs, with_exclusions
from cubesar._stages.unflattened import if_flattened

# Metres. On the simulated meadow, boxes of 50 m kept 45 % of the lake, 100 m kept 1 %, and 200 m
# raised the screens' error from 0.34 to 0.49 rad.
_DEFAULT_RESOLUTION = 100.0
# A small scene keeps enough boxes along each axis for one patch of the filter.
_MIN_BOXES = 32
# With fewer pixels, of which about half are independent, noise is as coherent as usable ground.
LEAST_LOOKS = 16
# The correlation of speckle is measured on a central window of so many pixels a side, and dates.
_SPECKLE_WINDOW, _SPECKLE_DATES = 192, 3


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
        ``coherence`` if there is more than one look. ``effective_looks`` counts the independent
        samples of a box.
    """
    stack, settings = as_stack(stack), as_settings(settings)
    return multilook_by(stack, settings, looks_for(stack, settings))


def multilook_by(stack: xr.Dataset, settings: Settings, looks: tuple[int, int]) -> xr.Dataset:
    """As `multilook`, with boxes of so many pixels."""
    pairs = select_pairs(stack, settings)
    slc = masked_slc(stack).rechunk((-1, *looked_tile(stack, settings, looks)))
    looked = LazyRecords(multilooked_pairs, slc=slc, pairs=pairs, looks=looks)
    dims, chunks = ("pair", *image_dims(stack)), looked_chunks(slc, pairs, looks)
    cube = _looked_frame(stack, pairs, looks)
    cube["interferogram"] = dims, looked.pick(lambda x: x.interferogram, chunks, np.complex64)
    if max(looks) > 1:
        cube["coherence"] = dims, looked.pick(lambda x: x.coherence, chunks, np.float32)
        cube["effective_looks"] = (), _effective_looks(stack, looks)
    return describe(with_exclusions(cube, settings))


def looks_for(stack: xr.Dataset, settings: Settings, enough: bool = False) -> tuple[int, int]:
    """Pixels per box. By default boxes are about 100 m, but leave a small scene some pixels.

    They then grow until coherence means something; and so do those that were asked for, if they
    must have ``enough`` looks.
    """
    wanted, spacing = settings.sbas.resolution, np.array(pixel_spacing(stack))
    shape = np.array([stack.sizes[dim] for dim in image_dims(stack)])
    most = shape // (2 if wanted else _MIN_BOXES)
    looks = np.minimum(np.rint((wanted or _DEFAULT_RESOLUTION) / spacing), most).clip(1).astype(int)
    while (enough or not wanted) and looks.prod() < LEAST_LOOKS and (looks < shape // 2).any():
        looks[np.where(looks < shape // 2, (looks + 1) * spacing, np.inf).argmin()] += 1
    return int(looks[0]), int(looks[1])


def looked_tile(stack: xr.Dataset, settings: Settings, looks: tuple[int, int]) -> tuple[int, int]:
    """The pixels of one task, which are whole boxes."""
    down, across = looks
    box = 8 * stack.sizes["time"] * down * across
    boxes = ceil(sqrt(block_bytes(settings, 8 * stack["slc"].size) / box))
    return boxes * down, boxes * across


def looked_chunks(slc: da.Array, pairs: np.ndarray, looks: tuple[int, int]) -> tuple:
    """The chunks of the multilooked pairs that the chunks of a stack give."""
    rows, columns = (
        tuple(ceil(pixels / box) for pixels in chunks)
        for chunks, box in zip(slc.chunks[1:], looks, strict=True)
    )
    return pairs.shape[1], rows, columns


def masked_slc(stack: xr.Dataset) -> da.Array:
    """The images, with masked pixels as no data."""
    slc = stack["slc"].variable
    slc = slc if slc.chunks else slc.chunk()
    if "mask" in stack.variables:
        slc = slc.where(stack["mask"].variable.fillna(0) != 0, 0).transpose(*slc.dims)
    return slc.data


def _effective_looks(stack: xr.Dataset, looks: tuple[int, int]) -> da.Array:
    slc, sides = da.asarray(stack["slc"].data), (_SPECKLE_DATES, _SPECKLE_WINDOW, _SPECKLE_WINDOW)
    starts = (max(size - side, 0) // 2 for size, side in zip(slc.shape, sides, strict=True))
    cut = tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))
    return as_task(partial(effective_looks, looks=looks), (), float, window(slc, cut))


def _looked_frame(stack: xr.Dataset, pairs: np.ndarray, looks: tuple[int, int]) -> xr.Dataset:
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
        bperp = if_flattened(variables["bperp"], stack)
        variables["bperp"] = bperp.isel(time=second) - bperp.isel(time=first)
    time = stack["time"].values
    frame = xr.Dataset(
        variables, {"first_time": ("pair", time[pairs[0]]), "second_time": ("pair", time[pairs[1]])}
    )
    frame.attrs = stack.attrs | {"looks": looks[0] * looks[1]}
    if dims == ("y", "x"):
        for dim, size in zip(dims, looks, strict=True):
            start, step = stack[dim].values[0], np.diff(stack[dim].values).mean()
            middles = size * np.arange(centres[dim].size) + (size - 1) / 2
            frame.coords[dim] = start + step * middles
    else:
        frame.attrs["azimuth_spacing"] = spacing[0] * looks[0]
        frame.attrs["range_spacing"] = spacing[1] * looks[1]
    return frame
