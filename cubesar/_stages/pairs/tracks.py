"""From the pairs of several tracks to their series on one grid, tied at one place."""

from dataclasses import dataclass
from functools import partial
from math import sqrt

import dask.array as da
import numpy as np
import xarray as xr
from scipy.ndimage import uniform_filter

from cubesar._blocks.capacity import block_bytes
from cubesar._cubes.ground import pixel_spacing
from cubesar._cubes.pairs import dates_of
from cubesar._cubes.settings import Settings
from cubesar._errors import CubesarError
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import DAYS_PER_YEAR
from cubesar._kernels.pairs import inversion
from cubesar._kernels.vector.observations import Rows
from cubesar._stages.points.reference import wanted_pixel
from cubesar._stages.radar.map_grid import MapGrid, covering_grid, resample

_RADIUS_PIXELS = 3


@dataclass(frozen=True)
class Tracks:
    """All sets of data on one grid: see `Rows` for the ``layers``. ``frame`` has coordinates."""

    rows: Rows
    layers: da.Array
    frame: xr.Dataset
    reference: da.Array


def combine_tracks(tracks: list[xr.Dataset], settings: Settings) -> Tracks:
    """Resample unwrapped pairs, tie them to one reference, and reduce each set to its dates."""
    grid = covering_grid([MapGrid.of(track) for track in tracks])
    dates = np.unique(np.concatenate([dates_of(track)[0] for track in tracks]))
    side = max(int(sqrt(block_bytes(settings, 0) / (100 * dates.size))), 8)
    sets = [
        (k, along)
        for k, track in enumerate(tracks)
        for along in (False, True)[: 1 + ("along_track" in track)]
    ]
    names = [f"track {k + 1}, {'along track' if along else 'line of sight'}" for k, along in sets]
    frame = xr.Dataset(coords={"time": dates, "y": grid.y, "x": grid.x, "data": names})
    frame.coords["spatial_ref"] = xr.Variable((), 0, {"crs_wkt": grid.crs.to_wkt()})

    def on_grid(track: xr.Dataset, variable: xr.Variable) -> da.Array:
        if not variable.dims:
            value = da.asarray(variable.data).astype(np.float32)
            return da.broadcast_to(value, (1, grid.y.size, grid.x.size), (1, side, side))
        sizes = {
            "pair": variable.sizes.get("pair", 1),
            "y": track.sizes["y"],
            "x": track.sizes["x"],
        }
        return resample(da.asarray(variable.set_dims(sizes).data), MapGrid.of(track), grid, side)

    changes = [on_grid(tracks[k], _metres(tracks[k], along)) for k, along in sets]
    reference = _reference(changes, [along for _, along in sets], frame, settings)
    spacing, radius = pixel_spacing(frame), settings.vector.reference_radius
    y, x = (da.arange(axis.size, chunks=side) for axis in (grid.y, grid.x))
    distance = da.hypot((y[:, None] - reference[0]) * spacing[0], (x - reference[1]) * spacing[1])
    near = distance <= (_RADIUS_PIXELS * max(spacing) if radius is None else radius)

    series, groups, own_dates = [], [], []
    for (k, _), change, name in zip(sets, changes, names, strict=True):
        own, ends = dates_of(tracks[k])
        known = near & da.isfinite(change)
        sums = da.stack([da.where(known, change, 0).astype(float), known]).sum(axis=(2, 3))
        kernel = partial(_to_dates, name, ends, (own - own[0]) / np.timedelta64(1, "D"))
        both = da.blockwise(
            kernel,
            "tyx",
            change,
            "pyx",
            sums,
            "ab",
            concatenate=True,
            new_axes={"t": 2 * own.size},
            meta=change._meta,
        )
        series.append(both[: own.size])
        groups.append(both[own.size :])
        own_dates.append(np.searchsorted(dates, own))
    angles = [
        on_grid(tracks[k], tracks[k][name].variable)
        for name in ("incidence", "heading")
        for k, _ in sets
    ]
    rows = Rows(
        years=(dates - dates[0]) / np.timedelta64(1, "D") / DAYS_PER_YEAR,
        date=np.concatenate(own_dates),
        member=np.repeat(np.arange(len(sets)), [own.size for own in own_dates]),
        along=np.array([along for _, along in sets]),
        track=np.array([k for k, _ in sets]),
        side=np.array(
            [-1 if str(tracks[k].attrs.get("look_side")).lower() == "left" else 1 for k, _ in sets]
        ),
    )
    return Tracks(
        rows, da.concatenate([*series, *groups, *angles]).rechunk({0: -1}), frame, reference
    )


def _metres(track: xr.Dataset, along: bool) -> xr.Variable:
    """Second date less first: towards the sensor, or in the flight direction."""
    scale = -float(track.attrs["wavelength"]) / (4 * np.pi)
    metres = track["along_track"].variable if along else track["unwrapped_phase"].variable * scale
    if "mask" in track.variables:
        metres = metres.where(track["mask"].variable.fillna(0) != 0).transpose(*metres.dims)
    return metres


def _reference(
    changes: list[da.Array], along: list[bool], frame: xr.Dataset, settings: Settings
) -> da.Array:
    """The user's pixel; or else, of those with most data, the one on the stillest ground."""
    if settings.reference.azimuth is not None or settings.reference.latitude is not None:
        return da.asarray(wanted_pixel(frame, settings).data)
    stride = max(max(changes[0].shape[1:]) // 128, 1)
    sample = da.concatenate([change[:, ::stride, ::stride] for change in changes]).rechunk(-1)
    sight = np.repeat(np.logical_not(along), [len(change) for change in changes])
    return da.blockwise(
        partial(_stillest, sight, stride),
        "a",
        sample,
        "pyx",
        concatenate=True,
        new_axes={"a": 2},
        meta=np.empty(0),
    )


def _stillest(sight: np.ndarray, stride: int, sample: np.ndarray) -> np.ndarray:
    known = np.isfinite(sample)
    used = sample[sight & known.any(axis=(1, 2))]
    # A source's flanks have the median value on some track, but only flat ground has no slope.
    slope = sum(np.nan_to_num(np.gradient(_smooth(used), axis=axis)) ** 2 for axis in (1, 2))
    level = np.nan_to_num(used - np.nanmedian(used, axis=(1, 2), keepdims=True)) ** 2
    cost = _smooth((level + 25 * slope).sum(axis=0, keepdims=True))[0]
    count = known.sum(axis=0)
    best = np.where(count == count.max(), cost, np.inf).argmin()
    return stride * np.array(np.unravel_index(best, cost.shape), float)


def _smooth(images: np.ndarray) -> np.ndarray:
    """Each image averaged over a few pixels, ignoring no data."""
    known = np.isfinite(images)
    total, weight = (
        uniform_filter(x.astype("f4"), (1, 5, 5)) for x in (np.where(known, images, 0), known)
    )
    return total / np.where(weight > 0.01, weight, np.nan)


def _to_dates(
    name: str, ends: np.ndarray, days: np.ndarray, change: np.ndarray, sums: np.ndarray
) -> np.ndarray:
    if not sums[1].any():
        raise CubesarError(
            f"The reference has no data in {name}. Set reference.latitude and reference.longitude "
            "to still ground that all tracks cover."
        )
    tied = (
        flat(change)
        - (sums[0] / np.where(sums[1] > 0, sums[1], np.nan)).astype(np.float32)[:, None]
    )
    series = inversion.invert_pairs(tied, np.ones(1), ends, days)
    groups = inversion.subsets(np.isfinite(tied), ends, days.size)
    return np.vstack([series, groups]).astype(np.float32).reshape(-1, *change.shape[1:])
