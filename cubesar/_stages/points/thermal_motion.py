"""The series of a finished result without their thermal motion."""

import xarray as xr

from cubesar._cubes.origin import at_origin
from cubesar._errors import CubesarError


def has_temperature(result: xr.Dataset) -> bool:
    """Whether a result's points were tested for thermal dilation."""
    return {"thermal_dilation", "temperature"} <= set(result.variables) and bool(
        result["temperature"].notnull().all()
    )


def without_thermal_motion(result: xr.Dataset, series: xr.DataArray) -> xr.DataArray:
    """Series of the result's pixels, less each point's dilation times the change of temperature."""
    if not has_temperature(result):
        raise CubesarError(
            "This result has no thermal motion to take out, as no temperature was given or could "
            "be learned. Run a point method with --temperature."
        )
    celsius = result["temperature"].variable
    motion = result["thermal_dilation"].variable * (celsius - at_origin(result, celsius))
    steady = series.copy(data=(series.variable - motion).astype(series.dtype).data)
    name = series.attrs.get("long_name", "displacement")
    return steady.assign_attrs(long_name=f"{name}, without thermal motion")
