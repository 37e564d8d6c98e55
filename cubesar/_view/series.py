"""Finding one point of a result, and plotting its series."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cubesar._cubes.doubts import in_words
from cubesar._cubes.ground import distance_from, image_dims, pixel_spacing
from cubesar._cubes.origin import find_reference
from cubesar._cubes.variables import COMPONENTS
from cubesar._errors import CubesarError
from cubesar._stages.atmosphere.correction import restore_screens, screen_at_reference
from cubesar._view import drawing
from cubesar._view.opening_point import opening_point
from cubesar._view.reading import amount_of_motion, as_image, image_shape

# Metres from a position within which its point is sought.
_REACH = 300.0
# Standard deviations that hold 95 %.
BAND = 1.96
# The variable that holds the standard deviation of each series.
STD_OF = {
    "displacement": "displacement_std",
    "east": "east_std",
    "north": "north_std",
    "up": "up_std",
}


def series_names(result: xr.Dataset) -> tuple[str, ...]:
    """The variables that hold a result's series."""
    return COMPONENTS if "east" in result else ("displacement",)


def find_point(
    result: xr.Dataset,
    row: int | None,
    column: int | None,
    latitude: float | None,
    longitude: float | None,
) -> tuple[int, int]:
    """The point at a pixel, or nearest a position; with neither, the `opening_point`."""
    given = [x is not None for x in (row, column, latitude, longitude)]
    if given[0] != given[1] or given[2] != given[3] or all(given):
        raise CubesarError("Give row and column, or else latitude and longitude.")
    amount, shape = amount_of_motion(result), image_shape(result)
    if latitude is not None and longitude is not None:
        distance = distance_from(result, latitude, longitude)
        reach = max(_REACH, *pixel_spacing(result))
        absent = f"No point lies within {reach:g} m of {latitude}° N, {longitude}° E."
        return _least(result, distance.where(amount.notnull() & (distance <= reach)), absent)
    if row is None or column is None:
        if pixel := opening_point(result):
            return pixel
        flagged = _least(result, -abs(amount), "This result has no point.")
        raise CubesarError(
            "Every point is flagged, so choose one, such as row {}, column {}.".format(*flagged)
        )
    if not all(
        isinstance(x, int | np.integer) and 0 <= x < n
        for x, n in zip((row, column), shape, strict=True)
    ):
        raise CubesarError(f"Row {row}, column {column} is no pixel of {shape[0]} × {shape[1]}.")
    if np.isnan(as_image(result, amount)[row, column].values):
        down, across = (
            xr.DataArray((np.arange(size) - at) * metres, dims=dim)
            for size, at, metres, dim in zip(
                shape, (row, column), pixel_spacing(result), image_dims(result), strict=True
            )
        )
        nearest = _least(result, 0 * amount + down**2 + across**2, "This result has no point.")
        raise CubesarError(
            f"Row {row}, column {column} has no measurement. The nearest point is at row "
            f"{nearest[0]}, column {nearest[1]}."
        )
    return row, column


def plot_series(
    result: xr.Dataset, pixel: tuple[int, int], uncorrected: bool, ax: Axes | None
) -> Axes:
    """See `SarAccessor.plot_series`."""
    names, time = series_names(result), result["time"].values
    wanted = [*names, *(STD_OF[name] for name in names)]
    wanted += ["velocity", "velocity_std"] if "velocity" in result else []
    at = dict(zip(image_dims(result), pixel, strict=True))
    restored = _restored(result, at) if uncorrected else None
    point, ax = (
        1000 * result[wanted].isel(at).reset_coords(drop=True).compute(),
        drawing.one_axes(ax),
    )
    for name, colour in zip(names, drawing.LINES, strict=False):
        values, band = point[name].values, BAND * point[STD_OF[name]].values
        if np.isfinite(values).any():
            ax.plot(
                time,
                values,
                ".-",
                color=colour,
                linewidth=0.6,
                label=f"{name.title()}, with its 95 % band",
            )
            ax.fill_between(time, values - band, values + band, color=colour, alpha=0.2, lw=0)
    if restored is not None:
        style: dict[str, Any] = {
            "color": drawing.LINES[1],
            "linewidth": 0.6,
            "markersize": 4,
            "zorder": 1.5,
        }
        ax.plot(time, 1000 * restored, ".-", label="With the screens put back", **style)
    title = f"Row {pixel[0]}, column {pixel[1]}"
    if "velocity" in point:
        title += f": {float(point['velocity']):+.1f} ± {float(point['velocity_std']):.1f} mm/yr"
    if "thermal_dilation" in result and abs(size := float(result["thermal_dilation"].isel(at))) > 0:
        is_learned = result.attrs.get("temperature_source") == "learned"
        title += f", {1000 * size:+.2f} mm/K" + " (nominal)" * is_learned
    if "quality_flags" in result and (bits := int(result["quality_flags"].isel(at))):
        title += "\n" + textwrap.fill(f"Flagged: {in_words(bits)}", 70)
    ax.set(title=title, ylabel="mm towards the sensor" if "velocity" in point else "mm")
    ax.legend()
    drawing.label_dates(ax)
    return ax


def _restored(result: xr.Dataset, at: dict[str, int]) -> np.ndarray:
    """One point's uncorrected series, from the screens of just two pixels."""
    row, column = find_reference(result) or (0, 0)
    if "is_reference" in result:
        label = result["untied_cluster"]
        own = as_image(result, result["is_reference"] & (label == int(label.isel(at)))).data
        row, column = divmod(int(own.argmax()), own.shape[1])
    reference = result.isel(dict(zip(at, ([row], [column]), strict=True)))
    return restore_screens(result.isel(at), screen_at_reference(reference)).values


def _least(result: xr.Dataset, image: xr.DataArray, absent: str) -> tuple[int, int]:
    values = as_image(result, image.fillna(np.inf)).data
    row, column = divmod(int(values.argmin()), values.shape[1])
    if not values[row, column] < np.inf:
        raise CubesarError(absent)
    return row, column
