"""Motion along the flight direction, from the two halves of the azimuth spectrum."""

from math import ceil

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.capacity import block_bytes
from cubesar._blocks.lazy_records import LazyRecords
from cubesar._blocks.reread import reread
from cubesar._blocks.tasks import as_task
from cubesar._cubes.ground import image_dims, pixel_spacing
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.stack import as_stack
from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError
from cubesar._kernels.pairs import split_aperture
from cubesar._stages.pairs.multilook import (
    looked_chunks,
    looks_for,
    masked_slc,
    multilook,
)
from cubesar._stages.pairs.network_editing import select_pairs

# The test for a TOPS ramp compares columns some pixels apart.
_MIN_COLUMNS = 32
_DIMS = ("pair", "azimuth", "range")


def mai(stack: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Measure motion along the track by multiple-aperture interferometry.

    Parameters
    ----------
    stack
        A single-look stack in radar coordinates, with azimuth counting in the flight direction.
    settings
        The sections ``mai`` and ``sbas`` apply.

    Returns
    -------
    xarray.Dataset
        The lazy pairs of `multilook`, with the ``forward`` and ``backward`` interferograms,
        ``along_track`` (metres in the flight direction, second date less first) and its
        theoretical ``along_track_std``.

    Raises
    ------
    CubesarError
        If the stack is geocoded; and on computing, if it still carries a TOPS ramp or was made
        from interferograms.
    """
    stack, settings = as_stack(stack), as_settings(settings)
    if image_dims(stack) != _DIMS[1:]:
        raise CubesarError("MAI cannot use a geocoded stack: its rows are not the azimuth axis.")
    looks, pairs = looks_for(stack, settings), select_pairs(stack, settings)
    dates, rows, _ = stack["slc"].shape
    columns = max(block_bytes(settings, 8 * stack["slc"].size) / (8 * dates * rows), _MIN_COLUMNS)
    slc = masked_slc(stack).rechunk((-1, -1, ceil(columns / looks[1]) * looks[1]))
    power = _azimuth_power(slc)
    measured = LazyRecords(
        split_aperture.along_track_pairs,
        slc=reread(slc, [power]),
        power=power,
        pairs=pairs,
        looks=looks,
        squint=settings.mai.squint,
    )
    cube, chunks = multilook(stack, settings), looked_chunks(slc, pairs, looks)
    spacing = np.float32(pixel_spacing(stack)[0])
    shift = measured.pick(lambda x: x.shift, chunks, np.float32) * spacing
    shift_std = measured.pick(lambda x: x.shift_std, chunks, np.float32) * spacing
    if settings.mai.flatten:
        height = cube["height"].variable if "height" in cube else xr.Variable((), np.nan)
        height = height.set_dims({dim: cube.sizes[dim] for dim in _DIMS[1:]}).chunk(-1)
        whole, meta = (1, -1, -1), np.empty((0, 0, 0), np.float32)
        shift = da.map_blocks(
            _flatten, shift.rechunk(whole), shift_std.rechunk(whole), height.data, meta=meta
        )
    cube = cube.assign(
        forward=(_DIMS, measured.pick(lambda x: x.forward, chunks, np.complex64)),
        backward=(_DIMS, measured.pick(lambda x: x.backward, chunks, np.complex64)),
        along_track=(_DIMS, shift),
        along_track_std=(_DIMS, shift_std),
    )
    return describe(cube)


def _azimuth_power(slc: da.Array) -> da.Array:
    """The scene's power spectrum, summed over strips of whole columns."""
    dates, rows, _ = slc.shape
    strips = LazyRecords(split_aperture.azimuth_spectrum, slc=slc)
    power = strips.pick(lambda x: x.power[:, None], (rows, 1), float).sum(axis=-1)
    lags = strips.pick(lambda x: x.lag_products[..., None], (4, dates, 1), complex).sum(axis=-1)
    return as_task(split_aperture.checked_power, (rows,), float, power, lags)


def _flatten(shift: np.ndarray, shift_std: np.ndarray, height: np.ndarray) -> np.ndarray:
    return split_aperture.flatten_shift(shift[0], shift_std[0], height)[None]
