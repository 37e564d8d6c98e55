"""Splitting images into octaves of scale, and measuring the atmosphere in each."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import fft

from cubesar._kernels.core.phase import combine_dates
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.deformation.motion import MotionBasis, Pool

# A wide band holds few independent values, and noisy weights are worse than none. So each date's
# variance leans on that of the finer band as on this many values; in the finest, on the median.
# Empirical.
_PRIOR_SAMPLES, _FINEST_PRIOR_SAMPLES = 80.0, 20.0
# The last band starts where a Gaussian, three widths of it, spans the scene.
_WIDTHS_IN_SCENE = 3
# The count of a pool's values is itself uncertain, and too high a one inflates all evidence.
# Empirical.
_MOST_POOLED_SAMPLES = 12
# The slowest modes, one for so many dates, are left to motion when the atmosphere is measured.
# Empirical.
_DATES_PER_SLOW_MODE = 8
# The basis depends on the variances that it measures, so they are found by iteration. Empirical.
_ITERATIONS = 3
# A date without any signal has no data, and must not outweigh the rest. So no variance is below
# this share of the lower quartile. Empirical.
_LEAST_VARIANCE = 0.2


def bands(field: np.ndarray, widest: float) -> Iterator[tuple[float, float, np.ndarray]]:
    """Differences of Gaussians of a field shaped (dates, rows, columns), finest first.

    They add up to the field less its mean. Each comes with its width in cells, and the share of
    white noise's variance that it holds. The last holds all that is wider than ``widest`` cells.
    """
    shape, spectrum = field.shape[1:], fft.dctn(field, axes=(1, 2))
    finer, width = np.ones(shape, np.float32), 1.0
    while True:
        last = width > min(max(shape) / _WIDTHS_IN_SCENE, widest)
        coarser = np.zeros_like(finer) if last else _gaussian(shape, width)
        response = finer - coarser
        response[0, 0] = 0
        yield width, float((response**2).mean()), fft.idctn(spectrum * response, axes=(1, 2))
        if last:
            return
        finer, width = coarser, 2 * width


def smooth(values: np.ndarray, shape: tuple[int, ...], width: float) -> np.ndarray:
    """Average values shaped (k, rows × columns) over a Gaussian, ``width`` cells wide."""
    # Not by transform: energies span many orders of magnitude, and only sums of positive terms
    # keep the small ones in single precision.
    down, across = (_blur(size, width) for size in shape)
    images = values.astype(np.float32, copy=False).reshape(-1, shape[1]) @ across
    return (down @ images.reshape(-1, *shape)).reshape(values.shape)


def pooled_samples(series: np.ndarray, basis: MotionBasis, pool: Pool) -> float:
    """How many independent values a pool holds, from the scatter of modes without motion.

    A mean of n squared Gaussians has a relative variance of 2 / n.
    """
    energy = pool(combine_dates(basis.analysis[-basis.sizes[-1] :], series) ** 2).clip(1e-15)
    scatter = (energy.var(axis=0, ddof=1) / energy.mean(axis=0) ** 2).mean()
    return float(np.clip(2 / (scatter + 1e-9), 1, _MOST_POOLED_SAMPLES).round(1))


def date_variances(
    series: np.ndarray, model: PhaseModel, events: np.ndarray, finer: np.ndarray | None
) -> np.ndarray:
    """The variance of the atmosphere on each date, from what slow motion cannot explain."""
    variance = np.ones(len(series)) if finer is None else finer
    for _ in range(_ITERATIONS):
        basis = MotionBasis(model, variance, events)
        fast = slice(min(basis.named + len(series) // _DATES_PER_SLOW_MODE, len(series) - 2), None)
        leftover = basis.synthesis[:, fast] @ basis.analysis[fast]
        residual = combine_dates(leftover, series)
        freedom = np.diag(leftover).clip(0.01)
        measured = (residual.astype(float) ** 2).mean(axis=1) / freedom + 1e-10
        # Dates are independent, so their chance correlation in space counts the samples.
        unit = residual / (np.linalg.norm(residual, axis=1, keepdims=True) + 1e-20)
        overlap = (unit @ unit.T)[np.triu_indices(len(series), 1)]
        samples = freedom / max(float((overlap**2).mean()), 1e-3)
        expected = _like_finer(measured, samples, finer)
        trust = _FINEST_PRIOR_SAMPLES if finer is None else _PRIOR_SAMPLES
        variance = (samples * measured + trust * expected) / (samples + trust)
        variance = np.maximum(variance, _LEAST_VARIANCE * np.percentile(variance, 25))
    return variance


def _like_finer(measured: np.ndarray, samples: np.ndarray, finer: np.ndarray | None) -> np.ndarray:
    """The power of the finer band's variances, scaled, that best explains the measured ones."""
    if finer is None:
        return np.full(measured.size, np.median(measured))
    # From no likeness to a little more than the same contrast between dates.
    options = finer ** np.linspace(0, 1.2, 13)[:, None]
    options *= (measured / options @ samples / samples.sum())[:, None]
    return options[(np.log(options) @ samples).argmin()]


def _response(size: int, width: float) -> np.ndarray:
    """The cosine transform of a discrete Gaussian, which is positive at any width."""
    return np.exp(width**2 * (np.cos(np.pi * np.arange(size) / size) - 1))


def _gaussian(shape: tuple[int, ...], width: float) -> np.ndarray:
    return np.outer(*(_response(size, width) for size in shape)).astype(np.float32)


@lru_cache(maxsize=64)
def _blur(size: int, width: float) -> np.ndarray:
    """That Gaussian along one axis, as a symmetric matrix."""
    matrix = fft.idct(fft.dct(np.eye(size)) * _response(size, width))
    return np.where(matrix > 1e-12, matrix, 0).astype(np.float32)
