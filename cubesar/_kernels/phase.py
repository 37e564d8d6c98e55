"""The phase model, and arithmetic on wrapped phase."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cubesar._kernels.compiled import compiled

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


def unit_phasors(slc: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Samples shaped (dates, n), scaled to one and less ``phase``. No data becomes zero."""
    phase = np.ascontiguousarray(phase, np.float32)
    samples = np.ascontiguousarray(slc, np.complex64).view(np.float32)
    rotated = _rotate(samples.ravel(), np.cos(phase).ravel(), np.sin(phase).ravel())
    return rotated.view(np.complex64).reshape(slc.shape)


def combine_dates(weights: np.ndarray, series: np.ndarray) -> np.ndarray:
    """``weights @ series``, rounded the same way whichever columns share the array."""
    weights, series = (np.ascontiguousarray(x, np.float32) for x in (weights, series))
    is_dense = len(weights) >= 8 and np.count_nonzero(weights) > weights.size / 2
    return (_multiply if is_dense else _combine)(weights, series)


def sum_dates(series: np.ndarray) -> np.ndarray:
    """The sum over dates, rounded as in `combine_dates`."""
    return combine_dates(np.ones((1, len(series))), series)[0]


@compiled
def _rotate(samples: np.ndarray, cosine: np.ndarray, sine: np.ndarray) -> np.ndarray:
    result = np.empty_like(samples)
    for i in range(cosine.size):
        real, imag = samples[2 * i], samples[2 * i + 1]
        scale = np.float32(1) / np.sqrt(real * real + imag * imag)
        valid = (scale > 0) & (scale < np.inf)
        real = real * scale if valid else np.float32(0)
        imag = imag * scale if valid else np.float32(0)
        result[2 * i] = real * cosine[i] + imag * sine[i]
        result[2 * i + 1] = imag * cosine[i] - real * sine[i]
    return result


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
    """By BLAS, in products that all have one shape."""
    result = np.empty((weights.shape[0], series.shape[1]), np.float32)
    batch = np.zeros((series.shape[0], 256), np.float32)
    product = np.empty((weights.shape[0], 256), np.float32)
    for start in range(0, series.shape[1], 256):
        for date in range(series.shape[0]):
            source, target = series[date, start : start + 256], batch[date]
            for i in range(source.size):
                target[i] = source[i]
        np.dot(weights, batch, product)
        for row in range(weights.shape[0]):
            source, target = product[row], result[row, start : start + 256]
            for i in range(target.size):
                target[i] = source[i]
    return result
