"""Separating atmosphere from motion, by what the stack itself shows of each."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter

from cubesar._kernels.motion import MotionBasis, Pool, kept_share
from cubesar._kernels.phase import PhaseModel, combine_dates

_POOL_WIDTH = 1.0
_STEP_FALSE_ALARM = 1e-3
_STEPS_PER_PLACE = 2
_HINT_BONUS = 12.0
# A band's date variances lean on those of the finer band as on this many independent samples.
_PRIOR_SAMPLES = 8.0


def separate_scales(
    field: np.ndarray, has_point: np.ndarray, model: PhaseModel, events: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the atmosphere in a field shaped (dates, rows, columns), one octave of scale at a time.

    Returns the atmosphere, where a step was found before each date, and the variance of the
    atmosphere on each date in each band, shaped (bands, dates), finest first.
    """
    shape = field.shape[1:]
    atmosphere = np.zeros_like(field)
    found, hints = np.zeros(field.shape, bool), np.zeros(field.shape, bool)
    variances: list[np.ndarray] = []
    for width, band in _bands(field):
        series = band.reshape(len(band), -1)
        previous = variances[-1] if variances else None
        variance = _date_variances(series[:, has_point.ravel()], model, events, previous)
        basis = MotionBasis(model, variance / variance.mean(), events)
        pool = partial(_smooth, shape=shape, width=_POOL_WIDTH * width)
        samples = _pooled_samples(combine_dates(basis.analysis, series), basis, pool)
        reach = 2 * round(width) + 1
        hints = maximum_filter(hints, (1, reach, reach))
        part, steps = separate_band(series, basis, pool, samples, hints.reshape(series.shape))
        atmosphere += part.reshape(field.shape)
        hints |= steps.reshape(field.shape)
        found |= steps.reshape(field.shape)
        variances.append(variance)
    return atmosphere, found, np.array(variances)


def separate_band(
    series: np.ndarray,
    basis: MotionBasis,
    pool: Pool,
    samples: float,
    hints: np.ndarray,
    keep_linear: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The atmosphere in series shaped (dates, n), and where steps passed the test.

    ``pool`` averages over the neighbourhood of each series, which holds ``samples`` independent
    ones. A step that ``hints`` marks needs no test. With ``keep_linear``, trend and DEM error are
    never taken for atmosphere.
    """
    coefficients = combine_dates(basis.analysis, series)
    each = np.arange(series.shape[1])
    found = np.zeros(series.shape, bool)
    hints = hints.copy()
    for _ in range(_STEPS_PER_PLACE if basis.step_dates.size else 0):
        step = basis.best_step(coefficients, pool, samples, np.float32(_HINT_BONUS) * hints)
        passed = step.gain > basis.step_threshold(_STEP_FALSE_ALARM, samples)
        taken = passed | hints[step.date, each]
        if not taken.any():
            break
        size = step.size * kept_share(step.energy, samples) * taken
        coefficients -= basis.step(np.searchsorted(basis.step_dates, step.date), size)
        found[step.date, each] |= passed
        hints[step.date, each] = False
    energy = basis.energies(coefficients, pool)
    # The atmosphere's level is itself estimated, which makes the evidence weaker.
    freedom = samples / (1 / basis.sizes + 1 / basis.sizes[-1])
    kept = np.array([kept_share(e / energy[-1], n) for e, n in zip(energy, freedom, strict=True)])
    kept[-1] = 0
    kept = kept[basis.group]
    kept[: basis.linear if keep_linear else 1] = 1
    return combine_dates(basis.synthesis, coefficients * (1 - kept)), found


def triangular_atmosphere(series: np.ndarray, model: PhaseModel, length: float) -> np.ndarray:
    """What a triangular filter, ``length`` days wide at its base, leaves of detrended series."""
    weights = np.maximum(1 - np.abs(np.subtract.outer(model.days, model.days)) / (length / 2), 0)
    high_pass = np.eye(len(weights)) - weights / weights.sum(axis=1, keepdims=True)
    return combine_dates(high_pass, model.split(series)[1])


def _bands(field: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """Differences of Gaussians, with their widths. They add up to the field less its mean."""
    spectrum = fft.dctn(field, axes=(1, 2))
    spectrum[:, 0, 0] = 0
    finer, width = np.float32(1) * np.ones(field.shape[1:], np.float32), 1.0
    while True:
        last = width > max(field.shape[1:]) / 3
        coarser = np.zeros_like(finer) if last else _gaussian(field.shape[1:], width)
        yield width, fft.idctn(spectrum * (finer - coarser), axes=(1, 2))
        if last:
            return
        finer, width = coarser, 2 * width


def _gaussian(shape: tuple[int, ...], width: float) -> np.ndarray:
    """The cosine transform of a discrete Gaussian, which is positive at any width."""
    rows, columns = (np.exp(width**2 * (np.cos(np.pi * np.arange(n) / n) - 1)) for n in shape)
    return np.outer(rows, columns).astype(np.float32)


def _smooth(values: np.ndarray, shape: tuple[int, ...], width: float) -> np.ndarray:
    # Double precision, as energies span many orders of magnitude across a scene.
    spectrum = fft.dctn(values.reshape(-1, *shape).astype(float), axes=(1, 2))
    smooth = fft.idctn(spectrum * _gaussian(shape, width), axes=(1, 2))
    return np.maximum(smooth.reshape(values.shape), 1e-3 * values).astype(np.float32)


def _pooled_samples(coefficients: np.ndarray, basis: MotionBasis, pool: Pool) -> float:
    """How many independent values a pool holds, from the scatter of modes without motion."""
    energy = pool(coefficients[-basis.sizes[-1] :] ** 2) + 1e-20
    scatter = (energy.var(axis=0, ddof=1) / energy.mean(axis=0) ** 2).mean()
    return float(np.clip(2 / (scatter + 1e-9), 1, 12).round(1))


def _date_variances(
    series: np.ndarray, model: PhaseModel, events: np.ndarray, finer: np.ndarray | None
) -> np.ndarray:
    """The variance of the atmosphere on each date, from what slow motion cannot explain."""
    prior = np.ones(len(series)) if finer is None else finer / finer.mean()
    variance = prior
    for _ in range(4):
        basis = MotionBasis(model, variance / variance.mean(), events)
        fast = slice(min(basis.named + len(series) // 8, len(series) - 2), None)
        leftover = basis.synthesis[:, fast] @ basis.analysis[fast]
        residual = combine_dates(leftover, series)
        freedom = np.diag(leftover).clip(0.01)
        measured = (residual.astype(float) ** 2).mean(axis=1) / freedom + 1e-10
        # Dates are independent, so their chance correlation in space counts the samples.
        unit = residual / (np.linalg.norm(residual, axis=1, keepdims=True) + 1e-20)
        overlap = (unit @ unit.T)[np.triu_indices(len(series), 1)]
        samples = freedom / max(float((overlap**2).mean()), 1e-3)
        expected = prior * np.median(measured / prior)
        variance = (samples * measured + _PRIOR_SAMPLES * expected) / (samples + _PRIOR_SAMPLES)
        # A date without any signal has no data, and must not outweigh the rest.
        variance = np.maximum(variance, 0.2 * np.percentile(variance, 25))
    return variance
