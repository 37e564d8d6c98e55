"""SCH coordinates, and the circular reference orbit (Wortham 2014, 3.2, 3.3.1 and 5.3)."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cubesar._radar.ellipsoid import ECCENTRICITY2, SEMI_MAJOR, earth_fixed, geodetic, local_axes
from cubesar._radar.orbit import Orbit
from cubesar._radar.range_doppler import ClosingSpeed

# The iteration stops at a micrometre of range, well before this many steps.
_ITERATIONS, _METRES = 30, 1e-6


class TrackPosition(NamedTuple):
    """Metres along the track, and in the plane across it: from the circle's axis, and leftwards."""

    s: np.ndarray
    cross_track: np.ndarray


@dataclass(frozen=True)
class CircularOrbit:
    """A circle at ``height`` metres over the sphere that fits the ellipsoid along a ``heading``.

    The sphere touches the ellipsoid at the peg, ``latitude`` and ``longitude``. On it, s runs along
    the track from the peg, c to the left, and h up. Angles are in degrees, and ``speed`` in m/s.
    """

    latitude: float
    longitude: float
    heading: float
    height: float
    speed: float

    @classmethod
    def among(
        cls, positions: Sequence[np.ndarray], velocities: Sequence[np.ndarray]
    ) -> "CircularOrbit":
        """The circle through the mean of state vectors that lie abreast."""
        latitude, longitude, height = geodetic(np.mean(positions, axis=0))
        east, north, _ = np.array(local_axes(latitude, longitude)) @ np.mean(velocities, axis=0)
        heading, speed = np.degrees(np.arctan2(east, north)), np.hypot(east, north)
        return cls(*map(float, (latitude, longitude, heading, height, speed)))

    @classmethod
    def loads(cls, text: str) -> "CircularOrbit":
        """From what `dumps` gives."""
        return cls(**json.loads(text))

    def dumps(self) -> str:
        """As JSON."""
        return json.dumps(asdict(self))

    @cached_property
    def radius(self) -> float:
        """The sphere's, in metres: 1 / r = cos²(heading) / r_north + sin²(heading) / r_east."""
        flattened = 1 - ECCENTRICITY2 * np.sin(np.radians(self.latitude)) ** 2
        eastward = SEMI_MAJOR / np.sqrt(flattened)
        northward, turn = eastward * (1 - ECCENTRICITY2) / flattened, np.radians(self.heading)
        return float(1 / (np.cos(turn) ** 2 / northward + np.sin(turn) ** 2 / eastward))

    @property
    def ground_speed(self) -> float:
        """Metres of s per second."""
        return self.speed * self.radius / (self.radius + self.height)

    @cached_property
    def _frame(self) -> tuple[np.ndarray, np.ndarray]:
        """The sphere's centre; and up, ahead and left at the peg."""
        east, north, up = local_axes(np.array(self.latitude), np.array(self.longitude))
        ahead = np.sin(np.radians(self.heading)) * east + np.cos(np.radians(self.heading)) * north
        centre = earth_fixed(self.latitude, self.longitude, 0) - self.radius * up
        return centre, np.array([up, ahead, np.cross(up, ahead)])

    def to_sch(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Metres of s, c and h."""
        s, (out, left) = self.to_section(position)
        return s, self.radius * np.arctan2(left, out), np.hypot(out, left) - self.radius

    def from_sch(self, s: ArrayLike, c: ArrayLike, h: ArrayLike) -> np.ndarray:
        """Earth-fixed metres."""
        along, across, h = np.broadcast_arrays(
            np.divide(s, self.radius), np.divide(c, self.radius), h
        )
        turned = [np.cos(across) * np.cos(along), np.cos(across) * np.sin(along), np.sin(across)]
        return self._frame[0] + np.stack((self.radius + h) * turned, axis=-1) @ self._frame[1]

    def to_section(self, position: np.ndarray) -> TrackPosition:
        """Earth-fixed points, relative to the track."""
        up, ahead, left = np.moveaxis((position - self._frame[0]) @ self._frame[1].T, -1, 0)
        s = self.radius * np.arctan2(ahead, up)
        return TrackPosition(s, np.array([np.hypot(up, ahead), left]))

    @property
    def section(self) -> np.ndarray:
        """Its own position in every plane across the track."""
        return np.array([self.radius + self.height, 0])

    def as_orbit(self, first: float, last: float) -> Orbit:
        """State vectors from one s to another. Second 0 is at the peg."""
        # The margin of 20 s holds the times at which a squinted beam sees the ends.
        seconds = np.linspace(first / self.ground_speed - 20, last / self.ground_speed + 20, 41)
        s = seconds * self.ground_speed
        ahead = self.from_sch(s + np.pi / 2 * self.radius, 0, 0) - self._frame[0]
        position, velocity = self.from_sch(s, 0, self.height), ahead * self.speed / self.radius
        return Orbit(np.datetime64(0, "s"), seconds, position, velocity, "the reference circle")

    def to_radar(
        self, ground: np.ndarray, closing_speed: ClosingSpeed | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The s and slant range at which points have this closing speed; see `range_doppler`.

        A constant speed has a closed form, and one that varies with range is iterated.
        """
        s, (out, left) = self.to_section(ground)
        orbit = self.radius + self.height
        closest = slant_range = np.hypot(orbit - out, left)
        for _ in range(_ITERATIONS if callable(closing_speed) else 1):
            speed = closing_speed(slant_range) if callable(closing_speed) else closing_speed
            # With x = 1 - cos(angle), x² - 2 b x + c = 0. Eq. 5.9 is in the cosine itself, and
            # loses all digits near zero Doppler.
            ratio = (speed / (self.speed * out)) ** 2
            b, c = 1 - ratio * orbit * out, ratio * closest**2
            x = c / (b + np.sqrt(b**2 - c))
            earlier, slant_range = slant_range, np.sqrt(closest**2 + 2 * orbit * out * x)
            if not (np.abs(slant_range - earlier) > _METRES).any():
                break
        return s - np.sign(speed) * 2 * self.radius * np.arcsin(np.sqrt(x / 2)), slant_range


def on_surface(sensor: np.ndarray, distance: np.ndarray, radius: float, side: int) -> np.ndarray:
    """In a plane across the track, the position on a sphere at a distance from a sensor.

    The law of cosines gives the angle between them at the sphere's centre (Eq. 3.26).
    """
    height = np.hypot(*sensor)
    angle = np.arccos((height**2 + radius**2 - distance**2) / (2 * height * radius))
    angle = np.arctan2(sensor[1], sensor[0]) - side * angle
    return radius * np.array([np.cos(angle), np.sin(angle)])
