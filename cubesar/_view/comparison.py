"""The picture of a result beside its truth."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cubesar._view import drawing
from cubesar._view.map_frame import MapFrame
from cubesar._view.maps import SIGHT


def compare_with_truth(result: xr.Dataset, truth: xr.Dataset) -> Figure:
    """True and estimated screens of the stormiest date, the velocities, and their errors."""
    frame = MapFrame.of(result.drop_vars(["latitude", "longitude"]))
    date = int(result["turbulence"].argmax("time"))
    pixels = np.array(result["is_ps"].values.nonzero())
    at = int(result["reference_azimuth"]), int(result["reference_range"])
    # A screen is known up to a constant of its date and one of each pixel.
    screens = [(cube["aps"][date] - cube["aps"].mean("time")).values for cube in (truth, result)]
    velocities = [1000 * cube["velocity"].values for cube in (truth, result)]
    layers = {
        f"screen, {drawing.days_of(result)[date]}": [x - x.mean() for x in screens],
        "velocity": [(x - x[at])[*pixels] for x in velocities],
    }
    figure = Figure(figsize=(12, 7.4), layout="constrained")
    for axes, (name, (true, found)) in zip(figure.subplots(2, 3), layers.items(), strict=True):
        panels = {
            f"True {name}": true,
            f"Estimated {name}": found,
            "Error, on the same scale": found - true,
        }
        limit = np.abs(true).max()
        for ax, (title, values) in zip(axes, panels.items(), strict=True):
            if name == "velocity":
                drawn = drawing.draw_points(
                    ax, frame, frame.positions(pixels), values, colours=drawing.MOTION, limit=limit
                )
            else:
                drawn = drawing.draw_image(ax, frame, values, drawing.DELAY, limit)
            drawing.draw_frame(ax, frame)
            ax.set_title(title)
            ax.label_outer()
        figure.colorbar(
            drawn, ax=axes, label=f"mm/yr, {SIGHT}" if name == "velocity" else "rad", shrink=0.9
        )
    drawing.cross_out_flagged(list(axes[1:]), frame)
    drawing.map_legend(axes[1])
    return figure
