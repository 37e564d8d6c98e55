"""What fewer dates would have given (Manjunath 2008, 4.5.2 and 4.5.3)."""

import numpy as np

from cubesar._kernels.core.phase import combine_dates, sum_dates, to_phasor
from cubesar._kernels.core.phase_model import VELOCITY, PhaseModel
from cubesar._kernels.network.clusters import CLOSURE_TOLERANCE
from cubesar._kernels.temporal.coherence_search import Search


def random_subsets(dates: int, size: int, count: int, seed: int) -> np.ndarray:
    """Indices shaped (count, size). Each has the first and the last date, and so the same span."""
    inner = np.random.default_rng([seed, size]).random((count, dates - 2)).argsort(axis=1)
    return np.sort(
        np.pad(inner[:, : size - 2] + 1, ((0, 0), (1, 1)), constant_values=(0, dates - 1))
    )


def velocity_spread(residual: np.ndarray, model: PhaseModel, subsets: np.ndarray) -> np.ndarray:
    """The standard deviation over subsets of the velocity, in m/yr, fitted beside DEM error.

    Each velocity is linear in the series, so the spread is one quadratic form per point.
    """
    design = np.column_stack([model.design, np.ones(len(residual))])
    weights = np.zeros((len(subsets), len(residual)))
    estimators = np.linalg.pinv(design[subsets])[:, model.row(VELOCITY)]
    np.put_along_axis(weights, subsets, estimators, axis=1)
    return np.sqrt(sum_dates(residual * combine_dates(np.cov(weights.T), residual)).clip(0))


def unwrapping_success(residual: np.ndarray, model: PhaseModel, subsets: np.ndarray) -> np.ndarray:
    """The share of subsets in which a search of the wrapped phase finds the same peak again."""
    found = np.zeros(residual.shape[1])
    for subset in subsets:
        search, phase = Search(model.design[subset], model.limits), residual[subset]
        valid = np.ones(phase.shape, bool)
        best = search.refine(phase, valid, search.coarse(to_phasor(phase))[0]).parameters
        own = search.refine(phase, valid, np.zeros_like(best)).parameters
        found += model.predict(best - own).std(axis=0) < 2 * CLOSURE_TOLERANCE
    return found / len(subsets)
