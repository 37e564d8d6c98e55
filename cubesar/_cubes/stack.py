"""Checking a stack, and bringing it to one form, without reading its pixels."""

import numpy as np
import xarray as xr

from cubesar._cubes.ground import GEOMETRY, image_dims, pixel_spacing, positive_attribute
from cubesar._cubes.variables import describe
from cubesar._cubes.viewing import checked_geometry
from cubesar._errors import CubesarError
from cubesar._kernels.core.phase import DAYS_PER_YEAR

# A constant, a velocity and a DEM error use up three dates; two more leave a residual to judge by.
MIN_DATES = 5
# Some work grows with the square of the dates. This is over 30 years of one image in six days.
MAX_DATES = 2000
# From Ka band to P band, with room to spare.
_WAVELENGTHS = (0.005, 1.0)


def as_stack(cube: xr.Dataset) -> xr.Dataset:
    """The stack with its dates in order and its dimensions as (time, rows, columns)."""
    if not isinstance(cube, xr.Dataset):
        raise CubesarError(f"A stack is an xarray.Dataset, not a {type(cube).__name__}.")
    if "slc" not in cube:
        names = ", ".join(map(str, cube.data_vars)) or "nothing"
        raise CubesarError(f"A stack needs the variable 'slc'; this cube holds {names}.")
    dims = ("time", *image_dims(cube["slc"]))
    if set(cube["slc"].dims) != set(dims):
        raise CubesarError(f"'slc' must have the dimensions {dims}, not {cube['slc'].dims}.")
    if cube["slc"].dtype.kind != "c":
        raise CubesarError(
            f"'slc' must be complex, not {cube['slc'].dtype}. "
            "For wrapped phase, use exp(1j * phase)."
        )
    if 0 in cube["slc"].shape:
        raise CubesarError(f"'slc' is empty: its sizes are {dict(cube['slc'].sizes)}.")
    if cube.sizes["time"] > MAX_DATES:
        raise CubesarError(
            f"A stack may have {MAX_DATES:,} dates; this has {cube.sizes['time']:,}."
        )
    cube = check_radar(cube, dims)
    order = _date_order(cube)
    if (np.diff(order) != 1).any():
        cube = cube.isel(time=order)
    return describe(cube.transpose(*dims, ...).drop_encoding())


def check_radar(cube: xr.Dataset, dims: tuple[str, ...]) -> xr.Dataset:
    """The cube with its attributes and geometry checked. Its images have these dimensions."""
    # No radar resolves less than a quarter of its wavelength.
    if check_wavelength(cube) / 4 > (finest := min(pixel_spacing(cube))):
        raise CubesarError(
            f"A pixel of {finest:.3g} m is too small for this wavelength. Give spacings and map "
            "coordinates in metres, not kilometres or degrees."
        )
    _check_geometry(cube, dims)
    return checked_geometry(cube)


def check_wavelength(cube: xr.Dataset) -> float:
    """The cube's wavelength in metres."""
    wavelength = positive_attribute(cube, "wavelength")
    if not _WAVELENGTHS[0] <= wavelength <= _WAVELENGTHS[1]:
        raise CubesarError(f"A wavelength of {wavelength:g} is no radar's. Give it in metres.")
    return wavelength


def require_dates(stack: xr.Dataset, method: str) -> None:
    """Refuse a stack that is too short for a method."""
    if stack.sizes["time"] < MIN_DATES:
        raise CubesarError(
            f"{method} needs from {MIN_DATES} to {MAX_DATES} dates; this stack has "
            f"{stack.sizes['time']}."
        )


def days_since_first(time: xr.DataArray) -> np.ndarray:
    """Days from the first date to each."""
    return (time.values - time.values[0]) / np.timedelta64(1, "D")


def year_fraction(time: xr.DataArray) -> float:
    """How much of its calendar year had passed on the first date."""
    first = time.values[0]
    return float((first - first.astype("M8[Y]")) / np.timedelta64(1, "D") / DAYS_PER_YEAR)


def _date_order(cube: xr.Dataset) -> np.ndarray:
    time = cube["time"].values
    if time.dtype.kind != "M" or cube["time"].dims != ("time",):
        raise CubesarError(
            f"'time' must be datetime64 along the dimension time, not {time.dtype} along "
            f"{cube['time'].dims}."
        )
    if np.isnat(time).any():
        raise CubesarError(f"'time' has no date at index {np.flatnonzero(np.isnat(time))[0]}.")
    order = np.argsort(time, kind="stable")
    if (repeated := np.flatnonzero(np.diff(time[order]) == np.timedelta64(0))).size:
        date = np.datetime_as_string(time[order][repeated[0]], "D")
        raise CubesarError(f"The date {date} is in the stack twice.")
    return order


def _check_geometry(cube: xr.Dataset, dims: tuple[str, ...]) -> None:
    for name in (*GEOMETRY, "mask"):
        allowed = dims if name == "bperp" else dims[1:]
        if name in cube.variables and not set(cube[name].dims) <= set(allowed):
            raise CubesarError(f"'{name}' may vary along {allowed} only, not {cube[name].dims}.")
    if "bperp" in cube.variables:
        if dims[0] not in cube["bperp"].dims:
            raise CubesarError(f"'bperp' must vary along {dims[0]}.")
        for name in ("slant_range", "incidence"):
            if name in cube.attrs and name not in cube.variables:
                raise CubesarError(f"'{name}' must be a variable of the stack, not an attribute.")
