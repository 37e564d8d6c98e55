"""Solving combined tracks for east, north and up."""

from dataclasses import fields

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.lazy_records import LazyRecords
from cubesar._blocks.tasks import element_at
from cubesar._cubes.events import event_indices
from cubesar._cubes.settings import Settings
from cubesar._cubes.variables import COMPONENTS, describe
from cubesar._kernels.core.grids import flat
from cubesar._kernels.vector.observations import ObservationIndex, Observations
from cubesar._kernels.vector.pixel_motion import PixelMotion, solve_pixels
from cubesar._kernels.vector.scene_statistics import SceneStatistics, scene_statistics

# Noise and events are estimated from about this many pixels along each axis. More would see a
# smaller source, but all must fit in one task.
_SAMPLES = 64


def solve_tracks(index: ObservationIndex, cube: xr.Dataset, settings: Settings) -> xr.Dataset:
    """The vector result, from what `combine_tracks` gives."""
    time, dates, datasets = cube["time"].values, cube.sizes["time"], cube.sizes["data"]
    strides = {dim: slice(None, None, max(cube.sizes[dim] // _SAMPLES, 1)) for dim in ("y", "x")}
    scene = LazyRecords(
        _scene_statistics,
        index=index,
        events=event_indices(time, settings),
        settings=settings,
        **_observations(cube.drop_dims("pair").isel(strides).chunk(-1)),
    )
    noise = scene.pick(lambda x: x.noise_level, (datasets,), float)
    is_after_event = scene.pick(lambda x: x.is_after_event, (dates,), bool)
    covariance = scene.pick(lambda x: x.covariance, (3 * dates, 3 * dates), np.float32)
    motion = LazyRecords(
        _solve_pixels,
        index=index,
        noise=noise,
        is_after_event=is_after_event,
        settings=settings,
        **_observations(cube),
    )
    tiles = cube["displacement"].data.chunks[1:]
    dims, chunks = ("time", "y", "x"), (dates, *tiles)
    result = cube.drop_vars(list(cube.data_vars)).assign(
        pair_status=cube["pair_status"].variable,
        east=(dims, motion.pick(lambda x: x.east, chunks, np.float32)),
        north=(dims, motion.pick(lambda x: x.north, chunks, np.float32)),
        up=(dims, motion.pick(lambda x: x.up, chunks, np.float32)),
        east_std=(dims, motion.pick(lambda x: x.east_std, chunks, np.float32)),
        north_std=(dims, motion.pick(lambda x: x.north_std, chunks, np.float32)),
        up_std=(dims, motion.pick(lambda x: x.up_std, chunks, np.float32)),
        track_count=(("y", "x"), motion.pick(lambda x: x.track_count, tiles, np.int32)),
        quality_flags=(("y", "x"), motion.pick(lambda x: x.quality_flags, tiles, np.uint16)),
        noise_level=("data", noise.astype(np.float32)),
        is_after_event=("time", is_after_event),
        covariance=(
            ("component", "time", "component_2", "time_2"),
            covariance.reshape(3, dates, 3, dates),
        ),
    )
    result = result.assign(reference_variables(cube, cube["reference_pixel"].data))
    components = list(COMPONENTS)
    return describe(result.assign_coords(component=components, component_2=components, time_2=time))


def reference_variables(cube: xr.Dataset, pixel: da.Array) -> dict[str, xr.Variable]:
    """What a vector result says of its reference, which lies at this row and column."""
    row, column = pixel
    return {
        "reference_azimuth": xr.Variable((), row.astype(np.int64)),
        "reference_range": xr.Variable((), column.astype(np.int64)),
        "reference_y": xr.Variable((), element_at(cube["y"].values, row)),
        "reference_x": xr.Variable((), element_at(cube["x"].values, column)),
    }


def _observations(cube: xr.Dataset) -> dict[str, da.Array]:
    return {field.name: cube[field.name].data for field in fields(Observations)}


def _packed(blocks: dict[str, np.ndarray]) -> Observations:
    return Observations(**{name: flat(block) for name, block in blocks.items()})


def _scene_statistics(
    index: ObservationIndex, events: np.ndarray, settings: Settings, **blocks: np.ndarray
) -> SceneStatistics:
    return scene_statistics(index, _packed(blocks), events, settings.vector.solution)


def _solve_pixels(
    index: ObservationIndex,
    noise: np.ndarray,
    is_after_event: np.ndarray,
    settings: Settings,
    **blocks: np.ndarray,
) -> PixelMotion:
    return solve_pixels(
        index,
        _packed(blocks),
        blocks["displacement"].shape[1:],
        noise=noise,
        events=np.flatnonzero(is_after_event),
        solution=settings.vector.solution,
        direction=settings.vector.direction,
    )
