"""Plots of the atmosphere: what a screen takes out of an interferogram, and its variograms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.spatial.distance import pdist

from cubesar._cubes.ground import pixel_spacing
from cubesar._cubes.pairs import as_pairs, dates_of, is_pairs
from cubesar._cubes.stack import as_stack, days_since_first
from cubesar._errors import CubesarError
from cubesar._kernels.core.phase import wrap
from cubesar._stages.context import has_baselines
from cubesar._view import drawing
from cubesar._view.map_frame import MapFrame
from cubesar._view.reading import better_half, image_shape, pick, thin_points

_VARIOGRAM_POINTS, _LAGS, _LEAST_PAIRS = 2000, 16, 20


def plot_correction(
    result: xr.Dataset, source: xr.Dataset, first: Any, second: Any, ax: Any
) -> np.ndarray:
    """See `SarAccessor.plot_correction`."""
    source = as_pairs(source) if is_pairs(source) else as_stack(source)
    dates = dates_of(source)[0] if is_pairs(source) else source["time"].values
    if image_shape(source) != image_shape(result) or not np.isin(result["time"], dates).all():
        raise CubesarError("The result is not from this source: their dates or their grids differ.")
    ends = _choose_pair(result, source, first, second)
    frame, days = MapFrame.of(result), drawing.days_of(result)[ends]
    pixels = thin_points(result, better_half(result), drawing.MOST_POINTS).pixels
    screen = result["aps"].isel(time=ends[0]) - result["aps"].isel(time=ends[1])
    phase, delay = pick(result, pixels, _pair_phase(result, source, ends), screen)
    # Each has an arbitrary constant.
    level = delay.mean()
    phase -= level + np.angle(np.nansum(np.exp(1j * (phase - delay))))
    image = wrap(frame.raster(screen, drawing.MOST_PIXELS) - level)
    positions = frame.positions(pixels)
    axes = drawing.three_axes(ax)
    drawn = drawing.draw_points(
        axes[0], frame, positions, wrap(phase), colours=drawing.WRAPPED, limit=np.pi
    )
    drawing.draw_image(axes[1], frame, image, drawing.WRAPPED, np.pi)
    drawing.draw_points(
        axes[2], frame, positions, wrap(phase - delay + level), colours=drawing.WRAPPED, limit=np.pi
    )
    titles = f"Interferogram, {days[0]} to {days[1]}", "Screen", "Residual: motion and noise"
    for axis, title in zip(axes, titles, strict=True):
        drawing.draw_frame(axis, frame)
        axis.set_title(title)
        axis.label_outer()
    label = "rad, positive for range increase"
    axes[0].figure.colorbar(drawn, ax=list(axes), label=label, shrink=0.8)
    return axes


def _choose_pair(result: xr.Dataset, source: xr.Dataset, first: Any, second: Any) -> np.ndarray:
    """Two indices of the result's dates. By default, of the stormiest of the shortest pairs."""
    if (first is None) != (second is None):
        raise CubesarError("Give both dates of the pair, or neither.")
    if first is not None:
        ends = np.sort([drawing.date_index(result, date) for date in (first, second)])
        if ends[0] == ends[1]:
            raise CubesarError("A pair needs two dates.")
        return ends
    time = result["time"].values
    pairs = np.array([np.arange(time.size - 1), np.arange(1, time.size)])
    if is_pairs(source):
        dates, own = dates_of(source)
        pairs = np.searchsorted(time, dates[own[:, np.isin(dates[own], time).all(axis=0)]])
    span = np.diff(days_since_first(result["time"])[pairs], axis=0)[0]
    storm = np.nan_to_num(result["turbulence"].values ** 2)[pairs].sum(axis=0)
    return pairs[:, (storm * (span <= np.median(span))).argmax()]


def _pair_phase(result: xr.Dataset, source: xr.Dataset, ends: np.ndarray) -> xr.DataArray:
    """The interferogram's radians, less those of DEM error, which would hide all else."""
    first, second = result["time"].values[ends]
    if is_pairs(source):
        index = np.flatnonzero((source["first_time"] == first) & (source["second_time"] == second))
        if not index.size:
            raise CubesarError(f"There is no pair {'/'.join(drawing.days_of(result)[ends])}.")
        pair = source.isel(pair=index[0])
    else:
        one, other = (source.sel(time=date, drop=True) for date in (first, second))
        pair = one.assign(interferogram=one["slc"] * other["slc"].conj())
        if "bperp" in pair.variables:
            pair["bperp"] = other["bperp"] - one["bperp"]
    if "unwrapped_phase" in pair:
        phase = pair["unwrapped_phase"].variable
    else:
        product = pair["interferogram"].variable
        phase = xr.ufuncs.angle(product).where(product != 0)
    if has_baselines(pair):
        across = pair["slant_range"].variable * np.sin(np.radians(pair["incidence"].variable))
        metres = (
            pair["bperp"].variable
            * result["dem_error"].variable.fillna(0)
            / across.where(across > 0)
        )
        phase = phase + 4 * np.pi / float(pair.attrs["wavelength"]) * metres
    return xr.DataArray(phase)


def plot_variograms(result: xr.Dataset, dates: Sequence[Any] | None, ax: Axes | None) -> Axes:
    """See `SarAccessor.plot_variograms`."""
    turbulence, exponent = result["turbulence"].values, float(result["turbulence_exponent"])
    if dates is None:
        chosen = np.argsort(turbulence)[[-1, turbulence.size // 2, 0]].tolist()
    else:
        chosen = [drawing.date_index(result, x) for x in (dates if np.ndim(dates) else [dates])]
    screens = result["aps"].isel(time=chosen)
    if "height" in result.variables:
        height = result["height"].fillna(result["height"].mean()).fillna(0)
        screens = screens - result["stratification"].isel(time=chosen) * height
    pixels = thin_points(result, result["is_psc"].where(result["is_psc"]), _VARIOGRAM_POINTS).pixels
    if pixels.shape[1] < _LEAST_PAIRS:
        raise CubesarError(f"{pixels.shape[1]} candidates are too few for a variogram.")
    lag = pdist(pixels.T * pixel_spacing(result)) / 1000
    bins = np.digitize(lag, np.geomspace(lag.min(), lag.max() / 2, _LAGS))
    count = np.bincount(bins)
    shown = np.flatnonzero(count[:_LAGS] >= _LEAST_PAIRS)
    distance, ax = np.bincount(bins, lag)[shown] / count[shown], drawing.one_axes(ax)
    for number, (index, values) in enumerate(
        zip(chosen, pick(result, pixels, screens)[0], strict=True)
    ):
        colour = drawing.LINES[number % len(drawing.LINES)]
        halves = np.bincount(bins, pdist(values[:, None], "sqeuclidean") / 2)[shown] / count[shown]
        ax.loglog(distance, halves, "o", color=colour, ms=4, label=drawing.days_of(result)[index])
        ax.loglog(distance, turbulence[index] ** 2 / 2 * distance**exponent, color=colour, lw=1)
    ax.set(xlabel="Distance (km)", ylabel="Semivariance (rad²)")
    ax.set_title("Variograms of the screens, and the kriging's model (lines)")
    ax.legend()
    return ax
