"""One reference for finished results, each of which came with its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from scipy.ndimage import correlate

from cubesar._blocks.tasks import as_task
from cubesar._cubes.ground import pixel_spacing
from cubesar._cubes.settings import Settings
from cubesar._errors import CubesarError
from cubesar._kernels.vector.cell_means import TrackSeries
from cubesar._kernels.vector.east_and_up import tells_east_from_up
from cubesar._stages.finished_tracks.averaging import MEASURED
from cubesar._stages.pairs.pair_arrays import MIN_TILE_SIDE
from cubesar._stages.points.reference import refuse_per_cluster, wanted_pixel

# As for pairs: a wider reference averages more noise, but takes in more moving ground.
_RADIUS_CELLS = 3
Cells = dict[str, da.Array]


def shared_reference(
    cube: xr.Dataset, tracks: Sequence[Cells], settings: Settings
) -> tuple[da.Array, list[da.Array]]:
    """The reference's row and column, and each track's mean around it, for `relative_to`.

    Only cells that all tracks trust count, so that every track is tied to the same ground.
    """
    refuse_per_cluster(settings)
    trusted = [_least_flagged(track) for track in tracks]
    is_shared = da.stack(trusted).all(axis=0)
    rows, columns = (da.arange(sum(own), chunks=(own,)) for own in is_shared.chunks)
    size, radius = pixel_spacing(cube)[0], settings.vector.reference_radius
    reach = _RADIUS_CELLS if radius is None else radius / size
    if settings.reference.azimuth is not None or settings.reference.latitude is not None:
        row, column = pixel = da.asarray(wanted_pixel(cube, settings).data)
    else:
        cost = da.where(is_shared, sum(map(_cost, tracks)), np.nan)
        # All the ground that will be averaged must be still, not only its middle.
        depth = min(int(reach), MIN_TILE_SIDE, *cost.shape)
        around = partial(_mean_around, depth)
        cost = cost.map_overlap(around, depth=depth, boundary=np.nan, meta=np.empty((0, 0)))
        # Dask's argmin would break ties by chunk.
        index = rows[:, None] * columns.size + columns
        best = da.where(cost == cost.min(), index, index.size).min()
        row, column = pixel = da.stack(divmod(best, columns.size))
    near = is_shared & (da.hypot(rows[:, None] - row, columns - column) <= reach)
    sight = da.stack([_mean(near, x[name]) for name in ("sight_east", "sight_up") for x in tracks])
    pixel = as_task(partial(_usable, reach * size), (2,), float, pixel, sight)
    means = [da.concatenate([_mean(near, x[name]).ravel() for name in MEASURED]) for x in tracks]
    # A mean waits for the check, so that nothing is computed against a reference that fails it.
    return pixel, [(mean + 0 * pixel[0]).rechunk(-1) for mean in means]


def relative_to(track: TrackSeries, mean: np.ndarray) -> TrackSeries:
    """A track less its mean around the reference, whose uncertainty every cell takes on."""
    (series, std), (velocity, velocity_std) = mean[:-2].reshape(2, -1, 1), mean[-2:]
    return replace(
        track,
        displacement=track.displacement - series,
        displacement_std=np.hypot(track.displacement_std, std),
        velocity=track.velocity - velocity,
        velocity_std=np.hypot(track.velocity_std, velocity_std),
    )


def _least_flagged(track: Cells) -> da.Array:
    """The cells without a flag; or with the least, as a gap in the network flags a whole track."""
    flags = da.where(da.isfinite(track["velocity"]), track["quality_flags"], np.inf)
    return da.isfinite(flags) & (flags == flags.min())


def _cost(track: Cells) -> da.Array:
    """The expected square of the velocity against the track's own reference, which is still.

    A date that the reference lacks is lost everywhere, so each counts as much as 1 m/yr.
    """
    squares = track["velocity"].astype(float) ** 2 + track["velocity_std"].astype(float) ** 2
    return squares + da.isnan(track["displacement"]).sum(axis=0)


def _mean_around(depth: int, cost: np.ndarray) -> np.ndarray:
    """The mean within so many cells, and infinity where a cell itself has no cost."""
    known, square = np.isfinite(cost), np.ones((2 * depth + 1,) * 2)
    # Unlike a running sum, this rounds alike wherever a block begins.
    total, count = (correlate(x, square) for x in (np.where(known, cost, 0), known.astype(float)))
    return np.where(known, total / count.clip(1), np.inf)


def _mean(near: da.Array, values: da.Array) -> da.Array:
    known = near & da.isfinite(values)
    count = known.sum(axis=(-2, -1))
    total = da.where(known, values, 0).astype(float).sum(axis=(-2, -1))
    return total / da.where(count > 0, count, np.nan)


def _usable(radius: float, pixel: np.ndarray, sight: np.ndarray) -> np.ndarray:
    sight = sight.reshape(2, -1)
    if np.isnan(sight).any():
        raise CubesarError(
            f"No cell within {radius:g} m of the reference has trusted points of every track. Set "
            "reference.latitude and reference.longitude to still ground that all tracks measure, "
            "or raise vector.cell_size or vector.reference_radius."
        )
    if sight.shape[1] > 1 and not tells_east_from_up(sight, np.ones(sight.shape[1], bool)):
        raise CubesarError(
            "The tracks look from nearly the same direction, and cannot tell east from up. Give an "
            "ascending and a descending one, and check their 'heading' and 'look_side'."
        )
    return pixel.astype(float)
