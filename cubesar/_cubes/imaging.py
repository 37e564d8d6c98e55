"""Where the pixels of a cube in radar coordinates look: by a reference circle, or an orbit."""

import numpy as np
import xarray as xr

from cubesar._cubes.ground import read_now
from cubesar._cubes.raw import orbit_of, times_of
from cubesar._errors import CubesarError
from cubesar._kernels.core.records import Record
from cubesar._radar import range_doppler
from cubesar._radar.orbit import Orbit
from cubesar._radar.sch import CircularOrbit


class Imaging(Record):
    """The orbit's second of each row, and the slant range of each column.

    ``closing_speed`` is the speed at which the targets of each column near; see `range_doppler`.
    """

    orbit: Orbit
    side: int
    seconds: np.ndarray
    ranges: np.ndarray
    closing_speed: np.ndarray
    circle: CircularOrbit | None = None

    @classmethod
    def of(cls, cube: xr.Dataset) -> "Imaging | None":
        """That of a cube, if it has one."""
        on_circle = "reference_orbit" in cube.attrs and "track_position" in cube.variables
        if not on_circle and not {"orbit_position", "azimuth_time"} <= set(cube.variables):
            return None
        if "slant_range" not in cube.variables or cube["slant_range"].dims != ("range",):
            raise CubesarError("A cube with an orbit needs 'slant_range', along range alone.")
        ranges, circle = read_now(cube["slant_range"]).astype(float), None
        if on_circle:
            circle = CircularOrbit.loads(cube.attrs["reference_orbit"])
            s = read_now(cube["track_position"])
            orbit, seconds = circle.as_orbit(s.min(), s.max()), s / circle.ground_speed
        else:
            orbit = orbit_of(cube, "The cube")
            seconds = orbit.since_epoch(times_of(cube, "azimuth_time", "The cube"))
            orbit.require(seconds)
        if any(x.size < 2 or not (np.diff(x) > 0).all() for x in (seconds, ranges)):
            raise CubesarError("Time and slant range must rise along the rows and the columns.")
        doppler = read_now(cube["image_doppler"]) if "image_doppler" in cube.variables else 0
        closing_speed = np.zeros(ranges.size) + doppler * float(cube.attrs["wavelength"]) / 2
        side = range_doppler.side_of(cube.attrs.get("look_side"))
        return cls(
            orbit=orbit,
            side=side,
            seconds=seconds,
            ranges=ranges,
            closing_speed=closing_speed,
            circle=circle,
        )

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.seconds.size, self.ranges.size

    def ground(self, row: np.ndarray, column: np.ndarray, height: np.ndarray | float) -> np.ndarray:
        """The Earth-fixed points of fractional pixels."""
        seconds, ranges = (
            _linear(index, np.arange(axis.size), axis)
            for index, axis in ((row, self.seconds), (column, self.ranges))
        )
        return range_doppler.to_ground(
            self.orbit, seconds, ranges, height, self.side, closing_speed=self._closing_speed
        )

    def pixel(self, ground: np.ndarray) -> np.ndarray:
        """The fractional rows and columns of Earth-fixed points on the side that it looks to."""
        if self.circle:
            closing_speed = (
                self._closing_speed if np.ptp(self.closing_speed) else float(self.closing_speed[0])
            )
            s, ranges = self.circle.to_radar(ground, closing_speed)
            seconds = s / self.circle.ground_speed
        else:
            seconds, ranges = range_doppler.to_radar(self.orbit, ground, self._closing_speed)
        sensor = self.orbit.position(seconds)
        right = np.cross(self.orbit.velocity(seconds), sensor)
        seen = np.where(self.side * ((ground - sensor) * right).sum(axis=-1) > 0, 0, np.nan)
        axes = (seconds, self.seconds), (ranges, self.ranges)
        return np.array([_linear(value, axis, np.arange(axis.size)) + seen for value, axis in axes])

    def _closing_speed(self, slant_range: np.ndarray) -> np.ndarray:
        return _linear(slant_range, self.ranges, self.closing_speed)


def _linear(x: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """As `numpy.interp`, but it goes on beyond the ends."""
    slope = (values[-1] - values[0]) / (known[-1] - known[0])
    return np.interp(x, known, values) + slope * (x - np.clip(x, known[0], known[-1]))
