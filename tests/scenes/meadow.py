"""Distributed scatterers, for SBAS and MAI."""

import numpy as np
import xarray as xr

from tests.scenes.points import DIMS, fractal


def speckle(rng, *shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def meadow(seed=0, rate=-0.12):
    """A stack of 30 dates whose coherence fades with time, a lake, a bowl and smooth DEM error."""
    rng, shape, days = np.random.default_rng([seed, 8]), (256, 256), 24 * np.arange(30)
    coherence = 0.25 + 0.6 * np.exp(-abs(days[:, None] - days) / 150) + 0.15 * np.eye(30)
    echo = np.tensordot(np.linalg.cholesky(coherence), speckle(rng, 30, *shape), 1)
    y, x = 25.0 * np.indices(shape)
    lake = np.hypot(y - 1000, x - 5000) < 600
    echo[:, lake] = speckle(rng, 30, lake.sum())
    velocity = rate * np.exp(-((y - 3500) ** 2 + (x - 2500) ** 2) / (2 * 900**2))
    dem_error, bperp = 12 * np.sin(y / 150) * np.sin(x / 170), rng.normal(0, 150, 30)
    aps = np.array([0.7 * fractal(rng, shape, (25, 25)) for _ in days])
    moved = velocity * days[:, None, None] / 365.25
    path = moved + bperp[:, None, None] * dem_error / (850e3 * np.sin(np.radians(35)))
    slc = echo * np.exp(1j * (4 * np.pi / 0.0555 * path + aps))
    time = {"time": np.datetime64("2019-01-05", "ns") + days.astype("m8[D]")}
    stack = xr.Dataset(
        {
            "slc": (DIMS, slc.astype("c8")),
            "bperp": ("time", bperp),
            "slant_range": 850e3,
            "incidence": 35.0,
        },
        time,
        {"wavelength": 0.0555, "azimuth_spacing": 25.0, "range_spacing": 25.0},
    )
    truth = {
        "aps": aps,
        "displacement": moved,
        "velocity": velocity,
        "dem_error": dem_error,
        "scr": 9.0 * ~lake,
    }
    return stack, xr.Dataset(
        {name: (DIMS[-value.ndim :], value) for name, value in truth.items()}, time
    )
