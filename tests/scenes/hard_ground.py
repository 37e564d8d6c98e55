"""Sentinel-1 scenes of fast, sudden and irregular motion. No code is the package simulator's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft
from scipy.special import expit

from tests.scenes.points import DIMS, fractal

WAVELENGTH, SPACING = 0.05547, (14.0, 3.7)
WAVENUMBER = 4 * np.pi / WAVELENGTH
PER_BASELINE = WAVENUMBER / (880e3 * np.sin(np.radians(39)))
# The share of the azimuth and the range band that the sensor fills.
BANDS = (0.67, 0.88)


@dataclass
class Site:
    """What a motion function may use: metres from the centre, and years since the first date."""

    y: np.ndarray
    x: np.ndarray
    years: np.ndarray
    rng: np.random.Generator

    def bump(self, y, x, down, across=None):
        return np.exp(-(((self.y - y) / down) ** 2 + ((self.x - x) / (across or down)) ** 2) / 2)


def mine(s):
    onset = s.years.max() * s.rng.uniform(0.35, 0.6) + s.x / 2500
    return -0.25 * s.bump(0, 0, 300, 450) * expit((s.years - onset) / 0.13)


def quake(s):
    turn, date = (
        s.rng.uniform(-0.1, 0.1) + s.rng.choice([0, np.pi / 2]),
        s.rng.integers(len(s.years) // 4, 3 * len(s.years) // 4),
    )
    along, across = (s.y * np.cos(a) + s.x * np.sin(a) for a in (turn, turn + np.pi / 2))
    slip = 0.06 * np.sign(across) * np.exp(-abs(across) / 1000 - (along / 500) ** 2 / 2)
    return slip * (s.years >= s.years[date])


def basin(s):
    shore = s.x + 200 * np.sin(s.y / 700 + s.rng.uniform(0, 7))
    return -0.3 * s.years * expit(shore / 75)


def bowl(s):
    return -0.02 * s.years * s.bump(-200, 100, 500)


def strait(s):
    return -0.02 * s.years * (s.y > 0)


def mixture(s):
    """Two to four bowls, pulses, steps and accelerations, of any size, sign and place."""
    moved, span, rng = 0, s.years.max(), s.rng
    for _ in range(rng.integers(2, 5)):
        when, widths = rng.uniform(0.1, 0.9) * span, rng.uniform(200, 700, 2)
        history = [
            s.years / span * rng.uniform(0.05, 0.4),
            np.exp(-(((s.years - when) / rng.uniform(0.08, 0.4)) ** 2) / 2)
            * rng.uniform(0.02, 0.1),
            (s.years > when) * rng.uniform(0.01, 0.06),
            ((s.years - when).clip(0) / (span - when)) ** 2 * rng.uniform(0.03, 0.15),
            expit((s.years - when) / rng.uniform(0.05, 0.3)) * rng.uniform(0.03, 0.2),
        ][rng.integers(5)]
        place = rng.uniform(-0.7, 0.7, 2) * [s.y.max(), s.x.max()]
        moved = moved + rng.choice([-1, 1]) * history * s.bump(*place, *widths)
    return moved


MOTIONS = {"winter": bowl} | {f.__name__: f for f in (mine, quake, basin, bowl, strait, mixture)}
EXTENTS = {"quake": (3000, 2400), "strait": (6000, 1200)}


def hard_ground(kind, seed, *, motion=None, extent=None, days=None, density=0.03, weather=1.0):
    """A stack and its truth, in which ``is_present`` says when each scatterer is there."""
    rng = np.random.default_rng([seed, 14])
    days = 12 * np.sort(rng.permutation(89)[:80]) if days is None else np.asarray(days)
    time = pd.Timestamp("2019-04-10T05:30") + pd.to_timedelta(days, "D")
    extent = extent or EXTENTS.get(kind, (2400, 2400))
    shape = tuple(round(side / step) for side, step in zip(extent, SPACING, strict=True))
    y, x = np.meshgrid(
        *((np.arange(n) - n / 2) * step for n, step in zip(shape, SPACING, strict=True)),
        indexing="ij",
    )
    years = (days - days[0])[:, None, None] / 365.25
    moved = ((motion or MOTIONS[kind])(Site(y, x, years, rng)) + 0 * years * y).astype("f4")
    scr = rng.lognormal(1.0, 1.2, shape) * (rng.random(shape) < density)
    if kind == "strait":
        scr[abs(y) < 1500] = 0
    hidden = (rng.random(shape) < 0.8) & (kind == "winter")
    present = ~(np.isin(time.month, (12, 1, 2, 3))[:, None, None] & hidden)
    dem_error, constant = rng.uniform(-5, 15, shape), rng.uniform(0, 7, shape)
    bperp = rng.normal(0, 55, days.size)
    aps, slc = np.empty(moved.shape, "f4"), np.empty(moved.shape, "c8")
    response, lit = _response(shape), scr > 0
    for n, month in enumerate(time.month):
        coarse = fractal(rng, (shape[0], -(-shape[1] // 4)), (SPACING[0], 4 * SPACING[1]))
        aps[n] = (
            coarse.repeat(4, 1)[:, : shape[1]] * weather * (0.9 if month in (6, 7, 8) else 0.45)
        )
        phase = WAVENUMBER * moved[n] + aps[n] + PER_BASELINE * bperp[n] * dem_error + constant
        echo = rng.standard_normal((*shape, 2), "f4").view("c8")[..., 0] * np.float32(0.5**0.5)
        echo[lit] += np.sqrt(scr[lit] * present[n, lit]) * np.exp(1j * phase[lit])
        slc[n] = fft.ifft2(fft.fft2(echo) * response) * rng.uniform(0.8, 1.25)
    stack = xr.Dataset(
        {"slc": (DIMS, slc), "bperp": ("time", bperp), "slant_range": 880e3, "incidence": 39.0},
        {"time": time.to_numpy()},
        {"wavelength": WAVELENGTH, "azimuth_spacing": SPACING[0], "range_spacing": SPACING[1]},
    )
    slope = np.polyfit(years.ravel(), np.eye(days.size), 1)[0]
    truth = {
        "aps": (DIMS, aps),
        "displacement": (DIMS, moved - moved[0]),
        "is_present": (DIMS, present),
        "velocity": (DIMS[1:], np.tensordot(slope, moved, 1)),
        "dem_error": (DIMS[1:], dem_error),
        "scr": (DIMS[1:], scr),
    }
    return stack, xr.Dataset(truth, {"time": time.to_numpy()})


def _response(shape):
    """Hamming windows of 0.75 that keep the clutter's power."""
    down, across = (
        (0.75 + 0.25 * np.cos(2 * np.pi * f / band)) * (abs(f) < band / 2)
        for f, band in zip(map(np.fft.fftfreq, shape), BANDS, strict=True)
    )
    window = np.outer(down, across)
    return (window / np.sqrt((window**2).mean())).astype("f4")


def where_it_matters(kind, truth):
    """The scatterers that a scene is judged on."""
    moves = abs(truth.displacement).max("time").values
    rate = -truth.velocity.values
    judged = {
        "mine": moves > 0.025,
        "basin": (rate > 0.03) & (rate < 0.27),
        "winter": ~truth.is_present.all("time").values,
        "bowl": True,
    }
    return judged.get(kind, moves > 0.014) & (truth.scr.values >= 3)


def verdicts(result, truth, where):
    """The shares of some scatterers that are right, flagged, silently wrong and missed."""
    return {name: which.mean() for name, which in each_verdict(result, truth, where).items()}


def each_verdict(result, truth, where):
    """Which of those scatterers get each verdict."""
    at = (..., int(result.reference_azimuth), int(result.reference_range))
    series, velocity = (
        result[name].values[..., where]
        - truth[name].values[..., where]
        + truth[name].values[at][..., None]
        for name in ("displacement", "velocity")
    )
    kept = result.is_ps.values[where]
    wrong = np.nanstd(np.where(kept, series, 0), axis=0) > 0.007
    wrong |= abs(velocity) > np.maximum(0.003, 4 * result.velocity_std.values[where])
    flags = result.quality_flags.values[where] if "quality_flags" in result else 0
    trusted = kept & (flags == 0)
    return {
        "right": trusted & ~wrong,
        "flagged": kept & ~trusted,
        "silently wrong": trusted & wrong,
        "missed": ~kept,
    }
