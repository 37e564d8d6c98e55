"""Rectangles of an image, and their sums and medians."""

from typing import NamedTuple

import numpy as np

from cubesar._kernels.core.compiled import compiled, vectorised


class Box(NamedTuple):
    """The first row and column, and those after the last."""

    top: int
    bottom: int
    left: int
    right: int


@compiled
def median_of(image: np.ndarray, box: Box) -> tuple[float, int]:
    """Of the finite values in a box, and their count."""
    values, count = np.empty((box.bottom - box.top) * (box.right - box.left), np.float32), 0
    for i in range(box.top, box.bottom):
        for j in range(box.left, box.right):
            values[count] = image[i, j]
            count += np.isfinite(image[i, j])
    return (_median(values[:count]) if count else np.nan), count


@vectorised
def _median(values: np.ndarray) -> float:
    """By counting, which for a few dozen values is quicker than sorting them."""
    lower, upper = np.float32(np.inf), np.float32(np.inf)
    for value in values:
        rank = np.int32(0)
        for j in range(values.size):
            rank += np.int32(values[j] <= value)
        lower = min(lower, value) if 2 * rank >= values.size else lower
        upper = min(upper, value) if 2 * rank > values.size else upper
    return float(lower + upper) / 2


@vectorised
def sum_over(image: np.ndarray, box: Box) -> float:
    """Of the values in a box."""
    total = np.float32(0)
    for i in range(box.top, box.bottom):
        for value in image[i, box.left : box.right]:
            total += value
    return float(total)
