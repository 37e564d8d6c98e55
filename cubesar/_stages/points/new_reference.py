"""A finished result against another point, area or date."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from cubesar._cubes.doubts import flags_of, is_measured
from cubesar._cubes.ground import image_dims
from cubesar._cubes.origin import at_origin, is_origin, origin_index
from cubesar._cubes.typed_dates import parse_time
from cubesar._cubes.variables import COMPONENTS, describe
from cubesar._errors import CubesarError
from cubesar._kernels.core.quality import Flag
from cubesar._kernels.deformation.rereferencing import (
    mean_series,
)
from cubesar._kernels.deformation.time_series import SMALLEST_STEP
from cubesar._stages.points.new_error_bars import with_error_bars
from cubesar._stages.points.reference_area import reference_points

_LINEAR = (
    "velocity",
    "dem_error",
    "event_size",
    "thermal_dilation",
    "fading_bias",
    "east_velocity",
    "up_velocity",
)


def rereference(
    result: xr.Dataset,
    *,
    pixel: Sequence[int] | None = None,
    position: Sequence[float] | None = None,
    radius: float | None = None,
    bounds: Sequence[float] | None = None,
    date: object = None,
) -> xr.Dataset:
    """Measure a finished result against another point, area or date, with error bars to match.

    Parameters
    ----------
    result
        A result of any method. Save a lazy one first, as the new reference is read at once.
    pixel
        The row and column of a point.
    position
        Latitude and longitude in degrees. The nearest trusted point within 300 m is taken.
    radius
        Take the mean of the trusted points within so many metres of the pixel or position.
    bounds
        Take the mean of the trusted points within west, south, east and north, in degrees.
    date
        One of the result's dates, on which the series are then zero. A point that lacks it has no
        series.

    Returns
    -------
    xarray.Dataset
        The result, lazily. Its screens do not change. If the new reference is flagged, every point
        gets the flag ``weak_tie``.
    """
    if not isinstance(result, xr.Dataset) or not {"is_ps", "up"} & set(result.data_vars):
        raise CubesarError("Only a result has a reference. Make one with cubesar run.")
    has_place = any(x is not None for x in (pixel, position, radius, bounds))
    if not has_place and date is None:
        raise CubesarError("Give a new reference: a pixel, a position, bounds or a date.")
    if has_place and "is_reference" in result and int(result["is_reference"].sum()) > 1:
        raise CubesarError(
            "The clusters of this result have references of their own, which one place cannot "
            "replace. Run again with reference.azimuth and reference.range."
        )
    new = result.copy()
    new.attrs.pop("warnings", None)
    points = reference_points(result, pixel, position, radius, bounds) if has_place else None
    origin = origin_index(result) if date is None else _date_index(result, date)
    area = None
    if points is not None:
        at = zip(image_dims(result), points, strict=True)
        area = result.isel({dim: xr.Variable("point", index) for dim, index in at})
        area = area.drop_vars(["aps_std", "covariance"], errors="ignore").compute()
        new = _with_place(new, area, points)
    for name in COMPONENTS if "up" in result else ("displacement",):
        series = result[name].variable
        if area is not None:
            mean = xr.Variable("time", _mean(area[name]))
            series = series - mean
            if "first_time_seen" in result:
                series = series + at_origin(result, mean) - mean[origin_index(result)].fillna(0)
        if date is not None:
            series = series - series.isel(time=origin)
        new[name] = result[name].copy(data=series.astype(np.float32).data)
    new = with_error_bars(new, result, area, origin)
    if date is None and "first_time_seen" in result:
        std = new["displacement_std"].variable
        new["displacement_std"] = std.where(~is_origin(result), 0 * std)
    if date is not None:
        new = new.drop_dims(["time_2", "component", "component_2"], errors="ignore")
        new.attrs["origin_date"] = str(result["time"].values[origin])
    return describe(new)


def _date_index(result: xr.Dataset, date: object) -> int:
    try:
        wanted = np.datetime64(parse_time(date).replace(tzinfo=None))
    except ValueError:
        raise CubesarError(f"'{date}' is not a date written as 2019-01-03.") from None
    days = result["time"].values.astype("M8[D]")
    same = np.flatnonzero(days == wanted.astype("M8[D]"))
    if not same.size:
        nearest = days[abs(days - wanted).argmin()]
        raise CubesarError(f"The result has no image of {date}. The nearest is of {nearest}.")
    index = int(same[abs(result["time"].values[same] - wanted).argmin()])
    if "coverage" in result and not result["coverage"].values[index]:
        raise CubesarError(f"The image of {days[index]} has no data. Choose another date.")
    return index


def _mean(series: xr.DataArray) -> np.ndarray:
    return mean_series(series.transpose("time", "point").values.astype(float))


def _with_place(new: xr.Dataset, area: xr.Dataset, points: np.ndarray) -> xr.Dataset:
    """All that changes with the place, but for the series and the error bars."""
    dims, (row, column) = image_dims(new), map(int, points[:, 0])
    for name in set(_LINEAR) & set(map(str, new.data_vars)):
        new[name] = new[name].copy(
            data=(new[name].variable - area[name].variable.mean("point")).data
        )
    if "thermal_dilation_std" in new:
        own, shared = (x["thermal_dilation_std"].variable for x in (new, area))
        new["thermal_dilation_std"] = np.hypot(own, shared.mean() / shared.size**0.5)
    if "step_size" in new:
        new = new.assign(_annual(new, area) | _steps(new, area))
    if "quality_flags" in new and area["quality_flags"].any():
        doubt = is_measured(new).variable * np.uint16(Flag.WEAK_TIE)
        new["quality_flags"] = flags_of(new).variable | doubt.astype(np.uint16)
    new = new.drop_vars(["is_reference", "in_reference", "reference_screen"], errors="ignore")
    new = new.assign(reference_azimuth=row, reference_range=column)
    new.attrs |= {"reference_azimuth": row, "reference_range": column}
    new.attrs["new_reference"] = (
        f"the mean of {points.shape[1]:,} points" if points.shape[1] > 1 else "a point"
    )
    if "reference_y" in new:
        new = new.assign(reference_y=new["y"].values[row], reference_x=new["x"].values[column])
    if points.shape[1] > 1:
        marks = np.zeros([new.sizes[dim] for dim in dims], bool)
        marks[*points] = True
        new["in_reference"] = dims, marks
        if "aps" in new:
            new["reference_screen"] = area["aps"].variable.mean("point")
    return new


def _annual(result: xr.Dataset, area: xr.Dataset) -> dict[str, xr.Variable]:
    own, mean = (
        x["annual_amplitude"].variable * np.exp(1j * x["annual_phase"].variable)
        for x in (result, area)
    )
    cycle = own - mean.mean("point")
    phase = np.arctan2(cycle.imag, cycle.real) % (2 * np.pi)
    return {
        "annual_amplitude": abs(cycle).astype("f4"),
        "annual_phase": xr.Variable(cycle.dims, phase.data).astype("f4"),
    }


def _steps(result: xr.Dataset, area: xr.Dataset) -> dict[str, xr.Variable]:
    """A step that most of the reference has comes off every point. Each keeps its largest."""
    dates, counts = np.unique(area["step_date"].dropna("point").values, return_counts=True)
    if 2 * counts.max(initial=0) <= area.sizes["point"]:
        return {}
    when = dates[counts.argmax()]
    shared = float(area["step_size"].where(area["step_date"] == when).mean())
    date, size = result["step_date"].variable, result["step_size"].variable
    against = size.where(date == when, 0) - shared
    is_own = (date != when) & (abs(size) > abs(shared))
    size, date = size.where(is_own, against), date.where(is_own, when)
    least = SMALLEST_STEP * float(result.attrs["wavelength"]) / (4 * np.pi)
    is_step = result["is_ps"].variable & (abs(size) >= least)
    return {"step_date": date.where(is_step), "step_size": size.where(is_step)}
