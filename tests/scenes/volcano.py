"""Six L-band tracks over two Mogi sources, after Wortham's Table 7.1."""

import numpy as np
import xarray as xr

from tests.scenes.points import fractal

EVENT = "2007-06-17"
# Heading, incidence, and whether the track has MAI.
TRACKS = [
    (-12, 21, True),
    (-12, 34, True),
    (-12, 50, False),
    (-168, 21, True),
    (-168, 34, False),
    (-168, 50, False),
]
START, SIZE, STEP = np.datetime64("2006-05-26", "ns"), 48, 500.0
Y, X = 2_160_000 - STEP * np.arange(SIZE), 250_000 + STEP * np.arange(SIZE)


def mogi(y, x, row, column, depth):
    """East, north and up per metre of uplift above the source."""
    east, north = x - X[column] + 0 * y[:, None], y[:, None] - Y[row] + 0 * x
    return (
        np.array([east, north, depth + 0 * east])
        * depth**2
        / (east**2 + north**2 + depth**2) ** 1.5
    )


def motion(time, y=Y, x=X, decay=0.0):
    """Metres, shaped (3, dates, y, x): inflation until the event, then another source's drop."""
    years, event = (
        (np.asarray(t, "M8[ns]") - START) / np.timedelta64(1, "D") / 365.25 for t in (time, EVENT)
    )
    drop = -np.expm1(-(years - event).clip(0) / decay) if decay else years >= event
    rising, sinking = mogi(y, x, 20, 20, 2500)[:, None], mogi(y, x, 26, 28, 3000)[:, None]
    return (
        0.5 * rising * np.minimum(years, event)[:, None, None] - 0.7 * sinking * drop[:, None, None]
    )


def track(seed, number, y=Y, x=X, decay=0.0, wavelength=0.236, noise=1.0):
    rng, (heading, incidence, has_mai) = np.random.default_rng([seed, number]), TRACKS[number]
    time = START + (7 * number + 46 * np.sort(rng.choice(29, 15, replace=False))).astype("m8[D]")
    first, second = np.array([(i, j) for i in range(15) for j in range(i + 1, min(i + 5, 15))]).T
    h, i = np.radians([heading, incidence])
    # Right-looking: the sensor lies to the left of the flight direction, seen from the ground.
    looks = (
        [np.sin(i) * np.sin(h - np.pi / 2), np.sin(i) * np.cos(h - np.pi / 2), np.cos(i)],
        [np.sin(h), np.cos(h), 0],
    )
    sight, along = (np.tensordot(look, motion(time, y, x, decay), 1) for look in looks)
    sight += noise * 0.01 * np.array([fractal(rng, sight.shape[1:], (1, 1)) for _ in time])
    along += noise * rng.normal(0, 0.07, along.shape)
    dims, offsets = ("pair", "y", "x"), rng.uniform(-9, 9, (first.size, 1, 1))
    variables = {
        "unwrapped_phase": (
            dims,
            4 * np.pi / wavelength * (sight[first] - sight[second]) + offsets,
        ),
        "incidence": float(incidence),
        "heading": float(heading),
    }
    if has_mai:
        variables["along_track"] = (dims, along[second] - along[first])
    coords = {
        "y": y,
        "x": x,
        "first_time": ("pair", time[first]),
        "second_time": ("pair", time[second]),
    }
    return xr.Dataset(variables, coords, {"wavelength": wavelength, "crs": "EPSG:32605"})


def volcano(seed, **options):
    return [track(seed, number, **options) for number in range(6)]


def errors(result, decay=0.0):
    """RMS in cm of east, north and up, less the mean of each date and of each pixel."""
    found = np.array([result[name] for name in ("east", "north", "up")])
    error = xr.DataArray(
        found - motion(result.time.values, result.y.values, result.x.values, decay),
        dims=list("ktyx"),
    )
    error = error - error.mean("t")
    return 100 * ((error - error.mean(["y", "x"])) ** 2).mean(["t", "y", "x"]).values ** 0.5
