"""The temperature that a stack was given."""

import numpy as np
import xarray as xr

from cubesar._cubes.ground import read_now

# Air differs by less than this many kelvin between any two days at one place.
_WIDEST_RANGE = 110.0
FAHRENHEIT = {
    "f",
    "°f",
    "degf",
    "deg_f",
    "degree_f",
    "fahrenheit",
    "degree_fahrenheit",
    "degrees_fahrenheit",
}
# No air is this warm in degrees Celsius, or this cold in kelvin.
LEAST_KELVIN, ZERO_CELSIUS = 150.0, 273.15


def given_temperature(stack: xr.Dataset) -> np.ndarray | None:
    """Degrees Celsius on each date; None if the stack has none, or none that can be used."""
    if "temperature" not in stack.variables or _fault(stack):
        return None
    values = _celsius(stack)
    return values - ZERO_CELSIUS * (values.min() > LEAST_KELVIN)


def temperature_notes(stack: xr.Dataset) -> list[str]:
    """Why the stack's temperature cannot be used, if it has one that cannot."""
    fault = "temperature" in stack.variables and _fault(stack)
    return [f"The stack's 'temperature' is not used, as {fault}."] if fault else []


def _fault(stack: xr.Dataset) -> str | None:
    if stack["temperature"].dims != ("time",) or stack["temperature"].dtype.kind not in "iuf":
        return "it must be one number for each date"
    values = _celsius(stack)
    if not (known := np.isfinite(values)).all():
        return f"it has no value for {stack['time'].values[known.argmin()].astype('M8[D]')}"
    if not 0 < np.ptp(values) < _WIDEST_RANGE:
        return (
            f"it runs from {values.min():g} to {values.max():g}, as no air does in degrees Celsius"
        )
    return None


def _celsius(stack: xr.Dataset) -> np.ndarray:
    values = read_now(stack["temperature"]).astype(float)
    units = str(stack["temperature"].attrs.get("units", "")).strip().lower()
    return (values - 32) / 1.8 if units in FAHRENHEIT else values
