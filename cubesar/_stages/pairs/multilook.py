"""Multilooked interferograms of small baseline, from a stack."""

from math import ceil, sqrt

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.capacity import block_bytes
from cubesar._blocks.lazy_records import LazyRecords
from cubesar._cubes.ground import GEOMETRY, image_dims, pixel_spacing
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.stack import as_stack, days_since_first
from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError
from cubesar._kernels.pairs.interferometry import multilooked_pairs

# Metres. On the simulated meadow, boxes of 50 m kept 45 % of the lake, 100 m kept 1 %, and 200 m
# raised the screens' error from 0.34 to 0.49 rad.
_DEFAULT_RESOLUTION = 100.0
# A small scene keeps enough boxes along each axis for one patch of the filter.
_MIN_BOXES = 32
# With 2, 3, 4 and 6 later dates each, the meadow's velocity erred by 1.5, 1.4, 1.2 and 1.2 mm/yr.
_DEFAULT_NEIGHBOURS = 4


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
    looked = LazyRecords(multilooked_pairs, slc=slc, pairs=pairs, looks=looks)
    dims, chunks = ("pair", *image_dims(stack)), looked_chunks(slc, pairs, looks)
    cube = _looked_frame(stack, pairs, looks)
    cube["interferogram"] = dims, looked.pick(lambda x: x.interferogram, chunks, np.complex64)
    if max(looks) > 1:
        cube["coherence"] = dims, looked.pick(lambda x: x.coherence, chunks, np.float32)
    return describe(cube)


def looks_for(stack: xr.Dataset, settings: Settings) -> tuple[int, int]:
    """Pixels per box. By default boxes are about 100 m, but leave a small scene some pixels."""
    wanted, looks = settings.sbas.resolution, []
    for dim, metres in zip(image_dims(stack), pixel_spacing(stack), strict=True):
        most = stack.sizes[dim] // (2 if wanted else _MIN_BOXES)
        looks.append(max(min(round((wanted or _DEFAULT_RESOLUTION) / metres), most), 1))
    return looks[0], looks[1]


def looked_tile(stack: xr.Dataset, settings: Settings) -> tuple[int, int]:
    """The pixels of one task, which are whole boxes."""
    down, across = looks_for(stack, settings)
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


def select_pairs(stack: xr.Dataset, settings: Settings) -> np.ndarray:
    """Date indices shaped (2, pairs): within the limits if any are set, or else nearest in time."""
    chosen, days = settings.sbas, days_since_first(stack["time"])
    first, second = np.triu_indices(days.size, 1)
    limited = chosen.max_span or chosen.max_baseline
    keep = second - first <= (chosen.neighbours or (days.size if limited else _DEFAULT_NEIGHBOURS))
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
        bperp = variables["bperp"]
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
