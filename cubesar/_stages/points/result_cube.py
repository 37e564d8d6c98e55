"""The result cube, from the variables of the last stage."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout
from cubesar._cubes.advice import reader_notes
from cubesar._cubes.ground import GEOMETRY
from cubesar._cubes.settings import Settings
from cubesar._cubes.temperature import given_temperature, temperature_notes
from cubesar._cubes.variables import RESULT, describe
from cubesar._kernels.scatterers.learned_temperature import NOMINAL_SPREAD
from cubesar._stages.context import has_baselines
from cubesar._stages.pairs.interferograms import date_at, reference_index
from cubesar._version import FORMAT_VERSION, __version__

_METHODS = {"dispersion": "ps", "point_target": "ipta"}
_LEARNED = (
    "The temperature was learned from the structures, if they showed one. Its scale is unknown, "
    f"and set to a standard deviation of {NOMINAL_SPREAD:g} K."
)


def result_cube(cube: xr.Dataset, stack: xr.Dataset, settings: Settings) -> xr.Dataset:
    """The variables of a result, with the stack's geometry and attributes."""
    dates = np.append(stack["time"].values.astype("M8[ns]"), np.datetime64("NaT"))

    def as_dates(index: xr.Variable) -> xr.Variable:
        meta = dates[:0, None]
        return xr.Variable(
            index.dims, da.map_blocks(partial(np.take, dates), index.data, meta=meta)
        )

    first, after = cube["life"].variable
    pixel = cube["reference_pixel"].data.astype(np.int64)
    cube = cube.assign(
        step_date=as_dates(cube["step_index"].variable),
        first_time_seen=as_dates(first),
        last_time_seen=as_dates((after - 1).clip(-1)),
        turbulence=("time", np.sqrt(2 * cube["variogram_strength"].data).astype(np.float32)),
        turbulence_exponent=((), cube["variogram_exponent"].data.astype(np.float32)),
    )
    cube = cube.assign(_orbit_variables(cube, stack, settings))
    result = cube[[name for name in RESULT if name in cube]].assign_coords(
        stack["slc" if "slc" in stack else "series"].coords
    )
    for name in (*GEOMETRY, "spatial_ref"):
        if name in stack.data_vars:
            result[name] = stack[name].variable
    reference = {"reference_azimuth": ((), pixel[0]), "reference_range": ((), pixel[1])}
    result, usual = result.assign(reference), "psds" if "linked_phase" in cube else "hiraps"
    result.attrs = {key: value for key, value in stack.attrs.items() if key not in reference} | {
        "method": _METHODS.get(settings.candidates.selector or "", usual),
        "settings": settings.model_dump_json(),
        "cubesar_version": __version__,
        "format_version": FORMAT_VERSION,
    }
    if "linked_phase" in cube:
        layout = Layout.of(cube)
        result.attrs["linking_window"] = np.multiply(layout.window, layout.spacing).tolist()
    if not settings.search.min_coherence:
        result.attrs["false_alarm"] = settings.search.false_alarm_for(stack.sizes["time"])
    if settings.reference.azimuth is not None:
        wanted = settings.reference.azimuth, settings.reference.range
        result.attrs |= dict(zip(reference, wanted, strict=True))
    if "slc" not in stack:
        return describe(result.drop_vars(["thermal_dilation", "thermal_dilation_std"]))
    result["temperature"] = xr.Variable("time", cube["temperature"].data)
    if notes := temperature_notes(stack):
        result.attrs["notes"] = [*reader_notes(result), *notes]
    if given_temperature(stack) is None:
        for name in ("temperature", "thermal_dilation", "thermal_dilation_std"):
            result[name].attrs = result[name].attrs | {"comment": _LEARNED}
        result.attrs["temperature_source"] = "learned"
    return describe(result)


def _orbit_variables(
    cube: xr.Dataset, stack: xr.Dataset, settings: Settings
) -> dict[str, xr.Variable]:
    """The reference date and the refinement of the baselines, where the settings ask for them."""
    variables = {}
    if settings.pairs.network == "single":
        index = reference_index(stack, cube["height_phase"].variable)
        variables["reference_time"] = xr.Variable((), date_at(stack, index))
    if settings.separation.ramps != "none" and has_baselines(stack):
        # An error of the baseline turns the look angle across the swath, as height does.
        slant_range, incidence = (
            stack[name].variable.mean() for name in ("slant_range", "incidence")
        )
        scale = float(stack.attrs["wavelength"]) * slant_range / np.cos(np.radians(incidence))
        correction = cube["ramp"].variable.isel(axis=1) * scale / (4 * np.pi)
        variables["baseline_correction"] = xr.Variable("time", correction.data.astype(np.float32))
    return variables
