"""Making sure that a result's screens belong to a stack."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.tasks import as_task, window
from cubesar._cubes.ground import METRES_PER_DEGREE, crs_of, image_dims, pixel_spacing
from cubesar._errors import CubesarError
from cubesar._kernels.core.grids import flat
from cubesar._radar.look_geometry import wrap_degrees
from cubesar._stages.context import height_phase

_SAMPLES = 16
# Windows of so many pixels a side, at these shares of the image.
_WINDOW, _PLACES = 64, (0.25, 0.5, 0.75)
# A result's series are not smoothed, so they explain their own stack with a coherence near one.
_LEAST_COHERENCE = 0.7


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
    elif result.attrs.get("method") != "sbas" and {"displacement", "dem_error"} <= set(result):
        passed = _motion_matches(stack, result)
    else:
        return corrected
    return da.map_blocks(_after, corrected, passed, meta=np.empty((0, 0, 0), corrected.dtype))


def _motion_matches(stack: xr.Dataset, result: xr.Dataset) -> da.Array:
    """Without coordinates: a check that the points of the result have their phase in the stack."""
    dims, samples = ("time", *image_dims(stack)), []
    per_metre = height_phase(result).chunk().data
    task = partial(_coherence, 4 * np.pi / float(stack.attrs["wavelength"]))
    images = [stack["slc"], result["aps"], result["displacement"], result["dem_error"]]
    for share in _PLACES:
        starts = (max(int(share * stack.sizes[dim]) - _WINDOW // 2, 0) for dim in dims[1:])
        cut = (slice(None), *(slice(start, start + _WINDOW) for start in starts))
        parts = (window(da.asarray(x.variable.set_dims(dims).data), cut) for x in images)
        samples.append(as_task(task, (2,), float, per_metre, *parts))
    return as_task(_is_coherent, (), bool, *samples)


def _coherence(wavenumber: float, per_metre: np.ndarray, *images: np.ndarray) -> np.ndarray:
    """The sum of the points' coherence with their results, and their count."""
    slc, aps, displacement, dem_error = map(flat, images)
    points = np.isfinite(displacement).any(axis=0)
    model = aps + wavenumber * displacement + per_metre[:, None] * np.nan_to_num(dem_error)
    rest = np.nan_to_num(np.exp(1j * (np.angle(slc) - model))[:, points] * (slc[:, points] != 0))
    # Each date and each point has a constant of its own. Neighbouring points share the first.
    arcs = rest[:, 1:] * rest[:, :-1].conj()
    return np.array([(abs(arcs.sum(axis=0)) / abs(arcs).sum(axis=0).clip(1)).sum(), arcs.shape[1]])


def _same_places(pixel: float, *places: np.ndarray) -> np.ndarray:
    latitude, longitude, other_latitude, other_longitude = places
    east = wrap_degrees(longitude - other_longitude, 0) * np.cos(np.radians(latitude))
    apart = METRES_PER_DEGREE * np.hypot(latitude - other_latitude, east)
    # Single precision rounds a position by up to a metre.
    if (apart > max(pixel / 2, 2)).sum() > np.isfinite(apart).sum() / 2:
        raise _refusal(f"their pixels lie {np.nanmedian(apart):,.0f} m apart")
    return np.array(True)


def _is_coherent(*samples: np.ndarray) -> np.ndarray:
    total, count = np.sum(samples, axis=0)
    if total < _LEAST_COHERENCE * count:
        raise _refusal("its points do not have their phase in the stack")
    return np.array(True)


def _after(block: np.ndarray, passed: np.ndarray) -> np.ndarray:
    return block


def _refusal(reason: str) -> CubesarError:
    return CubesarError(f"The result is not from this stack: {reason}.")
