"""Between the ground and an image's time and range, for any orbit and Doppler centroid.

``side`` is 1 when looking right and -1 when looking left. ``closing_speed`` is the rate at which a
target's range shrinks when it is imaged, in m/s: half the wavelength times the Doppler centroid.
"""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cubesar._errors import CubesarError
from cubesar._radar.ellipsoid import dot, geodetic, local_axes, norm, unit
from cubesar._radar.orbit import Orbit

# Newton's method stops at 0.1 mm along the track and 1 µm of height, well before this many steps.
_ITERATIONS = 30
_SECONDS, _METRES = 1e-8, 1e-6
# Times at which an orbit is tried for a first guess.
_SAMPLES = 256

ClosingSpeed = Callable[[np.ndarray], np.ndarray]
_SIDE = re.compile(r"(?:lookside\.)?(l|left|r|right)(?:[-_ ]?look(?:ing)?)?")


def side_of(look_side: object) -> int:
    """1 for right, which is the default, or -1 for left, in any spelling that leaves no doubt."""
    if look_side is None:
        return 1
    text = look_side.decode(errors="replace") if isinstance(look_side, bytes) else str(look_side)
    if not (match := _SIDE.fullmatch(text.strip().lower())):
        # Numbers too: 1 is left to ISCE and MintPy, and right to others.
        raise CubesarError(f"'look_side' must be 'left' or 'right', not {look_side!r}.")
    return -1 if match[1].startswith("l") else 1


def to_radar(
    orbit: Orbit, ground: np.ndarray, closing_speed: ClosingSpeed | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The orbit's seconds and the slant range at which points are imaged.

    Solves the Doppler equation (P − S(t)) · V(t) = closing speed · |P − S(t)| for the time t.
    """
    known = ground[np.isfinite(ground).all(axis=-1)]
    trials = np.linspace(orbit.seconds[0], orbit.seconds[-1], max(_SAMPLES, orbit.seconds.size))
    start = trials[norm(orbit.position(trials) - known.sum(axis=0) / max(len(known), 1)).argmin()]
    seconds, span = np.full(ground.shape[:-1], start), np.ptp(orbit.seconds)
    for _ in range(_ITERATIONS):
        sight, velocity = ground - orbit.position(seconds), orbit.velocity(seconds)
        error = dot(sight, velocity) - (
            closing_speed(norm(sight)) * norm(sight) if closing_speed else 0
        )
        step = error / (dot(velocity, velocity) - dot(sight, orbit.acceleration(seconds)))
        seconds = np.clip(seconds + step, trials[0] - span, trials[-1] + span)
        if not (np.abs(step) > _SECONDS).any():
            break
    return seconds, norm(ground - orbit.position(seconds))


def to_ground(
    orbit: Orbit,
    seconds: ArrayLike,
    slant_range: ArrayLike,
    height: ArrayLike,
    side: int,
    *,
    closing_speed: ClosingSpeed | None = None,
) -> np.ndarray:
    """The Earth-fixed points at these heights. They are NaN where the range falls short.

    The sphere |P − S| = range and the cone (P − S) · V = closing speed · range meet in a circle.
    Newton's method finds the look angle on it at which P has the height.
    """
    sensor, velocity = orbit.position(seconds), orbit.velocity(seconds)
    slant_range, ahead = np.asarray(slant_range, float), unit(velocity)
    across = unit(np.cross(ahead, sensor))
    down, across = np.cross(ahead, across), side * across
    lead = (
        slant_range * closing_speed(slant_range) / norm(velocity)
        if closing_speed
        else 0 * slant_range
    )
    centre, radius = sensor + lead[..., None] * ahead, np.sqrt(slant_range**2 - lead**2)
    earth = norm(sensor) - geodetic(sensor).height + height
    cosine = (dot(centre, centre) + radius**2 - earth**2) / (-2 * radius * dot(centre, down))
    look = np.arccos(np.where(np.abs(cosine) < 1, cosine, np.nan))[..., None]
    for _ in range(_ITERATIONS):
        ground = centre + radius[..., None] * (np.cos(look) * down + np.sin(look) * across)
        error = height - geodetic(ground).height
        if not (np.abs(error) > _METRES).any():
            break
        rise = radius * dot(unit(ground), np.cos(look) * across - np.sin(look) * down)
        look = look + (error / rise)[..., None]
    return ground


def look_angles(sensor: np.ndarray, ground: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Degrees of incidence, and the heading that is square to the line of sight at the ground."""
    latitude, longitude, _ = geodetic(ground)
    east, north, up = (dot(x, sensor - ground) for x in local_axes(latitude, longitude))
    return np.degrees(np.arctan2(np.hypot(east, north), up)), heading_of(east, north, side)


def heading_of(east: np.ndarray, north: np.ndarray, side: int) -> np.ndarray:
    """Degrees clockwise from north, from the direction in which the ground sees the sensor."""
    return np.degrees(np.arctan2(side * north, -side * east))


def perpendicular_baselines(
    reference: Orbit, orbits: list[Orbit], ground: np.ndarray
) -> np.ndarray:
    """Up-positive metres from the reference to each orbit, as some points see them."""
    seconds = passing_time(reference, ground)
    sensor = reference.position(seconds)
    up = unit(np.cross(ground - sensor, reference.velocity(seconds)))
    up *= np.sign(dot(up, sensor))[..., None]
    return np.array([dot(x.position(passing_time(x, ground)) - sensor, up) for x in orbits])


def passing_time(orbit: Orbit, ground: np.ndarray) -> np.ndarray:
    """The seconds of closest approach, which the orbit's vectors must cover."""
    seconds, _ = to_radar(orbit, ground)
    orbit.require(seconds)
    return seconds
