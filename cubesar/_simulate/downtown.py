"""Drawing one block of a city centre: towers, a bridge, and scatterers that come and go."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cubesar._kernels.core.phase import TWO_PI
from cubesar._simulate.draw import GROUND, HEAT, TOWERS
from cubesar._simulate.hard_ground import HardGroundDraw

_TOWERS_PER_SQUARE_METRE = 30 / 2400**2
# Metres: the river's width, and the length between two joints of its bridge.
_RIVER, _SPAN = 300.0, 150.0


@dataclass(frozen=True)
class DowntownDraw(HardGroundDraw):
    """A river runs along the azimuth, and its bridge along the middle row."""

    @cached_property
    def temperature(self) -> np.ndarray:
        """Degrees Celsius: a season of ±11 K that is warmest in July, and 3.5 K of weather."""
        season = -11 * np.cos(TWO_PI * (self.years - 0.04))
        return 12 + season + self._rng(HEAT).normal(0, 3.5, self.years.size)

    def scr(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Two in five pixels of a facade have a scatterer, and every second one of the bridge."""
        rng, wall = self._rng(GROUND, 3, rows[0], columns[0]), self._walls(rows, columns) > 0
        river, bridge = self._river(rows, columns)
        built = np.where(river, bridge & (columns % 2 == 0), rng.random(wall.shape) < 0.4)
        on_structures = built * rng.lognormal(1.0, 1.2, wall.shape)
        return np.where(wall | river, on_structures, super().scr(rows, columns))

    def dem_error(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Metres."""
        walls = self._walls(rows, columns)
        on_land = np.where(walls > 0, walls, super().dem_error(rows, columns))
        return np.where(self._river(rows, columns)[1], 10, on_land)

    def thermal_dilation(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Metres per kelvin: 8 µm for each metre of a tower, and ±0.7 mm between two joints."""
        along = self._across_river(rows, columns) % _SPAN / _SPAN
        bridge = self._river(rows, columns)[1]
        return 8e-6 * self._walls(rows, columns) + bridge * 0.0007 * (2 * along - 1)

    def is_present(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Of the scatterers on the ground, 15 % appear or vanish from the 25th to the 55th date."""
        rng, exists = self._rng(GROUND, 4, rows[0], columns[0]), self.scr(rows, columns) > 0
        on_ground = (self._walls(rows, columns) == 0) & ~self._river(rows, columns)[0]
        changes = on_ground & (rng.random(exists.shape) < 0.15)
        is_later = np.arange(self.years.size)[:, None, None] >= rng.integers(25, 55, exists.shape)
        return exists & ~(changes & (is_later == (rng.random(exists.shape) < 0.5)))

    def displacement(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Metres towards the sensor. The far span of the bridge sags by 1 cm a year."""
        sag = np.sin(np.pi * self._across_river(rows, columns) / _SPAN).clip(0)
        motion = super().displacement(rows, columns)
        motion = motion - 0.01 * self.years[:, None, None] * sag * self._river(rows, columns)[1]
        warming = (self.temperature - self.temperature[0])[:, None, None]
        return motion + warming * self.thermal_dilation(rows, columns)

    def _across_river(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._from_centre(rows, columns)[1] - self.scene.extent[1] / 6

    def _river(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its columns, and the pixels of its bridge."""
        river = np.abs(self._across_river(rows, columns)) < _RIVER / 2
        return river, river & (rows == self.shape[0] // 2)[:, None]

    def _walls(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The height of the facade that lies over each pixel, or zero. Its top is nearest."""
        rng, heights = self._rng(TOWERS), np.zeros((rows.size, columns.size))
        count = round(_TOWERS_PER_SQUARE_METRE * np.prod(self.scene.extent))
        rise = self.scene.spacing[1] * np.tan(np.radians(self.acquisitions.incidence))
        towers = rng.uniform((0, 0, 60), (*self.shape, 200), (count, 3))
        for row, foot, top in towers[(np.abs(towers[:, 0] - rows.mean()) < rows.size / 2 + 2)]:
            height = (foot - columns) * rise
            lit = (height > 0) & (height < top)
            heights[np.ix_(np.abs(rows - row) < 1, lit)] = height[lit]
        return heights * ~self._river(rows, columns)[0]
