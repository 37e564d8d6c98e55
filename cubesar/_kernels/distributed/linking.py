"""Linking the phases of one ministack in one window, by maximum likelihood.

Turned back by the right phases, the sample coherence matrix is the real matrix Γ, plus noise. Its
imaginary part shows what the phases still lack, and Newton's method on the Gaussian likelihood
takes that up. EMI is the relaxed form of the same problem, with the moduli in place of Γ.

A fading signal turns the passing part of the echo at a rate of its own. That rate is one more
unknown, which the long pairs tell from motion.
"""

from typing import NamedTuple

import numpy as np

from cubesar._kernels.core.compiled import compiled, vectorised
from cubesar._kernels.core.phase import TWO_PI, angle_of, cosine_and_sine
from cubesar._kernels.distributed.coherence_model import Lags, Model, fit_model, noise_power
from cubesar._kernels.distributed.matrices import (
    applied,
    diagonal,
    inner,
    inverse,
    product,
    row_products,
    trace_of_square,
    zeros,
)
from cubesar._kernels.distributed.samples import Sample

# The variance of a phase that may be anywhere on the circle.
_UNKNOWN_VARIANCE = np.pi**2 / 3
# The most sweeps of the first guess, and Newton steps with each matrix. These reach the bound.
_SWEEPS, _STEPS = 12, 2
# The first guess has settled when a sweep turns it by under 0.045 rad.
_SAME_VECTOR = 0.999
# The matrix is fitted anew, so many times at most, while the phases move by more than so many
# radians RMS. Less changes no coherence by more than 2 %.
_ROUNDS, _SETTLED = 3, 0.2
# Newton's model of the likelihood holds within about so many radians. After a step of under so many
# RMS, what is left is far below the noise.
_LONGEST_STEP, _SMALL_STEP = 0.7, 0.12
# Before the data, the passing part turns by about so many radians while it lasts. That is
# 2.8 cm/yr in C band for 40 days, a judgement on the large side.
_FADING_TURN = 0.7
# Until the matrix shows otherwise, two pixels make one look, as they do in Sentinel-1's images.
# This weighs as much as so many closed loops.
_LOOKS_PER_PIXEL, _PRIOR_LOOPS = 0.5, 6.0
# The thresholds take two deviations fewer looks, as if from so many loops at least, which is 0.6 of
# them.
_LEAST_LOOPS = 30.0
# The sample never counts for more than this, so that the matrix can be inverted with few looks.
# A share under the least is what noise gives.
_LEAST_SAMPLE, _MOST_SAMPLE = 0.2, 0.9


class Linked(NamedTuple):
    """One ministack. Phases are in radians, against their weighted mean; rates are per day.

    Attributes
    ----------
    covariance
        Of the phases, if the fading rate is known: the Cramér-Rao bound.
    coherence
        The mean of all pairs, along the phases.
    real
        The real part of the sample, less the phases.
    fading, fading_information, fading_prior
        The rate, and the inverse variances that the data and the prior give it.
    per_fading
        How far each phase falls if the fading rate is higher by one.
    """

    phase: np.ndarray
    covariance: np.ndarray
    coherence: float
    real: np.ndarray
    looks: float
    model: Model
    fading: float
    fading_information: float
    fading_prior: float
    per_fading: np.ndarray


@vectorised
def first_guess(sample: Sample, size: int) -> np.ndarray:
    """Each date against the sum of the earlier ones; then towards the leading eigenvector.

    That has no false maxima, in which a cycle slips between the long pairs. The guess starts from
    no phase, so noise gives random phases and never those that were taken out.
    """
    width = len(sample.real)
    cosine, sine = np.zeros(width, np.float32), np.zeros(width, np.float32)
    settled = False
    for sweep in range(_SWEEPS + 2):
        is_unit, norm = sweep == 0 or settled or sweep > _SWEEPS, np.float32(1e-30)
        before, after = (cosine, sine) if is_unit else (cosine.copy(), sine.copy())
        for i in range(size):
            x = y = np.float32(0)
            for j in range(width):
                x += sample.real[i, j] * before[j] - sample.imag[i, j] * after[j]
                y += sample.real[i, j] * after[j] + sample.imag[i, j] * before[j]
            x, y = x - sample.real[i, i] * before[i], y - sample.real[i, i] * after[i]
            x = sample.real[i, i] if x == 0 and y == 0 else x
            scale = np.float32(1) / np.sqrt(x * x + y * y + np.float32(1e-30)) if is_unit else 1
            cosine[i], sine[i] = x * scale, y * scale
            norm += x * x + y * y
        if is_unit and sweep:
            break
        if sweep:
            norm, kept = np.sqrt(np.float32(1) / norm), np.float32(0)
            for i in range(width):
                cosine[i] *= norm
                sine[i] *= norm
                kept += cosine[i] * before[i] + sine[i] * after[i]
            settled = sweep > 1 and bool(kept > _SAME_VECTOR)
    for i in range(width):
        cosine[i] = angle_of(cosine[i], sine[i])
    return cosine


@compiled
def turned_back(sample: Sample, phase: np.ndarray, size: int) -> Sample:
    """The matrix, less the phase of each pair."""
    width = phase.size
    cosine, sine = np.empty(width, np.float32), np.empty(width, np.float32)
    for i in range(width):
        cosine[i], sine[i] = cosine_and_sine(phase[i] * np.float32(1 / TWO_PI))
    real, imag = zeros(width, width), zeros(width, width)
    for i in range(size):
        for j in range(width):
            x = cosine[i] * cosine[j] + sine[i] * sine[j]
            y = sine[i] * cosine[j] - cosine[i] * sine[j]
            real[i, j] = sample.real[i, j] * x + sample.imag[i, j] * y
            imag[i, j] = sample.imag[i, j] * x - sample.real[i, j] * y
    return Sample(real, imag)


@compiled
def link(sample: Sample, lags: Lags, pixels: int, false_alarm: float) -> Linked | None:
    """The phases of a sample of so many pixels, or None if noise could have given it."""
    size = lags.size
    phase, present = first_guess(sample, size), diagonal(sample.real)
    left, dates = turned_back(sample, phase, size), float(present.sum())
    power = applied(left.real, present).sum() / max(dates, 1.0)
    if dates < 2:
        return None
    # Here the model is that of noise, which is all that the thresholds need.
    looks = _looks(dates, inner(left.real, left.real), inner(left.imag, left.imag), dates, pixels)
    loops = max((dates - 1) * (dates - 2) / 2 + _PRIOR_LOOPS, _LEAST_LOOPS)
    surely = looks * np.exp(-2 * np.sqrt(2 / loops))
    if power < noise_power(dates, surely, false_alarm / 2) and not _has_short_coherence(
        sample, size, surely, false_alarm / 2
    ):
        return None
    loading = present
    for done in range(_ROUNDS):
        model = fit_model(left.real, lags, loading, looks)
        linked = _newton(sample, left, phase, _regularised(left, model, dates, pixels, size), lags)
        change = (linked.phase - phase) * model.loading
        # Without a lasting part the phases wander, and never settle.
        if inner(change, change) < _SETTLED**2 * dates or (done and not model.lasting):
            break
        phase, loading, looks = linked.phase, model.loading, linked.looks
        left = turned_back(sample, phase, size)
    return linked


@compiled
def _has_short_coherence(sample: Sample, size: int, looks: float, false_alarm: float) -> bool:
    """Whether consecutive dates agree. Ground whose coherence soon fades has little else.

    For noise, the looks times each squared coherence is exponential, so their sum has a gamma law.
    Its tail is bounded as Chernoff did.
    """
    total = pairs = 0.0
    for i in range(1, size):
        total += looks * (sample.real[i, i - 1] ** 2 + sample.imag[i, i - 1] ** 2)
        pairs += sample.real[i, i] * sample.real[i - 1, i - 1]
    return total > pairs > 0 and pairs * np.log(total / pairs) + pairs - total < np.log(false_alarm)


class _Weights(NamedTuple):
    model: Model
    coherence: np.ndarray
    precision: np.ndarray
    looks: float


@compiled
def _looks(trace: float, square: float, misclosure: float, dates: float, pixels: int) -> float:
    """The independent looks, from the misclosure of a matrix that some precision has multiplied.

    The expected square of the imaginary part is ((tr R)² − tr R²) / 2L, of which the phases have
    taken up two shares in N.
    """
    loops = (dates - 1) * (dates - 2) / 2
    of_one_look = (trace**2 - square) * (1 - 2 / dates) / 2
    seen = misclosure / max(of_one_look, 1e-9)
    usual = 1 / (_LOOKS_PER_PIXEL * pixels)
    return min((loops + _PRIOR_LOOPS) / (loops * seen + _PRIOR_LOOPS * usual), float(pixels))


@compiled
def _regularised(left: Sample, model: Model, dates: float, pixels: int, size: int) -> _Weights:
    """The model, and the share of the sample by which it misfits more than noise would.

    This is Ledoit and Wolf's shrinkage, measured after whitening by the model.
    """
    precision = inverse(model.coherence, size)[0]
    real, imag = product(precision, left.real, size), product(precision, left.imag, size)
    square, trace = trace_of_square(real, size), diagonal(real).sum()
    looks = _looks(trace, square, -trace_of_square(imag, size), dates, pixels)
    misfit = square - 2 * trace + dates
    noise = (trace**2 + square) / (2 * looks)
    share = np.float32(min(1 - noise / max(misfit, 1e-9), _MOST_SAMPLE))
    if share < _LEAST_SAMPLE:
        return _Weights(model, model.coherence, precision, looks)
    mixed = zeros(len(real), len(real))
    for i in range(size):
        for j in range(len(real)):
            mixed[i, j] = model.coherence[i, j] + share * (left.real[i, j] - model.coherence[i, j])
        mixed[i, i] = 1
    return _Weights(model, mixed, inverse(mixed, size)[0], looks)


@compiled
def _newton(
    sample: Sample, left: Sample, phase: np.ndarray, weights: _Weights, lags: Lags
) -> Linked:
    size, width, precision = lags.size, phase.size, weights.precision
    scale, phase = np.float32(2 * weights.looks), phase.copy()
    covariance = _bound(weights, size)
    shape = zeros(width, width)
    for i in range(size):
        for j in range(width):
            shape[i, j] = weights.model.passing[i, j] * lags.days[i, j]
    whitened = product(product(precision, shape, size), precision, size)
    coupling = row_products(precision, shape) * -scale
    per_fading = applied(covariance, coupling)
    information = max(weights.looks * inner(whitened, shape) - inner(coupling, per_fading), 0.0)
    # Without a lasting part, only the noise of the matrix would seem to tell fading from motion.
    is_known = weights.model.lasting > 0
    information *= is_known
    prior, fading = (weights.model.time / _FADING_TURN) ** 2, 0.0
    step = phase
    for done in range(_STEPS):
        if done:
            if inner(step, step) < _SMALL_STEP**2 * size:
                break
            left = turned_back(sample, phase, size)
        score = row_products(precision, left.imag) * -scale
        fading = weights.looks * inner(whitened, left.imag) - inner(per_fading, score)
        fading *= is_known / (information + prior)
        step = applied(covariance, score)
        for i in range(size):
            step[i] = min(max(step[i] - per_fading[i] * fading, -_LONGEST_STEP), _LONGEST_STEP)
            phase[i] += step[i]
    present = diagonal(sample.real)
    total, dates = inner(applied(left.real, present), present), inner(present, present)
    return Linked(
        phase,
        covariance,
        (total - dates) / (dates * (dates - 1)),
        left.real,
        weights.looks,
        weights.model,
        fading,
        information,
        prior,
        per_fading,
    )


@compiled
def _bound(weights: _Weights, size: int) -> np.ndarray:
    """The inverse of 2L · (Γ ∘ Γ⁻¹ − I), for phases against their weighted mean."""
    width = len(weights.precision)
    mean, unit, total = np.zeros(width, np.float32), np.zeros(width, np.float32), np.float32(1e-9)
    # All dates together know no more than that a phase lies on the circle.
    prior = np.float32(1 / (_UNKNOWN_VARIANCE * size * 2 * weights.looks))
    for i in range(size):
        mean[i] = max(weights.precision[i, i] - np.float32(1), np.float32(0))
        unit[i], total = 1 / np.sqrt(mean[i] + prior), total + mean[i]
    fisher = zeros(width, width)
    for i in range(size):
        # The mean is held at zero as firmly as all the dates together would hold it.
        held, own = mean[i] / total, unit[i]
        for j in range(width):
            both = weights.coherence[i, j] * weights.precision[i, j] + held * mean[j]
            fisher[i, j] = both * (own * unit[j])
        fisher[i, i] = 1 + held * mean[i] * own * own
    covariance, is_definite = inverse(fisher, size)
    for i in range(size):
        own = unit[i] * np.float32(is_definite / (2 * weights.looks))
        for j in range(width):
            covariance[i, j] *= own * unit[j]
        if not is_definite:
            covariance[i, i] = _UNKNOWN_VARIANCE
    return covariance
