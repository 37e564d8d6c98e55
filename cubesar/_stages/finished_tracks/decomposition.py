"""Solving the cells of finished results for east and up."""

from collections.abc import Sequence
from dataclasses import fields
from operator import attrgetter

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.lazy_records import LazyRecords
from cubesar._cubes.events import event_indices
from cubesar._cubes.settings import Settings
from cubesar._cubes.variables import VARIABLES, describe
from cubesar._kernels.core.grids import flat
from cubesar._kernels.vector.cell_means import TrackSeries
from cubesar._kernels.vector.east_and_up import CellMotion, solve_cells
from cubesar._kernels.vector.shared_dates import Timing, on_shared_dates
from cubesar._stages.finished_tracks.averaging import FIELDS, track_cells
from cubesar._stages.finished_tracks.shared_period import timing_of
from cubesar._stages.finished_tracks.shared_reference import relative_to, shared_reference
from cubesar._stages.pairs.vector_solution import reference_variables


def decompose(
    cube: xr.Dataset, times: Sequence[np.ndarray], shared: np.ndarray, settings: Settings
) -> xr.Dataset:
    """The vector result on the ``shared`` dates, from `average_into_cells` and each track's own."""
    tracks = [track_cells(cube, number) for number in range(len(times))]
    pixel, means = shared_reference(cube, tracks, settings)
    arrays = {
        f"{name}_{number}": values
        for number, (track, mean) in enumerate(zip(tracks, means, strict=True))
        for name, values in (track | {"mean": mean[:, None, None]}).items()
    }
    timings = [timing_of(own, shared, settings) for own in times]
    motion = LazyRecords(_solve_tile, timings=timings, **arrays)
    names = [f"track {number}, line of sight" for number in range(1, len(times) + 1)]
    result = cube.drop_vars(list(cube.data_vars)).assign_coords(time=shared, data=names)
    for field in fields(CellMotion):
        spec = VARIABLES[field.name]
        chunks = (shared.size,) * len(spec.leading) + tracks[0]["velocity"].chunks
        values = motion.pick(attrgetter(field.name), chunks, spec.dtype)
        result[field.name] = spec.dims(("y", "x")), values
    up = result["up"]
    unknown = up.dims, da.full(up.shape, np.nan, dtype=np.float32, chunks=up.data.chunks)
    is_after_event = np.isin(np.arange(shared.size), event_indices(shared, settings))
    result = result.assign(
        north=unknown, north_std=unknown, is_after_event=("time", is_after_event)
    )
    return describe(result.assign(reference_variables(cube, pixel)))


def _solve_tile(timings: list[Timing], **blocks: np.ndarray) -> CellMotion:
    tracks = []
    for number, timing in enumerate(timings):
        own = TrackSeries(**{name: flat(blocks[f"{name}_{number}"]) for name in FIELDS})
        tracks.append(on_shared_dates(relative_to(own, blocks[f"mean_{number}"].ravel()), timing))
    image, cells = blocks["velocity_0"].shape, vars(solve_cells(tracks))
    return CellMotion(**{name: x.reshape(*x.shape[:-1], *image) for name, x in cells.items()})
