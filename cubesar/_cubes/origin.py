"""The place and the date that a result's motion counts from."""

import numpy as np
import xarray as xr

from cubesar._cubes.ground import image_dims


def find_reference(result: xr.Dataset) -> tuple[int, int] | None:
    """The reference's row and column. In a part of a result they differ, or there is none."""
    if "reference_y" in result:
        found = [
            np.flatnonzero(result[dim] == float(result[name]))
            for dim, name in (("y", "reference_y"), ("x", "reference_x"))
        ]
        return (int(found[0][0]), int(found[1][0])) if all(x.size for x in found) else None
    if not {"reference_azimuth", "reference_range", "velocity_std"} <= set(result.variables):
        return None
    row, column = int(result["reference_azimuth"]), int(result["reference_range"])
    marks = result["in_reference"] == 1 if "in_reference" in result else result["velocity_std"] == 0
    exact = marks.transpose(*image_dims(result)).data
    if 0 <= row < exact.shape[0] and 0 <= column < exact.shape[1] and exact[row, column]:
        return row, column
    row, column = divmod(int(exact.argmax()), exact.shape[1])
    return (row, column) if exact[row, column] else None


def origin_index(result: xr.Dataset) -> int:
    """The date on which the series are zero: the first, unless they were given another."""
    if "origin_date" not in result.attrs:
        return 0
    return int((result["time"].values == np.datetime64(result.attrs["origin_date"])).argmax())


def is_origin(result: xr.Dataset) -> xr.Variable:
    """On which date each series is zero. A scatterer that appears later counts from then."""
    time = result["time"].variable.to_base_variable()
    first = time[origin_index(result)]
    if "first_time_seen" not in result or "origin_date" in result.attrs:
        return time == first
    seen = result["first_time_seen"].variable
    return time == seen.where(seen > first, first)


def at_origin(result: xr.Dataset, values: xr.Variable) -> xr.Variable:
    """Values by date, on the date when each series is zero. NaN counts as zero."""
    return (
        values.set_dims(dict(result["displacement"].sizes)).where(is_origin(result), 0).sum("time")
    )


def is_temporary(result: xr.Dataset) -> xr.Variable:
    """The points that do not exist from the first date to the last."""
    if "first_time_seen" not in result:
        return xr.Variable((), False)
    first, last = result["time"].values[[0, -1]]
    return (result["first_time_seen"].variable > first) | (result["last_time_seen"].variable < last)
