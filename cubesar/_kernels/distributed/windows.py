"""Linking every window of a block, and choosing the pixel at which each one is reported."""

from typing import NamedTuple

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.distributed.boxes import Box, median_of
from cubesar._kernels.distributed.coherence_model import Lags, lags_of
from cubesar._kernels.distributed.drifts import drifts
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
# The same for a line of the core, if it has so many pixels. The sensor spreads a quarter of a
# field's power into the line next to it.
_LINE_SHARE, _LONG_LINE = 0.55, 6
# A fringe of fewer radians than this, at the window's edge on the last date, costs no coherence.
_HARMLESS_FRINGE = 0.3
# A window is linked again so many times at most, with less of its fringe each time.
_MOST_TRIES = 3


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
            places = _places(members, box)
            found.members[number] = places.shape[1]
            if places.shape[1] < _LEAST_PIXELS:
                continue
            tilt = _fringe(block, own, plan)
            chain, rates = _link_level(_Job(block, dates, lags, room, plan), places, tilt, core)
            if chain is not None:
                site = _site(chain.power, places, block.scale, (core, own), plan.wanted)
                if site >= 0:
                    _report(
                        chain, (series, dates.days), places[:, site], (number, rates[site]), found
                    )


class _Job(NamedTuple):
    block: Block
    dates: Dates
    lags: list[Lags]
    room: np.ndarray
    plan: Plan


@compiled
def _link_level(
    job: _Job, places: np.ndarray, tilt: tuple[float, float], core: Box
) -> tuple[Chain | None, np.ndarray]:
    """The most coherent linking, and the radians per day that it took from each pixel first.

    A fringe of ``tilt`` by row and by column is tried, and then whatever the linking leaves. A
    border between two motions looks like a fringe too, so none is taken that lowers the coherence.
    """
    series, plan, count = job.block.series, job.plan, places.shape[1]
    pixels, rates = np.empty(count, np.intp), np.zeros(count, np.float32)
    for i in range(count):
        pixels[i] = places[0, i] * series.columns + places[1, i]
    best = link_window(
        Window(series, pixels, rates[:0]), job.dates, job.lags, job.room, plan.false_alarm
    )
    by_row, by_column, is_apart = (
        (0.0, 0.0, False) if best is None else drifts(best, places, core, False)
    )
    if _matters(tilt, job):
        by_row, by_column = tilt
    for _ in range(_MOST_TRIES):
        if not _matters((by_row, by_column), job):
            break
        tried = rates.copy()
        for i in range(count):
            tried[i] += by_row * (places[0, i] - core.top) + by_column * (places[1, i] - core.left)
        other = link_window(
            Window(series, pixels, tried), job.dates, job.lags, job.room, plan.false_alarm
        )
        if other is None or (best is not None and _strength(other) <= _strength(best)):
            break
        best, rates = other, tried
        by_row, by_column, is_apart = drifts(other, places, core, True)
    if is_apart:
        return None, rates
    return best, rates


@compiled
def _matters(tilt: tuple[float, float], job: _Job) -> bool:
    at_edge = (abs(tilt[0]) * job.plan.window[0] + abs(tilt[1]) * job.plan.window[1]) / 2
    return at_edge * abs(job.dates.days[0]) > _HARMLESS_FRINGE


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
def _places(members: np.ndarray, box: Box) -> np.ndarray:
    """The rows and the columns of the members in the block."""
    places, count = np.empty((2, members.size), np.intp), 0
    for i in range(members.shape[0]):
        for j in range(members.shape[1]):
            places[0, count], places[1, count] = box.top + i, box.left + j
            count += members[i, j]
    return places[:, :count]


@compiled
def _fringe(block: Block, own: Box, plan: Plan) -> tuple[float, float]:
    """Radians per day by row and by column, as the pairs of the strides around show them."""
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
    return by_row, rate_gradient(block.products, strides, 1, block.spans) / across


@compiled
def _strength(chain: Chain) -> float:
    return chain.coherence * chain.dates


@compiled
def _site(
    power: np.ndarray,
    places: np.ndarray,
    scale: np.ndarray,
    boxes: tuple[Box, Box],
    wanted: tuple[int, int],
) -> int:
    """Which member reports: the nearest to the stride's middle that is as coherent as most.

    None does, which is −1, unless the core itself has the linked phases.
    """
    (core, own), mean, site, nearest = boxes, 0.0, -1, np.inf
    high, wide = core.bottom - core.top, core.right - core.left
    image = np.full((high, wide), np.nan, np.float32)
    for k in range(power.size):
        i, j = places[0, k], places[1, k]
        mean += power[k] * scale[i, j] / power.size
        if core.top <= i < core.bottom and core.left <= j < core.right:
            image[i - core.top, j - core.left] = power[k] * scale[i, j]
    least = 1 + _CORE_SHARE * (mean - 1)
    if not median_of(image, Box(0, high, 0, wide))[0] > least:
        return -1
    for k in range(power.size):
        i, j = places[0, k], places[1, k]
        if own.top <= i < own.bottom and own.left <= j < own.right:
            row, column = i - core.top, j - core.left
            distance = ((i + 0.5 - own.top) / (own.bottom - own.top) - 0.5) ** 2
            distance += ((j + 0.5 - own.left) / (own.right - own.left) - 0.5) ** 2
            distance += (image[row, column] < mean) - 2 * ((i, j) == wanted)
            # A narrow core may reach into a field, so the pixel's own line must be coherent too.
            line = Box(row, row + 1, 0, wide) if wide >= high else Box(0, high, column, column + 1)
            if distance < nearest and (
                max(high, wide) < _LONG_LINE or median_of(image, line)[0] > _LINE_SHARE * mean
            ):
                site, nearest = k, distance
    return site


@compiled
def _report(
    chain: Chain,
    source: tuple[Series, np.ndarray],
    site: np.ndarray,
    place: tuple[int, float],
    found: Found,
) -> None:
    """Write a window's place in ``found``, with the rate that was taken from its site put back."""
    (series, days), (number, rate) = source, place
    own = series.values[2 * series.dates * (site[0] * series.columns + site[1]) :]
    for date in range(series.dates):
        if own[date] != 0 or own[series.dates + date] != 0:
            found.phase[number, date] = chain.phase[date] + rate * days[date]
            found.variance[number, date] = chain.variance[date]
            found.per_fading[number, date] = chain.per_fading[date]
    found.site[number, 0], found.site[number, 1] = site[0], site[1]
    found.coherence[number], found.looks[number] = chain.coherence, chain.looks
    found.rate_variance[number] = chain.rate_variance
    found.fading_score[number] = chain.fading_score
    found.fading_information[number] = chain.fading_information
    found.fading_prior[number] = chain.fading_prior
