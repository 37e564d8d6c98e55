"""From the pairs of several tracks to their series on one grid, with one reference."""

from functools import partial
from math import sqrt

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.capacity import block_bytes
from cubesar._blocks.lazy_records import LazyRecords
from cubesar._blocks.tasks import as_task
from cubesar._cubes.ground import pixel_spacing
from cubesar._cubes.pairs import dates_of
from cubesar._cubes.settings import Settings
from cubesar._kernels.core.phase import DAYS_PER_YEAR
from cubesar._kernels.core.quality import Flag
from cubesar._kernels.core.records import Record
from cubesar._kernels.vector.common_reference import (
    dataset_series,
    most_stable_pixel,
    reference_mean,
)
from cubesar._kernels.vector.observations import ObservationIndex
from cubesar._stages.pairs.pair_arrays import MIN_TILE_SIDE
from cubesar._stages.points.reference import refuse_per_cluster, wanted_pixel
from cubesar._stages.radar.map_grid import MapGrid, covering_grid, resample

# A wider reference averages more noise, but takes in more moving ground. These 29 pixels lowered
# the simulated volcano's errors by about a tenth from those with one pixel.
_RADIUS_PIXELS = 3
# The reference is sought among about this many samples along each axis, which fit in one task.
_SAMPLES = 128
# A rough allowance for what solving takes per pixel and date. It only sizes the tiles.
_BYTES_PER_DATE = 100
# Pixels with these flags stay out of the reference, unless it has no others.
_UNSURE = np.uint16(Flag.POSSIBLE_CYCLE_ERROR | Flag.WEAK_TIE)


class _Dataset(Record):
    """One track's line-of-sight or along-track pairs."""

    track: xr.Dataset
    number: int
    is_along_track: bool

    @property
    def name(self) -> str:
        kind = "along track" if self.is_along_track else "line of sight"
        return f"track {self.number + 1}, {kind}"

    @property
    def change(self) -> xr.Variable:
        """Metres, second date less first: towards the sensor, or in the flight direction."""
        return self.track["along_track" if self.is_along_track else "change"].variable

    @property
    def doubts(self) -> xr.Variable:
        """As layers that can be resampled: the variance of its drift, and each flag."""
        flags = self.track["series_flags"].data
        layers = [self.track["drift_variance"].data, *((flags & x.value) > 0 for x in Flag)]
        stacked = da.stack(layers).astype(np.float32).rechunk({0: -1})
        return xr.Variable(("pair", "y", "x"), stacked * (not self.is_along_track))


def combine_tracks(
    tracks: list[xr.Dataset], settings: Settings
) -> tuple[ObservationIndex, xr.Dataset]:
    """Resample checked pairs, refer them to one place, and reduce each dataset to its dates.

    The cube has the fields of `Observations`, and the ``reference_pixel``.
    """
    grid = covering_grid([MapGrid.of(track) for track in tracks])
    dates = np.unique(np.concatenate([dates_of(track)[0] for track in tracks]))
    side = max(int(sqrt(block_bytes(settings, 0) / (_BYTES_PER_DATE * dates.size))), MIN_TILE_SIDE)
    datasets = [
        _Dataset(track=track, number=number, is_along_track=is_along_track)
        for number, track in enumerate(tracks)
        for is_along_track in ((False, True) if "along_track" in track else (False,))
    ]
    names = [dataset.name for dataset in datasets]
    frame = xr.Dataset(coords={"time": dates, "y": grid.y, "x": grid.x, "data": names})
    frame.coords["spatial_ref"] = xr.Variable((), 0, {"crs_wkt": grid.crs.to_wkt()})
    for name in ("first_time", "second_time"):
        frame.coords[name] = "pair", np.concatenate([x[name].values for x in tracks])
    frame.coords["pair_track"] = (
        "pair",
        np.repeat(np.arange(1, len(tracks) + 1), [x.sizes["pair"] for x in tracks]),
    )
    index = _observation_index(datasets, dates)

    on_grid = partial(_on_grid, grid, side)
    changes = [on_grid(x.track, x.change) for x in datasets]
    doubts = [da.nan_to_num(on_grid(x.track, x.doubts)) for x in datasets]
    bits = np.array(list(Flag), np.uint16)[:, None, None]
    flags = [((x[1:] > 0) * bits).sum(axis=0, dtype=np.uint16) for x in doubts]
    row, column = reference = _reference_pixel(changes, flags, index, frame, settings)
    spacing, radius = pixel_spacing(frame), settings.vector.reference_radius
    rows, columns = (da.arange(axis.size, chunks=side) for axis in (grid.y, grid.x))
    distance = da.hypot((rows[:, None] - row) * spacing[0], (columns - column) * spacing[1])
    near = distance <= (_RADIUS_PIXELS * max(spacing) if radius is None else radius)

    displacement, subset = [], []
    for number, (dataset, change) in enumerate(zip(datasets, changes, strict=True)):
        is_sure = (flags[number] & _UNSURE) == 0
        anchored = (near & is_sure & da.isfinite(change).any(axis=0)).any()
        flags[number] = flags[number] | ~anchored * np.uint16(Flag.WEAK_TIE)
        own, pairs = dates_of(dataset.track)
        series = LazyRecords(
            dataset_series,
            change=change.rechunk({0: -1}),
            reference=_mean_near(change, near & (is_sure | ~anchored), dataset.name),
            pairs=pairs,
            days=(own - own[0]) / np.timedelta64(1, "D"),
        )
        chunks = (own.size, *change.chunks[1:])
        displacement.append(series.pick(lambda x: x.displacement, chunks, np.float32))
        subset.append(series.pick(lambda x: x.subset, chunks, np.int16))

    def joined(dim: str, parts: list[da.Array]) -> xr.Variable:
        return xr.Variable((dim, "y", "x"), da.concatenate(parts).rechunk((-1, side, side)))

    return index, frame.assign(
        pair_status=xr.Variable.concat([x["pair_status"].variable for x in tracks], "pair"),
        displacement=joined("observation", displacement),
        subset=joined("observation", subset),
        flags=joined("data", [x[None] for x in flags]),
        drift_variance=joined("data", [x[:1] for x in doubts]),
        incidence=joined("data", [on_grid(x.track, x.track.incidence.variable) for x in datasets]),
        heading=joined("data", [on_grid(x.track, x.track.heading.variable) for x in datasets]),
        reference_pixel=("axis", reference),
    )


def _observation_index(datasets: list[_Dataset], dates: np.ndarray) -> ObservationIndex:
    own_dates = [np.searchsorted(dates, dates_of(x.track)[0]) for x in datasets]
    looks_left = [str(x.track.attrs.get("look_side")).lower() == "left" for x in datasets]
    return ObservationIndex(
        years=(dates - dates[0]) / np.timedelta64(1, "D") / DAYS_PER_YEAR,
        date=np.concatenate(own_dates),
        dataset=np.repeat(np.arange(len(datasets)), [own.size for own in own_dates]),
        is_along_track=np.array([x.is_along_track for x in datasets]),
        track=np.array([x.number for x in datasets]),
        look_side=np.where(looks_left, -1, 1),
    )


def _on_grid(grid: MapGrid, side: int, track: xr.Dataset, variable: xr.Variable) -> da.Array:
    if not variable.dims:
        value = da.asarray(variable.data).astype(np.float32)
        return da.broadcast_to(value, (1, grid.y.size, grid.x.size), (1, side, side))
    sizes = {"pair": variable.sizes.get("pair", 1), "y": track.sizes["y"], "x": track.sizes["x"]}
    return resample(da.asarray(variable.set_dims(sizes).data), MapGrid.of(track), grid, side)


def _reference_pixel(
    changes: list[da.Array],
    flags: list[da.Array],
    index: ObservationIndex,
    frame: xr.Dataset,
    settings: Settings,
) -> da.Array:
    """The user's pixel; or else, of those with most data, the one on the most stable ground."""
    refuse_per_cluster(settings)
    if settings.reference.azimuth is not None or settings.reference.latitude is not None:
        return da.asarray(wanted_pixel(frame, settings).data)
    stride = max(max(changes[0].shape[1:]) // _SAMPLES, 1)
    sample = da.concatenate([change[:, ::stride, ::stride] for change in changes])
    unsure = ((da.stack(flags)[:, ::stride, ::stride] & _UNSURE) > 0).sum(axis=0)
    is_line_of_sight = np.repeat(~index.is_along_track, [len(change) for change in changes])
    kernel = partial(most_stable_pixel, is_line_of_sight=is_line_of_sight, stride=stride)
    return as_task(kernel, (2,), float, sample, unsure)


def _mean_near(change: da.Array, near: da.Array, dataset: str) -> da.Array:
    known = near & da.isfinite(change)
    total = da.where(known, change, 0).astype(float).sum(axis=(1, 2))
    kernel = partial(reference_mean, dataset=dataset)
    return as_task(kernel, (len(change),), np.float32, total, known.sum(axis=(1, 2)))
