"""Linking all dates of a window: each ministack alone, and then one to another.

A ministack is tied to those before it through compressed images, or through its earliest and their
latest dates, whichever is surer. Where neither holds, only the longest run of ministacks is kept.
"""

from typing import NamedTuple

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.distributed.breaks import LONG_TIE, SHORT_TIE, link_unbroken
from cubesar._kernels.distributed.coherence_model import Lags
from cubesar._kernels.distributed.linking import Linked
from cubesar._kernels.distributed.matrices import applied, inner
from cubesar._kernels.distributed.samples import (
    Series,
    compress,
    gather,
    remove_rates,
    sample_coherence,
)

# Two years of Sentinel-1, which tell fading from motion. The matrices still fit the first cache.
MOST_DATES = 64
# A date of more variance than this, in rad², slips cycles as it is unwrapped, and counts as absent.
_MOST_VARIANCE = 0.6
# Fading may bias a short tie by so many radians.
_SHORT_BIAS = 0.2


class Window(NamedTuple):
    """The flat indices of some ``pixels`` of a block, and any radians per day to take from each."""

    series: Series
    pixels: np.ndarray
    rates: np.ndarray


class Dates(NamedTuple):
    """The ``days`` from the middle of the stack, padded, and where each ministack ``starts``."""

    days: np.ndarray
    starts: np.ndarray


class Chain(NamedTuple):
    """All dates of a window, linked as if nothing faded. Rates are in radians per day.

    Attributes
    ----------
    phase, variance, per_fading
        As in `Linked`, by date; NaN on those that are absent.
    power
        Of each pixel's compressed images. Without coherence it would be its mean intensity.
    drift
        Each pixel's own rate against the linked phases, times its power.
    coherence
        The mean of all pairs, along the linked phases.
    fading_score, fading_information, fading_prior
        The fading rate is the first over the second; the last is the prior's information.
    """

    phase: np.ndarray
    variance: np.ndarray
    per_fading: np.ndarray
    power: np.ndarray
    drift: np.ndarray
    dates: int
    coherence: float
    looks: float
    rate_variance: float
    fading_score: float
    fading_information: float
    fading_prior: float


class _Part(NamedTuple):
    """A ministack, the dates that it ``keeps``, and images: of all, by time, and by end."""

    start: int
    linked: Linked
    keeps: np.ndarray
    dates: int
    whole: np.ndarray
    slope: np.ndarray
    early: np.ndarray
    late: np.ndarray


@compiled
def link_window(
    window: Window, dates: Dates, lags: list[Lags], room: np.ndarray, false_alarm: float
) -> Chain | None:
    """None if no ministack is coherent. ``room`` is for the gathered rows."""
    parts = []
    for number in range(len(lags)):
        own, start = lags[number], dates.starts[number]
        rows = gather(window.series, window.pixels, start, room)
        days = dates.days[start : start + rows.shape[1]]
        remove_rates(rows, window.rates, days)
        sample = sample_coherence(rows, own.size)
        linked = link_unbroken(sample, own, window.pixels.size, false_alarm / len(lags))
        if linked is None:
            continue
        keeps, count = np.zeros(rows.shape[1], np.float32), 0
        for i in range(own.size):
            if sample.real[i, i] > 0 and linked.covariance[i, i] < _MOST_VARIANCE:
                keeps[i], count = 1, count + 1
        if count < 2:
            continue
        whole = early = late = compress(rows, linked.phase, keeps)
        if len(lags) > 1:
            early = compress(rows, linked.phase, _near(days[0], days, keeps, linked.model.time))
            late = compress(
                rows, linked.phase, _near(days[own.size - 1], days, keeps, linked.model.time)
            )
        times = _centred(days, keeps)
        slope = compress(rows, linked.phase, times * np.float32(count / inner(times, times)))
        parts.append(_Part(start, linked, keeps, count, whole, slope, early, late))
    if not parts:
        return None
    return _joined(parts, dates.days[: window.series.dates])


@compiled
def _near(day: float, days: np.ndarray, keeps: np.ndarray, time: float) -> np.ndarray:
    """Weights for the dates that are kept, by what they share of one day's passing part."""
    weights = keeps.copy()
    for i in range(keeps.size):
        weights[i] *= np.exp(-abs(days[i] - day) / time)
    return weights


@compiled
def _tie(earlier: np.ndarray, later: np.ndarray, looks: float, least: float) -> tuple[float, float]:
    """The radians from one image to another, and their variance: infinite if noise could do it."""
    both, first, second = 0j, 0.0, 0.0
    for i in range(earlier.size):
        both += later[i] * earlier[i].conjugate()
        first += earlier[i].real ** 2 + earlier[i].imag ** 2
        second += later[i].real ** 2 + later[i].imag ** 2
    square = min((both.real**2 + both.imag**2) / (first * second), 1.0)
    variance = (1 - square) / (2 * looks * square) if looks * square > least else np.inf
    return np.arctan2(both.imag, both.real), variance


class _Ties(NamedTuple):
    """Each part's offset, the variance of its tie to those before, and whether that is short."""

    offset: np.ndarray
    variance: np.ndarray
    is_short: np.ndarray


@compiled
def _ties(parts: list[_Part]) -> _Ties:
    offset, variance, is_short = np.zeros(len(parts)), np.zeros(len(parts)), np.zeros(len(parts))
    earlier = parts[0].whole.copy()
    for k in range(1, len(parts)):
        part, last = parts[k], parts[k - 1]
        looks = min(part.linked.looks, last.linked.looks)
        offset[k], variance[k] = _tie(earlier, part.whole, looks, LONG_TIE)
        step, doubt = _tie(last.late, part.early, looks, SHORT_TIE)
        if doubt + _SHORT_BIAS**2 < variance[k]:
            offset[k], variance[k], is_short[k] = offset[k - 1] + step, doubt + _SHORT_BIAS**2, 1
        back = complex(np.cos(offset[k]), -np.sin(offset[k]))
        for i in range(earlier.size):
            earlier[i] = earlier[i] * (variance[k] < np.inf) + part.whole[i] * back
    return _Ties(offset, variance, is_short)


@compiled
def _joined(parts: list[_Part], days: np.ndarray) -> Chain:
    """The longest run of parts that are tied."""
    ties, first, stop, start, total, count = _ties(parts), 0, 0, 0, 0, 0
    for k in range(len(parts)):
        start, count = (k, 0) if ties.variance[k] == np.inf else (start, count)
        count += parts[k].dates
        if count > total:
            first, stop, total = start, k + 1, count
    series = np.full((3, days.size), np.nan, np.float32)
    phase, variance, per_fading = series[0], series[1], series[2]
    power, drift = np.zeros(parts[0].whole.size), np.zeros(parts[0].whole.size)
    coherence = looks = of_slope = score = information = prior = carried = 0.0
    for k in range(first, stop):
        part, linked = parts[k], parts[k].linked
        # A short tie hands on the bias that fading has given the last date before it.
        base = (carried - linked.per_fading[part.keeps.argmax()]) * ties.is_short[k]
        for i in range(part.keeps.size):
            if part.keeps[i]:
                date, carried = part.start + i, linked.per_fading[i] + base
                phase[date] = linked.phase[i] + ties.offset[k] + carried * linked.fading
                variance[date], per_fading[date] = linked.covariance[i, i], carried
        times = _centred(days[part.start :], part.keeps)
        of_slope += inner(applied(linked.covariance, times), times)
        for i in range(power.size):
            power[i] += (part.whole[i].real ** 2 + part.whole[i].imag ** 2) / total
            drift[i] += (part.slope[i] * part.whole[i].conjugate()).imag / total
        share = part.dates / total
        coherence, looks = coherence + share * linked.coherence, looks + share * linked.looks
        score += linked.fading * (linked.fading_information + linked.fading_prior)
        information += linked.fading_information
        prior += share * linked.fading_prior
    keeps = np.empty(days.size, np.float32)
    for date in range(days.size):
        keeps[date] = np.isfinite(phase[date])
    times = _centred(days, keeps)
    for k in range(first + 1, stop):
        later, lever = keeps[parts[k].start :].sum() / total, times[parts[k].start :].sum()
        for date in range(days.size):
            variance[date] += ties.variance[k] * (later - (date >= parts[k].start)) ** 2
        of_slope += ties.variance[k] * lever**2
    rate_variance = of_slope / inner(times, times) ** 2
    return Chain(
        phase,
        variance,
        per_fading,
        power,
        drift,
        total,
        coherence,
        looks,
        rate_variance,
        score,
        information,
        prior,
    )


@compiled
def _centred(days: np.ndarray, keeps: np.ndarray) -> np.ndarray:
    """The days from the mean of those that are kept; zero for the others."""
    times, size = np.zeros(keeps.size, np.float32), min(days.size, keeps.size)
    middle = 0.0
    for i in range(size):
        middle += days[i] * keeps[i]
    middle /= keeps.sum()
    for i in range(size):
        times[i] = (days[i] - middle) * keeps[i]
    return times
