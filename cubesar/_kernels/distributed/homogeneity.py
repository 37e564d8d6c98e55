"""Which pixels of a window are statistically homogeneous with its middle.

Two figures are compared, as logarithms: the mean intensity, and the mean square change of amplitude
from date to date, or flicker. Flicker tells fields apart that are equally bright and differ in
coherence. Correlated dates make both scatter far more than the count of dates suggests, so their
scatter is measured, between close pixels of the window.
"""

from typing import NamedTuple

import numpy as np

from cubesar._kernels.core.compiled import compiled, vectorised

# The geometric mean of the difference of two unit Gaussians: √2 · exp(−(γ + ln 2) / 2).
_GEOMETRIC_DIFFERENCE = 0.7493
# Figures that differ by less than this share are equal. Without amplitude, all are.
_LEAST_SCATTER = 0.02
# Amplitude that flickers by less than this share of the intensity is steady.
_STEADY = 0.01
# A pixel is bright so many deviations above the middle. Speckle gives one in a thousand at most.
_BRIGHT_DEVIATIONS = 4.0
# The variance of a median over that of a mean, for pixels of which two make one look.
_OF_MEDIAN = np.pi


class Box(NamedTuple):
    """Rows and columns of a block."""

    top: int
    bottom: int
    left: int
    right: int


class Amplitudes(NamedTuple):
    """What the test knows of each pixel.

    Attributes
    ----------
    figures
        The logarithms of intensity and of flicker, shaped (2, rows, columns); NaN without data.
    differences, counts
        The sums of the logarithms of each figure's differences to two pixels close by, and how
        many those are.
    """

    figures: np.ndarray
    differences: np.ndarray
    counts: np.ndarray

    @property
    def is_steady(self) -> np.ndarray:
        """Where the amplitude hardly changes, as that of a strong point or of a unit phasor."""
        return self.figures[1] - self.figures[0] < np.log(2 * _STEADY)


def amplitudes_of(slc: np.ndarray, apart: tuple[int, int]) -> Amplitudes:
    """Of a block. Pixels that are so many rows or columns ``apart`` have speckle of their own."""
    figures = np.log(_intensity_and_flicker(np.ascontiguousarray(slc).view(np.float32)))
    differences, counts = np.zeros_like(figures), np.zeros(figures.shape[1:], np.float32)
    for axis, lag in enumerate(apart):
        early, late = ((..., x, *[slice(None)] * (1 - axis)) for x in (np.s_[:-lag], np.s_[lag:]))
        difference = np.log(np.abs(figures[late] - figures[early]) + np.float32(1e-4))
        known = np.isfinite(difference[0])
        differences[early] += np.where(known, difference, np.float32(0))
        counts[early] += known
    return Amplitudes(figures, differences, counts)


@compiled
def _intensity_and_flicker(parts: np.ndarray) -> np.ndarray:
    rows, columns = parts.shape[1], parts.shape[2] // 2
    found = np.empty((2, rows, columns), np.float32)
    for row in range(rows):
        power, change, count, before = np.zeros((4, columns), np.float32)
        for date in range(len(parts)):
            line = parts[date, row]
            for i in range(columns):
                square = line[2 * i] * line[2 * i] + line[2 * i + 1] * line[2 * i + 1]
                has_data = (square > 0) & (square < np.inf)
                size = np.sqrt(square) if has_data else before[i]
                step = size - before[i] if before[i] > 0 else np.float32(0)
                power[i] += square if has_data else np.float32(0)
                change[i] += step * step
                count[i] += np.float32(has_data)
                before[i] = size
        for i in range(columns):
            mean = power[i] / count[i] if count[i] > 1 else np.nan
            found[0, row, i], found[1, row, i] = mean, change[i] / (count[i] - 1) + _STEADY * mean
    return found


@compiled
def homogeneous(
    amplitudes: Amplitudes, window: Box, core: Box, deviations: float
) -> tuple[np.ndarray, float]:
    """The members of a window, and the logarithm of the intensity above which a pixel is bright.

    Members lie within so many deviations of the ``core``'s median in both figures. No member is
    next to a bright pixel, which lights it.
    """
    figures, shape = amplitudes.figures, (window.bottom - window.top, window.right - window.left)
    members, lit = np.ones(shape, np.bool_), np.zeros(shape, np.bool_)
    count, bright = _sum(amplitudes.counts, window), np.inf
    for which in range(2):
        middle, pixels = median_of(figures[which], core)
        scatter = np.exp(_sum(amplitudes.differences[which], window) / max(count, 1.0))
        scatter = max(scatter / _GEOMETRIC_DIFFERENCE, _LEAST_SCATTER)
        scatter *= np.sqrt(1 + _OF_MEDIAN / max(pixels, 1))
        if which == 0:
            bright = middle + _BRIGHT_DEVIATIONS * scatter
        for i in range(shape[0]):
            line = figures[which, window.top + i, window.left : window.right]
            for j in range(shape[1]):
                members[i, j] &= abs(line[j] - middle) < deviations * scatter
                if which == 0 and line[j] > bright:
                    lit[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2] = True
    return members & ~lit, bright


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
    return (lower + upper) / 2


@compiled
def _sum(image: np.ndarray, box: Box) -> float:
    total = np.float32(0)
    for i in range(box.top, box.bottom):
        for value in image[i, box.left : box.right]:
            total += value
    return total
