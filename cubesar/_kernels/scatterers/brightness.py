"""What its amplitudes say of each pixel: how bright and steady it is, and when it was brighter."""

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.core.grids import Patch, block_sums
from cubesar._kernels.core.records import Record

# The dispersion of clutter: √(4 / π − 1).
_CLUTTER_DISPERSION = 0.523
# A scatterer as strong as its clutter has a dispersion of 0.47, and 1.45 times its amplitude.
_STEADY, _BRIGHT = 0.48, 1.25
# The deviations by which a spell must be brighter than the other dates. About one pixel of clutter
# in fifty has such a spell, which costs only its search.
_SPELL_DEVIATIONS = 3.5


class Brightness(Record):
    """Of calibrated amplitudes: the mean, and the standard deviation over it."""

    amplitude: np.ndarray
    amplitude_dispersion: np.ndarray


class AmplitudeHistory(Record):
    """For each pixel of a block.

    Attributes
    ----------
    promise
        The phase variance in rad² that a bright, steady pixel should have; infinite for the others.
    spell
        The first date of a brighter spell, and the one after its last; both zero without one.
    """

    brightness: Brightness
    promise: np.ndarray
    spell: np.ndarray


def amplitude_history(
    slc: np.ndarray, gain: np.ndarray, block: Patch, cells: Patch
) -> AmplitudeHistory:
    """Of a block and its own ``cells``, given each date's gain."""
    parts = np.ascontiguousarray(slc).view(np.float32)
    mean, dispersion, spell = _histories(parts, (1 / gain).astype(np.float32))
    # The harmonic mean is hardly drawn up by the scatterers among the clutter.
    known = mean > 0
    count, darkness = (block_sums(x, block, cells) for x in (known * 1.0, np.nan_to_num(1 / mean)))
    usual = (count / darkness.clip(1e-30)).ravel()[cells.containing(block.pixels())]
    chosen = (mean > _BRIGHT * usual.reshape(mean.shape)) & (dispersion < _STEADY)
    # Within a tenth of Rice's law.
    promise = dispersion**2 / (1 - (dispersion / _CLUTTER_DISPERSION) ** 2).clip(0.01) ** 0.75
    return AmplitudeHistory(
        brightness=Brightness(amplitude=mean, amplitude_dispersion=dispersion),
        promise=np.where(chosen, promise, np.inf),
        spell=spell,
    )


@compiled
def _histories(parts: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    dates, rows, columns = parts.shape[0], parts.shape[1], parts.shape[2] // 2
    means, dispersions = np.empty((2, rows, columns), np.float32)
    spells, sizes = np.zeros((2, rows, columns), np.int32), np.empty((dates, columns), np.float32)
    for row in range(rows):
        mean, count = np.zeros(columns, np.float32), np.zeros(columns, np.float32)
        for date in range(dates):
            line, size, factor = parts[date, row], sizes[date], scale[date]
            for i in range(columns):
                value = np.sqrt(line[2 * i] * line[2 * i] + line[2 * i + 1] * line[2 * i + 1])
                size[i] = value * factor if value < np.inf else np.float32(0)
            for i in range(columns):
                mean[i] += size[i]
                count[i] += np.float32(size[i] > 0)
        mean /= count
        squares, extremes, where = _excursions(sizes, mean)
        for i in range(columns):
            std = np.sqrt(squares[i] / (count[i] - 1))
            means[row, i], dispersions[row, i] = mean[i], std / mean[i]
            # A spell runs from the path's lowest point to its highest, or from an end to either.
            low, high = where[0, i], where[1, i]
            options = (
                (extremes[1, i], np.int32(0), high),
                (-extremes[0, i], low, np.int32(dates)),
                (extremes[1, i] - extremes[0, i], low, high),
            )
            best = _SPELL_DEVIATIONS * std
            for rise, start, stop in options:
                length = stop - start
                spread = np.sqrt(length * (1 - length / dates))
                if 0 < length < dates and rise > best * spread:
                    best, spells[0, row, i], spells[1, row, i] = rise / spread, start, stop
    return means, dispersions, spells


@compiled
def _excursions(sizes: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sum of squared deviations; and the extremes of their running sum, and where those lie."""
    squares, path = np.zeros(mean.size, np.float32), np.zeros(mean.size, np.float32)
    extremes, where = np.zeros((2, mean.size), np.float32), np.zeros((2, mean.size), np.int32)
    for date in range(len(sizes)):
        size, after = sizes[date], np.int32(date + 1)
        for i in range(mean.size):
            deviation = size[i] - mean[i] if size[i] > 0 else np.float32(0)
            squares[i] += deviation * deviation
            path[i] += deviation
        for side, sign in enumerate((np.float32(-1), np.float32(1))):
            extreme, place = extremes[side], where[side]
            for i in range(mean.size):
                is_beyond = sign * path[i] > sign * extreme[i]
                place[i] = after if is_beyond else place[i]
                extreme[i] = path[i] if is_beyond else extreme[i]
    return squares, extremes, where
