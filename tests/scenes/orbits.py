"""Circular orbits over a turning Earth, in closed form. They share no code with the package."""

from dataclasses import dataclass

import numpy as np
import pyproj
from scipy.optimize import fsolve

GM, SPIN = 3.986004418e14, 7.2921150e-5


def to_xyz(latitude, longitude, height):
    places = np.broadcast_arrays(*(np.asarray(x, float) for x in (latitude, longitude, height)))
    return np.stack(pyproj.Transformer.from_crs(4979, 4978).transform(*places), axis=-1)


def to_llh(xyz):
    return pyproj.Transformer.from_crs(4978, 4979).transform(*np.moveaxis(xyz, -1, 0))


def length(vector):
    return np.linalg.norm(vector, axis=-1)


@dataclass(frozen=True)
class Circle:
    """At second 0 it is ``argument`` radians past the node, which is then at longitude ``node``."""

    node: float
    argument: float
    radius: float = 7_071_000.0
    inclination: float = np.radians(98.18)
    shift: tuple = (0, 0, 0)
    drift: tuple = (0, 0, 0)

    def position(self, t):
        t = np.asarray(t)
        u, node = self.argument + np.sqrt(GM / self.radius**3) * t, self.node - SPIN * t
        x, y = np.cos(u), np.sin(u) * np.cos(self.inclination)
        turned = [x * np.cos(node) - y * np.sin(node), x * np.sin(node) + y * np.cos(node)]
        circle = self.radius * np.stack([*turned, np.sin(u) * np.sin(self.inclination)], axis=-1)
        return circle + self.shift + t[..., None] * np.array(self.drift)

    def velocity(self, t):
        return self.position(np.asarray(t) + 1e-20j).imag / 1e-20

    def closest(self, points):
        """The second and the range of closest approach."""
        t = np.zeros(points.shape[:-1])
        for _ in range(14):
            velocity = self.velocity(t)
            t += ((points - self.position(t)) * velocity).sum(-1) / (0.9 * length(velocity) ** 2)
        return t, length(points - self.position(t))

    def axes(self, target):
        """At second 0: ahead, towards the target, and up across the line of sight."""
        sight, ahead = target - self.position(0.0), self.velocity(0.0)
        up = np.cross(sight, ahead)
        up *= np.sign(up @ target)
        return [vector / length(vector) for vector in (ahead, sight, up)]


def passing(latitude, longitude, slant_range, ascending=True, side=1, **shape):
    """The orbit that at second 0 is closest to a place, with it on the right (1) or left (-1)."""
    target = to_xyz(latitude, longitude, 0)
    argument = np.radians(latitude if ascending else 180 - latitude)
    below = np.radians(longitude - (5 if ascending else -5) * side)
    node = below - np.arctan2(np.sin(argument) * np.cos(np.radians(98.18)), np.cos(argument))

    def error(angles):
        orbit = Circle(*angles, **shape)
        sight = target - orbit.position(0.0)
        return [length(sight) - slant_range, sight @ orbit.velocity(0.0) / 7500]

    orbit = Circle(*fsolve(error, [node, argument], xtol=1e-11), **shape)
    assert np.sign(np.cross(orbit.velocity(0.0), target) @ (target - orbit.position(0.0))) == side
    return orbit


def locate(orbit, t, slant_range, height, near):
    """The points at these heights that are closest at ``t``, by Newton's method from ``near``."""
    t, slant_range, height = np.broadcast_arrays(t, slant_range, height)
    points, sensor, velocity = near + np.zeros((*t.shape, 3)), orbit.position(t), orbit.velocity(t)
    for _ in range(8):
        sight = points - sensor
        errors = [
            length(sight) - slant_range,
            (sight * velocity).sum(-1),
            to_llh(points)[2] - height,
        ]
        slopes = [sight / length(sight)[..., None], velocity, points / length(points)[..., None]]
        points -= np.linalg.solve(np.stack(slopes, -2), np.stack(errors, -1)[..., None])[..., 0]
    return points
