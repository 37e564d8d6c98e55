"""Unwrapped pairs of any motion under turbulence, which try the separation with nothing else."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.scenes.hard_ground import WAVELENGTH, WAVENUMBER, Site
from tests.scenes.points import fractal

CORNER = {"reference.azimuth": 3, "reference.range": 3}


def in_weather(motion, seed=0, *, dates=60, interval=12, side=4000, step=100.0, delay=None):
    """The pairs, and the metres moved since the first date, relative to `CORNER`.

    ``motion``, in metres, and ``delay``, in radians, are functions of a `Site`.
    """
    rng = np.random.default_rng([seed, 31])
    days = interval * np.sort(rng.permutation(dates * 9 // 8)[:dates])
    time = pd.Timestamp("2019-04-10T13:50") + pd.to_timedelta(days, "D")
    shape = (round(side / step),) * 2
    y, x = (np.indices(shape) - shape[0] // 2) * step
    site = Site(y, x, (days - days[0])[:, None, None] / 365.25, rng)
    strengths = np.where(np.isin(time.month, (6, 7, 8)), 0.9, 0.45)
    phase = np.array([strength * fractal(rng, shape, (step, step)) for strength in strengths])
    phase += rng.normal(0, 0.15, phase.shape) + (delay(site) if delay else 0)
    moved = motion(site) + 0 * phase
    phase += WAVENUMBER * moved
    first, second = np.array([(i, j) for i in range(dates) for j in (i + 1, i + 2) if j < dates]).T
    change = (phase[first] - phase[second]).astype("f4")
    pairs = xr.Dataset(
        {"unwrapped_phase": (("pair", "azimuth", "range"), change)},
        {"first_time": ("pair", time.values[first]), "second_time": ("pair", time.values[second])},
        {"wavelength": WAVELENGTH, "azimuth_spacing": step, "range_spacing": step},
    )
    moved -= moved[0]
    return pairs, moved - moved[:, 3:4, 3:4]


def step_at(date, size=0.04, radius=400):
    return lambda s: size * (s.years >= s.years[date]) * s.bump(0, 0, radius)
