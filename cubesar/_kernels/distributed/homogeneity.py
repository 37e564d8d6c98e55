"""Which pixels of a window are statistically homogeneous with its middle.

Two figures are compared, as logarithms: the mean intensity, and the mean square change of amplitude
from date to date, or flicker. Flicker tells fields apart that are equally bright and differ in
coherence. Correlated dates make both scatter far more than the count of dates suggests, so their
scatter is measured, between close pixels of the window.
"""

from typing import NamedTuple

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.distributed.boxes import Box, median_of, sum_over

# The geometric mean of the difference of two unit Gaussians: √2 · exp(−(γ + ln 2) / 2).
_GEOMETRIC_DIFFERENCE = 0.7493
# Figures that differ by less than this share are equal. Without amplitude, all are.
_LEAST_SCATTER = 0.02
# Amplitude that flickers by less than this share of the intensity is steady.
_STEADY = 0.01
# A pixel is bright so many deviations above the middle. Speckle gives one in a thousand at most.
# In a town the points themselves widen the scatter, so six times the intensity is always bright.
_BRIGHT_DEVIATIONS, _ALWAYS_BRIGHT = 4.0, np.log(6)
# The variance of a median over that of a mean, for pixels of which two make one look.
_OF_MEDIAN = np.pi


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
        size = np.empty(columns, np.float32)
        for date in range(len(parts)):
            line = parts[date, row]
            for i in range(columns):
                value = np.sqrt(line[2 * i] * line[2 * i] + line[2 * i + 1] * line[2 * i + 1])
                size[i] = value if value < np.inf else np.float32(0)
            for i in range(columns):
                power[i] += size[i] * size[i]
                count[i] += np.float32(size[i] > 0)
            for i in range(columns):
                now, last = size[i], before[i]
                step = (now - last) * np.float32(min(now, last) > 0)
                change[i] += step * step
                before[i] = now + last * np.float32(now == 0)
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
    members = np.full(shape, True)
    count, bright = sum_over(amplitudes.counts, window), np.inf
    for which in range(2):
        middle, pixels = median_of(figures[which], core)
        scatter = np.exp(sum_over(amplitudes.differences[which], window) / max(count, 1.0))
        scatter = max(scatter / _GEOMETRIC_DIFFERENCE, _LEAST_SCATTER)
        scatter *= np.sqrt(1 + _OF_MEDIAN / max(pixels, 1))
        if which == 0:
            bright = middle + min(_BRIGHT_DEVIATIONS * scatter, _ALWAYS_BRIGHT)
        for i in range(shape[0]):
            line = figures[which, window.top + i, window.left : window.right]
            for j in range(shape[1]):
                members[i, j] &= abs(line[j] - middle) < deviations * scatter
                if which == 0 and line[j] > bright:
                    for row in range(max(i - 1, 0), min(i + 2, shape[0])):
                        for column in range(max(j - 1, 0), min(j + 2, shape[1])):
                            members[row, column] = False
    return members, bright
