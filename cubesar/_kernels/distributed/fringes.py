"""The fringe that steep motion lays across a window, where no field has taken it out.

Pairs of one interval show a gradient of velocity without aliasing, and longer ones refine it.
"""

import numpy as np

from cubesar._kernels.core.compiled import compiled, vectorised
from cubesar._kernels.distributed.boxes import Box
from cubesar._kernels.distributed.samples import Series

# Each kind of pair spans so many times the dates of the one before.
_LAG_STEP = 3
# Pairs count if their span is within this share of the usual one of their kind.
_SAME_SPAN = 0.3
# A kind of pair shows a gradient if its sum stands so many deviations out of the noise. The
# gradient must stand out further, since every window is tested.
_SEEN_DEVIATIONS, _SURE_DEVIATIONS = 2.5, 4.0


def pair_kinds(days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each kind's count of intervals, its usual span in days, and the weights of its pairs."""
    lags = _LAG_STEP ** np.arange(int(np.log(max(days.size / 2, 1)) / np.log(_LAG_STEP)) + 1)
    spans, weights = np.empty(lags.size), np.zeros((lags.size, -(-days.size // 32) * 32), "f4")
    for kind, lag in enumerate(lags):
        own = days[lag:] - days[:-lag]
        spans[kind] = np.median(own)
        weights[kind, : own.size] = np.abs(own / spans[kind] - 1) < _SAME_SPAN
    return lags, spans, weights


@vectorised
def fringe_products(
    series: Series,
    scale: np.ndarray,
    stride: tuple[int, int],
    lags: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The pairs of each stride times the conjugates of those above, and of those to the left.

    Pixels count by their ``scale``. The result is shaped (rows, columns, axes, kinds, 3): the real
    and the imaginary part of the sum over pairs, and the sum of their squares.
    """
    rows, columns = -(-series.rows // stride[0]), -(-series.columns // stride[1])
    found = np.zeros((rows, columns, 2, lags.size, 3), np.float32)
    width, values = np.uintp(weights.shape[1]), series.values
    above = pairs = np.zeros((columns, lags.size, 2, weights.shape[1]), np.float32)
    for row in range(rows):
        above, pairs = pairs, np.zeros(pairs.shape, np.float32)
        for i in range(row * stride[0], min((row + 1) * stride[0], series.rows)):
            for j in range(series.columns):
                real = np.uintp(2 * series.dates * (i * series.columns + j))
                imag, own, factor = real + np.uintp(series.dates), j // stride[1], scale[i, j]
                for kind in range(lags.size):
                    lag = np.uintp(lags[kind])
                    for t in range(width):
                        x, y = factor * values[real + t], factor * values[imag + t]
                        u, v = values[real + lag + t], values[imag + lag + t]
                        pairs[own, kind, 0, t] += u * x + v * y
                        pairs[own, kind, 1, t] += v * x - u * y
        for column in range(columns):
            _products(pairs[column], above[column], weights, found[row, column, 0])
            if column:
                _products(pairs[column], pairs[column - 1], weights, found[row, column, 1])
    return found


@vectorised
def _products(own: np.ndarray, other: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    for kind in range(len(own)):
        real = imag = square = np.float32(0)
        for t in range(own.shape[2]):
            x, y, u, v = own[kind, 0, t], own[kind, 1, t], other[kind, 0, t], other[kind, 1, t]
            counts = weights[kind, t] > 0
            along = x * u + y * v if counts else np.float32(0)
            across = y * u - x * v if counts else np.float32(0)
            real, imag, square = real + along, imag + across, square + along**2 + across**2
        sums[kind, 0], sums[kind, 1], sums[kind, 2] = real, imag, square


@compiled
def rate_gradient(products: np.ndarray, strides: Box, axis: int, spans: np.ndarray) -> float:
    """Radians per day from one stride to the next in a box of strides; zero unless it is sure."""
    gradient, information = 0.0, 0.0
    for kind in range(spans.size):
        total, square = 0j, 0.0
        for i in range(strides.top + (axis == 0), strides.bottom):
            for j in range(strides.left + (axis == 1), strides.right):
                total += complex(products[i, j, axis, kind, 0], products[i, j, axis, kind, 1])
                square += products[i, j, axis, kind, 2]
        power = total.real**2 + total.imag**2
        # Its cycles are safe only if the shorter pairs have foretold its phase within a radian.
        if power <= _SEEN_DEVIATIONS**2 * square or (kind and information < spans[kind] ** 2):
            break
        misfit = np.arctan2(total.imag, total.real) - gradient * spans[kind]
        misfit -= 2 * np.pi * np.rint(misfit / (2 * np.pi))
        weight = 2 * power / square * spans[kind] ** 2
        information += weight
        gradient += misfit / spans[kind] * weight / information
    return gradient if gradient**2 * information > _SURE_DEVIATIONS**2 else 0.0
