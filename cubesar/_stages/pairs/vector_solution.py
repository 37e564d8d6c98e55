"""Solving combined tracks for east, north and up."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.tasks import element_at
from cubesar._cubes.settings import Settings
from cubesar._cubes.variables import COMPONENTS, describe
from cubesar._kernels.core.compiled import one_blas_thread
from cubesar._kernels.core.grids import flat
from cubesar._kernels.vector import estimation
from cubesar._kernels.vector.observations import (
    Rows,
    find_event,
    fullest_design,
    learn_noise,
    solve_block,
)
from cubesar._stages.context import event_indices
from cubesar._stages.pairs.tracks import Tracks

# Noise and events are learned from about this many pixels along each axis.
_SAMPLES = 64


def solve_tracks(tracks: Tracks, settings: Settings) -> xr.Dataset:
    """The vector result."""
    rows, layers, frame = tracks.rows, tracks.layers, tracks.frame
    dates, sets = rows.years.size, rows.along.size
    down, across = (max(size // _SAMPLES, 1) for size in layers.shape[1:])
    learned = da.blockwise(
        partial(_learn, rows, settings, event_indices(frame["time"].values, settings)),
        "k",
        *(layers[:, ::down, ::across].rechunk(-1), "lyx"),
        concatenate=True,
        new_axes={"k": sets + dates + (3 * dates) ** 2},
        meta=np.empty(0),
    )
    solved = da.blockwise(
        partial(_solve, rows, settings),
        "oyx",
        *(layers, "lyx", learned[: sets + dates], "k"),
        concatenate=True,
        new_axes={"o": 6 * dates + 1},
        meta=np.empty((0, 0, 0), np.float32),
    )
    names = [*COMPONENTS, *(f"{name}_std" for name in COMPONENTS)]
    covariance = learned[sets + dates :].reshape(3, dates, 3, dates).astype(np.float32)
    motion = {
        name: (("time", "y", "x"), solved[k * dates : (k + 1) * dates])
        for k, name in enumerate(names)
    }
    result = frame.assign(motion).assign(
        track_count=(("y", "x"), solved[-1].astype(np.int32)),
        noise_level=("data", learned[:sets].astype(np.float32)),
        is_after_event=("time", learned[sets : sets + dates] > 0),
        covariance=(("component", "time", "component_2", "time_2"), covariance),
        reference_azimuth=((), tracks.reference[0].astype(np.int64)),
        reference_range=((), tracks.reference[1].astype(np.int64)),
    )
    for dim, index in zip("yx", tracks.reference, strict=True):
        result[f"reference_{dim}"] = (), element_at(frame[dim].values, index)
    labels = {
        "component": list(COMPONENTS),
        "component_2": list(COMPONENTS),
        "time_2": frame["time"].values,
    }
    return describe(result.assign_coords(labels))


def _learn(rows: Rows, settings: Settings, events: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Each set's noise, a mask of the dates after events, and the covariance, in one array."""
    with one_blas_thread():
        noise = learn_noise(rows, flat(sample))
        design, data = fullest_design(rows, flat(sample), noise, events)
        smooth = settings.vector.solution == "learned"
        if smooth and not events.size:
            events = find_event(design, data)
            design = fullest_design(rows, flat(sample), noise, events)[0]
        gain = estimation.smooth_gain(design) if smooth else estimation.minimum_norm_gain(design)
        gain[~np.repeat(design.resolved, rows.years.size)] = np.nan
        return np.concatenate(
            [noise, np.isin(np.arange(rows.years.size), events), (gain @ gain.T).ravel()]
        )


def _solve(rows: Rows, settings: Settings, layers: np.ndarray, learned: np.ndarray) -> np.ndarray:
    noise, events = learned[: rows.along.size], np.flatnonzero(learned[rows.along.size :])
    with one_blas_thread():
        solved = solve_block(
            rows, flat(layers), noise, events, settings.vector.solution, settings.vector.direction
        )
    return solved.reshape(-1, *layers.shape[1:])
