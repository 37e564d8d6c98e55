"""Band-limited interpolation of complex lines and images, followed by a phase rotation.

The kernels pass a band about zero frequency. To centre one on a carrier, take the carrier out of
the data first, and add it to the cycles.
"""

import numpy as np

from cubesar._kernels.core.compiled import vectorised
from cubesar._kernels.core.phase import cosine_and_sine

# Over the seven eighths of the band that radars fill, this Kaiser-windowed sinc errs by 4.4 % at
# the worst frequency and fraction. With 8 taps no beta that was tried did better than 23 %.
TAPS, _KAISER_BETA = 16, 3.2
# Rounding a position to these turns the phase at the band's edge by at most 0.003 rad.
_FRACTIONS = 512


def _table() -> np.ndarray:
    """Weights by fraction, each twice, for the real and the imaginary part."""
    lag = np.arange(TAPS) - (TAPS // 2 - 1) - np.linspace(0, 1, _FRACTIONS + 1)[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt((1 - (2 * lag / TAPS) ** 2).clip(0)))
    weights = np.sinc(lag) * window / np.i0(_KAISER_BETA)
    return np.repeat(weights, 2, axis=1).astype(np.float32)


WEIGHTS = _table()
_REAL = np.tile(np.array([1, 0], np.float32), TAPS)


@vectorised
def resample_line(
    source: np.ndarray, positions: np.ndarray, cycles: np.ndarray, target: np.ndarray
) -> None:
    """Set target[i] = exp(2πi cycles[i]) Σ source[n] w(n − positions[i]), for the windowed sinc w.

    Real and imaginary parts are interleaved. The target is zero where w would leave the source.
    """
    last = source.size // 2 - TAPS
    for i in range(positions.size):
        whole = np.floor(positions[i])
        start = int(whole) - (TAPS // 2 - 1)
        real = both = np.float32(0)
        if 0 <= start <= last:
            first, row = np.uintp(2 * start), np.uintp((positions[i] - whole) * _FRACTIONS + 0.5)
            for tap in range(np.uintp(2 * TAPS)):
                term = source[first + tap] * WEIGHTS[row, tap]
                real += term * _REAL[tap]
                both += term
        target[2 * i], target[2 * i + 1] = real, both - real
    rotate_phase(target, cycles)


@vectorised
def resample_image(
    source: np.ndarray, rows: np.ndarray, columns: np.ndarray, cycles: np.ndarray
) -> np.ndarray:
    """As `resample_line`, at finite positions in two dimensions."""
    target = np.zeros((rows.shape[0], 2 * rows.shape[1]), np.float32)
    sums = np.empty(2 * TAPS, np.float32)
    for y in range(rows.shape[0]):
        for x in range(rows.shape[1]):
            row, column = np.floor(rows[y, x]), np.floor(columns[y, x])
            top, left = int(row) - (TAPS // 2 - 1), int(column) - (TAPS // 2 - 1)
            if not (0 <= top <= len(source) - TAPS and 0 <= left <= source.shape[1] // 2 - TAPS):
                continue
            down = np.uintp((rows[y, x] - row) * _FRACTIONS + 0.5)
            across = np.uintp((columns[y, x] - column) * _FRACTIONS + 0.5)
            for tap in range(np.uintp(2 * TAPS)):
                total = np.float32(0)
                for line in range(TAPS):
                    value = source[np.uintp(top + line), np.uintp(2 * left) + tap]
                    total += value * WEIGHTS[down, 2 * line]
                sums[tap] = total
            real = both = np.float32(0)
            for tap in range(np.uintp(2 * TAPS)):
                term = sums[tap] * WEIGHTS[across, tap]
                real += term * _REAL[tap]
                both += term
            target[y, 2 * x], target[y, 2 * x + 1] = real, both - real
        rotate_phase(target[y], cycles[y])
    return target


@vectorised
def rotate_phase(line: np.ndarray, cycles: np.ndarray) -> None:
    """Multiply by ``exp(2πi cycles)``."""
    for i in range(cycles.size):
        cosine, sine = cosine_and_sine(cycles[i])
        real, imag = line[2 * i], line[2 * i + 1]
        line[2 * i], line[2 * i + 1] = real * cosine - imag * sine, real * sine + imag * cosine
