"""Finished results of tracks that see one known motion, each on its own dates and points."""

import numpy as np
import pyproj
import xarray as xr

CRS, NORTH, WEST, SIDE = "EPSG:32612", 3.7e6, 4e5, 3000.0
START = np.datetime64("2020-01-01", "ns")
# The middle of a cell on still ground.
LONGITUDE, LATITUDE = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform(
    WEST + 450, NORTH - 450
)
STILL = {"reference.latitude": LATITUDE, "reference.longitude": LONGITUDE}


def years(time):
    return (time - START) / np.timedelta64(1, "D") / 365.25


def rates(y, x):
    """East and up in m/yr. The south-east moves, in blocks whose edges are those of cells."""
    return 0.03 * (x >= WEST + 1500) + 0 * y, -0.02 * (y < NORTH - 1500) + 0 * x


def finished(
    heading, first=0, count=30, *, side="right", incidence=39.0, is_radar=False, history=years
):
    """``history`` is the motion of a date in units of the rates. Each track drifts as a whole."""
    time = START + (first + 12 * np.arange(count)) * np.timedelta64(1, "D")
    if is_radar:
        turn, (down, across) = np.radians(heading), 37.0 * (np.indices((110, 110)) - 54.5)
        y = NORTH - SIDE / 2 + down * np.cos(turn) - across * np.sin(turn)
        x = WEST + SIDE / 2 + down * np.sin(turn) + across * np.cos(turn)
        longitude, latitude = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform(x, y)
        dims, attrs = ("azimuth", "range"), {"azimuth_spacing": 37.0, "range_spacing": 37.0}
        coords = {"latitude": (dims, latitude), "longitude": (dims, longitude)}
    else:
        steps = np.arange(25, SIDE, 50)
        dims, attrs, coords = ("y", "x"), {"crs": CRS}, {"y": NORTH - steps, "x": WEST + steps}
        x, y = np.meshgrid(coords["x"], coords["y"])
    # The radar looks a quarter turn from its flight, so motion that way is away from it.
    looks_towards = np.radians(heading + (90 if side == "right" else -90))
    east, up = rates(y, x)
    theta = np.radians(incidence)
    rate = up * np.cos(theta) - east * np.sin(looks_towards) * np.sin(theta)
    motion = history(time) - history(time[0])
    drift = 1e-5 * heading * (years(time) - years(time[0]))
    displacement = motion[:, None, None] * rate + drift[:, None, None]
    velocity = np.polyfit(years(time), displacement.reshape(count, -1), 1)[0].reshape(y.shape)
    series = ("time", *dims)
    return xr.Dataset(
        {
            "displacement": (series, displacement.astype("f4")),
            "displacement_std": (series, np.full(displacement.shape, 1e-3, "f4")),
            "velocity": (dims, velocity.astype("f4")),
            "velocity_std": (dims, np.full(y.shape, 5e-4, "f4")),
            "is_ps": (dims, np.ones(y.shape, bool)),
            "quality_flags": (dims, np.zeros(y.shape, "u2")),
            "incidence": incidence,
            "heading": heading,
        },
        coords | {"time": time},
        attrs | {"wavelength": 0.055, "look_side": side},
    )
