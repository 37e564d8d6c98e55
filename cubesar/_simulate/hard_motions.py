"""Fast, sudden and steep motions, in metres towards the sensor.

Each takes ``years`` since the first date, and metres ``y`` and ``x`` from the scene's centre, which
broadcast to (dates, rows, columns). Its features keep their size in a scene of any extent.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

History = Callable[[np.ndarray, np.ndarray, np.ndarray, np.random.Generator], np.ndarray]


def mining_trough(
    years: np.ndarray, y: np.ndarray, x: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """25 cm of sinking that follows a face, which advances 2 to 3 km a year along the range."""
    passing = rng.uniform(0.4, 0.6) * years.max() + x / rng.uniform(2000, 3000)
    return -0.25 * _bell(y, 300) * _bell(x, 450) * expit((years - passing) / 0.13)


def fault_slip(
    years: np.ndarray, y: np.ndarray, x: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """6 cm each way in one interval, at a fault that runs roughly along the range."""
    turned = (x + 1j * y) * np.exp(1j * np.radians(rng.uniform(-8, 8)))
    side = np.where(turned.imag < 0, -0.06, 0.06)
    has_slipped = years > rng.uniform(0.3, 0.7) * years.max()
    return side * np.exp(-np.abs(turned.imag) / 1000) * _bell(turned.real, 500) * has_slipped


def lake_bed(
    years: np.ndarray, y: np.ndarray, x: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """30 cm a year in far range. Across 600 m of a winding shore it rises from 2 to 98 %."""
    shore = 180 * np.cos(2 * np.pi * (y / 4000 + rng.random()))
    return -0.15 * (1 + np.tanh((x - shore) / 150)) * years


def gentle_bowl(
    years: np.ndarray, y: np.ndarray, x: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """2 cm a year, near the centre."""
    down, across = rng.uniform(-250, 250, 2)
    return -0.02 * _bell(y - down, 500) * _bell(x - across, 500) * years


def sinking_shore(
    years: np.ndarray, y: np.ndarray, x: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """2 cm a year, of the whole later half in azimuth."""
    return np.where(y > 0, -0.02, 0) * np.ones_like(x) * years


def _bell(metres: np.ndarray, sigma: float) -> np.ndarray:
    return np.exp(-0.5 * (metres / sigma) ** 2)
