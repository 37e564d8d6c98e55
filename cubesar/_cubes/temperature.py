"""The temperature that a stack was given."""

import re

import numpy as np
import xarray as xr

from cubesar._cubes.ground import read_now

# Air differs by less than this many kelvin between any two days at one place.
_WIDEST_RANGE = 110.0
# The records of air temperature are −89 and 57 °C. Sunlit steel gets warmer, but such values are
# believed only with their unit, for they are more often Fahrenheit.
_COLDEST, _WARMEST_AIR, _WARMEST_STEEL = -90.0, 60.0, 90.0
# No air is this warm in degrees Celsius, or this cold in kelvin.
_LEAST_KELVIN, _ZERO_CELSIUS = 150.0, 273.15


def scale_of(unit: str) -> str | None:
    """The letter c, f or k of a unit however it is spelled; empty for none, and None if unknown."""
    letters = re.sub("[^a-z]", "", unit.lower().replace("℃", "c").replace("℉", "f"))
    found = re.fullmatch(
        "(?:o|deg|degrees?)?(|c|f|k|celsius|centigrade|fahrenheit|kelvins?)", letters
    )
    return found[1][:1] if found else None


def to_celsius(values: np.ndarray, scale: str) -> np.ndarray:
    """Without a scale, kelvin is known by its size."""
    if scale == "f":
        return (values - 32) / 1.8
    is_kelvin = scale == "k" or (not scale and not (values <= _LEAST_KELVIN).any())
    return values - _ZERO_CELSIUS * is_kelvin


def is_implausible(celsius: np.ndarray, scale: str) -> np.ndarray:
    """The values that a wrong unit or a mark for a gap must have made."""
    return (celsius < _COLDEST) | (celsius > (_WARMEST_STEEL if scale else _WARMEST_AIR))


def given_temperature(stack: xr.Dataset) -> np.ndarray | None:
    """Degrees Celsius on each date; None if the stack has none, or none that can be used."""
    if "temperature" not in stack.variables or _fault(stack):
        return None
    return _celsius(stack)


def temperature_notes(stack: xr.Dataset) -> list[str]:
    """Why the stack's temperature cannot be used, if it has one that cannot."""
    fault = "temperature" in stack.variables and _fault(stack)
    return [f"The stack's 'temperature' is not used, as {fault}."] if fault else []


def _fault(stack: xr.Dataset) -> str | None:
    if stack["temperature"].dims != ("time",) or stack["temperature"].dtype.kind not in "iuf":
        return "it must be one number for each date"
    if (scale := scale_of(_unit(stack))) is None:
        return f"its unit '{_unit(stack)}' is not °C, °F or K"
    values = _celsius(stack)
    if not (known := np.isfinite(values)).all():
        return f"it has no value for {stack['time'].values[known.argmin()].astype('M8[D]')}"
    if not 0 < np.ptp(values) < _WIDEST_RANGE or is_implausible(values, scale).any():
        return (
            f"it runs from {values.min():g} to {values.max():g}, as no air does in degrees "
            "Celsius; its attribute 'units' may be wrong or missing"
        )
    return None


def _unit(stack: xr.Dataset) -> str:
    return str(stack["temperature"].attrs.get("units", ""))


def _celsius(stack: xr.Dataset) -> np.ndarray:
    return to_celsius(read_now(stack["temperature"]).astype(float), scale_of(_unit(stack)) or "")
