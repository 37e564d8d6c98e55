"""One date's echoes, and where motion compensation puts each target (Wortham 2014, 3.3 and 4).

Each pulse is moved, within the plane across the reference track, to the reference circle. That is
exact for targets on one sphere, the surface. `MotionCompensation.locate` deals with the others.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cubesar._kernels.core.records import Record
from cubesar._radar.ellipsoid import SPEED_OF_LIGHT, norm
from cubesar._radar.orbit import Orbit
from cubesar._radar.sch import CircularOrbit, TrackPosition, on_surface

# The processed band stops short of the PRF, where ambiguities are strongest. A larger share gives
# finer resolution and more of them.
_MOST_OF_PRF = 0.85
# Half the step of a central difference: short beside an orbit's curvature, long beside rounding.
_STEP_SECONDS = 0.05


class Acquisition(Record):
    """The radar and its timing, in SI units. ``start`` is in the orbit's seconds."""

    orbit: Orbit
    start: float
    prf: float
    shape: tuple[int, int]
    wavelength: float
    sampling_rate: float
    chirp_rate: float
    pulse_duration: float
    near_range: float
    antenna_length: float
    side: int

    @property
    def spacing(self) -> float:
        """Metres of slant range per sample."""
        return SPEED_OF_LIGHT / (2 * self.sampling_rate)

    @property
    def bandwidth(self) -> float:
        """Of the chirp, in Hz."""
        return abs(self.chirp_rate) * self.pulse_duration

    @property
    def chirp_samples(self) -> int:
        """The length of the pulse."""
        return int(np.ceil(self.pulse_duration * self.sampling_rate - 1e-6))

    @property
    def ranges(self) -> np.ndarray:
        """The nearest and farthest slant range whose whole echo was recorded."""
        return self.near_range + self.spacing * np.array([0, self.shape[1] - self.chirp_samples])

    @property
    def middle(self) -> float:
        """The second of the middle pulse."""
        return float(self.seconds((self.shape[0] - 1) / 2))

    @cached_property
    def doppler_band(self) -> float:
        """Hz that the antenna's beam spans."""
        speed = float(norm(self.orbit.velocity(self.middle)))
        return min(2 * speed / self.antenna_length, _MOST_OF_PRF * self.prf)

    def seconds(self, pulse: ArrayLike) -> np.ndarray:
        """The orbit's seconds of pulses."""
        return self.start + np.divide(pulse, self.prf)


class FocusedTarget(NamedTuple):
    """The second and range at which a point focuses, and the range that its phase shows."""

    seconds: np.ndarray
    slant_range: np.ndarray
    phase_range: np.ndarray


@dataclass(frozen=True)
class MotionCompensation:
    """An acquisition, seen from the reference circle, with its targets on a sphere.

    Ranges are those from the circle, unless they are called true.
    """

    acquisition: Acquisition
    circle: CircularOrbit
    surface_radius: float

    def sensor(self, seconds: ArrayLike) -> TrackPosition:
        """Where it is at these seconds."""
        return self.circle.to_section(self.acquisition.orbit.position(seconds))

    def passing_time(self, s: ArrayLike) -> np.ndarray:
        """The second at which the sensor is at s."""
        seconds = np.full(np.shape(s), self.acquisition.middle)
        # Newton's steps. From 15 s away, two come within 0.1 µm.
        for _ in range(4):
            seconds = seconds + (s - self.sensor(seconds).s) / self.ground_speed(seconds)
        return seconds

    def ground_speed(self, seconds: ArrayLike) -> np.ndarray:
        """Metres of s per second."""
        before, after = (self.sensor(np.add(seconds, x)).s for x in (-_STEP_SECONDS, _STEP_SECONDS))
        return (after - before) / (2 * _STEP_SECONDS)

    def targets(self, ranges: ArrayLike) -> np.ndarray:
        """The positions on the surface at these ranges."""
        return on_surface(
            self.circle.section, np.asarray(ranges), self.surface_radius, self.acquisition.side
        )

    def true_range(self, seconds: ArrayLike, ranges: ArrayLike) -> np.ndarray:
        """From the sensor to the surface, abreast (Eq. 3.30)."""
        sensor, target = self.sensor(seconds).cross_track, self.targets(ranges)
        return np.hypot(sensor[0] - target[0], sensor[1] - target[1])

    def reference_range(self, seconds: ArrayLike, true_range: ArrayLike) -> np.ndarray:
        """The inverse of `true_range` (Eq. 3.29)."""
        sensor = self.sensor(seconds).cross_track
        out, left = on_surface(
            sensor, np.asarray(true_range), self.surface_radius, self.acquisition.side
        )
        return np.hypot(out - self.circle.section[0], left)

    def effective_speed2(self, seconds: ArrayLike, ranges: ArrayLike) -> np.ndarray:
        """The square of the speed in the range history, √(true range² + speed² · time²)."""
        turning = self.ground_speed(seconds) / self.circle.radius
        return turning**2 * self.sensor(seconds).cross_track[0] * self.targets(ranges)[0]

    def range_scale(self, seconds: ArrayLike, ranges: ArrayLike) -> np.ndarray:
        """Metres of true range per metre of range."""
        nearer, farther = (self.true_range(seconds, np.add(ranges, x)) for x in (-0.5, 0.5))
        return farther - nearer

    @cached_property
    def mid_range(self) -> float:
        """The range of the middle of the swath."""
        return float(self.reference_range(self.acquisition.middle, self.acquisition.ranges.mean()))

    @property
    def range_shift(self) -> float:
        """Hz by which compensation moves the range spectrum, at mid-range (Eq. 4.8)."""
        range_scale = float(self.range_scale(self.acquisition.middle, self.mid_range))
        return (range_scale - 1) * SPEED_OF_LIGHT / self.acquisition.wavelength

    @property
    def doppler_shift(self) -> float:
        """Hz by which compensation moves the Doppler centroid, at mid-range (Eq. 4.15)."""
        before, after = self.true_range(
            self.acquisition.middle + np.array([-0.5, 0.5]), self.mid_range
        )
        return float(2 * (after - before) / self.acquisition.wavelength)

    def time_to_broadside(self, doppler: float, ranges: ArrayLike) -> np.ndarray:
        """Seconds from when a target has this Doppler, after compensation, until it is abreast."""
        seconds = self.acquisition.middle
        rate = 2 * self.effective_speed2(seconds, ranges) / self.true_range(seconds, ranges)
        return doppler * self.acquisition.wavelength / rate

    def doppler_rate_error(
        self, seconds: np.ndarray, planned: ArrayLike, ranges: float
    ) -> np.ndarray:
        """By what share the Doppler rate exceeds that of a filter for the second ``planned``."""
        own, used = (
            self.effective_speed2(x, ranges) / self.true_range(x, ranges)
            for x in (seconds, planned)
        )
        # The range carrier drifts too, and turns each echo by its migration.
        return (
            own / used - 1 - self.range_scale(seconds, ranges) + self.range_scale(planned, ranges)
        )

    def locate(self, ground: np.ndarray, doppler: float, band: float) -> FocusedTarget:
        """Where Earth-fixed points appear in the image.

        A point off the surface has a slightly other range history than the filter assumes. Over
        the processed ``band``, the slope of that error moves it, and the mean turns its phase.
        """
        s, (out, left) = self.circle.to_section(ground)
        seconds = self.passing_time(s)
        sensor = self.sensor(seconds).cross_track
        true_range = np.hypot(out - sensor[0], left - sensor[1])
        ranges = self.reference_range(seconds, true_range)
        # The filter is made for the time at which the beam crosses the point.
        lit = seconds - self.time_to_broadside(doppler, ranges)
        speed2 = self.effective_speed2(lit, ranges)
        true_range = self.true_range(lit, ranges)
        # The two Gauss points of the band, whose line has the error's mean and slope.
        lags = [
            -self.time_to_broadside(doppler + side * band / np.sqrt(12), ranges) for side in (1, -1)
        ]
        errors = []
        for lag in lags:
            excess = norm(self.acquisition.orbit.position(seconds + lag) - ground)
            excess -= self.true_range(seconds + lag, ranges)
            excess *= 1 - self.range_scale(seconds + lag, ranges) + self.range_scale(lit, ranges)
            errors.append(excess - np.sqrt(true_range**2 + speed2 * lag**2) + true_range)
        slope = (errors[1] - errors[0]) / (lags[1] - lags[0])
        return FocusedTarget(
            seconds - slope * true_range / speed2, ranges, ranges + errors[0] - slope * lags[0]
        )
