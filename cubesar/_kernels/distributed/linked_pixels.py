"""The linked phases of a block: one pixel for each stride that lies on coherent ground."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cubesar._kernels.core.grids import Patch, scatter
from cubesar._kernels.core.phase import DAYS_PER_YEAR, sum_dates, wrap
from cubesar._kernels.core.records import Record
from cubesar._kernels.distributed.boxes import Box
from cubesar._kernels.distributed.fading import fading_rates
from cubesar._kernels.distributed.fringes import fringe_products, pair_kinds
from cubesar._kernels.distributed.homogeneity import amplitudes_of
from cubesar._kernels.distributed.ministacks import MOST_DATES, Dates
from cubesar._kernels.distributed.samples import series_of
from cubesar._kernels.distributed.windows import Block, Found, Plan, link_windows, room_for

# The scatter of amplitudes is measured over a sixth of a window, and over at least the two pixels
# that a sensor's response spans.
_LAGS_PER_WINDOW, _LEAST_LAG = 6, 2


class LinkedPixels(Record):
    """On the grid of strides; NaN where nothing was linked. See `cubesar.link_phases`."""

    linked_phase: np.ndarray
    linked_phase_std: np.ndarray
    linked_pixel: np.ndarray
    linked_coherence: np.ndarray
    linked_looks: np.ndarray
    linked_neighbours: np.ndarray
    linked_velocity_std: np.ndarray
    linked_fading_bias: np.ndarray
    linked_fading_std: np.ndarray


class BrightPixels(Record):
    """The pixels that keep their own phase."""

    is_bright: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Linker:
    """The dates, the window in pixels, and the rates of false alarms of the two tests."""

    days: np.ndarray
    wavenumber: float
    window: tuple[int, int]
    homogeneity: float
    false_alarm: float


@dataclass(frozen=True, kw_only=True)
class Grids:
    """A block's pixels with their halo and without, and its own strides and cells."""

    outer: Patch
    inner: Patch
    strides: Patch
    cells: Patch


def halo_for(window: tuple[int, int], stride: tuple[int, int]) -> tuple[int, int]:
    """The pixels around a block that linking reads, in whole strides."""
    down, across = (
        step * -(-(size // 2 + _lag(size) + step // 2) // step)
        for size, step in zip(window, stride, strict=True)
    )
    return down, across


def link_block(
    slc: np.ndarray, grids: Grids, linker: Linker, known: np.ndarray, wanted: np.ndarray
) -> tuple[LinkedPixels, BrightPixels]:
    """Link a block with its halo.

    ``known`` is empty, or has the radians of each sample that are taken out first and put back.
    """
    outer, strides, slc = grids.outer, grids.strides, np.ascontiguousarray(slc)
    series = series_of(slc, known)
    amplitudes = amplitudes_of(slc, (_lag(linker.window[0]), _lag(linker.window[1])))
    lags, spans, weights = pair_kinds(linker.days)
    scale = np.nan_to_num(np.exp(-amplitudes.figures[0]))
    block = Block(
        series,
        amplitudes,
        scale,
        fringe_products(series, scale, strides.step, lags, weights),
        spans,
    )
    top, left = (grids.inner.start[axis] - outer.start[axis] for axis in (0, 1))
    inner = Box(top, top + grids.inner.shape[0], left, left + grids.inner.shape[1])
    row, column = np.nan_to_num(wanted - outer.start, nan=-1).astype(int).tolist()
    # Either of two figures may stray, to either side.
    deviations = float(-ndtri(linker.homogeneity / 4))
    plan = Plan(inner, strides.step, linker.window, (row, column), deviations, linker.false_alarm)
    found = room_for(strides.size, len(slc))
    link_windows(block, _ministacks(linker.days), plan, found)
    own = np.s_[inner.top : inner.bottom, inner.left : inner.right]
    limit = found.bright[strides.containing(grids.inner.pixels())].reshape(grids.inner.shape)
    is_bright = (amplitudes.figures[0][own] > limit) | amplitudes.is_steady[own]
    return _without_fading(found, grids, linker, known), BrightPixels(is_bright=is_bright)


def _lag(window: int) -> int:
    return max(window // _LAGS_PER_WINDOW, _LEAST_LAG)


def _ministacks(days: np.ndarray) -> Dates:
    """Of equal size, so that none is too short."""
    starts = np.linspace(0, days.size, -(-days.size // MOST_DATES) + 1).round().astype(np.intp)
    return Dates(np.pad(days - (days[0] + days[-1]) / 2, (0, MOST_DATES)), starts)


def _without_fading(found: Found, grids: Grids, linker: Linker, known: np.ndarray) -> LinkedPixels:
    strides, index = grids.strides, np.flatnonzero(np.isfinite(found.coherence))
    own = Found(*(np.ascontiguousarray(x[index].T) for x in found))
    pixels = own.site + np.array(grids.outer.start, float)[:, None]
    rate, doubt = fading_rates(
        own.fading_score,
        own.fading_information,
        own.fading_prior,
        grids.cells.containing(pixels),
        float(np.prod(linker.window) / np.prod(strides.step)),
    )
    phase = own.phase - own.per_fading * rate.astype(np.float32)
    if known.size:
        phase += known[:, *own.site.astype(np.intp)]
    valid, days = np.isfinite(phase), linker.days.astype(np.float32)[:, None]
    times = (days - sum_dates(days * valid) / sum_dates(valid).clip(1)) * valid
    to_velocity = DAYS_PER_YEAR / linker.wavenumber
    slope = sum_dates(times * np.nan_to_num(own.per_fading)) / sum_dates(times**2).clip(1e-9)

    def place(values: np.ndarray) -> np.ndarray:
        return scatter(values, index, strides, np.nan)

    return LinkedPixels(
        linked_phase=place(wrap(phase)),
        linked_phase_std=place(np.sqrt(own.variance)),
        linked_pixel=place(pixels),
        linked_coherence=place(own.coherence),
        linked_looks=place(own.looks),
        linked_neighbours=found.members.astype(np.int32).reshape(strides.shape),
        linked_velocity_std=place(np.sqrt(own.rate_variance) * to_velocity),
        linked_fading_bias=place(slope * rate * to_velocity),
        linked_fading_std=place(np.abs(slope) * doubt * to_velocity),
    )
