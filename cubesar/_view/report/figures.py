"""The page's Bokeh figures. Its script fills them, and finds their parts by name."""

from typing import Any

import numpy as np
import xarray as xr
from bokeh import models
from bokeh.plotting import figure
from matplotlib import colormaps
from matplotlib.colors import to_hex

from cubesar._cubes.origin import find_reference
from cubesar._view import drawing
from cubesar._view.map_frame import MapFrame

_MAP = np.array([490, 450])


def figures(result: xr.Dataset, frame: MapFrame, series: list[str]) -> dict[str, Any]:
    """By the names under which the page's template holds them."""
    # Both maps move together, and a metre is as long one way as the other.
    per_pixel = 1.02 * (np.ptp(frame.limits, axis=1) * frame.metres / _MAP).max() / frame.metres
    x, y = frame.limits.mean(axis=1)[:, None] + np.outer(per_pixel * _MAP, [-0.5, 0.5])
    ranges = models.Range1d(*x), models.Range1d(*y[:: -1 if frame.downwards else 1])
    made = {
        "map": _map("map", frame, ranges, drawing.MOTION),
        "dated": _map("dated", frame, ranges, drawing.DELAY if "aps" in result else drawing.MOTION),
        "series": _series(series),
    }
    if "scatter_after" in result:
        made["check"] = _check(result)
    for plot in made.values():
        plot.toolbar.logo = None
    return made


def _map(name: str, frame: MapFrame, ranges: tuple[Any, Any], colours: str) -> Any:
    wheel = models.WheelZoomTool(zoom_on_axis=False)
    plot: Any = figure(
        name=name,
        frame_width=int(_MAP[0]),
        frame_height=int(_MAP[1]),
        x_range=ranges[0],
        y_range=ranges[1],
        x_axis_label=frame.labels[0],
        y_axis_label=frame.labels[1],
        tools=["pan", wheel, "zoom_in", "zoom_out", "reset", "save"],
        active_scroll=wheel,
        # The scale's labels change later, and must not be cut.
        min_border_right=110,
        toolbar_location="above",
        background_fill_color=drawing.GROUND,
    )
    plot.grid.visible, plot.axis.axis_label_text_font_style = False, "normal"
    palette = [to_hex(tuple(x)) for x in colormaps[colours](np.linspace(0, 1, 255))]
    mapper = models.LinearColorMapper(
        palette=palette, low=-9999, high=9999, nan_color=(0, 0, 0, 0), name=f"{name} colours"
    )
    source = _source(f"{name} image", "image", "x", "y", "dw", "dh")
    plot.image(source=source, color_mapper=mapper, **{key: key for key in source.data})
    bar = models.ColorBar(
        color_mapper=mapper,
        name=f"{name} bar",
        title="Scale",
        width=14,
        title_text_font_style="normal",
    )
    plot.add_layout(bar, "right")
    flagged = _source(f"{name} flagged", "x", "y")
    plot.scatter("x", "y", source=flagged, marker="x", size=8, line_color="black", line_width=1)
    if reference := find_reference(frame.cube):
        positions = frame.positions(np.array(reference)[:, None])
        plot.scatter(*positions, marker="triangle", size=13, fill_color="black", line_color="white")
    chosen = _source(f"{name} chosen", "x", "y")
    plot.scatter(
        "x", "y", source=chosen, size=14, fill_color=None, line_color="black", line_width=2
    )
    return plot


def _series(names: list[str]) -> Any:
    plot = _timeline("series", "mm" if len(names) > 1 else "mm towards the sensor")
    for name, colour in zip(names, drawing.LINES, strict=False):
        source = _source(name, "time", "day", "value", "low", "high")
        band = _source(f"{name} band", "time", "low", "high")
        plot.varea("time", "low", "high", source=band, color=colour, alpha=0.2)
        plot.line("time", "value", source=source, color=colour, line_width=0.7)
        legend = {"legend_label": name} if len(names) > 1 else {}
        dots = plot.scatter("time", "value", source=source, color=colour, size=5, **legend)
        tip = "@day: @value{0.0} mm (@low{0.0} to @high{0.0})"
        plot.add_tools(models.HoverTool(renderers=[dots], tooltips=tip, visible=False))
    return _legend_below(plot)


def _check(result: xr.Dataset) -> Any:
    plot, time = _timeline("check", "rad"), result["time"].values
    labels = {"scatter_after": "After correction", "scatter_before": "Before correction"}
    for (name, label), colour in zip(labels.items(), drawing.LINES, strict=False):
        values = result[name].values
        plot.line(time, values, color=colour, line_width=0.7)
        plot.scatter(time, values, color=colour, size=5, legend_label=label)
    if (bad := result["is_bad_date"].values).any():
        values = np.nan_to_num(result["scatter_after"].values[bad])
        plot.scatter(time[bad], values, marker="x", size=13, color="black", legend_label="Bad date")
    plot.y_range.start = 0
    plot.add_layout(models.Span(dimension="height", line_dash="dotted", name="date line"))
    return _legend_below(plot)


def _timeline(name: str, unit: str) -> Any:
    plot: Any = figure(
        name=name,
        frame_width=int(_MAP[0]),
        frame_height=300,
        x_axis_type="datetime",
        y_axis_label=unit,
        tools="pan,box_zoom,reset,save",
        toolbar_location="above",
    )
    plot.axis.axis_label_text_font_style = "normal"
    return plot


def _legend_below(plot: Any) -> Any:
    for legend in list(plot.legend):
        plot.center.remove(legend)
        legend.update(orientation="horizontal", border_line_color=None, location="left")
        plot.add_layout(legend, "below")
    return plot


def _source(name: str, *columns: str) -> Any:
    return models.ColumnDataSource(data={column: [] for column in columns}, name=name)
