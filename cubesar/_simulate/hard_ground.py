"""Drawing one block of a scene of hard ground."""

from dataclasses import dataclass

import numpy as np

from cubesar._simulate.draw import GROUND, MOTION, WEATHER, Draw
from cubesar._simulate.hard_motions import History

_SUMMER, _WINTER = (6, 7, 8), (12, 1, 2, 3)


@dataclass(frozen=True)
class HardGroundDraw(Draw):
    """Sparse scatterers on ground that moves as ``history`` says."""

    history: History

    def scr(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Signal-to-clutter ratio before the sensor's response; zero for pure clutter."""
        rng, shape = self._rng(GROUND, 0, rows[0], columns[0]), (rows.size, columns.size)
        dry = (
            np.abs(self._from_centre(rows, columns)[0])
            >= self.scene.water * self.scene.extent[0] / 2
        )
        return np.where(dry & (rng.random(shape) < 0.03), rng.lognormal(1.0, 1.2, shape), 0)

    def dem_error(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Metres."""
        return self._rng(GROUND, 1, rows[0], columns[0]).uniform(-5, 15, (rows.size, columns.size))

    def is_present(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Whether a scatterer is there on each date, and not under snow."""
        exists = self.scr(rows, columns) > 0
        low = self._rng(GROUND, 2, rows[0], columns[0]).random(exists.shape) < self.scene.snow
        return exists & ~(low & np.isin(self.months, _WINTER)[:, None, None])

    def displacement(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Metres towards the sensor, zero on the first date."""
        years = self.years[:, None, None]
        motion = self.history(years, *self._from_centre(rows, columns), self._rng(MOTION))
        return motion - motion[0]

    def aps(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Radians."""
        screens = np.empty((self.months.size, rows.size, columns.size), np.float32)
        for date, month in enumerate(self.months):
            probe, screen = self._turbulence(self._rng(WEATHER, date), rows, columns)
            spread = 0.9 if month in _SUMMER else 0.45
            screens[date] = spread / probe.std() * (screen - probe.mean())
        return screens

    def _from_centre(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y, x = self._metres(rows - (self.shape[0] - 1) / 2, columns - (self.shape[1] - 1) / 2)
        return y[:, None], x
