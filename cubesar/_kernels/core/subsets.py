"""Series that lack some dates, or fall into subsets that each have a level of their own."""

import numpy as np

from cubesar._kernels.core.phase import combine_dates
from cubesar._kernels.core.phase_model import PhaseModel

# The label of a date without a value.
UNREACHED = -1
# Keeps a design of unit columns solvable without baselines.
_RIDGE = 1e-6


def bridged(subset: np.ndarray) -> np.ndarray:
    """The dates whose level against the first is assumed. A subset's label is its first date.

    One interval is not counted: where only the first date is missing, the second stands in.
    """
    reached = subset != UNREACHED
    first = np.take_along_axis(subset, reached.argmax(axis=0)[None], 0)
    return reached & ((subset != first) | (first > 1))


def about_subset_means(values: np.ndarray, subset: np.ndarray) -> np.ndarray:
    """Values less the mean of their subset, and zero where they have none.

    ``subset`` is shaped (dates, n), with labels below the number of dates.
    """
    valid, values = subset != UNREACHED, np.broadcast_to(values, subset.shape)
    key = subset.astype(np.intp) * subset.shape[1] + np.arange(subset.shape[1])
    key, own = key[valid], values[valid]
    centred = np.zeros(subset.shape, np.float32)
    centred[valid] = own - (np.bincount(key, own) / np.bincount(key).clip(1))[key]
    return centred


def fit_within_subsets(
    series: np.ndarray, subset: np.ndarray, model: PhaseModel
) -> tuple[np.ndarray, np.ndarray]:
    """As `PhaseModel.fit`, with a constant for each subset. Without a value, no residual."""
    parameters, residual = model.fit(np.nan_to_num(series))
    if (own := (subset != 0).any(axis=0)).any():
        scale = np.linalg.norm(model.design, axis=0) + 1e-30
        design = np.array(
            [about_subset_means(x[:, None], subset[:, own]) for x in (model.design / scale).T]
        )
        values, ones = about_subset_means(series[:, own], subset[:, own]), np.ones((1, len(series)))
        normal = np.array([[combine_dates(ones, a * b)[0] for a in design] for b in design]).T
        right_side = np.array([combine_dates(ones, a * values)[0] for a in design]).T[..., None]
        fitted = np.linalg.solve(normal + _RIDGE * np.eye(len(design)), right_side)[..., 0].T
        residual[:, own] = values - (design * fitted[:, None]).sum(axis=0)
        parameters[:, own] = fitted / scale[:, None]
    return parameters, residual


def centred_times(days: np.ndarray, subset: np.ndarray) -> np.ndarray:
    """The days about the mean of each subset, which are all that a rate within them rests on."""
    times = np.repeat((days - days.mean()).astype(np.float32)[:, None], subset.shape[1], axis=1)
    own = (subset != 0).any(axis=0)
    times[:, own] = about_subset_means(days[:, None], subset[:, own])
    return times
