"""The points of a result as tables, in the style of the European Ground Motion Service."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from cubesar._cubes.ground import crs_of, image_dims, sight_vector, to_degrees
from cubesar._errors import CubesarError
from cubesar._kernels.core.phase import DAYS_PER_YEAR

_BLOCK = 512
# Column, variable, and the factor from the result's units.
_COLUMNS = (
    ("dem_error", "dem_error", 1),
    ("dem_error_std", "dem_error_std", 1),
    ("temporal_coherence", "temporal_coherence", 1),
    ("incidence_angle", "incidence", 1),
    ("track_angle", "heading", 1),
    ("mean_velocity", "velocity", 1000),
    ("mean_velocity_std", "velocity_std", 1000),
    ("seasonality", "annual_amplitude", 1000),
    ("step_size", "step_size", 1000),
)


def windows(cube: xr.Dataset, name: str) -> Iterator[dict[str, slice]]:
    """The blocks of a variable's image: its chunks, if it has any."""
    dims, cuts = image_dims(cube), []
    for dim in dims:
        sizes = cube[name].chunksizes.get(dim)
        starts = np.cumsum([0, *sizes[:-1]]) if sizes else np.arange(0, cube.sizes[dim], _BLOCK)
        cuts.append(
            [
                slice(a, b)
                for a, b in zip(
                    starts.tolist(), [*starts[1:].tolist(), cube.sizes[dim]], strict=True
                )
            ]
        )
    return (dict(zip(dims, window, strict=True)) for window in product(*cuts))


def require_positions(result: xr.Dataset) -> None:
    """Refuse a result that cannot be put on a map."""
    if image_dims(result) != ("y", "x") and not {"latitude", "longitude"} <= set(result.variables):
        raise CubesarError(
            "This result has no latitude and longitude, so it cannot be put on a map. Add them to "
            "the stack, or export as .csv, .nc or .h5."
        )


def date_labels(result: xr.Dataset) -> list[str]:
    """YYYYMMDD, with the time only if two images share a day."""
    time = pd.DatetimeIndex(result["time"].values)
    return list(time.strftime("%Y%m%d" if time.normalize().is_unique else "%Y%m%dT%H%M%S"))


def point_tables(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    """A table for each block, all with the same columns and types."""
    # DEM error counts from the reference's own. The DEM is better trusted on average.
    offset = float(result["dem_error"].mean()) if result["dem_error"].count() else 0.0
    wanted = {
        "is_ps",
        "displacement",
        "step_date",
        "quality_flags",
        "height",
        "latitude",
        "longitude",
        *(c[1] for c in _COLUMNS),
    }
    small = result.drop_vars(set(result.data_vars) - wanted - {"spatial_ref"})
    for window in windows(result, "displacement"):
        block = small.isel(window).compute()
        rows, columns = np.nonzero(block["is_ps"].transpose(*window).values)
        points = block.isel(
            {
                dim: xr.Variable("point", index)
                for dim, index in zip(window, (rows, columns), strict=True)
            }
        )
        line, pixel = (
            index + cut.start for index, cut in zip((rows, columns), window.values(), strict=True)
        )
        yield _table(points, line, pixel, result, offset)


def _table(
    points: xr.Dataset, line: np.ndarray, pixel: np.ndarray, result: xr.Dataset, offset: float
) -> pd.DataFrame:
    def column(name: str) -> np.ndarray:
        return np.broadcast_to(points[name].values, line.shape).astype(float)

    identifier = line * result.sizes[image_dims(result)[1]] + pixel
    table = {"pid": "P" + pd.Series(identifier).astype(str).str.zfill(9)}
    raised = np.nan_to_num(column("dem_error") - offset)
    sight = None
    if {"incidence", "heading"} <= set(points.variables):
        sight = sight_vector(column("incidence"), column("heading"), result.attrs.get("look_side"))
    columns = _positions(points, column, result, raised, sight)
    if "height" in points.variables:
        columns["height"] = column("height") + raised
    series = 1000 * points["displacement"].transpose("point", "time").values.astype(float)
    years = (
        (result["time"].values - result["time"].values[0]) / np.timedelta64(1, "D") / DAYS_PER_YEAR
    )
    rmse = np.nanstd(series - 1000 * np.outer(column("velocity"), years), axis=1)
    columns |= {"line": line, "pixel": pixel, "rmse": rmse}
    columns |= {
        label: factor * column(name) for label, name, factor in _COLUMNS if name in points.variables
    }
    if sight is not None:
        columns |= dict(zip(("los_east", "los_north", "los_up"), sight, strict=True))
    step = pd.Series(points["step_date"].values).dt.strftime("%Y-%m-%d").fillna("").astype(str)
    flags = (
        {"quality_flags": column("quality_flags").astype("i4")} if "quality_flags" in points else {}
    )
    return pd.DataFrame(
        table
        | columns
        | {"step_date": step}
        | flags
        | dict(zip(date_labels(result), series.T, strict=True))
    )


def _positions(
    points: xr.Dataset,
    column: Callable[[str], np.ndarray],
    result: xr.Dataset,
    raised: np.ndarray,
    sight: np.ndarray | None,
) -> dict[str, np.ndarray]:
    if image_dims(result) == ("y", "x"):
        latitude, longitude = to_degrees(crs_of(result), column("y"), column("x"))
    elif {"latitude", "longitude"} <= set(points.variables):
        longitude, latitude = column("longitude"), column("latitude")
        latitude[~((np.abs(latitude) <= 90) & (np.abs(longitude) <= 360))] = np.nan
    else:
        return {}
    if sight is not None:
        # At one slant range, a point above the DEM lies farther from the sensor.
        distance = np.nan_to_num(raised * sight[2] / np.hypot(*sight[:2]))
        away = np.nan_to_num(np.degrees(np.arctan2(-sight[0], -sight[1])))
        longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(longitude, latitude, away, distance)
    return {
        "latitude": latitude,
        "longitude": np.where(np.isnan(latitude), np.nan, (longitude + 180) % 360 - 180),
    }
