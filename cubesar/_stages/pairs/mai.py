"""Motion along the flight direction, from the two halves of the azimuth spectrum."""

from functools import partial
from math import ceil

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.capacity import block_bytes
from cubesar._blocks.reread import reread
from cubesar._cubes.ground import image_dims, pixel_spacing
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.stack import as_stack
from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError
from cubesar._kernels.pairs.split_aperture import along_track, azimuth_power, without_distortion
from cubesar._kernels.selection.amplitude import spectrum_fault, spectrum_sums
from cubesar._stages.pairs.multilook import looks_for, masked_slc, multilook, select_pairs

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
    sums = da.blockwise(
        _sums,
        "kx",
        slc,
        "tyx",
        concatenate=True,
        new_axes={"k": rows + 4 * dates},
        adjust_chunks={"x": 1},
        meta=np.empty((0, 0), complex),
    )
    power = da.map_blocks(partial(_power, rows), sums.sum(axis=1), chunks=(rows,), meta=np.empty(0))
    layers = da.blockwise(
        partial(along_track, pairs=pairs, looks=looks, squint=settings.mai.squint),
        "kpyx",
        *(reread(slc, [power]), "tyx", power, "f"),
        concatenate=True,
        new_axes={"k": 4, "p": pairs.shape[1]},
        adjust_chunks={"y": ceil(rows / looks[0]), "x": lambda size: ceil(size / looks[1])},
        meta=np.empty((0,) * 4, np.complex64),
    )
    cube = multilook(stack, settings)
    shift, deviation = layers[2:].real * np.float32(pixel_spacing(stack)[0])
    if settings.mai.flatten:
        height = cube["height"].variable if "height" in cube else xr.Variable((), np.nan)
        height = height.set_dims({dim: cube.sizes[dim] for dim in _DIMS[1:]}).chunk(-1)
        images = (x.rechunk((1, -1, -1)) for x in (shift, deviation))
        shift = da.map_blocks(_flatten, *images, height.data, meta=np.empty((0, 0, 0), np.float32))
    made = {
        "forward": layers[0],
        "backward": layers[1],
        "along_track": shift,
        "along_track_std": deviation,
    }
    return describe(cube.assign({name: (_DIMS, data) for name, data in made.items()}))


def _sums(slc: np.ndarray) -> np.ndarray:
    whole = slice(0, slc.shape[1]), slice(0, slc.shape[2])
    return np.concatenate([azimuth_power(slc), spectrum_sums(slc, whole).ravel()])[:, None]


def _power(rows: int, sums: np.ndarray) -> np.ndarray:
    if fault := spectrum_fault(sums[rows:].reshape(4, -1)):
        raise CubesarError(f"MAI cannot use this stack: {fault}.")
    return sums[:rows].real


def _flatten(shift: np.ndarray, deviation: np.ndarray, height: np.ndarray) -> np.ndarray:
    return without_distortion(shift[0], deviation[0], height)[None]
