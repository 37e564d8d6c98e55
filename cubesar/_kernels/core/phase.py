"""Arithmetic on wrapped phase and over dates, and the choice of pairs."""

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.core.matrix_product import aligned_zeros, multiply

DAYS_PER_YEAR = 365.25
TWO_PI = 2 * np.pi
# The median of the absolute value of a unit Gaussian.
MEDIAN_DEVIATION = 0.6745
# Three typical intervals put each pair in several loops; the rest allows for the time of day.
_SHORT_SPAN = 3.01
# Columns are combined in batches that stay in the processor's cache.
_BATCH = 256
# The odd polynomial of least largest error, 4 · 10⁻⁸, for arctan from 0 to 1; highest first.
_ARCTANGENT = (
    *(-0.004054539, 0.021862879, -0.055912256, 0.096421964),
    *(-0.139086316, 0.199465668, -0.33329861, 0.999999336),
)


def short_pairs(days: np.ndarray, max_span: float | None = None) -> np.ndarray:
    """All pairs up to ``max_span`` days, and each date with the next two, shaped (2, pairs).

    The neighbours keep the set connected across gaps, and put every pair in a closed loop. The
    default span is three typical intervals.
    """
    if max_span is None:
        max_span = _SHORT_SPAN * float(np.median(np.diff(days)))
    first, second = np.triu_indices(days.size, 1)
    keep = (second - first <= 2) | (days[second] - days[first] <= max_span)
    return np.array([first[keep], second[keep]])


def central_date(time: np.ndarray, baseline: np.ndarray) -> int:
    """The best single reference, for times and baselines of zero mean: the nearest to both.

    Distances are in standard deviations. Time counts half, by judgement: a long baseline
    decorrelates all but ideal points. The choice moves no series, which starts at the first date.
    """
    both = np.column_stack([time, baseline])
    distance = both / (both.std(axis=0) + 1e-30)
    return int((distance**2 @ [0.5**2, 1.0]).argmin())


def wrap(phase: np.ndarray) -> np.ndarray:
    """Wrap radians to ±π."""
    return phase - TWO_PI * np.rint(phase * (1 / TWO_PI))


def to_phasor(phase: np.ndarray) -> np.ndarray:
    """``exp(1j * phase)`` in single precision; the real sine and cosine are far faster."""
    phase = phase.astype(np.float32, copy=False)
    phasor = np.empty(phase.shape, np.complex64)
    phasor.real, phasor.imag = np.cos(phase), np.sin(phase)
    return phasor


def phase_of(phasors: np.ndarray) -> np.ndarray:
    """``np.angle`` of finite values to 10⁻⁶ rad, by a series that vectorises as libm does not."""
    parts = np.ascontiguousarray(phasors, np.complex64).view(np.float32).ravel()
    return _phase_of(parts).reshape(phasors.shape)


def unit_phasors(slc: np.ndarray, phase: np.ndarray | None = None) -> np.ndarray:
    """Samples shaped (dates, n), scaled to one and less ``phase``. No data becomes zero."""
    samples = np.array(slc, np.complex64, order="C")
    _normalise(samples.view(np.float32).ravel())
    if phase is not None:
        _turn_back(samples.view(np.float32).ravel(), np.asarray(phase, np.float32).ravel())
    return samples


def combine_dates(weights: np.ndarray, series: np.ndarray) -> np.ndarray:
    """``weights @ series``, rounded the same way whichever columns share the array."""
    weights, series = (np.ascontiguousarray(x, np.float32) for x in (weights, series))
    # Only a matter of speed: the plain loop skips zeros.
    is_dense = len(weights) >= 4 and np.count_nonzero(weights) > weights.size / 5
    return (_multiply if is_dense else _combine)(weights, series)


def sum_dates(series: np.ndarray) -> np.ndarray:
    """The sum over dates, rounded as in `combine_dates`."""
    return combine_dates(np.ones((1, len(series))), series)[0]


@compiled
def cosine_and_sine(turns: float) -> tuple[np.float32, np.float32]:
    """Of 2π times ``turns``, to 10⁻⁶. A series in half the angle vectorises; libm's do not."""
    half = np.float32(np.pi) * np.float32(turns - np.rint(turns))
    square = half * half
    sine, cosine = np.float32(1), np.float32(1)
    for order in (10, 8, 6, 4, 2):
        sine = np.float32(1) - sine * square * np.float32(1 / (order * (order + 1)))
        cosine = np.float32(1) - cosine * square * np.float32(1 / (order * (order - 1)))
    sine *= half
    return cosine * cosine - sine * sine, np.float32(2) * sine * cosine


@compiled
def angle_of(real: np.float32, imag: np.float32) -> np.float32:
    """As `phase_of`, for one value."""
    ratio = min(abs(real), abs(imag)) / max(abs(real), abs(imag), np.float32(1e-37))
    angle, square = np.float32(0), ratio * ratio
    for coefficient in _ARCTANGENT:
        angle = angle * square + np.float32(coefficient)
    angle *= ratio
    angle = np.float32(np.pi / 2) - angle if abs(imag) > abs(real) else angle
    angle = np.float32(np.pi) - angle if real < 0 else angle
    return -angle if imag < 0 else angle


@compiled
def _phase_of(parts: np.ndarray) -> np.ndarray:
    phase = np.empty(parts.size // 2, np.float32)
    for i in range(phase.size):
        phase[i] = angle_of(parts[2 * i], parts[2 * i + 1])
    return phase


@compiled
def _normalise(parts: np.ndarray) -> None:
    for i in range(parts.size // 2):
        real, imag = parts[2 * i], parts[2 * i + 1]
        scale = np.float32(1) / np.sqrt(real * real + imag * imag)
        valid = (scale > 0) & (scale < np.inf)
        parts[2 * i] = real * scale if valid else np.float32(0)
        parts[2 * i + 1] = imag * scale if valid else np.float32(0)


@compiled
def _turn_back(parts: np.ndarray, phase: np.ndarray) -> None:
    for i in range(phase.size):
        cosine, sine = cosine_and_sine(phase[i] * np.float32(1 / TWO_PI))
        real, imag = parts[2 * i], parts[2 * i + 1]
        parts[2 * i], parts[2 * i + 1] = real * cosine + imag * sine, imag * cosine - real * sine


@compiled
def _combine(weights: np.ndarray, series: np.ndarray) -> np.ndarray:
    result = np.zeros((weights.shape[0], series.shape[1]), np.float32)
    for start in range(0, series.shape[1], _BATCH):
        for row in range(weights.shape[0]):
            total = result[row, start : start + _BATCH]
            for date in range(weights.shape[1]):
                weight, values = weights[row, date], series[date, start : start + _BATCH]
                if weight != 0:
                    for i in range(total.size):
                        total[i] += weight * values[i]
    return result


@compiled
def _multiply(weights: np.ndarray, series: np.ndarray) -> np.ndarray:
    result = np.empty((weights.shape[0], series.shape[1]), np.float32)
    batch = aligned_zeros(len(series) * _BATCH).reshape(-1, _BATCH)
    product = aligned_zeros(len(weights) * _BATCH).reshape(-1, _BATCH)
    for start in range(0, series.shape[1], _BATCH):
        for date in range(series.shape[0]):
            source, target = series[date, start : start + _BATCH], batch[date]
            for i in range(source.size):
                target[i] = source[i]
        multiply(weights, batch, product)
        for row in range(weights.shape[0]):
            source, target = product[row], result[row, start : start + _BATCH]
            for i in range(target.size):
                target[i] = source[i]
    return result


@compiled
def amplitudes(samples: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Of some columns of samples; zero without data."""
    result = np.empty((samples.shape[0], index.size), np.float32)
    for date in range(samples.shape[0]):
        for i in range(index.size):
            sample = samples[date, np.uintp(index[i])]
            size = np.sqrt(sample.real * sample.real + sample.imag * sample.imag)
            result[date, i] = size if size < np.inf else 0
    return result


@compiled
def arc_phasors(phasors: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The phasors of the second points relative to the first."""
    result = np.empty((phasors.shape[0], first.size), np.complex64)
    for date in range(phasors.shape[0]):
        line = phasors[date]
        for arc in range(first.size):
            result[date, arc] = line[np.uintp(second[arc])] * line[np.uintp(first[arc])].conjugate()
    return result
