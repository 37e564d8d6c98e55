"""What all plots share: their axes, their colours, and drawing on a map."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from cubesar._cubes.doubts import flags_of
from cubesar._cubes.origin import find_reference
from cubesar._errors import CubesarError
from cubesar._view.map_frame import MapFrame
from cubesar._view.reading import thin_points

# ColorBrewer's diverging schemes and Okabe and Ito's colours, which all kinds of vision tell apart.
MOTION, DELAY, WRAPPED = "RdBu", "PuOr_r", "twilight_shifted"
LINES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
# Grey, so that points near zero, which are white, still show.
GROUND = "#8c8c8c"
MOST_POINTS, MOST_PIXELS = 200_000, 500_000
# More crosses would blacken a map.
_MOST_CROSSES = 1500


def one_axes(ax: Axes | None, size: tuple[float, float] = (7, 4)) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None and not isinstance(ax, Axes):
        raise CubesarError(f"This plot takes one Axes, not {type(ax).__name__}.")
    return ax or _new(1, size)


def three_axes(ax: Any) -> np.ndarray:
    """The given three axes, or those of a new figure."""
    axes = np.ravel(_new(3, (13, 4.6)) if ax is None else ax)
    if axes.size != 3 or not all(isinstance(x, Axes) for x in axes):
        raise CubesarError("This plot takes three Axes.")
    return axes


def _new(count: int, size: tuple[float, float]) -> Any:
    # pyplot chooses a backend, so it is imported only when a window may be wanted.
    from matplotlib import pyplot

    return pyplot.subplots(1, count, figsize=size, layout="constrained", sharey=True)[1]


def colour_limit(
    values: np.ndarray, given: float | None = None, flagged: np.ndarray | bool = False
) -> float:
    """The end of a scale about zero, which neither flagged nor a few wild values stretch."""
    if given is not None and not 0 < given < np.inf:
        raise CubesarError(f"The limit of the colours must be a positive number, not {given}.")
    trusted = np.isfinite(values) & np.logical_not(flagged)
    # The reference alone, which is zero, gives no scale.
    known = np.abs(values[trusted if values[trusted].any() else np.isfinite(values)])
    return given or (known.size and float(np.percentile(known, 99.5) or known.max())) or 1.0


def draw_frame(ax: Axes, frame: MapFrame) -> None:
    """Make the axes a map, with the reference on it."""
    ax.set(xlabel=frame.labels[0], ylabel=frame.labels[1], aspect=frame.aspect, facecolor=GROUND)
    ax.set(xlim=frame.limits[0], ylim=frame.limits[1][:: -1 if frame.downwards else 1])
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(nbins=5)
    if reference := find_reference(frame.cube):
        positions = frame.positions(np.array(reference)[:, None])
        ax.plot(*positions, "^", color="k", markeredgecolor="w", markersize=9, label="Reference")


def draw_points(
    ax: Axes,
    frame: MapFrame,
    positions: np.ndarray,
    values: np.ndarray,
    *,
    colours: str,
    limit: float,
    flagged: np.ndarray | bool = False,
) -> Any:
    """Dots that about fill the axes together. Those of flagged points lie beneath the others."""
    sides = np.ptp(frame.limits, axis=1) * frame.metres
    room = 1.5 * sides.prod() * ((ax.bbox.size / sides).min() * 72 / ax.figure.dpi) ** 2
    size = np.clip(room / max(values.size, 1), 1, 30)
    style: dict[str, Any] = {"cmap": colours, "vmin": -limit, "vmax": limit, "rasterized": True}
    apart, (x, y) = np.broadcast_to(flagged, values.shape), positions
    dots = ax.scatter(x[~apart], y[~apart], size, values[~apart], linewidths=0, **style)
    if apart.any():
        ax.scatter(x[apart], y[apart], size, values[apart], linewidths=0, zorder=0.9, **style)
    return dots


def flagged_pixels(frame: MapFrame, most: int) -> np.ndarray:
    """Which pixels of a `MapFrame.raster` are flagged."""
    return frame.raster(flags_of(frame.cube), most) > 0


def cross_out_flagged(axes: list[Axes], frame: MapFrame) -> None:
    """Black crosses over the flagged pixels of some maps, thinned where they are crowded."""
    flags = flags_of(frame.cube)
    pixels = thin_points(frame.cube, flags.where(flags > 0), _MOST_CROSSES).pixels
    for ax in axes if pixels.size else []:
        x, y = frame.positions(pixels)
        ax.scatter(x, y, 10, "k", marker="x", linewidths=0.5, label="Flagged")


def map_legend(ax: Axes) -> None:
    """The marks that a map has, if any."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower left")


def draw_image(ax: Axes, frame: MapFrame, image: np.ndarray, colours: str, limit: float) -> Any:
    """What `MapFrame.raster` gives."""
    style: dict[str, Any] = {"cmap": colours, "vmin": -limit, "vmax": limit, "origin": "lower"}
    return ax.imshow(image, extent=tuple(frame.limits.flat), interpolation="nearest", **style)


def label_dates(ax: Axes) -> None:
    """Ticks of dates that do not run into each other."""
    ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def days_of(cube: xr.Dataset) -> np.ndarray:
    """Each date as text."""
    return np.datetime_as_string(cube["time"].values, "D")


def date_index(cube: xr.Dataset, date: Any) -> int:
    """Where a date lies along ``time``. It is given as its day, or as an index."""
    days = cube["time"].values.astype("M8[D]")
    date = date.values[()] if isinstance(date, xr.DataArray) else date
    if isinstance(date, int | np.integer):
        if not -days.size <= date < days.size:
            raise CubesarError(f"There is no date number {date} among {days.size}.")
        return int(date) % days.size
    try:
        day = np.datetime64(pd.Timestamp(date).date())
    except (TypeError, ValueError):
        raise CubesarError(f"{date!r} is not a date such as '2019-01-03'.") from None
    index = int(np.abs(days - day).argmin())
    if days[index] != day:
        raise CubesarError(f"There is no image of {day}. The nearest is of {days[index]}.")
    return index
