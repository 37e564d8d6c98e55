"""What an orbit makes of the pixels of an image: their look angles, positions and baselines."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cubesar._radar.ellipsoid import geodetic, norm
from cubesar._radar.geometry_polynomial import GeometryPolynomial
from cubesar._radar.orbit import Orbit
from cubesar._radar.range_doppler import look_angles, passing_time, perpendicular_baselines

# The Earth-fixed points of rows, columns and heights.
Ground = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
# Each quantity with its type. Single precision would round a position to about a metre.
LOOK_TYPES = {
    "slant_range": "f4",
    "incidence": "f4",
    "heading": "f4",
    "latitude": "f8",
    "longitude": "f8",
}


def look_solver(orbit: Orbit, side: int, ground: Ground) -> Callable[..., np.ndarray]:
    """The function of row, column and height that gives those quantities at closest approach."""

    def solve(row: np.ndarray, column: np.ndarray, height: np.ndarray) -> np.ndarray:
        points = ground(row, column, height)
        sensor = orbit.position(passing_time(orbit, points))
        incidence, heading = look_angles(sensor, points, side)
        latitude, longitude, _ = geodetic(points)
        heading, longitude = (wrap_degrees(angle, angle.flat[0]) for angle in (heading, longitude))
        return np.array([norm(points - sensor), incidence, heading, latitude, longitude])

    return solve


def look_values(
    polynomial: GeometryPolynomial,
    name: str,
    rows: np.ndarray,
    columns: np.ndarray,
    height: np.ndarray | float,
) -> np.ndarray:
    """One of those quantities on a grid."""
    by_name = dict(zip(LOOK_TYPES, polynomial.split(), strict=True))
    values = by_name[name].evaluate(rows, columns, height)
    values = wrap_degrees(values, 0) if name in ("heading", "longitude") else values
    return values.astype(LOOK_TYPES[name], copy=False)


def spacings(shape: tuple[int, int], ground: Ground) -> dict[str, float]:
    """The attributes that give a radar image's metres on the ground."""
    row, column = np.divide(shape, 2)[:, None] + [[0, 1, 0], [0, 0, 1]]
    points = ground(row, column, np.zeros(3))
    down, across = norm(points[1:] - points[0]).tolist()
    return {"azimuth_spacing": down, "range_spacing": across}


def baseline_profiles(
    reference: Orbit, orbits: list[Orbit], row: float, columns: np.ndarray, ground: Ground
) -> np.ndarray:
    """Baselines along one row. Down an image they change too little to matter."""
    return perpendicular_baselines(
        reference, orbits, ground(row + 0 * columns, columns, 0 * columns)
    )


def wrap_degrees(degrees: Any, centre: np.ndarray | float) -> Any:
    """Angles within half a turn of a centre."""
    return degrees - 360 * np.floor((degrees - centre + 180) / 360)
