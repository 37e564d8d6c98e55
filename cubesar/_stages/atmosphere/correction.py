"""The stack without its atmosphere, and the series with it."""

import dask
import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.tasks import as_task
from cubesar._cubes.ground import image_dims, positive_attribute
from cubesar._cubes.origin import at_origin
from cubesar._cubes.stack import as_stack
from cubesar._cubes.variables import require
from cubesar._errors import CubesarError
from cubesar._stages.atmosphere.same_ground import if_same_ground, same_stack

UNCORRECTED = "uncorrected_displacement"


def remove_screens(stack: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """Take a result's screens out of its stack, to use the stack in other tools.

    Parameters
    ----------
    stack
        The stack that the result came from.
    result
        The result of any method on that stack.

    Returns
    -------
    xarray.Dataset
        The stack, lazily, with ``slc * exp(-1j * aps)``. Motion and DEM error stay in it. It has
        the result's dates.
    """
    require(result, "aps", "hiraps")
    stack = same_stack(as_stack(stack), result)
    slc = stack["slc"].variable
    aps = result["aps"].variable.transpose(*slc.dims).chunk({"time": -1})
    corrected = slc.chunk(aps.chunksizes) * np.exp(np.complex64(-1j) * aps)
    return stack.assign(slc=(slc.dims, if_same_ground(corrected.data, stack, result), slc.attrs))


def screen_at_reference(result: xr.Dataset) -> xr.DataArray:
    """Each date's screen at the reference pixel, lazily.

    In a part of a result the reference's indices are stale, but it still has no uncertainty.
    If clusters have references of their own, it holds one object: the screens by label.
    """
    if "aps" not in result or "displacement" not in result:
        raise CubesarError(
            "Only a result with screens, 'aps', has a series without the correction."
        )
    if "reference_screen" in result:
        return xr.DataArray(result["reference_screen"].variable)
    if "is_reference" in result:
        return _screens_by_cluster(result)
    dims = image_dims(result)
    aps = da.asarray(result["aps"].transpose("time", *dims).data)
    is_exact = da.asarray(result["velocity_std"].transpose(*dims).data) == 0
    rows, columns = (da.arange(sum(sizes), chunks=(sizes,)) for sizes in aps.chunks[1:])
    named = (rows == result["reference_azimuth"].data)[:, None] & (
        columns == result["reference_range"].data
    )
    row, column = divmod((is_exact * (1 + named)).argmax(), columns.size)
    screen = da.where((rows == row)[:, None] & (columns == column), aps, 0).sum(axis=(1, 2))
    return xr.DataArray(
        as_task(_if_found, screen.shape, screen.dtype, screen, is_exact.any()), dims="time"
    )


def restore_screens(result: xr.Dataset, reference_screen: xr.DataArray) -> xr.DataArray:
    """The displacement of some pixels, plus their screens less that of the reference, in metres."""
    displacement = result["displacement"]
    per_radian = positive_attribute(result, "wavelength") / (4 * np.pi)
    delay = relative_screens(result, reference_screen) * per_radian
    origin = at_origin(result, displacement.variable.fillna(0) + delay)
    series = (displacement.variable + delay - origin).astype(displacement.dtype)
    about = {
        "long_name": "displacement towards the sensor, with the screens put back",
        "units": "m",
    }
    return xr.DataArray(series.data, displacement.coords, series.dims, UNCORRECTED, about)


def relative_screens(result: xr.Dataset, reference_screen: xr.DataArray) -> xr.Variable:
    """The screens of some pixels, each less that of its own reference, in radians."""
    aps, reference = result["aps"].variable, reference_screen.variable
    if "is_reference" not in result:
        return aps - reference
    dates = result.sizes["time"]
    return aps - xr.apply_ufunc(
        _look_up,
        result["untied_cluster"].variable,
        result["is_ps"].variable,
        reference,
        kwargs={"dates": dates},
        output_core_dims=[["time"]],
        dask="parallelized",
        output_dtypes=[np.float32],
        dask_gufunc_kwargs={"output_sizes": {"time": dates}},
    )


def _screens_by_cluster(result: xr.Dataset) -> xr.DataArray:
    dims = image_dims(result)
    aps = da.asarray(result["aps"].transpose("time", *dims).data).rechunk({0: -1})
    images = (
        da.asarray(result[name].transpose(*dims).data).rechunk(aps.chunks[1:])
        for name in ("is_reference", "untied_cluster")
    )
    blocks = zip(*(x.to_delayed(optimize_graph=False).flat for x in (aps, *images)), strict=True)
    table = dask.delayed(_merged)([dask.delayed(_screens_here)(*block) for block in blocks])
    return xr.DataArray(da.from_delayed(table, (), meta=np.empty((), object)))


def _screens_here(aps: np.ndarray, at: np.ndarray, label: np.ndarray) -> dict[int, np.ndarray]:
    return dict(zip(label[at].tolist(), aps[:, at].T, strict=True))


def _merged(tables: list[dict[int, np.ndarray]]) -> np.ndarray:
    return np.array({label: screen for table in tables for label, screen in table.items()})


def _look_up(label: np.ndarray, is_ps: np.ndarray, table: np.ndarray, dates: int) -> np.ndarray:
    label, screens = np.asarray(label), np.asarray(table).item()
    found = np.full((*label.shape, dates), np.nan, np.float32)
    for cluster in np.unique(label[is_ps]).tolist():
        found[label == cluster] = _if_found(screens.get(cluster), cluster in screens)
    return found


def _if_found(screen: np.ndarray, is_found: np.ndarray | bool) -> np.ndarray:
    if not is_found:
        raise CubesarError(
            "The reference is not among these pixels, so its screen is unknown. Take the "
            "uncorrected series of the whole result, before cutting or geocoding it."
        )
    return screen
