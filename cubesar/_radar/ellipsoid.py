"""WGS84: between Earth-fixed metres and latitude, longitude and height."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

SPEED_OF_LIGHT = 299_792_458.0
SEMI_MAJOR = 6_378_137.0
_FLATTENING = 1 / 298.257223563
ECCENTRICITY2 = _FLATTENING * (2 - _FLATTENING)


class Geodetic(NamedTuple):
    """Degrees, and metres above the ellipsoid."""

    latitude: np.ndarray
    longitude: np.ndarray
    height: np.ndarray


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The scalar product of vectors."""
    return np.einsum("...k,...k->...", first, second)


def norm(vector: np.ndarray) -> np.ndarray:
    """The length of vectors."""
    return np.sqrt(dot(vector, vector))


def unit(vector: np.ndarray) -> np.ndarray:
    """Vectors of length one."""
    return vector / norm(vector)[..., None]


def earth_fixed(latitude: ArrayLike, longitude: ArrayLike, height: ArrayLike) -> np.ndarray:
    """Metres, from degrees and ellipsoidal height."""
    coordinates = np.array(np.broadcast_arrays(longitude, latitude, height), float)
    points = np.stack(_geocentric().transform(*coordinates), axis=-1)
    # PROJ marks a position that is none with infinity.
    return np.where(np.isinf(points), np.nan, points)


@cache
def _geocentric() -> Any:
    import pyproj

    return pyproj.Transformer.from_pipeline("+proj=cart +ellps=WGS84")


def geodetic(position: np.ndarray) -> Geodetic:
    """The inverse, by one step of Bowring's iteration, which is exact near the ground.

    pyproj gives the same angles, but at 700 km its height is up to 4 mm off, and this one 4 nm.
    The reference orbit takes its height from here, and every phase of a stack depends on that.
    """
    x, y, z = np.moveaxis(position, -1, 0)
    from_axis, minor = np.hypot(x, y), SEMI_MAJOR * (1 - _FLATTENING)
    reduced = np.arctan2(z * SEMI_MAJOR, from_axis * minor)
    north = np.arctan2(
        z + ECCENTRICITY2 / (1 - ECCENTRICITY2) * minor * np.sin(reduced) ** 3,
        from_axis - ECCENTRICITY2 * SEMI_MAJOR * np.cos(reduced) ** 3,
    )
    sine = np.sin(north)
    height = (
        from_axis * np.cos(north) + z * sine - SEMI_MAJOR * np.sqrt(1 - ECCENTRICITY2 * sine**2)
    )
    return Geodetic(np.degrees(north), np.degrees(np.arctan2(y, x)), height)


def local_axes(latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, ...]:
    """The unit vectors east, north and up."""
    north, east = np.radians(latitude), np.radians(longitude)
    up = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)
    eastward = np.stack([-np.sin(east), np.cos(east), 0 * east], axis=-1)
    return eastward, np.cross(up, eastward), up
