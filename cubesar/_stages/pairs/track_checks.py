"""Putting one track's pairs through the checks of SBAS, before tracks are combined."""

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._cubes.pairs import dates_of
from cubesar._cubes.settings import Settings
from cubesar._kernels.core.subsets import UNREACHED
from cubesar._kernels.pairs.fading import fading_flags
from cubesar._kernels.pairs.pair_noise import says_something
from cubesar._stages.pairs.pair_arrays import Store, looks_of, masked_images
from cubesar._stages.pairs.pair_inversion import inverted
from cubesar._stages.pairs.pair_survey import ANYWHERE
from cubesar._stages.pairs.pair_unwrapping import unwrapped_and_tied
from cubesar._stages.points.reference import wanted_pixel


def checked_track(track: xr.Dataset, settings: Settings, store: Store) -> xr.Dataset:
    """The track with the ``change`` in metres that its series gives each pair, or NaN.

    It also has ``series_flags``, ``pair_status``, and the ``drift_variance`` in m²/yr² that the
    noise of the pairs gives a rate.
    """
    # Indices of a reference count on the grid of all tracks.
    wanted = ANYWHERE if settings.reference.latitude is None else wanted_pixel(track, settings)
    found = inverted(unwrapped_and_tied(track, settings, store), settings, wanted, store)
    (dates, pairs), dims = dates_of(track), ("pair", "y", "x")
    wavenumber = 4 * np.pi / float(track.attrs["wavelength"])
    series, subset = found["series"].data, found["series_subset"].data
    change = da.map_blocks(_changes, series, subset, **_like_pairs(series, pairs)) / wavenumber
    span = (dates[-1] - dates[0]) / np.timedelta64(1, "D")
    flags = found["series_flags"].data | fading_flags(found["fading_doubt"].data / wavenumber, span)
    if "along_track" in track:
        track = track.assign(along_track=_coherent(track, settings))
    return track.assign(
        change=(dims, change),
        series_flags=(dims[1:], flags),
        drift_variance=found["rate_variance"].variable / wavenumber**2,
        pair_status=found["pair_status"].variable,
    )


def _like_pairs(series: da.Array, pairs: np.ndarray) -> dict:
    chunks = ((pairs.shape[1],), *series.chunks[1:])
    return {"pairs": pairs, "chunks": chunks, "meta": np.empty((0, 0, 0), np.float32)}


def _changes(series: np.ndarray, subset: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    first, second = pairs
    joined = (subset[first] == subset[second]) & (subset[first] != UNREACHED)
    return np.where(joined, series[second] - series[first], np.nan)


def _coherent(track: xr.Dataset, settings: Settings) -> xr.Variable:
    """The along-track pairs where they are not noise. They were never wrapped, so no more."""
    shifts = masked_images(track, track["along_track"].variable)
    if "coherence" not in track:
        return shifts
    coherence = da.asarray(track["coherence"].data)
    sure = da.map_blocks(says_something, coherence, looks_of(track), dtype=bool)
    mean = track["coherence"].variable.mean("pair")
    return shifts.where(xr.Variable(shifts.dims, sure) & (mean >= settings.sbas.min_coherence))
