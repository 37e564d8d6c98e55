"""Maps of motion."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cubesar._cubes.doubts import flags_of
from cubesar._cubes.variables import COMPONENTS
from cubesar._view import drawing
from cubesar._view.map_frame import MapFrame
from cubesar._view.reading import pick, thin_points

SIGHT = "positive towards the sensor"


def plot_velocity(result: xr.Dataset, limit: float | None, ax: Axes | None) -> Axes:
    """See `SarAccessor.plot_velocity`."""
    frame, title = MapFrame.of(result), "Velocity"
    if result.attrs.get("method") == "sbas":
        values, positions = 1000 * frame.raster(result["velocity"], drawing.MOST_PIXELS), None
        flagged = drawing.flagged_pixels(frame, drawing.MOST_PIXELS)
    else:
        most = drawing.MOST_POINTS
        points = thin_points(result, result["velocity"], most, most // 100)
        values, flagged = pick(
            result, points.pixels, 1000 * result["velocity"], flags_of(result) > 0
        )
        positions = frame.positions(points.pixels)
        title += (
            f" of {values.size:,}" + f" of the {points.total:,}" * points.is_thinned + " points"
        )
    limit, ax = drawing.colour_limit(values, limit, flagged), drawing.one_axes(ax, (7.5, 6))
    if positions is None:
        drawn = drawing.draw_image(ax, frame, values, drawing.MOTION, limit)
    else:
        drawn = drawing.draw_points(
            ax, frame, positions, values, colours=drawing.MOTION, limit=limit, flagged=flagged
        )
    drawing.cross_out_flagged([ax], frame)
    drawing.draw_frame(ax, frame)
    drawing.map_legend(ax)
    ax.figure.colorbar(drawn, ax=ax, label=f"mm/yr, {SIGHT}", extend="both", shrink=0.8)
    ax.set_title(title)
    return ax


def plot_components(result: xr.Dataset, date: Any, limit: float | None, ax: Any) -> np.ndarray:
    """See `SarAccessor.plot_components`."""
    frame = MapFrame.of(result)
    index = drawing.date_index(result, date)
    days = drawing.days_of(result)
    images = [
        1000 * frame.raster(result[x].isel(time=index), drawing.MOST_PIXELS) for x in COMPONENTS
    ]
    flagged = drawing.flagged_pixels(frame, drawing.MOST_PIXELS)
    limit, axes = drawing.colour_limit(np.array(images), limit, flagged), drawing.three_axes(ax)
    drawing.cross_out_flagged(list(axes), frame)
    for axis, name, image in zip(axes, COMPONENTS, images, strict=True):
        drawn = drawing.draw_image(axis, frame, image, drawing.MOTION, limit)
        drawing.draw_frame(axis, frame)
        axis.set_title(name.title() + " (unresolved)" * bool(np.isnan(image).all()))
        axis.label_outer()
    drawing.map_legend(axes[0])
    label = f"mm moved by {days[index]}"
    axes[0].figure.colorbar(drawn, ax=list(axes), label=label, extend="both", shrink=0.8)
    return axes
