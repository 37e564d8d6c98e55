"""Linking every window of a block, and choosing the pixel at which each one is reported."""

from typing import NamedTuple

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.distributed.boxes import Box, median_of
from cubesar._kernels.distributed.coherence_model import lags_of
from cubesar._kernels.distributed.fringes import rate_gradient
from cubesar._kernels.distributed.homogeneity import Amplitudes, homogeneous
from cubesar._kernels.distributed.matrices import padded, zeros
from cubesar._kernels.distributed.ministacks import Chain, Dates, Window, link_window
from cubesar._kernels.distributed.samples import Series

# Fewer pixels than this are not worth averaging, and their looks cannot be told.
_LEAST_PIXELS = 10
# A core is a stride, widened to at least so many pixels each way.
_LEAST_CORE = 3
# The core's median pixel must have this share of the window's coherence. Speckle's has about 0.8.
# Ground beside a coherent field has none, nor has the clutter among a few weak points.
_CORE_SHARE = 0.35
# A fringe of fewer radians than this, at the window's edge on the last date, costs no coherence.
_HARMLESS_FRINGE = 0.5


class Block(NamedTuple):
    """A block with its halo: each pixel's inverse intensity, and the `fringe_products`."""

    series: Series
    amplitudes: Amplitudes
    scale: np.ndarray
    products: np.ndarray
    spans: np.ndarray


class Plan(NamedTuple):
    """Which windows are linked, and how. Sizes count pixels.

    Attributes
    ----------
    inner
        The pixels of the block whose strides are linked.
    wanted
        The row and column of a pixel that reports its stride if it can.
    deviations
        Of the test of homogeneity.
    """

    inner: Box
    stride: tuple[int, int]
    window: tuple[int, int]
    wanted: tuple[int, int]
    deviations: float
    false_alarm: float


class Found(NamedTuple):
    """Room for the fields of each stride's `Chain`, its ``site``, and its limit of brightness."""

    phase: np.ndarray
    variance: np.ndarray
    per_fading: np.ndarray
    coherence: np.ndarray
    looks: np.ndarray
    members: np.ndarray
    rate_variance: np.ndarray
    fading_score: np.ndarray
    fading_information: np.ndarray
    fading_prior: np.ndarray
    site: np.ndarray
    bright: np.ndarray


def room_for(windows: int, dates: int) -> Found:
    """With NaN everywhere."""
    shapes = {"site": (2,)} | dict.fromkeys(("phase", "variance", "per_fading"), (dates,))
    return Found(*(np.full((windows, *shapes.get(x, ())), np.nan, "f4") for x in Found._fields))


@compiled
def link_windows(block: Block, dates: Dates, plan: Plan, found: Found) -> None:
    """Fill in the strides of the plan, row after row."""
    series, (down, across), inner = block.series, plan.stride, plan.inner
    width = padded(-(-series.dates // (dates.starts.size - 1)))
    # In a function that has a comprehension, Numba drops writes that it takes for unused.
    lags = [lags_of(dates.days[: dates.starts[1]], width)]
    for k in range(1, dates.starts.size - 1):
        lags.append(lags_of(dates.days[dates.starts[k] : dates.starts[k + 1]], width))
    room = zeros(2 * plan.window[0] * plan.window[1], width)
    scale = block.scale.ravel()
    least, number = (max(down, _LEAST_CORE), max(across, _LEAST_CORE)), -1
    for top in range(inner.top, inner.bottom, down):
        for left in range(inner.left, inner.right, across):
            own = Box(top, min(top + down, inner.bottom), left, min(left + across, inner.right))
            box, core = (
                _around(own, plan.stride, plan.window, series),
                _around(own, plan.stride, least, series),
            )
            number += 1
            members, found.bright[number] = homogeneous(
                block.amplitudes, box, core, plan.deviations
            )
            pixels = _indices(members, box, series.columns)
            found.members[number] = pixels.size
            if pixels.size < _LEAST_PIXELS:
                continue
            window = Window(series, pixels, np.zeros(0, np.float32))
            chain = link_window(window, dates, lags, room, plan.false_alarm)
            rates = _fringe(block, pixels, own, plan, dates.days[0])
            if rates.size:
                # A border between two motions looks like a fringe too, but lowers the coherence.
                other = link_window(
                    Window(series, pixels, rates), dates, lags, room, plan.false_alarm
                )
                if other is not None and (chain is None or _strength(other) > _strength(chain)):
                    chain, window = other, Window(series, pixels, rates)
            if chain is not None:
                for i in range(pixels.size):
                    chain.power[i] *= scale[pixels[i]]
                site = _site(chain.power, members, (box, core, own), plan.wanted)
                if site >= 0:
                    _report(chain, window, (site, number), dates.days, found)


@compiled
def _around(own: Box, stride: tuple[int, int], size: tuple[int, int], series: Series) -> Box:
    top, left = own.top + stride[0] // 2 - size[0] // 2, own.left + stride[1] // 2 - size[1] // 2
    return Box(
        max(min(top, own.top), 0),
        min(top + size[0], series.rows),
        max(min(left, own.left), 0),
        min(left + size[1], series.columns),
    )


@compiled
def _indices(members: np.ndarray, box: Box, columns: int) -> np.ndarray:
    pixels, count = np.empty(members.size, np.intp), 0
    for i in range(members.shape[0]):
        for j in range(members.shape[1]):
            pixels[count] = (box.top + i) * columns + box.left + j
            count += members[i, j]
    return pixels[:count]


@compiled
def _fringe(block: Block, pixels: np.ndarray, own: Box, plan: Plan, day: float) -> np.ndarray:
    """Each pixel's radians per day against the stride's first pixel; none, unless they matter."""
    (down, across), (rows, columns) = plan.stride, block.products.shape[:2]
    high, wide = max(plan.window[0] // (2 * down), 1), max(plan.window[1] // (2 * across), 1)
    row, column = own.top // down, own.left // across
    strides = Box(
        max(row - high, 0),
        min(row + high + 1, rows),
        max(column - wide, 0),
        min(column + wide + 1, columns),
    )
    by_row = rate_gradient(block.products, strides, 0, block.spans) / down
    by_column = rate_gradient(block.products, strides, 1, block.spans) / across
    at_edge = (abs(by_row) * plan.window[0] + abs(by_column) * plan.window[1]) / 2 * abs(day)
    rates = np.empty(pixels.size if at_edge > _HARMLESS_FRINGE else 0, np.float32)
    for i in range(rates.size):
        row, column = divmod(pixels[i], block.series.columns)
        rates[i] = by_row * (row - own.top) + by_column * (column - own.left)
    return rates


@compiled
def _strength(chain: Chain) -> float:
    return chain.coherence * chain.dates


@compiled
def _site(
    power: np.ndarray, members: np.ndarray, boxes: tuple[Box, Box, Box], wanted: tuple[int, int]
) -> int:
    """Which member reports: the nearest to the stride's middle that is as coherent as most.

    None does, which is −1, unless the core itself has the linked phases.
    """
    (box, core, own), mean = boxes, power.sum() / power.size
    image, count, site, nearest = np.full(members.shape, np.nan, np.float32), 0, -1, np.inf
    for i in range(box.top, box.bottom):
        for j in range(box.left, box.right):
            if not members[i - box.top, j - box.left]:
                continue
            image[i - box.top, j - box.left] = power[count]
            if own.top <= i < own.bottom and own.left <= j < own.right:
                distance = ((i + 0.5 - own.top) / (own.bottom - own.top) - 0.5) ** 2
                distance += ((j + 0.5 - own.left) / (own.right - own.left) - 0.5) ** 2
                distance += (power[count] < mean) - 2 * ((i, j) == wanted)
                if distance < nearest:
                    site, nearest = count, distance
            count += 1
    shifted = Box(
        core.top - box.top, core.bottom - box.top, core.left - box.left, core.right - box.left
    )
    return site if median_of(image, shifted)[0] - 1 > _CORE_SHARE * (mean - 1) else -1


@compiled
def _report(
    chain: Chain, window: Window, place: tuple[int, int], days: np.ndarray, found: Found
) -> None:
    (site, number), series = place, window.series
    rate = window.rates[site] if window.rates.size else 0.0
    own = series.values[2 * series.dates * window.pixels[site] :]
    for date in range(series.dates):
        if own[date] != 0 or own[series.dates + date] != 0:
            found.phase[number, date] = chain.phase[date] + rate * days[date]
            found.variance[number, date] = chain.variance[date]
            found.per_fading[number, date] = chain.per_fading[date]
    found.site[number, 0], found.site[number, 1] = divmod(window.pixels[site], series.columns)
    found.coherence[number], found.looks[number] = chain.coherence, chain.looks
    found.rate_variance[number], found.fading_score[number] = (
        chain.rate_variance,
        chain.fading_score,
    )
    found.fading_information[number] = chain.fading_information
    found.fading_prior[number] = chain.fading_prior
