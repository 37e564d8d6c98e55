"""Unwrapping the interferograms of a pairs cube."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._cubes.pairs import as_pairs
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError
from cubesar._kernels.core.compiled import one_blas_thread
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import combine_dates
from cubesar._kernels.pairs.image_unwrapping import local_coherence, unwrap_image
from cubesar._stages.pairs.pair_arrays import _from_datum, _tile, _usable

# Where a cube does not say how many looks it has.
_USUAL_LOOKS = 20
_F4 = np.empty((0, 0, 0), np.float32)


def unwrap_interferograms(pairs: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Filter and unwrap each interferogram; then again, less each pixel's rate and DEM error.

    Parameters
    ----------
    pairs
        A pairs cube with ``interferogram``. Each image is unwrapped whole, in one task.
    settings
        The section ``sbas`` applies.

    Returns
    -------
    xarray.Dataset
        The pairs, lazily, with ``unwrapped_phase`` in radians, and with ``coherence`` estimated
        from the fringes if they had none. The phase is NaN in regions that could not be joined to
        the largest; ``is_untied`` marks pixels that this befell in most pairs.
    """
    pairs, settings = as_pairs(pairs), as_settings(settings)
    if "interferogram" not in pairs:
        raise CubesarError("These pairs are unwrapped already: they have no 'interferogram'.")
    dims, whole = pairs["interferogram"].dims, (1, -1, -1)
    images = _usable(pairs, "interferogram").rechunk(whole)
    if "coherence" in pairs:
        coherence = da.asarray(pairs["coherence"].data).rechunk(whole)
    else:
        coherence = da.map_blocks(_coherence, images, meta=_F4)
    looks = float(pairs.attrs.get("looks", _USUAL_LOOKS)) if "coherence" in pairs else _USUAL_LOOKS

    def unwrap(model: da.Array) -> da.Array:
        kernel = partial(_unwrap, looks, settings.sbas.filter_strength)
        both = da.map_blocks(
            kernel,
            images,
            coherence,
            model.rechunk(whole),
            new_axis=0,
            chunks=(2, *images.chunks),
            meta=_F4[None],
        )
        return both.rechunk((2, 1, *_tile(pairs, settings)))

    phase, apart = unwrap(da.zeros_like(coherence))
    if settings.sbas.unwrap_twice:
        days = (pairs["second_time"] - pairs["first_time"]).values / np.timedelta64(1, "D")
        bperp = pairs["bperp"].variable if "bperp" in pairs else xr.Variable("pair", 0 * days)
        baselines = bperp.mean([dim for dim in bperp.dims if dim != "pair"]).chunk(-1).data
        by_pixel = _from_datum(phase, coherence.rechunk(phase.chunks))
        model = da.blockwise(
            partial(_rate_and_height, days), "pyx", by_pixel, "pyx", baselines, "p", meta=_F4
        )
        phase, apart = unwrap(model)
    made = {"unwrapped_phase": (dims, phase), "coherence": (dims, coherence.rechunk(phase.chunks))}
    return describe(pairs.assign(made | {"is_untied": (dims[1:], apart.mean(axis=0) > 0.5)}))


def _coherence(image: np.ndarray) -> np.ndarray:
    return local_coherence(image[0])[None]


def _unwrap(looks: float, strength: float, *images: np.ndarray) -> np.ndarray:
    interferogram, coherence, model = (image[0] for image in images)
    return np.array(unwrap_image(interferogram, coherence, model, looks, strength), np.float32)[
        :, None
    ]


def _rate_and_height(days: np.ndarray, phase: np.ndarray, baselines: np.ndarray) -> np.ndarray:
    """The least-squares phase of a rate and a DEM error, over each pixel's own pairs."""
    design = np.column_stack([days, np.nan_to_num(baselines)])
    design /= np.linalg.norm(design, axis=0) + 1e-30
    known = np.isfinite(flat(phase))
    products = (design[:, :, None] * design[:, None]).reshape(-1, 4).T
    normal = combine_dates(products, known).T.reshape(-1, 2, 2) + np.float32(1e-4) * np.eye(
        2, dtype="f4"
    )
    side = combine_dates(design.T, np.nan_to_num(flat(phase))).T[..., None]
    with one_blas_thread():
        fitted = np.linalg.solve(normal, side)[..., 0].T
    return combine_dates(design, fitted).reshape(phase.shape)
