"""Checking unwrapped series for whole cycles that are wrong, on one date or from one date on."""

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.core.phase import TWO_PI, sum_dates

# A step lasts if it shows between the medians of so many dates on either side. Empirical.
STEP_WINDOW = 5
# A step of 2 rad against the neighbours may as well be one of 2 − 2π = −4.3. It must also be so
# many deviations of its noise, which leaves under one false step in a thousand series of 100 dates.
_DOUBTFUL_STEP, _DEVIATIONS = 2.0, 4.5
# Motion of less than this in one interval, in radians, is followed safely however far it goes.
_SUDDEN = np.pi / 2
# Radians RMS. Motion that the field lacks by more than this nears half a cycle at its extremes.
_HARMLESS_MISFIT = 0.7


def spike_cycles(residual: np.ndarray) -> np.ndarray:
    """The whole cycles by which single dates stand out of series shaped (dates, n), in radians.

    Taking them out changes nothing that was measured. The first and last dates are left alone.
    """
    bend = residual[1:-1] - (residual[:-2] + residual[2:]) / 2
    date, point = np.nonzero(np.abs(bend) > np.pi)
    around = (date + 1 + np.arange(-2, 3)[:, None]).clip(0, len(residual) - 1)
    off = residual[date + 1, point] - np.median(residual[around, point], axis=0)
    cycles = np.zeros_like(residual)
    cycles[date + 1, point] = TWO_PI * np.rint(off / TWO_PI)
    return cycles


def slow_misfit(residual: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """How far each series strays for many dates on end: above one, by more than is harmless.

    The mean product of consecutive residuals is the variance of their slow part, free of noise.
    """
    slow = sum_dates(residual[1:] * residual[:-1]) / np.maximum(
        sum_dates(valid[1:] & valid[:-1]), 1
    )
    return slow / (_HARMLESS_MISFIT**2 + 2 * sum_dates(residual**2) / len(residual) ** 1.5)


def has_doubtful_step(residual: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Which series of radians, shaped (dates, n), jump so far at once that a cycle is in doubt."""
    return sudden_steps(np.where(valid, residual, np.nan).T.copy())[0] > _DOUBTFUL_STEP


@compiled
def sudden_steps(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's largest step that is sudden, lasts and stands out: its size or zero, and place."""
    found, own = np.zeros(len(series), np.float32), np.empty(series.shape[1], np.float32)
    where, place = np.zeros(len(series), np.int32), np.empty(series.shape[1], np.int32)
    for row in range(len(series)):
        count, change = 0, np.float32(0)
        for date, value in enumerate(series[row]):
            if np.isfinite(value):
                own[count], place[count] = value, date
                change += abs(value - own[max(count - 1, 0)])
                count += 1
        # The mean absolute difference of Gaussian noise is 2σ / √π, and a median is 1.2 times as
        # noisy as a mean.
        noise = 1.2 * change / max(count - 1, 1) * np.sqrt(np.pi) / 2
        for date in range(2, count - 1):
            # The dates next to those must agree, so that one odd date makes no step.
            inner, outer = own[date] - own[date - 1], own[date + 1] - own[date - 2]
            if abs(inner) < _SUDDEN or outer * np.sign(inner) < _SUDDEN:
                continue
            early, late = (
                own[max(date - STEP_WINDOW, 0) : date],
                own[date : min(date + STEP_WINDOW, count)],
            )
            step = abs(_median(late) - _median(early))
            if step > max(
                found[row], _DEVIATIONS * noise * np.sqrt(1 / early.size + 1 / late.size)
            ):
                found[row], where[row] = step, place[date]
    return found, where


@compiled
def _median(values: np.ndarray) -> float:
    """Of a few values, by their ranks: sorting would allocate."""
    total = 0.0
    for i in range(values.size):
        rank = 0
        for j in range(values.size):
            rank += values[j] < values[i] or (values[j] == values[i] and j < i)
        total += values[i] * ((rank == (values.size - 1) // 2) + (rank == values.size // 2))
    return total / 2
