"""Unwrapping the interferograms of a pairs cube."""

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.lazy_records import LazyRecords
from cubesar._cubes.pairs import as_pairs
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError
from cubesar._kernels.pairs.image_unwrapping import (
    UnwrappedImage,
    linear_model_phase,
    local_coherence,
    unwrap_image,
)
from cubesar._stages.pairs.pair_arrays import masked_images, on_datum, pair_tile

# Where a cube does not say how many looks it has: about those of `local_coherence`. The simulated
# meadow unwrapped without a wrong cycle with 5, 20 or 80.
_USUAL_LOOKS = 20
_META = np.empty((0, 0, 0), np.float32)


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
    dims, whole, tile = pairs["interferogram"].dims, (1, -1, -1), pair_tile(pairs, settings)
    images = da.asarray(masked_images(pairs, pairs["interferogram"].variable).data).rechunk(whole)
    if "coherence" in pairs:
        coherence = da.asarray(pairs["coherence"].data).rechunk(whole)
        looks = float(pairs.attrs.get("looks", _USUAL_LOOKS))
    else:
        coherence, looks = da.map_blocks(_local_coherence, images, meta=_META), _USUAL_LOOKS
    tiled_coherence = coherence.rechunk((1, *tile))

    def unwrap(model: da.Array) -> tuple[da.Array, da.Array]:
        unwrapped = LazyRecords(
            _unwrap_image,
            interferogram=images,
            coherence=coherence,
            model=model.rechunk(whole),
            looks=looks,
            filter_strength=settings.sbas.filter_strength,
        )
        phase = unwrapped.pick(lambda x: x.phase[None], images.chunks, np.float32)
        is_disconnected = unwrapped.pick(lambda x: x.is_disconnected[None], images.chunks, bool)
        return phase.rechunk((1, *tile)), is_disconnected

    phase, is_disconnected = unwrap(da.zeros_like(coherence))
    if settings.sbas.unwrap_twice:
        span = (pairs["second_time"] - pairs["first_time"]).values / np.timedelta64(1, "D")
        bperp = pairs["bperp"].variable if "bperp" in pairs else xr.Variable("pair", 0 * span)
        bperp = bperp.mean([dim for dim in bperp.dims if dim != "pair"]).chunk(-1)
        phase = on_datum(phase, tiled_coherence)
        model = da.blockwise(
            linear_model_phase, "pyx", phase, "pyx", bperp.data, "p", span=span, meta=_META
        )
        phase, is_disconnected = unwrap(model)
    is_untied = is_disconnected.sum(axis=0, dtype=np.int32) > len(images) / 2
    pairs = pairs.assign(
        unwrapped_phase=(dims, phase),
        coherence=(dims, tiled_coherence),
        is_untied=(dims[1:], is_untied.rechunk(tile)),
    )
    return describe(pairs)


def _local_coherence(interferogram: np.ndarray) -> np.ndarray:
    return local_coherence(interferogram[0])[None]


def _unwrap_image(
    interferogram: np.ndarray, coherence: np.ndarray, model: np.ndarray, **options: float
) -> UnwrappedImage:
    return unwrap_image(interferogram[0], coherence[0], model[0], **options)
