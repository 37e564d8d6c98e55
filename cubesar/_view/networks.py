"""Plots of networks: of pairs in time and baseline, and of arcs on the ground."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import date2num

from cubesar._blocks.layout import Layout
from cubesar._cubes.ground import image_dims, pixel_spacing
from cubesar._cubes.pairs import dates_of
from cubesar._cubes.settings_text import settings_of
from cubesar._cubes.stack import days_since_first
from cubesar._errors import CubesarError
from cubesar._kernels.core.phase import short_pairs
from cubesar._kernels.network.arcs import build_arcs, jitter, label_clusters
from cubesar._kernels.network.clusters import NEIGHBOURS
from cubesar._view import drawing
from cubesar._view.map_frame import MapFrame
from cubesar._view.reading import pick, thin_points

_MOST_CANDIDATES = 2_000_000


def plot_pairs(cube: xr.Dataset, ax: Axes | None) -> Axes:
    """See `SarAccessor.plot_pairs`."""
    bperp = None
    if "bperp" in cube.variables:
        middle = {dim: cube.sizes[dim] // 2 for dim in image_dims(cube)}
        bperp = cube["bperp"].isel(middle, missing_dims="ignore").values
    if "first_time" in cube.variables:
        dates, pairs = dates_of(cube)
        if "pair_status" in cube:
            pairs = pairs[:, cube["pair_status"].values == 0]
        if bperp is not None and "time" not in cube["bperp"].dims:
            design = np.diff(np.eye(dates.size)[pairs], axis=0)[0]
            known = np.isfinite(bperp)
            bperp = np.linalg.lstsq(design[known], bperp[known], rcond=None)[0]
    else:
        order = np.argsort(cube["time"].values)
        dates, bperp = cube["time"].values[order], None if bperp is None else bperp[order]
        pairs = _own_pairs(cube.isel(time=order))
    subset, x, ax = label_clusters(pairs, dates.size), date2num(dates), drawing.one_axes(ax)
    subset *= bool(pairs.size)
    colours = np.array(drawing.LINES)[subset % len(drawing.LINES)]
    # Without baselines each pair gets a row of its own.
    y = np.full(dates.size, -1.0) if bperp is None else bperp - bperp[np.isfinite(bperp).argmax()]
    heights = np.tile(np.arange(pairs.shape[1]), (2, 1)) if bperp is None else y[pairs]
    lines = np.stack([x[pairs].T, heights.T], axis=-1)
    ax.add_collection(
        LineCollection(list(lines), colors=colours[pairs[0]], linewidths=0.7, alpha=0.6)
    )
    ax.scatter(dates, y, 14, colours, zorder=3)
    title = f"{dates.size} dates" + f", {pairs.shape[1]} pairs" * bool(pairs.size)
    ax.set_title(title + f", in {subset.max() + 1} subsets" * bool(subset.any()))
    ax.set_ylabel("Pair" if bperp is None else "Perpendicular baseline (m)")
    drawing.label_dates(ax)
    return ax


def _own_pairs(cube: xr.Dataset) -> np.ndarray:
    """Those that a point method forms. An SBAS result does not say which it was given."""
    if cube.attrs.get("method") in ("sbas", "vector"):
        return np.zeros((2, 0), int)
    chosen, days = settings_of(cube).pairs, days_since_first(cube["time"])
    if "reference_time" in cube:
        index = drawing.date_index(cube, cube["reference_time"])
        return np.array([np.full(days.size - 1, index), np.delete(np.arange(days.size), index)])
    return short_pairs(days, np.inf if chosen.network == "all" else chosen.max_span)


def plot_arcs(result: xr.Dataset, ax: Axes | None) -> Axes:
    """See `SarAccessor.plot_arcs`."""
    pixels, frame = _control_points(result), MapFrame.of(result)
    arcs = build_arcs(jitter(pixels.T * pixel_spacing(result)), NEIGHBOURS)
    wavelength, days = float(result.attrs["wavelength"]), days_since_first(result["time"])
    delay, motion = pick(result, pixels, result["aps"], result["displacement"])
    phase = delay + 4 * np.pi / wavelength * motion
    difference = phase[:, arcs[1]] - phase[:, arcs[0]]
    known = np.isfinite(difference)
    slope = _slopes(days, difference, known)
    phasors = np.exp(1j * np.where(known, difference - np.outer(days, slope), 0)) * known
    coherence = np.abs(phasors.sum(axis=0)) / known.sum(axis=0).clip(1)
    positions, ax = frame.positions(pixels).T, drawing.one_axes(ax, (7.5, 6))
    lines = LineCollection(
        list(positions[arcs.T]), array=coherence, cmap="viridis", clim=(0, 1), linewidths=0.7
    )
    ax.add_collection(lines)
    ax.scatter(
        positions[:, 0],
        positions[:, 1],
        s=min(4, 1000 / len(positions)),
        c="k",
        linewidths=0,
        zorder=2,
    )
    drawing.draw_frame(ax, frame)
    ax.set(facecolor="0.8", title=f"{len(positions):,} control points, {arcs.shape[1]:,} arcs")
    ax.figure.colorbar(lines, ax=ax, label="Coherence before correction", shrink=0.8)
    return ax


def _slopes(days: np.ndarray, series: np.ndarray, known: np.ndarray) -> np.ndarray:
    centred = (days[:, None] - days @ known / known.sum(axis=0).clip(1)) * known
    return (centred * np.nan_to_num(series)).sum(axis=0) / (centred**2).sum(axis=0).clip(1)


def _control_points(result: xr.Dataset) -> np.ndarray:
    """The most coherent candidate of each cell."""
    coherence = result["temporal_coherence"].where(result["is_psc"] & result["is_ps"])
    points = thin_points(result, coherence, _MOST_CANDIDATES)
    if points.is_thinned or points.total < 3:
        amount = "many; choose a part with isel" if points.is_thinned else "few"
        raise CubesarError(f"For a plot of arcs, {points.total:,} candidates are too {amount}.")
    best = points.pixels[:, np.argsort(-pick(result, points.pixels, coherence)[0], kind="stable")]
    cells = Layout.plan(result, settings_of(result)).patch("cell").containing(best)
    return best[:, np.unique(cells, return_index=True)[1]]
