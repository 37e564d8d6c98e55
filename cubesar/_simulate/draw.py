"""Drawing one block of a scene."""

from dataclasses import dataclass

import numpy as np

from cubesar._cubes.ground import METRES_PER_DEGREE
from cubesar._kernels.core.phase import DAYS_PER_YEAR, to_phasor
from cubesar._simulate.scenes import Acquisitions, Scene
from cubesar._simulate.turbulence import Turbulence, bubbles

# Each random stream has its own key, so that adding one changes no other.
GROUND, CLUTTER, WEATHER, GAIN, TERRAIN, MOTION, TOWERS, HEAT = range(8)
_PROBE_SAMPLES = 100
# Every scene lies on an ascending, right-looking pass, from this latitude and longitude.
HEADING, _CORNER = -12.0, (33.5, -112.35)


@dataclass(frozen=True)
class Draw:
    """One random instance of a scene. Methods take the rows and columns of a block."""

    scene: Scene
    acquisitions: Acquisitions
    shape: tuple[int, int]
    seed: int

    @property
    def years(self) -> np.ndarray:
        """Years since the first date."""
        time = self.acquisitions.time
        return (time - time[0]) / np.timedelta64(1, "D") / DAYS_PER_YEAR

    @property
    def months(self) -> np.ndarray:
        """Of each date, from 1 to 12."""
        return self.acquisitions.time.astype("M8[M]").astype(int) % 12 + 1

    @property
    def event_index(self) -> int:
        """The first date after the drop."""
        return int(0.6 * self.years.size)

    def scr(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Signal-to-clutter ratio: zero for pure clutter, infinite for a point free of noise."""
        rng, shape = self._rng(GROUND, 0, rows[0], columns[0]), (rows.size, columns.size)
        if not self.scene.urban:
            return np.where(rng.random(shape) < 0.05, np.inf, 0)
        y, x = self._metres(rows, columns)
        height, width = self.scene.extent
        river = width * (0.55 + 0.08 * np.sin(2 * np.pi * y / height))
        dry = np.abs(x - river[:, None]) > 130
        return rng.lognormal(-0.12, 0.97, shape) * (rng.random(shape) < 0.15) * dry

    def dem_error(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Metres."""
        rng = self._rng(GROUND, 1, rows[0], columns[0])
        return rng.uniform(-15, 15, (rows.size, columns.size))

    def is_present(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Whether a scatterer is there on each date."""
        return np.broadcast_to(
            self.scr(rows, columns) > 0, (self.years.size, rows.size, columns.size)
        )

    def height(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Terrain in metres, spanning about the scene's relief."""
        terrain = Turbulence(self._rng(TERRAIN), 300, 2 * max(self.scene.extent))
        probe = terrain(*self._probe())
        surface = terrain(*self._metres(rows, columns))
        return (surface - probe.min()) / np.ptp(probe) * self.scene.relief

    def latitude(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Degrees."""
        return _CORNER[0] + self._north_and_east(rows, columns).real / METRES_PER_DEGREE

    def longitude(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Degrees."""
        east = self._north_and_east(rows, columns).imag
        return _CORNER[1] + east / METRES_PER_DEGREE / np.cos(np.radians(_CORNER[0]))

    def displacement(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Metres towards the sensor, zero on the first date."""
        y, x = self._metres(rows, columns)
        height, width = self.scene.extent

        def bump(down: float, across: float, radius: float) -> np.ndarray:
            squared = (y[:, None] - down * height) ** 2 + (x - across * width) ** 2
            return np.exp(-squared / (2 * radius**2)).astype(np.float32)

        years = self.years.astype(np.float32)[:, None, None]
        annual, size = 0.005 * np.sin(2 * np.pi * years), min(height, width)
        if not self.scene.urban:
            return 0.05 * bump(0.5, 0.5, 0.25 * size) * years + annual
        motion = -0.024 * bump(0.35, 0.3, 0.16 * size) * years
        motion += bump(0.72, 0.75, 0.12 * size) * annual
        motion[self.event_index :] -= self.scene.drop * bump(0.75, 0.25, 300)
        return motion

    def aps(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Radians."""
        y, x = self._metres(rows, columns)
        height = self.height(rows, columns) if self.scene.relief else 0
        screens = np.empty((self.months.size, y.size, x.size), np.float32)
        for date, month in enumerate(self.months):
            rng = self._rng(WEATHER, date)
            probe, screen = self._turbulence(rng, rows, columns)
            if not self.scene.urban:
                screens[date] = (screen - probe.min()) / np.ptp(probe) * np.pi
                continue
            stormy = 7 <= month <= 9
            spread = 1.0 if stormy else 0.45 * rng.uniform(0.7, 1.3)
            screens[date] = (screen - probe.mean()) / probe.std() * spread
            # A humid summer adds 15 mm per km of height, and the weather 5 mm more or less.
            per_metre = 15e-6 * np.cos(2 * np.pi * (month - 8) / 12) + rng.normal(0, 5e-6)
            screens[date] += 4 * np.pi / self.acquisitions.wavelength * per_metre * height
            if stormy:
                screens[date] += bubbles(rng, self.scene.extent, y, x)
        return screens

    def slc(
        self, rows: np.ndarray, columns: np.ndarray, aps: np.ndarray, displacement: np.ndarray
    ) -> np.ndarray:
        """The images, from a block's screens and motion."""
        geometry, rng = self.acquisitions, self._rng(CLUTTER, rows[0], columns[0])
        per_metre = geometry.bperp / (geometry.slant_range * np.sin(np.radians(geometry.incidence)))
        dem_error, scr = self.dem_error(rows, columns), self.scr(rows, columns)
        constant = rng.uniform(0, 2 * np.pi, scr.shape)
        gains = self._rng(GAIN).uniform(0.8, 1.25, len(aps))
        amplitude = np.where(np.isinf(scr), 10, np.sqrt(scr))
        is_present = self.is_present(rows, columns)
        slc = np.empty(aps.shape, np.complex64)
        for date, gain in enumerate(gains):
            path = displacement[date] + per_metre[date] * dem_error
            phase = constant + 4 * np.pi / geometry.wavelength * path + aps[date]
            clutter = rng.standard_normal((*scr.shape, 2), np.float32).view(np.complex64)[..., 0]
            signal = amplitude * is_present[date]
            slc[date] = gain * (signal + clutter * np.isfinite(scr) / np.sqrt(2)) * to_phasor(phase)
        return slc

    def _rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *key])

    def _turbulence(
        self, rng: np.random.Generator, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One date's surface, not yet scaled: on the probe, and on a block."""
        surface = Turbulence(rng, 2 * min(self.scene.spacing), 2 * max(self.scene.extent))
        return surface(*self._probe()), surface(*self._metres(rows, columns))

    def _metres(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return rows * self.scene.spacing[0], columns * self.scene.spacing[1]

    def _north_and_east(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        y, x = self._metres(rows, columns)
        return (y[:, None] + 1j * x) * np.exp(1j * np.radians(HEADING))

    def _probe(self) -> tuple[np.ndarray, np.ndarray]:
        """A fixed coarse grid, on which a surface is scaled alike for every block."""
        rows, columns = (np.linspace(0, size - 1, _PROBE_SAMPLES) for size in self.shape)
        return self._metres(rows, columns)
