"""Inverting unwrapped pairs into a series per date."""

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.lazy_records import LazyRecords
from cubesar._cubes.ground import GEOMETRY, image_dims
from cubesar._cubes.pairs import as_pairs, dates_of
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError
from cubesar._kernels.pairs.inversion import inversion_operator, network_subsets
from cubesar._kernels.pairs.pixel_series import invert_pixels
from cubesar._stages.pairs.pair_arrays import masked_images, on_datum, pair_tile


def invert_pairs(pairs: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Repair wrong cycles by loop closure, and invert each pixel's own pairs into a series.

    Parameters
    ----------
    pairs
        A pairs cube with ``unwrapped_phase``.
    settings
        The section ``sbas`` applies.

    Returns
    -------
    xarray.Dataset
        Lazy. ``series`` is the phase of each date in radians, signed as in a stack, with DEM error
        and atmosphere, from the first date and the most coherent pixel; it is NaN at pixels that
        fail the tests. ``temporal_coherence`` is that of the pairs' residuals. ``subset`` numbers
        the connected sets of dates, and ``is_bridged`` marks dates that no pair of the pixel joins
        to the first. ``repaired_pairs`` counts the wrong cycles that were found.
    """
    pairs, settings = as_pairs(pairs), as_settings(settings)
    if "unwrapped_phase" not in pairs:
        raise CubesarError("These pairs are wrapped: pass them to cubesar.unwrap_interferograms.")
    dates, date_indices = dates_of(pairs)
    days = (dates - dates[0]) / np.timedelta64(1, "D")
    phase = da.asarray(masked_images(pairs, pairs["unwrapped_phase"].variable).data)
    phase = phase.rechunk((-1, *pair_tile(pairs, settings)))
    coherence = da.asarray(pairs["coherence"].data) if "coherence" in pairs else da.ones_like(phase)
    inverted = LazyRecords(
        invert_pixels,
        phase=on_datum(phase, coherence),
        coherence=coherence.rechunk(phase.chunks),
        pairs=date_indices,
        days=days,
        repair_loops=settings.sbas.repair_loops,
        weighted=settings.sbas.weighted,
        min_coherence=settings.sbas.min_coherence,
        min_temporal_coherence=settings.sbas.min_temporal_coherence,
    )
    kept = [name for name in (*GEOMETRY, "spatial_ref", "is_untied") if name in pairs.variables]
    cube = pairs[[*kept, "unwrapped_phase"]].drop_dims("pair").assign_coords(time=dates)
    if "bperp" in pairs.variables:
        # By the same inversion, so that DEM error is bridged across a gap as the phase is.
        operator = xr.Variable(("time", "pair"), inversion_operator(date_indices, days))
        cube["bperp"] = (operator * pairs["bperp"].variable).sum("pair", skipna=False)
    image, tiles = image_dims(pairs), phase.chunks[1:]
    dims, chunks = ("time", *image), (dates.size, *tiles)
    cube = cube.assign(
        series=(dims, inverted.pick(lambda x: x.series, chunks, np.float32)),
        is_bridged=(dims, inverted.pick(lambda x: x.is_bridged, chunks, bool)),
        temporal_coherence=(
            image,
            inverted.pick(lambda x: x.temporal_coherence, tiles, np.float32),
        ),
        series_noise=(image, inverted.pick(lambda x: x.series_noise, tiles, np.float32)),
        repaired_pairs=(image, inverted.pick(lambda x: x.repaired_pairs, tiles, np.int32)),
        subset=("time", network_subsets(date_indices, dates.size)),
    )
    return describe(cube)
