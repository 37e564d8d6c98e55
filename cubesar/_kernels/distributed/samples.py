"""The samples of a block by pixel, and the coherence matrix of a window."""

from typing import NamedTuple

import numpy as np

from cubesar._kernels.core.compiled import compiled, vectorised
from cubesar._kernels.core.matrix_product import add_product
from cubesar._kernels.core.phase import TWO_PI, cosine_and_sine
from cubesar._kernels.distributed.matrices import zeros

# Whole vectors are read, so the last pixel needs room after it: more than any matrix is wide.
_SPARE = 128
# So many pixels at a time stay in the processor's first cache.
_BATCH = 32


class Series(NamedTuple):
    """Flat ``values``: pixel after pixel, the real parts of all dates and then the imaginary."""

    values: np.ndarray
    dates: int
    rows: int
    columns: int


class Sample(NamedTuple):
    """The parts of a sample coherence matrix. Dates without data have rows of zeros."""

    real: np.ndarray
    imag: np.ndarray


@compiled
def series_of(slc: np.ndarray, known: np.ndarray) -> Series:
    """Of a block, less any radians that are ``known``. No data becomes zero."""
    dates, rows, columns = slc.shape
    series = Series(np.zeros(2 * slc.size + _SPARE + dates, np.float32), dates, rows, columns)
    lines = np.empty((2 * dates, columns), np.float32)
    for row in range(rows):
        for date in range(dates):
            source, reals, imags = slc[date, row], lines[date], lines[dates + date]
            for i in range(columns):
                x, y = source[i].real, source[i].imag
                has_data = x * x + y * y < np.inf
                reals[i] = x if has_data else np.float32(0)
                imags[i] = y if has_data else np.float32(0)
            if known.size:
                _turn_back(reals, imags, known[date, row])
        target = series.values[2 * dates * columns * row :]
        for i in range(columns):
            first = np.uintp(2 * dates * i)
            for k in range(np.uintp(2 * dates)):
                target[first + k] = lines[k, i]
    return series


@compiled
def _turn_back(reals: np.ndarray, imags: np.ndarray, phase: np.ndarray) -> None:
    for i in range(reals.size):
        cosine, sine = cosine_and_sine(phase[i] * np.float32(1 / TWO_PI))
        x, y = reals[i], imags[i]
        reals[i], imags[i] = x * cosine + y * sine, y * cosine - x * sine


@vectorised
def gather(series: Series, pixels: np.ndarray, first: int, room: np.ndarray) -> np.ndarray:
    """Some pixels from a ``first`` date on, as two rows each, in the ``room`` that is given.

    The rows run on beyond a ministack's dates, with values that must not count.
    """
    width, values = np.uintp(room.shape[1]), series.values
    for i in range(pixels.size):
        real = np.uintp(2 * series.dates * pixels[i] + first)
        imag = real + np.uintp(series.dates)
        for j in range(width):
            room[2 * i, j], room[2 * i + 1, j] = values[real + j], values[imag + j]
    return room[: 2 * pixels.size]


@compiled
def remove_rates(rows: np.ndarray, rates: np.ndarray, days: np.ndarray) -> None:
    """Take each pixel's own radians per day out of gathered rows. The days are padded."""
    phase = np.empty(days.size, np.float32)
    for i in range(rates.size):
        for j in range(days.size):
            phase[j] = rates[i] * days[j]
        _turn_back(rows[2 * i], rows[2 * i + 1], phase)


@vectorised
def sample_coherence(rows: np.ndarray, size: int) -> Sample:
    """Of gathered rows.

    For z = x + iy, the one real product (x + y) · xᵀ + (y − x) · yᵀ holds the real part of z · zᴴ
    as its symmetric part, and the imaginary part as the rest.
    """
    width = rows.shape[1]
    both, scale = zeros(width, width), np.zeros(width, np.float32)
    mixed = np.empty((2 * _BATCH, width), np.float32)
    for first in range(0, len(rows), 2 * _BATCH):
        batch = rows[first : first + 2 * _BATCH]
        for i in range(len(batch) // 2):
            real, imag = np.uintp(2 * i), np.uintp(2 * i + 1)
            for j in range(np.uintp(width)):
                x, y = batch[real, j], batch[imag, j]
                mixed[real, j], mixed[imag, j] = x + y, y - x
        add_product(mixed[: len(batch)].T, batch, both[:size])
    for i in range(size):
        scale[i] = np.float32(1) / np.sqrt(2 * both[i, i]) if both[i, i] > 0 else 0
    return _normalised(both, scale, size)


@vectorised
def _normalised(both: np.ndarray, scale: np.ndarray, size: int) -> Sample:
    width = len(both)
    real, imag = zeros(width, width), zeros(width, width)
    mirrored = zeros(width, width)
    for i in range(size):
        for j in range(size):
            mirrored[i, j] = both[j, i]
    for i in range(size):
        own = scale[i]
        for j in range(width):
            lower = both[i, j]
            real[i, j] = (lower + mirrored[i, j]) * (own * scale[j])
            imag[i, j] = (lower - mirrored[i, j]) * (own * scale[j])
        real[i, i] = own > 0
    return Sample(real, imag)


@vectorised
def compress(rows: np.ndarray, phase: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The compressed image Σ w · z · exp(−iθ) of gathered rows. Unused dates have no weight."""
    cosine, sine = np.empty(phase.size, np.float32), np.empty(phase.size, np.float32)
    for j in range(phase.size):
        x, y = cosine_and_sine(phase[j] * np.float32(1 / TWO_PI))
        cosine[j], sine[j] = x * weights[j], y * weights[j]
    image = np.empty(len(rows) // 2, np.complex64)
    for i in range(image.size):
        x = y = np.float32(0)
        for j in range(phase.size):
            x += rows[2 * i, j] * cosine[j] + rows[2 * i + 1, j] * sine[j]
            y += rows[2 * i + 1, j] * cosine[j] - rows[2 * i, j] * sine[j]
        image[i] = complex(x, y)
    return image
