"""Inverting unwrapped pairs into a series per date."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._cubes.ground import GEOMETRY, image_dims
from cubesar._cubes.pairs import as_pairs, dates_of
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import TWO_PI, sum_dates
from cubesar._kernels.pairs import inversion
from cubesar._stages.pairs.pair_arrays import _from_datum, _tile, _usable

_F4 = np.empty((0, 0, 0), np.float32)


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
    (dates, ends), image, chunks = dates_of(pairs), image_dims(pairs), (-1, *_tile(pairs, settings))
    days = (dates - dates[0]) / np.timedelta64(1, "D")
    phase = _usable(pairs, "unwrapped_phase").rechunk(chunks)
    known = "coherence" in pairs
    coherence = (
        da.asarray(pairs["coherence"].data).rechunk(chunks) if known else da.ones_like(phase)
    )
    layers = da.map_blocks(
        partial(_invert, settings, ends, days),
        _from_datum(phase, coherence),
        coherence,
        chunks=(2 * dates.size + 3, *phase.chunks[1:]),
        meta=_F4,
    )
    every = np.ones((ends.shape[1], 1), bool)
    subset = np.unique(inversion.subsets(every, ends, dates.size)[:, 0], return_inverse=True)[1]
    kept = [name for name in (*GEOMETRY, "spatial_ref", "is_untied") if name in pairs.variables]
    cube = pairs[[*kept, "unwrapped_phase"]].drop_dims("pair").assign_coords(time=dates)
    if "bperp" in pairs.variables:
        # By the same inversion, so that DEM error is bridged across a gap as the phase is.
        operator = inversion.invert_pairs(np.eye(ends.shape[1]), np.ones(1), ends, days)
        cube["bperp"] = (xr.Variable(("time", "pair"), operator) * pairs["bperp"].variable).sum(
            "pair", skipna=False
        )
    cube = cube.assign(
        series=(("time", *image), layers[: dates.size]),
        is_bridged=(("time", *image), layers[dates.size : -3] > 0),
        temporal_coherence=(image, layers[-3]),
        series_noise=(image, layers[-2]),
        repaired_pairs=(image, layers[-1].astype(np.int32)),
        subset=("time", subset.astype(np.int32)),
    )
    return describe(cube)


def _invert(
    settings: Settings, ends: np.ndarray, days: np.ndarray, phase: np.ndarray, coherence: np.ndarray
) -> np.ndarray:
    # An interferogram is first less second.
    chosen, change, coherence = settings.sbas, -flat(phase).astype(np.float32), flat(coherence)
    known = np.isfinite(change)
    cycles = inversion.repair_cycles(change, ends, days) if chosen.repair_loops else 0 * known
    change -= TWO_PI * cycles
    weight = inversion.coherence_weight(coherence) if chosen.weighted else np.ones(1)
    series = inversion.invert_pairs(change, weight, ends, days)
    residual = np.nan_to_num(inversion.misfit(change, series, ends))
    count = np.where(known.any(axis=0), known.sum(axis=0), np.nan).astype(np.float32)
    closure = np.hypot(*(sum_dates(f(residual) * known) for f in (np.cos, np.sin))) / count
    mean_coherence = sum_dates(np.nan_to_num(coherence) * known) / count
    repaired = np.count_nonzero(cycles, axis=0)
    kept = (count >= len(change) / 2) & (repaired <= count / 5)
    kept &= (closure >= chosen.min_temporal_coherence) & (mean_coherence >= chosen.min_coherence)
    bridged = (inversion.subsets(known, ends, days.size) > 0) & kept
    noise = (
        0.01 + sum_dates(residual**2) / count + 0.02 / inversion.coherence_weight(mean_coherence)
    )
    layers = [
        np.where(kept, series, np.nan),
        bridged,
        closure.clip(max=1)[None],
        noise[None],
        repaired[None],
    ]
    return np.vstack(layers).astype(np.float32).reshape(-1, *phase.shape[1:])
