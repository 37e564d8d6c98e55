"""A hillside seen from real-sized orbits, where one pixel sinks and one stands above the DEM.

Its phase comes from exact ranges, so a reader's signs are checked against physics.
"""

from dataclasses import replace

import numpy as np
import pyproj
import pytest

import cubesar
from tests.scenes.orbits import length, locate, passing, to_llh, to_xyz
from tests.support.helpers import nothing_computes

SHAPE, WAVELENGTH, NEAR, SPACING, INTERVAL = (40, 50), 0.05546576, 850e3, 20.0, 0.004
DAYS = np.datetime64("2019-01-03") + 36 * np.arange(22)
NAMES = [str(day).replace("-", "") for day in DAYS]
REFERENCE, SINKS, TOWER, STILL = 8, (20, 30), (10, 12), (15, 20)
# Second 0 of each orbit is this long after midnight. State vectors are given at `SECONDS`.
NOON, SECONDS = 43_200, np.arange(-30.0, 31, 10)
EPSG = 32611


class Hillside:
    def __init__(self, side=1, geocoded=False):
        rng, self.side = np.random.default_rng(0), side
        rows, columns = np.indices(SHAPE)
        self.height = 400 + 150 * np.sin(rows / 9) * np.cos(columns / 11)
        orbit, centre = passing(34, -118, NEAR, side=side), to_xyz(34, -118, 0)
        if geocoded:
            self.y, self.x = 3_762_000 - 30.0 * np.arange(40), 408_000 + 30.0 * np.arange(50)
            to_degrees = pyproj.Transformer.from_crs(EPSG, 4326)
            self.ground = to_xyz(*to_degrees.transform(*np.meshgrid(self.x, self.y)), self.height)
            seconds, self.range = orbit.closest(self.ground)
        else:
            seconds, self.range = INTERVAL * rows, NEAR + SPACING * columns
            self.ground = locate(orbit, seconds, self.range, self.height, centre)
        self.latitude, self.longitude, _ = to_llh(self.ground)
        ahead, sight, up = orbit.axes(centre)
        self.bperp, parallel, along = rng.normal(0, 150, (3, 22)) * (np.arange(22) != REFERENCE)
        self.shifts = np.outer(self.bperp, up) + np.outer(parallel, sight) + np.outer(along, ahead)
        self.orbits = [replace(orbit, shift=tuple(shift)) for shift in self.shifts]

        true = locate(orbit, seconds, self.range, self.height + 30 * self._at(TOWER), centre)
        years = 36 * np.arange(22)[:, None, None] / 365.25
        ranges, modelled, ellipsoid = (
            np.array([own.closest(points)[1] for own in self.orbits])
            for points in (true, self.ground, locate(orbit, seconds, self.range, 0, centre))
        )
        phase = -4 * np.pi / WAVELENGTH * (ranges + 0.02 * years * self._at(SINKS))
        phase += rng.uniform(0, 7, SHAPE) + rng.uniform(0, 7, years.shape)
        self.raw = 100 * np.exp(1j * (phase + rng.normal(0, 0.05, phase.shape)))
        self.geometric, self.ellipsoid = (
            4 * np.pi / WAVELENGTH * (x - x[REFERENCE]) for x in (modelled, ellipsoid)
        )
        self.flat = self.raw * np.exp(1j * self.geometric)

        towards = (orbit.position(seconds) - self.ground) / self.range[..., None]
        steps = np.array([[0, 1e-6, 0], [1e-6, 0, 0], [0, 0, 1]])
        moved = [
            to_xyz(self.latitude + a, self.longitude + b, self.height + c) for a, b, c in steps
        ]
        axes = [(x - self.ground) / length(x - self.ground)[..., None] for x in moved]
        self.east, self.north, vertical = ((towards * axis).sum(-1) for axis in axes)
        self.incidence = np.degrees(np.arccos(vertical))
        self.azimuth_angle = np.degrees(np.arctan2(-self.east, self.north))

    @staticmethod
    def _at(pixel):
        image = np.zeros(SHAPE)
        image[pixel] = 1
        return image

    def vectors(self, date):
        return self.orbits[date].position(SECONDS), self.orbits[date].velocity(SECONDS)

    def check(self, source, **choices):
        """Open lazily, and get the subsidence, the height and the geometry back."""
        with nothing_computes():
            stack = cubesar.open(source, **choices)
        reference = {"reference.azimuth": STILL[0], "reference.range": STILL[1]}
        result = cubesar.hiraps(stack.assign_attrs(notes=[]), reference).compute()
        assert float(result.velocity[SINKS]) == pytest.approx(-0.02, abs=5e-4)
        assert float(result.dem_error[TOWER]) == pytest.approx(30, abs=1.5)
        assert np.nanpercentile(abs(result.dem_error), 99) < 1.5
        # Any geometric phase that was left would have gone into the screens.
        assert float(result.aps.std(result.velocity.dims).max()) < 0.05
        assert stack.wavelength == pytest.approx(WAVELENGTH)
        for name, tolerance in (("latitude", 1e-5), ("longitude", 1e-5), ("incidence", 0.3)):
            if name in stack:
                assert float(abs(stack[name].values - getattr(self, name)).max()) < tolerance
        if "heading" in stack:
            turn = stack.heading.values - (90 * self.side - self.azimuth_angle)
            assert abs((turn + 180) % 360 - 180).max() < 3.5
            assert stack.attrs.get("look_side", "right") == ("right" if self.side > 0 else "left")
        return stack
