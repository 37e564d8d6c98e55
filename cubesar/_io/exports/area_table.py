"""The motion of a user's polygons and lines, with a row for each."""

from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from cubesar._cubes.ground import pixel_spacing, to_map
from cubesar._cubes.origin import is_temporary, origin_index
from cubesar._cubes.stack import days_since_first
from cubesar._errors import CubesarError
from cubesar._io.exports.point_positions import Locator, column
from cubesar._io.exports.point_table import (
    STEADY,
    date_labels,
    millimetres,
    point_blocks,
    require_positions,
)
from cubesar._io.readers.areas import Areas, transformed
from cubesar._kernels.core.phase import DAYS_PER_YEAR
from cubesar._kernels.core.records import Record, concatenate, subset
from cubesar._kernels.deformation.area_motion import AreaPoints, area_motion

# Metres to either side of a line: half of a wide bridge. It is at least a pixel.
_LINE_BUFFER = 10.0
# Temporary scatterers share a period if their ends agree within so many dates.
_SAME_END = 3
_COLUMNS = {
    "mean_velocity": "velocity",
    "mean_velocity_std": "velocity_std",
    "differential_settlement": "differential",
    "differential_settlement_std": "differential_std",
    "differential_distance": "distance",
}
# GeoPackage keeps these names for itself.
_RESERVED = ("fid", "geom", "geometry")


class _Members(Record):
    """For each point within an area."""

    area: np.ndarray
    is_trusted: np.ndarray
    is_temporary: np.ndarray


def area_table(result: xr.Dataset, areas: Areas, buffer: float | None) -> pd.DataFrame:
    """The areas' own fields, and their motion in millimetres from their trusted points."""
    members, points = _gather(result, areas, buffer)
    if not members.area.size:
        raise CubesarError(
            f"None of the {areas.shapes.size:,} areas holds a point. Check their CRS and place, or "
            "widen them with --buffer."
        )
    count, years = areas.shapes.size, days_since_first(result["time"]) / DAYS_PER_YEAR
    table: dict[str, Any] = {
        "points": np.bincount(members.area[members.is_trusted], minlength=count),
        "flagged_points": np.bincount(members.area[~members.is_trusted], minlength=count),
    }
    table |= {label: np.full(count, np.nan) for label in _COLUMNS}
    series, std = np.full((2, years.size, count), np.nan)
    trusted = np.flatnonzero(members.is_trusted)
    for area, rank in pd.Series(trusted).groupby(members.area[trusted]).indices.items():
        # A temporary scatterer's velocity is that of another period.
        own, lasting = trusted[rank], ~members.is_temporary[trusted[rank]]
        used = lasting if lasting.any() else _of_one_period(points.series[:, own])
        motion = area_motion(subset(points, own[used]), years)
        is_common = lasting.any() or "origin_date" in result.attrs
        origin = origin_index(result) if is_common else np.isfinite(motion.series).argmax()
        series[:, area] = motion.series - np.nan_to_num(motion.series[origin])
        std[:, area] = motion.series_std
        for label, name in _COLUMNS.items():
            table[label][area] = getattr(motion, name)
    table |= dict(zip(dates := date_labels(result), series, strict=True))
    table |= {f"{date}_std": values for date, values in zip(dates, std, strict=True)}
    return pd.concat([_fields(areas.fields, {*table, *_RESERVED}), pd.DataFrame(table)], axis=1)


def _of_one_period(series: np.ndarray) -> np.ndarray:
    """Which temporary scatterers share the period that has the most samples."""
    seen = np.isfinite(series)
    ends = np.column_stack([seen.argmax(axis=0), seen[::-1].argmax(axis=0)])
    shares = (np.abs(np.unique(ends, axis=0)[:, None] - ends) <= _SAME_END).all(axis=2)
    return shares[(shares @ seen.sum(axis=0)).argmax()]


def _gather(result: xr.Dataset, areas: Areas, buffer: float | None) -> tuple[_Members, AreaPoints]:
    import shapely

    require_positions(result)
    locate, crs, tree, members, found = Locator(result), None, None, [], []
    for points in point_blocks(result, "displacement_std"):
        place = locate(points)
        if not (known := np.flatnonzero(np.isfinite(place["latitude"]))).size:
            continue
        if tree is None:
            centre = {"lat_0": place["latitude"][known[0]], "lon_0": place["longitude"][known[0]]}
            crs = pyproj.CRS(proj="aeqd", datum="WGS84", **centre)
            tree = shapely.STRtree(_outlines(areas, crs, buffer, max(pixel_spacing(result))))
        north, east = to_map(crs, place["latitude"][known], place["longitude"][known])
        index, area = tree.query(shapely.points(east, north), predicate="intersects")
        inside = points.isel(point=known[index])
        flags = column(inside, "quality_flags") if "quality_flags" in inside else 0 * area
        temporary = np.broadcast_to(is_temporary(inside).values, area.shape)
        members.append(_Members(area=area, is_trusted=flags == 0, is_temporary=temporary))
        found.append(
            AreaPoints(
                series=millimetres(inside, "displacement"),
                series_std=millimetres(inside, "displacement_std"),
                steady=millimetres(inside, STEADY if STEADY in inside else "displacement"),
                velocity=1000 * column(inside, "velocity"),
                velocity_std=1000 * column(inside, "velocity_std"),
                metres=np.array([east, north])[:, index],
            )
        )
    if not members:
        raise CubesarError("No point of this result has a position.")
    of, motion = concatenate(members), concatenate(found)
    # Geocoding repeats a point in every pixel of the map that it is nearest to.
    keys = np.column_stack([of.area, motion.velocity, motion.velocity_std, motion.series.T])
    once = np.flatnonzero(~pd.DataFrame(keys).duplicated())
    return subset(of, once), subset(motion, once)


def _outlines(areas: Areas, crs: pyproj.CRS, buffer: float | None, pixel: float) -> np.ndarray:
    """Polygons in metres. By default only lines and points are widened."""
    import shapely

    shapes = shapely.make_valid(transformed(areas.shapes, 4326, crs))
    if buffer is not None:
        return shapely.buffer(shapes, buffer)

    def widened(parts: np.ndarray) -> np.ndarray:
        return shapely.buffer(parts, np.where(shapely.area(parts) > 0, 0, max(_LINE_BUFFER, pixel)))

    for mixed in np.flatnonzero(
        shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    ):
        shapes[mixed] = shapely.union_all(widened(shapely.get_parts(shapes[mixed])))
    return widened(shapes)


def _fields(fields: pd.DataFrame, taken: set[str]) -> pd.DataFrame:
    """The user's columns under names that no other has in any case; and numbers, or else text."""
    columns: dict[str, Any] = {"area": np.arange(1, len(fields) + 1)}
    taken = taken | {"area"}
    for given, values in fields.items():
        name = str(given)
        while name.lower() in taken:
            name = f"area_{name}"
        taken.add(name.lower())
        is_number = values.dtype.kind in "iuf"
        columns[name] = values if is_number else values.map(str, na_action="ignore").astype(object)
    return pd.DataFrame(columns)
