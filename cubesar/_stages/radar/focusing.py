"""From the echoes of several dates to an image of each, and from those to a stack."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.tasks import Window, as_task, window
from cubesar._cubes.imaging import Imaging
from cubesar._cubes.raw import as_acquisition
from cubesar._cubes.settings import Settings
from cubesar._cubes.variables import describe
from cubesar._radar import coregistration, plan
from cubesar._radar.acquisition import Acquisition, MotionCompensation
from cubesar._radar.compression import Patch, doppler_centroid, focus_patch
from cubesar._radar.coregistration import MAX_OFFSET, WINDOW, Registration
from cubesar._radar.sch import CircularOrbit
from cubesar._radar.sinc import TAPS
from cubesar._stages.radar.terrain import Block, blocks, shape_of, spanning_pixels

# The centroid is estimated from at most so many runs of pulses, and offsets from so many blocks.
# Each is one number for a scene, so more would cost reading and gain little.
_RUNS, _RUN_PULSES, _SAMPLE_BLOCKS = 16, 1024, 4
# Terrain moves a target by a few lines per kilometre of height. This only widens a window.
_TERRAIN_LINES = 64


@dataclass(frozen=True)
class StackGeometry:
    """What is known before any echo is read. A Doppler centroid is None until it is estimated."""

    geometries: list[MotionCompensation]
    centroids: list[float | None]
    grid: plan.RadarGrid
    imaging: Imaging

    @classmethod
    def of(
        cls,
        acquisitions: Sequence[Acquisition],
        centroids: list[float | None],
        circle: CircularOrbit | None = None,
    ) -> "StackGeometry":
        """On one reference circle: by default the mean of the orbits."""
        circle = circle or plan.reference_circle(acquisitions)
        surface = plan.surface_radius(acquisitions[0], circle, 0)
        geometries = [MotionCompensation(radar, circle, surface) for radar in acquisitions]
        grid = plan.common_grid(geometries, centroids)
        s, ranges = grid.axis(0), grid.axis(1)
        orbit = circle.as_orbit(s[0], s[-1])
        imaging = Imaging(
            orbit=orbit,
            side=acquisitions[0].side,
            seconds=s / circle.ground_speed,
            ranges=ranges,
            closing_speed=0 * ranges,
            circle=circle,
        )
        return cls(geometries, centroids, grid, imaging)


def estimate_doppler(raw: xr.Dataset) -> xr.Dataset:
    """Estimate the Doppler centroid from the phase that turns from each pulse to the next.

    Parameters
    ----------
    raw
        A raw cube.

    Returns
    -------
    xarray.Dataset
        The cube with a lazy ``doppler_centroid`` in Hz, which lies within half the pulse rate.
    """
    echo, prf = echo_of(raw), as_acquisition(raw, "The raw cube").prf
    runs = plan.even_slices(len(echo), _RUN_PULSES)
    sums = [as_task(doppler_centroid, (), complex, echo[run]) for run in _spread(runs, _RUNS)]
    return describe(raw.assign(doppler_centroid=((), da.angle(sum(sums)) * prf / (2 * np.pi))))


def echo_of(raw: xr.Dataset) -> da.Array:
    """The echoes, by pulse and sample."""
    as_acquisition(raw, "The raw cube")
    echo = raw["echo"].variable.transpose("pulse", "sample")
    return (echo if echo.chunks else echo.chunk({"pulse": _RUN_PULSES})).data


def register(
    scene: StackGeometry, settings: Settings, centroids: da.Array, height: da.Array
) -> list[da.Array]:
    """Each date's `Registration`, as a lazy object. The surface lies at the mean ``height``."""
    sample = [height[block] for block in _sample_blocks(scene)]
    mean = sum(map(da.nansum, sample)) / da.maximum(sum(da.isfinite(x).sum() for x in sample), 1)
    return [
        as_task(partial(_register, scene, settings, index), (), object, centroids, mean)
        for index in range(len(scene.geometries))
    ]


def focus_acquisition(
    scene: StackGeometry, index: int, echo: da.Array, registration: da.Array
) -> da.Array:
    """One acquisition's image, in its own lines and ranges."""

    def focused(patch: Patch) -> da.Array:
        shape = patch.lines.stop - patch.lines.start, patch.ranges.size
        part = window(echo, (patch.pulses, patch.samples))
        return as_task(partial(_focus, patch), shape, np.complex64, part, registration)

    patches = plan.patches(scene.geometries[index], scene.grid, scene.centroids[index])
    return da.block([[focused(patch) for patch in row] for row in patches])


def fine_offsets(
    scene: StackGeometry, images: list[da.Array], registrations: list[da.Array], height: da.Array
) -> da.Array:
    """The pixels, shaped (dates, 2), by which each image lies off the middle one; NaN if unsure."""

    def windows(index: int, block: Block) -> da.Array:
        corner, part = _source(scene, index, images[index], block)
        kernel = partial(coregistration.window_amplitudes, block=block, corner=corner)
        return as_task(kernel, (), object, registrations[index], part, height[block])

    sample = [x for x in _sample_blocks(scene) if np.less_equal(WINDOW, height[x].shape).all()]
    if not sample:
        return da.full((len(images), 2), np.nan)
    by_date = [
        as_task(_concatenate, (), object, *(windows(index, block) for block in sample))
        for index in range(len(images))
    ]
    middle, offset = by_date[len(by_date) // 2], coregistration.fine_offset
    return da.stack(
        [
            da.zeros(2) if own is middle else as_task(offset, (2,), float, own, middle)
            for own in by_date
        ]
    )


def resample_acquisition(
    scene: StackGeometry,
    index: int,
    image: da.Array,
    registration: da.Array,
    *,
    height: da.Array,
    offset: da.Array,
) -> da.Array:
    """One date of the stack: coregistered, and free of topographic phase."""

    def resampled(block: Block) -> da.Array:
        corner, part = _source(scene, index, image, block)
        kernel = partial(coregistration.resample_block, block=block, corner=corner)
        heights = window(height, block)
        return as_task(kernel, shape_of(block), np.complex64, registration, part, heights, offset)

    return da.block([[resampled(block) for block in row] for row in blocks(scene.grid.shape)])


def _spread(items: list[Any], most: int) -> list[Any]:
    step = ceil(len(items) / most)
    return items[step // 2 :: step]


def _sample_blocks(scene: StackGeometry) -> list[Block]:
    return _spread([block for row in blocks(scene.grid.shape) for block in row], _SAMPLE_BLOCKS)


def _source(
    scene: StackGeometry, index: int, image: da.Array, block: Block
) -> tuple[tuple[int, int], da.Array | Window]:
    """The corner and the window of an image that a block of the stack can draw on."""
    geometry, grid = scene.geometries[index], scene.grid
    radar = geometry.acquisition
    limits = plan.doppler_limits(geometry, scene.centroids[index])
    s, ranges = (
        grid.first[n] + grid.step[n] * x[[0, -1]] for n, x in enumerate(spanning_pixels(block))
    )
    leads = [geometry.time_to_broadside(doppler, geometry.mid_range) for doppler in limits[::-1]]
    lines = (geometry.passing_time(s) - leads - radar.start) * radar.prf
    columns = (ranges - plan.image_ranges(geometry, grid)[0]) / radar.spacing
    slack = (
        np.add([_TERRAIN_LINES, plan.height_margin(geometry) / radar.spacing], MAX_OFFSET) + TAPS
    )
    first = np.clip(np.floor([lines[0], columns[0]] - slack), 0, np.subtract(image.shape, 1))
    last = np.clip(np.ceil(slack + np.array([lines[1], columns[1]])), first + 1, image.shape)
    (top, left), (bottom, right) = first.astype(int).tolist(), last.astype(int).tolist()
    return (top, left), window(image, (slice(top, bottom), slice(left, right)))


def _register(
    scene: StackGeometry, settings: Settings, index: int, centroids: np.ndarray, height: float
) -> Registration:
    first, chosen = scene.geometries[0], settings.focus
    surface = plan.surface_radius(first.acquisition, first.circle, height)
    geometries = [replace(geometry, surface_radius=surface) for geometry in scene.geometries]
    bands = plan.choose_bands(
        geometries,
        centroids,
        common=chosen.common_band,
        window=chosen.window,
        centred=chosen.spectral_shifts,
    )
    first_range = float(plan.image_ranges(scene.geometries[index], scene.grid)[0])
    patches = plan.patches(scene.geometries[index], scene.grid, scene.centroids[index])
    lines = [row[0].lines for row in patches]
    return Registration.solve(
        geometries[index],
        bands[index],
        scene.grid,
        scene.imaging.ground,
        first_range=first_range,
        patches=lines,
    )


def _focus(patch: Patch, echo: np.ndarray, registration: Registration) -> np.ndarray:
    return focus_patch(echo, patch, registration.geometry, registration.bands)


def _concatenate(*windows: np.ndarray) -> np.ndarray:
    return np.concatenate(windows)
