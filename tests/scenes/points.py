"""Scenes for the tests, drawn in memory by FFT. They share no code with the package's simulator."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

DIMS = ("time", "azimuth", "range")
PHOENIX = pd.read_csv(
    Path(__file__).parents[2] / "cubesar/_simulate/phoenix_dates.csv", parse_dates=["date"]
)


@dataclass
class Ground:
    """What a motion function may use: positions in metres, and years since the first date."""

    y: np.ndarray
    x: np.ndarray
    years: np.ndarray
    extent: float
    rng: np.random.Generator

    def distance(self, down, across):
        return np.hypot(self.y - down * self.extent, self.x - across * self.extent)

    def bump(self, down, across, radius):
        return np.exp(-((self.distance(down, across) / radius) ** 2) / 2)


def city_motion(g):
    bowl = -0.024 * g.bump(0.3, 0.35, 0.18 * g.extent) * g.years
    return bowl + 0.005 * g.bump(0.7, 0.75, 0.12 * g.extent) * np.sin(2 * np.pi * g.years)


def paper_motion(g):
    return 0.05 * g.bump(0.5, 0.5, 0.25 * g.extent) * g.years + 0.005 * np.sin(2 * np.pi * g.years)


def with_drop(date, size=0.012):
    return lambda g: city_motion(g) - size * (g.years >= g.years[date]) * g.bump(0.75, 0.25, 300)


UNFORESEEN = {
    "acceleration": lambda g: -0.002 * g.years**2,
    "logarithmic decay": lambda g: -0.012 * np.log1p((g.years - 2).clip(0) / 0.2),
    "2.5-year cycle": lambda g: 0.008 * np.sin(2 * np.pi * g.years / 2.5),
    "random walk": lambda g: np.cumsum(g.rng.normal(0, 0.002, g.years.shape), axis=0),
}


def fractal(rng, shape, spacing, padding=2):
    """A surface of unit spread whose one-dimensional spectrum falls with exponent 8/3."""
    rows, columns = (padding * size for size in shape)
    k = np.hypot(np.fft.fftfreq(rows, spacing[0])[:, None], np.fft.rfftfreq(columns, spacing[1]))
    k[0, 0] = np.inf
    spectrum = np.fft.rfft2(rng.standard_normal((rows, columns))) * k ** (-11 / 6)
    surface = np.fft.irfft2(spectrum, (rows, columns))[: shape[0], : shape[1]]
    return (surface - surface.mean()) / surface.std()


def draw(
    kind="city",
    seed=0,
    *,
    extent=None,
    spacing=None,
    motion=None,
    scr=None,
    delay=None,
    dates=slice(None),
    padding=2,
):
    """A stack and its truth. ``motion``, ``scr`` and ``delay`` are functions of a `Ground`."""
    rng = np.random.default_rng([seed, 77])
    extent = extent or {"paper": 1500, "city": 5000, "sentinel": 3000}[kind]
    spacing = spacing or {"paper": (15, 15), "city": (5.1, 29), "sentinel": (14, 3.7)}[kind]
    if kind == "sentinel":
        days = 12 * np.sort(rng.permutation(100)[:90])
        time = pd.Timestamp("2018-03-07") + pd.to_timedelta(days, "D")
        bperp, wavelength, distance, incidence = rng.normal(0, 55, 90), 0.05547, 880e3, 39.0
    else:
        time, bperp = pd.DatetimeIndex(PHOENIX.date), PHOENIX.bperp_m.to_numpy(float)
        wavelength, distance, incidence = 0.0566, 860e3, 23.5
    time, bperp = time[dates], bperp[dates]
    shape = tuple(round(extent / step) for step in spacing)
    y, x = np.meshgrid(
        *(np.arange(n) * s for n, s in zip(shape, spacing, strict=True)), indexing="ij"
    )
    years = ((time - time[0]).days / 365.25).to_numpy()[:, None, None]
    ground = Ground(y, x, years, extent, rng)

    aps = np.array([_screen(kind, date, ground, spacing, padding) for date in time])
    if delay:
        aps += delay(ground)
    if kind == "paper":
        ratio = np.where(rng.random(shape) < 0.05, np.inf, 0)
    else:
        ratio = rng.lognormal(-0.12, 0.97, shape) * (rng.random(shape) < 0.15)
        ratio[np.abs(x - 0.4 * extent - 0.2 * y) < 130] = 0
    if scr:
        ratio = scr(ground, ratio)
    moved = (motion or (paper_motion if kind == "paper" else city_motion))(ground) + 0 * aps
    dem_error = rng.uniform(-15, 15, shape)
    path = moved + bperp[:, None, None] * dem_error / (distance * np.sin(np.radians(incidence)))
    phase = rng.uniform(0, 7, shape) + 4 * np.pi / wavelength * path + aps
    clutter = (rng.standard_normal(aps.shape) + 1j * rng.standard_normal(aps.shape)) / np.sqrt(2)
    echo = np.where(np.isinf(ratio), 1, np.sqrt(ratio) + clutter)
    slc = echo * np.exp(1j * phase) * rng.uniform(0.8, 1.25, (len(time), 1, 1))
    stack = xr.Dataset(
        {
            "slc": (DIMS, slc.astype(np.complex64)),
            "bperp": ("time", bperp),
            "slant_range": distance,
            "incidence": incidence,
        },
        {"time": time.to_numpy()},
        {"wavelength": wavelength, "azimuth_spacing": spacing[0], "range_spacing": spacing[1]},
    )
    velocity = np.polyfit(years.ravel(), moved.reshape(len(time), -1), 1)[0].reshape(shape)
    truth = xr.Dataset(
        {
            "aps": (DIMS, aps),
            "displacement": (DIMS, moved - moved[0]),
            "velocity": (DIMS[1:], velocity),
            "dem_error": (DIMS[1:], dem_error),
            "scr": (DIMS[1:], ratio),
        },
        {"time": time.to_numpy()},
    )
    return stack, truth


def mountains(seed, extent, spacing):
    """A stack with 1,500 m of relief and a seasonal delay; its truth; the delay per metre."""
    rng = np.random.default_rng(5 + seed)
    height = fractal(rng, [round(extent / step) for step in spacing], spacing)
    height = 1500 * (height - height.min()) / np.ptp(height)
    years = (PHOENIX.date - PHOENIX.date[0]).dt.days.to_numpy() / 365.25
    gradient = 3e-3 * np.cos(2 * np.pi * years) + rng.normal(0, 1e-3, 66)
    stack, truth = draw(
        seed=seed, delay=lambda g: gradient[:, None, None] * height, extent=extent, spacing=spacing
    )
    return stack.assign(height=(("azimuth", "range"), height)), truth, gradient


def _screen(kind, date, ground, spacing, padding):
    rng, screen = ground.rng, fractal(ground.rng, ground.y.shape, spacing, padding)
    if kind == "paper":
        return np.pi * (screen - screen.min()) / np.ptp(screen)
    if date.month not in (7, 8, 9):
        return screen * rng.uniform(0.3, 0.6)
    for _ in range(rng.poisson(0.3 * (ground.extent / 1000) ** 2)):
        screen += rng.normal(0, 1.8) * ground.bump(*rng.random(2), rng.uniform(250, 600))
    return screen
