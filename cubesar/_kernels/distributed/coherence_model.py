"""The model that a sample coherence matrix is drawn towards.

Two dates Δt apart have the coherence u₁ · u₂ · (lasting + passing · exp(−Δt / τ)). The loading u
of a date is one, unless snow, rain or missing samples make it plainly less coherent than the rest.
"""

from typing import NamedTuple

import numpy as np

from cubesar._kernels.core.compiled import compiled, vectorised
from cubesar._kernels.distributed.matrices import applied, inner, row_products, zeros

# The times τ that are tried run from half an interval to half the span, in this many steps.
_TIMES = 7
# Some of every date's power counts as noise, so that the matrix can be inverted.
_MOST_COHERENCE = 0.98
# A loading counts as less than one beyond this share of the usual one, which noise seldom gives.
_PLAIN_LOADING = 0.8
# The chance of a lasting part where there is none. Less would flag good fields in short stacks.
_FALSE_LASTING = 0.01


class Lags(NamedTuple):
    """What the dates of a ministack give every window, as padded matrices.

    Attributes
    ----------
    days
        From the date of each column to that of each row.
    weights
        Of the pairs in the fit. There are few short ones, which would otherwise count for nothing.
    times, decays
        Each τ in days, and its exp(−Δt / τ).
    """

    size: int
    days: np.ndarray
    weights: np.ndarray
    times: np.ndarray
    decays: np.ndarray


class Model(NamedTuple):
    """The coherence, the part of it that is ``passing``, and that part's ``time`` τ in days."""

    coherence: np.ndarray
    lasting: float
    passing: np.ndarray
    time: float
    loading: np.ndarray


@compiled
def lags_of(days: np.ndarray, width: int) -> Lags:
    """For two dates or more."""
    size, span = days.size, days[-1] - days[0]
    shortest = span / (size - 1) / 2
    signed, weights = zeros(width, width), zeros(width, width)
    times, decays = np.empty(_TIMES), np.zeros((_TIMES, width, width), np.float32)
    for k in range(_TIMES):
        times[k] = shortest * (span / 2 / shortest) ** (k / (_TIMES - 1))
        for i in range(size):
            for j in range(size):
                signed[i, j] = days[i] - days[j]
                weights[i, j] = 1 / abs(i - j) if i != j else 0
                decays[k, i, j] = np.exp(-abs(days[i] - days[j]) / times[k])
    return Lags(size, signed, weights, times, decays)


@compiled
def noise_power(dates: float, looks: float, false_alarm: float) -> float:
    """The power of their sum that linking gives dates without coherence, at this rate at most.

    It is one for many looks. It cannot exceed the largest eigenvalue of the sample matrix, which
    follows the Tracy-Widom law.
    """
    root = np.sqrt(dates) + np.sqrt(looks)
    spread = root * (1 / np.sqrt(dates) + 1 / np.sqrt(looks)) ** (1 / 3)
    # The law's tail is exp(−4/3 · s^1.5) / (16π · s^1.5), with the last factor taken as one.
    quantile = (0.75 * max(-np.log(16 * np.pi * false_alarm), 0.0)) ** (2 / 3)
    return (root**2 + quantile * spread) / looks


@compiled
def fit_model(real: np.ndarray, lags: Lags, loading: np.ndarray, looks: float) -> Model:
    """Fit the real part of a matrix that is free of the phases, and then renew the loadings."""
    lasting, passing, k = _best_decay(real, lags, loading, True)
    # The phases bend to line up spells that share nothing, as they line up dates of noise.
    dates = inner(loading, loading) + 1e-9
    spell = 1 + passing * (inner(applied(lags.decays[k], loading), loading) / dates - 1)
    if lasting * dates < spell * (noise_power(dates / spell, looks, _FALSE_LASTING) - 1):
        lasting, passing, k = _best_decay(real, lags, loading, False)
    shape, decay = zeros(len(real), len(real)), lags.decays[k]
    floor, rise = np.float32(lasting), np.float32(passing)
    for i in range(lags.size):
        for j in range(len(real)):
            shape[i, j] = floor + rise * decay[i, j]
        shape[i, i] = 0
    loading = _loadings(real, shape, loading, lags.size)
    fading = zeros(len(real), len(real))
    for i in range(lags.size):
        own = loading[i]
        for j in range(len(real)):
            shape[i, j] *= own * loading[j]
            fading[i, j] = own * loading[j] * rise * decay[i, j]
        shape[i, i] = 1
    return Model(shape, lasting, fading, lags.times[k], loading)


@vectorised
def _best_decay(
    real: np.ndarray, lags: Lags, loading: np.ndarray, may_last: bool
) -> tuple[float, float, int]:
    """By weighted least squares, with neither part negative."""
    data, weight = zeros(len(real), len(real)), zeros(len(real), len(real))
    of_data = of_weights = np.float32(0)
    for i in range(lags.size):
        for j in range(len(real)):
            both = loading[i] * loading[j]
            seen, own = lags.weights[i, j] * both * real[i, j], lags.weights[i, j] * both * both
            data[i, j], weight[i, j] = seen, own
            of_data, of_weights = of_data + seen, of_weights + own
    level, count, best, found = float(of_data), float(of_weights) + 1e-12, -np.inf, (0.0, 0.0, 0)
    for k in range(_TIMES):
        first, second, along = _moments(lags.decays[k], weight, data)
        spread = max(second - first * first / count, 1e-4 * second)
        passing = max((along - first * level / count) / spread, 0.0)
        lasting = max((level - passing * first) / count, 0.0) * may_last
        if lasting == 0:
            passing = max(along / second, 0.0)
        scale = min(_MOST_COHERENCE / (lasting + passing + 1e-9), 1.0)
        lasting, passing = scale * lasting, scale * passing
        gain = 2 * (lasting * level + passing * along - lasting * passing * first)
        gain -= lasting**2 * count + passing**2 * second
        if gain > best:
            best, found = gain, (lasting, passing, k)
    return found


@vectorised
def _moments(decay: np.ndarray, weight: np.ndarray, data: np.ndarray) -> tuple[float, float, float]:
    first = second = along = np.float32(0)
    decays, weights, values = decay.flat, weight.flat, data.flat
    for i in range(decay.size):
        first += weights[i] * decays[i]
        second += weights[i] * decays[i] * decays[i]
        along += values[i] * decays[i]
    return float(first), float(second) + 1e-12, float(along)


@compiled
def _loadings(real: np.ndarray, shape: np.ndarray, before: np.ndarray, size: int) -> np.ndarray:
    expected = zeros(len(real), len(real))
    for i in range(size):
        for j in range(len(real)):
            expected[i, j] = shape[i, j] * before[j]
    found, norm = row_products(real, expected), row_products(expected, expected)
    mean, count = np.float32(0), np.float32(1e-9)
    for i in range(size):
        found[i] = max(found[i] / (norm[i] + np.float32(1e-12)), np.float32(0))
        mean += found[i] * found[i]
        count += found[i]
    # This mean leans to the coherent dates, however many others there are.
    usual = mean / count + np.float32(1e-9)
    for i in range(size):
        if found[i] > _PLAIN_LOADING * usual:
            found[i] = 1
        else:
            found[i] /= usual
    return found
