"""Towers, a bridge and scatterers that come and go. No code is the package simulator's."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft

from tests.scenes.hard_ground import BANDS, PER_BASELINE, SPACING, WAVELENGTH, WAVENUMBER, _response
from tests.scenes.points import DIMS, fractal

SINE, COSINE = np.sin(np.radians(39)), np.cos(np.radians(39))
RIVER = 300


def downtown(
    seed,
    *,
    extent=2400,
    dates=80,
    towers=30,
    facade=0.4,
    bridge_axis=1,
    bridge_step=1,
    span=150,
    off_centre=False,
    warmth=1,
    start="2019-04-10T05:30",
):
    """A stack with ``temperature``, and its truth.

    Each pixel of a ``facade`` has that chance of a scatterer, and the bridge has one in every
    ``bridge_step`` pixels. With ``off_centre``, scatterers lie anywhere within their pixels.
    """
    rng = np.random.default_rng([seed, 17])
    days = 12 * np.sort(rng.permutation(dates * 89 // 80)[:dates])
    time, years = pd.Timestamp(start) + pd.to_timedelta(days, "D"), (days - days[0]) / 365.25
    celsius = 12 - 11 * np.cos(2 * np.pi * (time.day_of_year.values - 15) / 365.25)
    celsius = warmth * (celsius + rng.normal(0, 3.5, dates))
    shape = tuple(round(extent / step) for step in SPACING)
    place = np.indices(shape) * np.reshape(SPACING, (2, 1, 1)) - extent / 2
    scr = rng.lognormal(1.0, 1.2, shape)
    exists, height = rng.random(shape) < 0.03, rng.uniform(-5, 15, shape)
    thermal, kind = np.zeros(shape), np.zeros(shape, int)
    velocity = -0.01 * np.exp(-((place[0] + 500) ** 2 + (place[1] + 500) ** 2) / (2 * 400**2))

    for _ in range(towers):
        # The top of a tower lies nearer to the sensor than its foot.
        length = round(rng.uniform(60, 200) * COSINE / SINE / SPACING[1])
        row, foot = rng.integers(2, shape[0] - 4), rng.integers(length, shape[1])
        wall = slice(row, row + rng.integers(1, 4)), slice(foot - length, foot)
        height[wall] = np.arange(length, 0, -1) * SPACING[1] * SINE / COSINE
        exists[wall], kind[wall] = rng.random(height[wall].shape) < facade, 1
        thermal[wall] = 8e-6 * height[wall]
    along = place[bridge_axis] - extent / 6
    river, index = abs(along) < RIVER / 2, np.indices(shape)
    bridge = river & (index[1 - bridge_axis] == shape[1 - bridge_axis] // 2)
    exists[river], kind[river], thermal[river] = False, 0, 0
    exists |= bridge & (index[bridge_axis] % bridge_step == 0)
    kind[bridge], height[bridge] = 2, 10
    thermal[bridge] = 0.0007 * (2 * ((along[bridge] + RIVER / 2) % span) / span - 1)
    sag = np.sin(np.pi * along / (RIVER / 2)) * (along > 0) * bridge
    velocity -= 0.01 * sag

    changes = exists & (kind == 0) & (rng.random(shape) < 0.15)
    kind[changes] = 3
    when, appears = rng.integers(dates * 25 // 80, dates * 55 // 80, shape), rng.random(shape) < 0.5
    present = ~changes | ((np.arange(dates)[:, None, None] >= when) == appears)
    moved = years[:, None, None] * velocity + (celsius - celsius[0])[:, None, None] * thermal
    shift = rng.uniform(-0.5, 0.5, (2, *shape)) * off_centre
    bperp, constant = rng.normal(0, 55, dates), rng.uniform(0, 7, shape)
    down, across = (
        _lit((index + shift)[axis][exists], shape[axis], BANDS[axis]) for axis in (0, 1)
    )
    aps, slc = np.empty(moved.shape, "f4"), np.empty(moved.shape, "c8")
    for n, month in enumerate(time.month):
        coarse = fractal(rng, (shape[0], -(-shape[1] // 4)), (SPACING[0], 4 * SPACING[1]))
        aps[n] = coarse.repeat(4, 1)[:, : shape[1]] * (0.9 if month in (6, 7, 8) else 0.45)
        phase = WAVENUMBER * moved[n] + aps[n] + PER_BASELINE * bperp[n] * height + constant
        echo = (np.sqrt(scr * present[n])[exists] * np.exp(1j * phase[exists])).astype("c8")
        clutter = rng.standard_normal((*shape, 2), "f4").view("c8")[..., 0] * np.float32(0.5**0.5)
        points = (down * echo.real) @ across.T + 1j * ((down * echo.imag) @ across.T)
        slc[n] = (points + fft.ifft2(fft.fft2(clutter) * _response(shape))) * rng.uniform(0.8, 1.25)
    stack = xr.Dataset(
        {
            "slc": (DIMS, slc),
            "bperp": ("time", bperp),
            "temperature": ("time", celsius),
            "slant_range": 880e3,
            "incidence": 39.0,
        },
        {"time": time.to_numpy()},
        {"wavelength": WAVELENGTH, "azimuth_spacing": SPACING[0], "range_spacing": SPACING[1]},
    )
    images = {
        "velocity": velocity,
        "dem_error": height,
        "thermal_dilation": thermal,
        "scr": scr * exists,
        "is_tall": exists & (height > 50),
        "is_bridge": exists & (kind == 2),
        "is_temporary": changes,
        "sag": sag,
        "row_offset": shift[0],
        "column_offset": shift[1],
    }
    cubes = {"aps": aps, "displacement": moved.astype("f4"), "is_present": present}
    truth = {name: (DIMS[1:], x) for name, x in images.items()}
    truth |= {name: (DIMS, x) for name, x in cubes.items()}
    return stack, xr.Dataset(truth, {"time": time.to_numpy()})


def _lit(positions, size, band):
    """What each pixel of an axis receives from scatterers at these positions."""
    frequency = np.fft.fftfreq(size)
    window = (0.75 + 0.25 * np.cos(2 * np.pi * frequency / band)) * (abs(frequency) < band / 2)
    spectra = window[:, None] * np.exp(-2j * np.pi * frequency[:, None] * positions)
    return (fft.ifft(spectra, axis=0).real / np.sqrt((window**2).mean())).astype("f4")
