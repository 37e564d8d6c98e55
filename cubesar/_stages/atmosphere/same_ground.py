"""Making sure that a result's screens belong to a stack."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.tasks import as_task
from cubesar._cubes.ground import METRES_PER_DEGREE, crs_of, image_dims, pixel_spacing
from cubesar._errors import CubesarError
from cubesar._radar.look_geometry import wrap_degrees

_SAMPLES = 16
_REFERENCE = ("reference_azimuth", "reference_range")
# The corrected phase at the reference is constant but for the dates on which it is absent. With
# screens of another place, its coherence is that of noise, or of a point with its own weather.
_AT_REFERENCE = 0.8


def same_stack(stack: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """The stack on the result's dates, unless its dates, grid or wavelength are others."""
    dims, dates = image_dims(stack), result["time"].values
    if not np.isin(dates, stack["time"].values).all() or any(
        stack.sizes[dim] != result.sizes.get(dim) for dim in dims
    ):
        raise _refusal("their dates or their grids differ")
    wavelength = float(stack.attrs["wavelength"])
    if abs(float(result.attrs.get("wavelength", wavelength)) / wavelength - 1) > 1e-3:
        raise _refusal("their wavelengths differ")
    for dim in dims:
        if dim in stack.coords and dim in result.coords and stack.sizes[dim] > 1:
            own, other = stack[dim].values, result[dim].values
            if (abs(own - other) > abs(own[1] - own[0]) / 2).any():
                raise _refusal(f"its {dim} begins at {other[0]}, and the stack's at {own[0]}")
    if dims == ("y", "x") and not crs_of(stack).equals(crs_of(result), ignore_axis_order=True):
        raise _refusal("their maps are in different coordinate systems")
    return stack if dates.size == stack.sizes["time"] else stack.sel(time=dates)


def if_same_ground(corrected: da.Array, stack: xr.Dataset, result: xr.Dataset) -> da.Array:
    """The corrected images in radar coordinates, whose tasks wait for a check of the place."""
    dims = image_dims(stack)
    if dims == ("y", "x"):
        return corrected
    if all({"latitude", "longitude"} <= set(x.variables) for x in (stack, result)):
        every = {dim: slice(None, None, max(stack.sizes[dim] // _SAMPLES, 1)) for dim in dims}
        sizes = {dim: len(range(stack.sizes[dim])[every[dim]]) for dim in dims}
        places = (
            x[name].variable.isel(every, missing_dims="ignore").set_dims(sizes).chunk(-1).data
            for x in (stack, result)
            for name in ("latitude", "longitude")
        )
        passed = as_task(partial(_same_places, max(pixel_spacing(stack))), (), bool, *places)
    elif at := _steady_pixel(result):
        exact = da.asarray(result["velocity_std"].transpose(*dims).data)[at] == 0
        passed = as_task(_is_steady, (), bool, corrected[:, *at], exact)
    else:
        return corrected
    return da.map_blocks(_after, corrected, passed, meta=np.empty((0, 0, 0), corrected.dtype))


def _steady_pixel(result: xr.Dataset) -> tuple[int, int] | None:
    """The reference of a point method, if it is known without computing."""
    if result.attrs.get("method") == "sbas" or "new_reference" in result.attrs:
        return None
    if "velocity_std" not in result or any(result[name].chunks is not None for name in _REFERENCE):
        return None
    row, column = (int(result[name]) for name in _REFERENCE)
    down, across = (result.sizes[dim] for dim in image_dims(result))
    return (row, column) if 0 <= row < down and 0 <= column < across else None


def _same_places(pixel: float, *places: np.ndarray) -> np.ndarray:
    latitude, longitude, other_latitude, other_longitude = places
    east = wrap_degrees(longitude - other_longitude, 0) * np.cos(np.radians(latitude))
    apart = METRES_PER_DEGREE * np.hypot(latitude - other_latitude, east)
    # Single precision rounds a position by up to a metre.
    if (apart > max(pixel / 2, 2)).sum() > np.isfinite(apart).sum() / 2:
        raise _refusal(f"their pixels lie {np.nanmedian(apart):,.0f} m apart")
    return np.array(True)


def _is_steady(series: np.ndarray, is_reference: np.ndarray) -> np.ndarray:
    known = series[np.isfinite(series) & (series != 0)]
    if is_reference and known.size and abs((known / abs(known)).mean()) < _AT_REFERENCE:
        raise _refusal("its screens do not steady the phase of the stack at its reference pixel")
    return np.array(True)


def _after(block: np.ndarray, passed: np.ndarray) -> np.ndarray:
    return block


def _refusal(reason: str) -> CubesarError:
    return CubesarError(f"The result is not from this stack: {reason}.")
