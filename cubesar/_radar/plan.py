"""What follows from the orbits alone: the reference circle, the stack's grid, and the patches."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, floor

import numpy as np

from cubesar._errors import CubesarError
from cubesar._radar.acquisition import Acquisition, MotionCompensation
from cubesar._radar.compression import Bands, Patch
from cubesar._radar.ellipsoid import dot, norm, unit
from cubesar._radar.geometry_polynomial import HEIGHTS, height_limits
from cubesar._radar.range_doppler import to_ground, to_radar
from cubesar._radar.sch import CircularOrbit
from cubesar._radar.sinc import TAPS

# Metres and radians within which orbits count as one track. They are loose, to catch a wrong track
# and never refuse a long baseline.
_MAX_BASELINE, _MAX_TURN = 30e3, 0.01
# Of the narrowest band, the share that must be common. Less leaves a tenth of the resolution.
_LEAST_COMMON_BAND = 0.1
# A patch focuses this many apertures of lines, and at most so many columns. Larger patches repeat
# less of their overlap, but need more memory, and one filter suits their ends less well.
_APERTURES, _LEAST_LINES, _COLUMNS = 1.3, 4096, 2048


@dataclass(frozen=True)
class RadarGrid:
    """Zero-Doppler pixels of the reference circle: the first s and range, and their steps."""

    first: tuple[float, float]
    step: tuple[float, float]
    shape: tuple[int, int]

    def axis(self, axis: int) -> np.ndarray:
        """The metres of each row or column."""
        return self.first[axis] + self.step[axis] * np.arange(self.shape[axis])


def reference_circle(acquisitions: Sequence[Acquisition]) -> CircularOrbit:
    """The circle at the mean height and heading of the acquisitions, which must share a track."""
    first = acquisitions[0]
    anchor, ahead = first.orbit.position(first.middle), unit(first.orbit.velocity(first.middle))
    positions, velocities = [], []
    for radar in acquisitions:
        (seconds,), _ = to_radar(radar.orbit, anchor[None])
        positions.append(radar.orbit.position(seconds))
        velocities.append(radar.orbit.velocity(seconds))
        apart = norm(positions[-1] - anchor) > _MAX_BASELINE
        if (
            apart
            or dot(unit(velocities[-1]), ahead) < np.cos(_MAX_TURN)
            or radar.side != first.side
        ):
            raise CubesarError(
                f"{radar.orbit.source} is not on the track of {first.orbit.source}, or "
                "looks to its other side. Focus each track on its own."
            )
        if abs(radar.wavelength / first.wavelength - 1) > 1e-6:
            raise CubesarError(
                f"{radar.orbit.source} has another wavelength than {first.orbit.source}."
            )
    return CircularOrbit.among(positions, velocities)


def surface_radius(radar: Acquisition, circle: CircularOrbit, height: float) -> float:
    """That of the sphere through the middle of the scene, at a height above the ellipsoid."""
    centre = to_ground(radar.orbit, radar.middle, radar.ranges.mean(), height, radar.side)
    if np.isnan(
        to_ground(radar.orbit, radar.middle, radar.near_range, HEIGHTS[0], radar.side)
    ).any():
        raise CubesarError(f"The near_range of {radar.orbit.source} does not meet the Earth.")
    _, _, above_sphere = circle.to_sch(centre)
    return circle.radius + float(above_sphere)


def common_grid(
    geometries: Sequence[MotionCompensation], centroids: Sequence[float | None]
) -> RadarGrid:
    """The ground that the beam's centre crosses on all dates, at the finest of their spacings."""
    spans, steps = [], []
    for geometry, centroid in zip(geometries, centroids, strict=True):
        radar = geometry.acquisition
        lead = geometry.time_to_broadside(
            (centroid or 0) + geometry.doppler_shift, geometry.mid_range
        )
        s = geometry.sensor(radar.seconds([0, radar.shape[0] - 1]) + lead).s
        spans.append([s, geometry.reference_range(radar.middle, radar.ranges)])
        steps.append([geometry.ground_speed(radar.middle) / radar.prf, radar.spacing])
    first = np.max(spans, axis=0)[:, 0]
    last = np.min(spans, axis=0)[:, 1]
    step = np.min(steps, axis=0)
    # The small term keeps rounding from dropping the last pixel.
    rows, columns = np.floor((last - first) / step + 1e-6).astype(int) + 1
    if min(rows, columns) < 2:
        raise CubesarError(f"The echoes share no ground in {'azimuth' if rows < 2 else 'range'}.")
    return RadarGrid(
        (float(first[0]), float(first[1])),
        (float(step[0]), float(step[1])),
        (int(rows), int(columns)),
    )


def doppler_limits(geometry: MotionCompensation, centroid: float | None) -> np.ndarray:
    """The least and greatest centroid after compensation. An estimate lies within half the PRF."""
    spread = np.array([-0.5, 0.5]) * (geometry.acquisition.prf if centroid is None else 0)
    return (centroid or 0) + geometry.doppler_shift + spread


def height_margin(geometry: MotionCompensation) -> float:
    """The most metres of range by which terrain, or a higher surface, can move a target."""
    radar = geometry.acquisition
    higher = MotionCompensation(
        radar, geometry.circle, geometry.surface_radius + height_limits(radar.orbit)[1]
    )
    seconds = radar.seconds([[0], [radar.shape[0]]])
    ranges = geometry.reference_range(radar.middle, radar.ranges)
    return float(
        np.abs(higher.true_range(seconds, ranges) - geometry.true_range(seconds, ranges)).max()
    )


def image_ranges(geometry: MotionCompensation, grid: RadarGrid) -> np.ndarray:
    """The ranges at which an acquisition is focused: all that the grid may draw on."""
    margin = height_margin(geometry) + 2 * TAPS * geometry.acquisition.spacing
    return np.arange(
        grid.first[1] - margin, grid.axis(1)[-1] + margin, geometry.acquisition.spacing
    )


def patches(
    geometry: MotionCompensation, grid: RadarGrid, centroid: float | None
) -> list[list[Patch]]:
    """Overlapping patches, by row and column."""
    radar, ranges = geometry.acquisition, image_ranges(geometry, grid)
    doppler = np.abs(doppler_limits(geometry, centroid)).max()
    edge = float(geometry.time_to_broadside(doppler + radar.doppler_band / 2, ranges[-1]))
    # Five per cent more, for the tails of a filter that is cut in frequency.
    half_aperture = ceil(1.05 * radar.prf * (edge - geometry.time_to_broadside(doppler, ranges[0])))
    migration = (
        float(geometry.effective_speed2(radar.middle, ranges[-1])) * edge**2 / (2 * ranges[-1])
    )
    slack = height_margin(geometry) + 3 * TAPS * radar.spacing

    def patch(own: slice, columns: slice) -> Patch:
        pulses = slice(
            max(own.start - half_aperture, 0), min(own.stop + half_aperture, radar.shape[0])
        )
        seconds = radar.seconds(np.linspace(pulses.start, pulses.stop, 9))
        near = geometry.true_range(seconds, ranges[columns][0]).min() - slack
        far = geometry.true_range(seconds, ranges[columns][-1]).max() + slack + migration
        first = min(max(floor((near - radar.near_range) / radar.spacing), 0), radar.shape[1] - 1)
        last = ceil((far - radar.near_range) / radar.spacing) + radar.chirp_samples
        samples = slice(first, max(min(last, radar.shape[1]), first + 1))
        return Patch(
            lines=own,
            ranges=ranges[columns],
            pulses=pulses,
            samples=samples,
            half_aperture=half_aperture,
            migration=ceil(migration / radar.spacing),
        )

    rows = even_slices(radar.shape[0], max(ceil(2 * _APERTURES * half_aperture), _LEAST_LINES))
    return [[patch(own, columns) for columns in even_slices(ranges.size, _COLUMNS)] for own in rows]


def even_slices(size: int, most: int) -> list[slice]:
    """As few as can be, of one length but for the last."""
    step = ceil(size / ceil(size / most))
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


def choose_bands(
    geometries: Sequence[MotionCompensation],
    centroids: np.ndarray,
    *,
    common: bool,
    window: float,
    centred: bool,
) -> list[Bands]:
    """Each acquisition's own bands, or those that all share on flat ground (Eq. 4.16 and 4.17)."""
    shifts = centred * np.array([(x.range_shift, x.doppler_shift) for x in geometries])
    centres = shifts + np.column_stack([0 * centroids, centroids])
    widths = np.array([(x.acquisition.bandwidth, x.acquisition.doppler_band) for x in geometries])
    beams = centroids + [x.doppler_shift for x in geometries]
    if common:
        low, high = (centres - widths / 2).max(axis=0), (centres + widths / 2).min(axis=0)
        if (high - low < _LEAST_COMMON_BAND * widths.min(axis=0)).any():
            raise CubesarError(
                "These dates share next to no band: their orbits or their Doppler centroids lie "
                "too far apart. Leave some out, or unset focus.common_band."
            )
        centres[:], widths[:] = (low + high) / 2, high - low
    return [
        Bands(
            range_centre=centre[0] - shift[0],
            range_width=width[0],
            doppler=centre[1],
            doppler_width=width[1],
            beam=beam,
            window=window,
            centred=centred,
        )
        for centre, shift, width, beam in zip(centres, shifts, widths, beams, strict=True)
    ]
