"""The points of a result as tables, in the style of the European Ground Motion Service."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cubesar._cubes.ground import image_dims, to_map
from cubesar._cubes.stack import days_since_first
from cubesar._cubes.windows import holds
from cubesar._errors import CubesarError
from cubesar._io.exports.point_positions import Locator, column, sight_of
from cubesar._kernels.core.phase import DAYS_PER_YEAR
from cubesar._kernels.core.quality import Kind
from cubesar._kernels.deformation.egms_fits import fit_series
from cubesar._stages.points.thermal_motion import has_temperature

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
    ("amplitude", "amplitude", 1),
    ("amplitude_dispersion", "amplitude_dispersion", 1),
)
_DATES = ("step_date", "first_time_seen", "last_time_seen")
_OF_POSITIONS = ("height", "latitude", "longitude", "row_offset", "column_offset")
# The projection of the EGMS: Lambert's equal-area one, centred on Europe.
_EGMS_CRS = 3035
# The series that the fits are made to, if they are not the ones that are written.
STEADY = "steady_displacement"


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


def point_blocks(result: xr.Dataset, *names: str) -> Iterator[xr.Dataset]:
    """The points of each block, with their ``line`` and ``pixel``, and any further variables."""
    wanted = {"is_ps", "displacement", "quality_flags", "untied_cluster", "spatial_ref", STEADY}
    wanted |= {*names, *_DATES, *_OF_POSITIONS, *(name for _, name, _ in _COLUMNS)}
    wanted |= {"row_offset_std", "column_offset_std", "thermal_dilation", "thermal_dilation_std"}
    wanted.add("scatterer_kind")
    small = result.drop_vars(set(result.data_vars) - wanted)
    for window in windows(result, "displacement"):
        # The first block is given even if it is empty, for the table's header.
        if any(cut.start for cut in window.values()) and not small["is_ps"][window].any():
            continue
        block = small.isel(window).compute()
        at = dict(zip(window, np.nonzero(block["is_ps"].transpose(*window).values), strict=True))
        line, pixel = (("point", at[dim] + cut.start) for dim, cut in window.items())
        points = block.isel({dim: xr.Variable("point", index) for dim, index in at.items()})
        yield points.assign(line=line, pixel=pixel)


def points_within(result: xr.Dataset, bounds: Sequence[float]) -> xr.Dataset:
    """The whole result, with only those points whose exported position lies within the bounds.

    A crop would lose the top of a tower, which shows far from its foot, and the ground's level.
    """
    require_positions(result)
    locate, dims = Locator(result), image_dims(result)
    inside = np.zeros([result.sizes[dim] for dim in dims], bool)
    for points in point_blocks(result.drop_dims("time").assign(displacement=result["velocity"])):
        place = locate(points)
        at = points["line"].values, points["pixel"].values
        inside[at] = holds(bounds, place["latitude"], place["longitude"])
    if not inside.any():
        raise CubesarError(
            f"No point lies within the bounds {tuple(bounds)}: west, south, east, north."
        )
    return result.assign(is_ps=(dims, inside))


def point_tables(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    """A table for each block, all with the same columns and types."""
    locate, thermal = Locator(result), thermal_label(result)
    return (_table(points, locate(points), result, thermal) for points in point_blocks(result))


def thermal_label(result: xr.Dataset) -> str | None:
    """The column of thermal dilation, whose name says so if its scale is unknown."""
    if not has_temperature(result):
        return None
    return "relative_" * (result.attrs.get("temperature_source") == "learned") + "thermal_dilation"


def millimetres(points: xr.Dataset, name: str) -> np.ndarray:
    """Series shaped (dates, points)."""
    return 1000 * points[name].transpose("time", "point").values.astype(float)


def _table(
    points: xr.Dataset, positions: dict[str, np.ndarray], result: xr.Dataset, thermal: str | None
) -> pd.DataFrame:
    line, pixel = points["line"].values, points["pixel"].values
    identifier = line * result.sizes[image_dims(result)[1]] + pixel
    table: dict[str, Any] = {"pid": "P" + pd.Series(identifier).astype(str).str.zfill(9)}
    table |= {x: positions.pop(x) for x in ("latitude", "longitude", "height") if x in positions}
    series, days = millimetres(points, "displacement"), days_since_first(result["time"])
    line_fit = 1000 * np.outer(days / DAYS_PER_YEAR, column(points, "velocity"))
    table |= {"line": line, "pixel": pixel, "rmse": np.nanstd(series - line_fit, axis=0)}
    table |= {
        label: factor * column(points, name)
        for label, name, factor in _COLUMNS
        if name in points.variables
    }
    if (sight := sight_of(points)) is not None:
        table |= dict(zip(("los_east", "los_north", "los_up"), sight, strict=True))
    for name in (x for x in _DATES if x in points):
        table[name] = pd.Series(points[name].values).dt.strftime("%Y-%m-%d").fillna("").astype(str)
    for label, name in (("quality_flags", "quality_flags"), ("cluster_label", "untied_cluster")):
        if name in points:
            table[label] = column(points, name).astype("i4")
    if result.attrs.get("method") != "sbas":
        table["mp_type"] = np.zeros(line.size, "i4")
        if "linking_window" in result.attrs and "scatterer_kind" in points:
            is_linked = column(points, "scatterer_kind") == Kind.DISTRIBUTED
            table["mp_type"][is_linked] = round(np.prod(result.attrs["linking_window"]))
    table |= vars(fit_series(millimetres(points, STEADY) if STEADY in points else series, days))
    if thermal:
        table[thermal] = 1000 * column(points, "thermal_dilation")
        table[f"{thermal}_std"] = 1000 * column(points, "thermal_dilation_std")
    if "latitude" in table:
        north, east = to_map(_EGMS_CRS, table["latitude"], table["longitude"])
        table |= {"easting": east, "northing": north}
    return pd.DataFrame(table | positions | dict(zip(date_labels(result), series, strict=True)))
