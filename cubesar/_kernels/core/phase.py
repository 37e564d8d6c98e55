"""The phase model, and arithmetic on wrapped phase."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.core.matrix_product import aligned_zeros, multiply

DAYS_PER_YEAR = 365.25
TWO_PI = 2 * np.pi


@dataclass(frozen=True)
class PhaseModel:
    """How the phase of each date responds to velocity and to DEM error.

    Attributes
    ----------
    days
        Days since the first date, increasing.
    wavelength
        Metres.
    height_phase
        Radians per metre of DEM error, for the scene's mean geometry. Zero without baselines.
    pairs
        The (first, second) date indices of the short-span pairs, shaped (2, pairs).
    """

    days: np.ndarray
    wavelength: float
    height_phase: np.ndarray
    pairs: np.ndarray

    @property
    def wavenumber(self) -> float:
        """Radians per metre of displacement."""
        return 4 * np.pi / self.wavelength

    @property
    def years(self) -> np.ndarray:
        """Years since the first date."""
        return self.days / DAYS_PER_YEAR

    @cached_property
    def design(self) -> np.ndarray:
        """Radians per m/yr and per metre of DEM error, each with zero mean, shaped (dates, 2)."""
        columns = np.column_stack([self.wavenumber * self.years, self.height_phase])
        return (columns - columns.mean(axis=0)).astype(np.float32)

    def predict(self, parameters: np.ndarray) -> np.ndarray:
        """The phase, shaped (dates, n), of velocities and DEM errors shaped (2, n)."""
        return self.design[:, :1] * parameters[0] + self.design[:, 1:] * parameters[1]

    def split(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split unwrapped series into least-squares parameters and a residual of zero mean."""
        parameters = combine_dates(np.linalg.pinv(self.design.astype(float)), series)
        residual = series - self.predict(parameters)
        return parameters, residual - sum_dates(residual) / len(residual)


def short_pairs(days: np.ndarray, max_span: float | None = None) -> np.ndarray:
    """All pairs up to ``max_span`` days, and each date with the next two, shaped (2, pairs).

    The neighbours keep the set connected across gaps, and put every pair in a closed loop. The
    default span is three typical intervals.
    """
    if max_span is None:
        max_span = 3.01 * float(np.median(np.diff(days)))
    first, second = np.triu_indices(days.size, 1)
    keep = (second - first <= 2) | (days[second] - days[first] <= max_span)
    return np.array([first[keep], second[keep]])


def central_date(design: np.ndarray) -> int:
    """The best single reference: nearest the middle of the baselines, and then of the time."""
    distance = design / (design.std(axis=0) + 1e-30)
    return int((distance**2 @ [0.25, 1.0]).argmin())


def pair_network(model: PhaseModel, kind: str) -> np.ndarray:
    """The ``short``, ``single``-reference or ``all`` pairs, shaped (2, pairs)."""
    dates = np.arange(model.days.size)
    if kind == "single":
        return np.array([np.full(dates.size, central_date(model.design)), dates])
    return np.array(np.triu_indices(dates.size, 1)) if kind == "all" else model.pairs


def wrap(phase: np.ndarray) -> np.ndarray:
    """Wrap radians to ±π."""
    return phase - TWO_PI * np.rint(phase * (1 / TWO_PI))


def to_phasor(phase: np.ndarray) -> np.ndarray:
    """``exp(1j * phase)`` in single precision; the real sine and cosine are far faster."""
    phase = phase.astype(np.float32, copy=False)
    phasor = np.empty(phase.shape, np.complex64)
    phasor.real, phasor.imag = np.cos(phase), np.sin(phase)
    return phasor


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
    for start in range(0, series.shape[1], 256):
        for row in range(weights.shape[0]):
            total = result[row, start : start + 256]
            for date in range(weights.shape[1]):
                weight, values = weights[row, date], series[date, start : start + 256]
                if weight != 0:
                    for i in range(total.size):
                        total[i] += weight * values[i]
    return result


@compiled
def _multiply(weights: np.ndarray, series: np.ndarray) -> np.ndarray:
    """In batches that stay in the processor's cache."""
    result = np.empty((weights.shape[0], series.shape[1]), np.float32)
    batch = aligned_zeros(len(series) * 256).reshape(-1, 256)
    product = aligned_zeros(len(weights) * 256).reshape(-1, 256)
    for start in range(0, series.shape[1], 256):
        for date in range(series.shape[0]):
            source, target = series[date, start : start + 256], batch[date]
            for i in range(source.size):
                target[i] = source[i]
        multiply(weights, batch, product)
        for row in range(weights.shape[0]):
            source, target = product[row], result[row, start : start + 256]
            for i in range(target.size):
                target[i] = source[i]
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
