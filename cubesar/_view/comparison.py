"""The picture of a result beside its truth."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cubesar._cubes.ground import pixel_spacing


def compare_with_truth(result: xr.Dataset, truth: xr.Dataset) -> Figure:
    """True and estimated screens of the stormiest date, the velocities, and their errors."""
    date = int(result["turbulence"].argmax("time"))
    dy, dx = (metres / 1000 for metres in pixel_spacing(result))
    rows, columns = np.nonzero(result["is_ps"].values)
    extent = (0, result.sizes["range"] * dx, result.sizes["azimuth"] * dy, 0)
    at = int(result["reference_azimuth"]), int(result["reference_range"])

    # A screen is known up to a constant of its date and one of each pixel.
    true, found = (
        (cube["aps"][date] - cube["aps"].mean("time")).values for cube in (truth, result)
    )
    screens = [true - true.mean(), found - found.mean()]
    velocities = [1000 * (v - v[at]) for v in (truth["velocity"].values, result["velocity"].values)]
    day = np.datetime_as_string(result["time"].values[date], "D")

    figure = Figure(figsize=(12, 7.4), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey=True)
    layers = (
        (screens, f"screen, {day}", "rad", "PuOr_r"),
        (velocities, "velocity", "mm/yr, positive towards the sensor", "RdBu"),
    )
    for row, (images, name, unit, colours) in zip(axes, layers, strict=True):
        limit = np.abs(images[0]).max()
        style: dict[str, Any] = {"cmap": colours, "vmin": -limit, "vmax": limit}
        titles = (f"True {name}", f"Estimated {name}", "Error, on the same scale")
        for axis, image, title in zip(row, [*images, images[1] - images[0]], titles, strict=True):
            if np.isnan(image).any():
                axis.set_facecolor("0.55")
                drawn = axis.scatter(
                    columns * dx, rows * dy, 3, image[rows, columns], lw=0, **style
                )
                axis.plot(at[1] * dx, at[0] * dy, "k^", markersize=6, label="reference")
            else:
                drawn = axis.imshow(image, extent=extent, **style)
            axis.set(title=title, aspect="equal", xlim=extent[:2], ylim=extent[2:])
        figure.colorbar(drawn, ax=row, label=unit, shrink=0.9)
    axes[1, 1].legend(loc="lower left")
    figure.supxlabel("Ground range (km)")
    figure.supylabel("Azimuth (km)")
    return figure
