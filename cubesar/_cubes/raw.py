"""Checking a cube of raw echoes, without reading them."""

import numpy as np
import xarray as xr

from cubesar._cubes.ground import read_now
from cubesar._cubes.stack import check_wavelength
from cubesar._errors import CubesarError
from cubesar._radar.acquisition import Acquisition
from cubesar._radar.orbit import Orbit
from cubesar._radar.range_doppler import side_of

_ATTRIBUTES = {
    "sampling_rate": "Hz",
    "chirp_rate": "Hz/s",
    "pulse_duration": "seconds",
    "near_range": "metres",
    "antenna_length": "metres",
}
# Pulses may stray from an even rate by this share of their interval. That allows for rounded
# time stamps, while a missing pulse makes others stray by about half an interval.
_JITTER = 0.02


def orbit_of(cube: xr.Dataset, name: str) -> Orbit:
    """The orbit that a cube carries."""
    for variable in ("orbit_position", "orbit_velocity"):
        if variable not in cube.variables or set(cube[variable].dims) != {"orbit_time", "axis"}:
            raise CubesarError(f"{name} needs '{variable}' over (orbit_time, axis).")
    if cube.sizes["axis"] != 3:
        raise CubesarError(f"The orbit of {name} needs three axes, not {cube.sizes['axis']}.")
    position, velocity = (
        read_now(cube[x].transpose("orbit_time", "axis"))
        for x in ("orbit_position", "orbit_velocity")
    )
    return Orbit.at_times(times_of(cube, "orbit_time", name), position, velocity, name)


def times_of(cube: xr.Dataset, variable: str, name: str) -> np.ndarray:
    """Dates, from datetime64, or from seconds after the cube's ``time``."""
    if variable not in cube.variables or cube[variable].ndim != 1:
        raise CubesarError(f"{name} needs '{variable}', along one dimension.")
    if (values := read_now(cube[variable])).dtype.kind == "M":
        return values.astype("M8[ns]")
    epoch = cube["time"].values if "time" in cube.variables else cube.attrs.get("time")
    if epoch is None or np.size(epoch) != 1 or values.dtype.kind not in "fiu":
        raise CubesarError(
            f"'{variable}' of {name} must be datetime64, or seconds after its 'time'."
        )
    return np.asarray(epoch, "M8[ns]").ravel() + np.rint(values * 1e9).astype("m8[ns]")


def as_acquisition(raw: xr.Dataset, name: str) -> Acquisition:
    """The radar and timing of a raw cube, which messages call ``name``."""
    if not isinstance(raw, xr.Dataset) or "echo" not in raw:
        raise CubesarError(f"{name} holds no 'echo', so it is not raw data.")
    if set(raw["echo"].dims) != {"pulse", "sample"} or raw["echo"].dtype.kind != "c":
        raise CubesarError(f"'echo' of {name} must be complex, over (pulse, sample).")
    numbers = {key: _number(raw, key, name) for key in _ATTRIBUTES}
    if raw.attrs.get("look_side") is None:
        raise CubesarError(f"{name} needs the attribute 'look_side': left or right.")
    orbit, shape = orbit_of(raw, name), (raw.sizes["pulse"], raw.sizes["sample"])
    seconds = orbit.since_epoch(times_of(raw, "pulse_time", name))
    if seconds.size != shape[0] or shape[0] < 2 or not np.isfinite(seconds).all():
        raise CubesarError(f"{name} needs two pulses or more, each with its 'pulse_time'.")
    interval, start = np.polyfit(np.arange(shape[0]), seconds, 1)
    if not np.abs(seconds - start - interval * np.arange(shape[0])).max() < _JITTER * interval:
        raise CubesarError(
            f"The pulses of {name} are not evenly spaced in time. Fill any gaps with zeros; a "
            "varying pulse rate cannot be focused."
        )
    orbit.require(seconds)
    side, wavelength = side_of(raw.attrs["look_side"]), check_wavelength(raw)
    acquisition = Acquisition(
        orbit=orbit,
        start=float(start),
        prf=float(1 / interval),
        shape=shape,
        wavelength=wavelength,
        side=side,
        **numbers,
    )
    # A chirp cannot exceed the sampling rate, and one far below it points to wrong units.
    if not 0.05 < acquisition.bandwidth / acquisition.sampling_rate <= 1.001:
        raise CubesarError(
            f"The chirp of {name} spans {acquisition.bandwidth:.3g} Hz, sampled at "
            f"{acquisition.sampling_rate:.3g}. Are chirp_rate, pulse_duration and that in SI units?"
        )
    if shape[1] <= acquisition.chirp_samples:
        raise CubesarError(
            f"{name} has {shape[1]} samples, and its pulse alone {acquisition.chirp_samples}."
        )
    return acquisition


def given_centroid(raw: xr.Dataset, name: str) -> float | None:
    """The mean of a cube's Doppler centroid in Hz, if it has one."""
    given = raw["doppler_centroid"] if "doppler_centroid" in raw.variables else None
    value = raw.attrs.get("doppler_centroid") if given is None else read_now(given)
    if value is not None and not np.isfinite(value).all():
        raise CubesarError(f"The doppler_centroid of {name} is not a number.")
    return None if value is None else float(np.mean(value))


def _number(raw: xr.Dataset, key: str, name: str) -> float:
    try:
        value = float(raw.attrs[key])
    except (KeyError, TypeError, ValueError):
        value = np.nan
    if not 0 < (abs(value) if key == "chirp_rate" else value) < np.inf:
        raise CubesarError(f"{name} needs the attribute '{key}', in {_ATTRIBUTES[key]}.")
    return value
