"""Linking all dates of a window: each ministack alone, and then one to another.

A ministack is tied to those before it through compressed images, or through its first and their
last dates, whichever is surer. Ground that changed at some date, so that nothing ties the dates
before to those after, keeps only the longer part.
"""

from typing import NamedTuple

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.distributed.coherence_model import Lags
from cubesar._kernels.distributed.linking import Linked, link, turned_back
from cubesar._kernels.distributed.matrices import applied, inner
from cubesar._kernels.distributed.samples import (
    Sample,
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
# Two images are tied if the looks times their squared coherence exceed this. Noise gives that once
# in e⁷ = 1,100 times; for whole spells more is asked, as their phases bend to fit each other.
_SHORT_TIE, _LONG_TIE = 7.0, 10.0
# A short tie takes so many dates on either side, and fading may bias it by so many radians.
_SHORT_DATES, _SHORT_BIAS = 2, 0.2
# A ministack that breaks more often than this is left out.
_MOST_BREAKS = 2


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
        Of each pixel's compressed images, over what dates without coherence would give.
    coherence
        The mean of all pairs, along the linked phases.
    fading_score, fading_information, fading_prior
        The fading rate is the first over the second; the last is the prior's information.
    """

    phase: np.ndarray
    variance: np.ndarray
    per_fading: np.ndarray
    power: np.ndarray
    coherence: float
    looks: float
    rate_variance: float
    fading_score: float
    fading_information: float
    fading_prior: float


class _Part(NamedTuple):
    """A ministack, the dates that it ``keeps``, and its compressed images."""

    start: int
    size: int
    linked: Linked
    keeps: np.ndarray
    whole: np.ndarray
    early: np.ndarray
    late: np.ndarray
    power: np.ndarray


@compiled
def link_window(
    window: Window, dates: Dates, lags: list[Lags], room: np.ndarray, false_alarm: float
) -> Chain | None:
    """None if no ministack is coherent. ``room`` holds two matrices of gathered rows."""
    parts = []
    for number in range(len(lags)):
        own, start = lags[number], dates.starts[number]
        rows = gather(window.series, window.pixels, start, room[0])
        remove_rates(rows, window.rates, dates.days[start : start + rows.shape[1]])
        sample = sample_coherence(rows, own.size, room[1])
        linked = _unbroken(sample, own, window.pixels.size, false_alarm / len(lags))
        if linked is None:
            continue
        keeps = np.zeros(rows.shape[1], np.float32)
        for i in range(own.size):
            keeps[i] = sample.real[i, i] * (linked.covariance[i, i] < _MOST_VARIANCE)
        if keeps.sum() < 2:
            continue
        whole = early = late = compress(rows, linked.phase, keeps)
        if len(lags) > 1:
            counted = np.cumsum(keeps)
            early = compress(rows, linked.phase, keeps * (counted <= _SHORT_DATES))
            late = compress(rows, linked.phase, keeps * (counted > counted[-1] - _SHORT_DATES))
        parts.append(_Part(start, own.size, linked, keeps, whole, early, late, _power(rows, keeps)))
    if not parts:
        return None
    return _joined(parts, dates.days[: window.series.dates])


@compiled
def _power(rows: np.ndarray, keeps: np.ndarray) -> np.ndarray:
    sums = applied(rows * rows, keeps)
    return sums[::2] + sums[1::2]


@compiled
def _unbroken(sample: Sample, lags: Lags, pixels: int, false_alarm: float) -> Linked | None:
    """Link, and take the shorter side of any break out of the sample."""
    for _ in range(_MOST_BREAKS + 1):
        linked = link(sample, lags, pixels, false_alarm)
        if linked is None:
            return None
        real = turned_back(sample, linked.phase, lags.size).real
        date = _weakest_cut(real, lags.size, linked.looks)
        if not date:
            return linked
        is_early = 2 * np.trace(real[:date, :date]) < np.trace(real)
        first, last = (0, date) if is_early else (date, lags.size)
        for part in (sample.real, sample.imag):
            part[first:last] = 0
            part[:, first:last] = 0
    return None


@compiled
def _weakest_cut(real: np.ndarray, size: int, looks: float) -> int:
    """The date before which the ties are weakest, if neither holds there; or else zero."""
    total, before, across, weakest, found = real.sum(), 0.0, 0.0, 1.0, 0
    for date in range(1, size):
        row = real[date - 1]
        earlier, later = row[: date - 1].sum(), row[date:size].sum()
        before, across = before + 2 * earlier + row[date - 1], across + later - earlier
        after = total - before - 2 * across
        if min(before, after) < 0.5:
            continue
        tie = looks * max(across, 0.0) ** 2 / (before * after) / _LONG_TIE
        if tie < weakest:
            tie = max(tie, looks * _short_coherence(real, date, size) ** 2 / _SHORT_TIE)
            if tie < weakest:
                weakest, found = tie, date
    return found


@compiled
def _short_coherence(real: np.ndarray, date: int, size: int) -> float:
    """Between the last dates with data before this one, and the first from it on."""
    present = np.flatnonzero(np.diag(real)[:size])
    early, late = present[present < date][-_SHORT_DATES:], present[present >= date][:_SHORT_DATES]
    across = max(real[early][:, late].sum(), 0.0)
    return across / np.sqrt(max(real[early][:, early].sum() * real[late][:, late].sum(), 1e-9))


@compiled
def _tie(earlier: np.ndarray, later: np.ndarray, looks: float, least: float) -> tuple[float, float]:
    """The radians from one image to another, and their variance: infinite if noise could do it."""
    both, first, second = 0j, 0.0, 1e-30
    for i in range(earlier.size):
        both += later[i] * earlier[i].conjugate()
        first += earlier[i].real ** 2 + earlier[i].imag ** 2
        second += later[i].real ** 2 + later[i].imag ** 2
    square = (both.real**2 + both.imag**2) / (first * second + 1e-30)
    return np.angle(both), (1 - square) / (2 * looks * square) if looks * square > least else np.inf


@compiled
def _ties(parts: list[_Part]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each part's offset, the variance of its tie to those before, and whether that is short."""
    offset, variance, is_short = np.zeros(len(parts)), np.zeros(len(parts)), np.zeros(len(parts))
    earlier = parts[0].whole.copy()
    for k in range(1, len(parts)):
        part, last = parts[k], parts[k - 1]
        looks = min(part.linked.looks, last.linked.looks)
        offset[k], variance[k] = _tie(earlier, part.whole, looks, _LONG_TIE)
        step, doubt = _tie(last.late, part.early, looks, _SHORT_TIE)
        if doubt + _SHORT_BIAS**2 < variance[k]:
            offset[k], variance[k], is_short[k] = offset[k - 1] + step, doubt + _SHORT_BIAS**2, 1
        for i in range(earlier.size):
            earlier[i] *= variance[k] < np.inf
            earlier[i] += part.whole[i] * np.exp(-1j * offset[k])
    return offset, variance, is_short


@compiled
def _joined(parts: list[_Part], days: np.ndarray) -> Chain:
    """The longest run of parts that are tied."""
    offset, tie, is_short = _ties(parts)
    first, stop, start, best, count = 0, 0, 0, 0.0, 0.0
    for k in range(len(parts)):
        start, count = (k, 0.0) if tie[k] == np.inf else (start, count)
        count += parts[k].keeps.sum()
        if count > best:
            first, stop, best = start, k + 1, count
    phase, variance, per_fading = np.full((3, days.size), np.nan, np.float32)
    compressed, power = np.zeros((2, parts[0].whole.size), np.float32)
    pairs = looks = within = score = information = prior = carried = 0.0
    for k in range(first, stop):
        part, linked = parts[k], parts[k].linked
        kept = np.flatnonzero(part.keeps)
        # A short tie hands on the bias that fading has given the last date before it.
        base = (carried - linked.per_fading[kept[0]]) * is_short[k]
        times, middle = np.zeros(part.keeps.size, np.float32), days[part.start + kept].mean()
        for i in kept:
            date, carried = part.start + i, linked.per_fading[i] + base
            phase[date] = linked.phase[i] + offset[k] + carried * linked.fading
            variance[date], per_fading[date] = linked.covariance[i, i], carried
            times[i] = days[date] - middle
        within += inner(applied(linked.covariance, times), times)
        for i in range(power.size):
            compressed[i] += part.whole[i].real ** 2 + part.whole[i].imag ** 2
            power[i] += part.power[i]
        share = kept.size / best
        pairs, looks = pairs + share * (kept.size - 1), looks + share * linked.looks
        score += linked.fading * (linked.fading_information + linked.fading_prior)
        information, prior = (
            information + linked.fading_information,
            prior + share * linked.fading_prior,
        )
    centred = np.where(np.isfinite(phase), days - days[np.isfinite(phase)].mean(), 0)
    for k in range(first + 1, stop):
        date = parts[k].start
        later = np.isfinite(phase[date:]).sum() / best
        variance[:date] += tie[k] * later**2
        variance[date:] += tie[k] * (1 - later) ** 2
        within += tie[k] * centred[date:].sum() ** 2
    coherence = (compressed.sum() / power.sum() - 1) / pairs
    return Chain(
        phase,
        variance,
        per_fading,
        compressed / (power + np.float32(1e-30)),
        coherence,
        looks,
        within / (centred**2).sum() ** 2,
        score,
        information,
        prior,
    )
