"""Integer bootstrapping of arcs in time."""

import numpy as np

from cubesar._kernels.core.phase import wrap


def bootstrap(
    phasors: np.ndarray, design: np.ndarray, limits: np.ndarray, variance: np.ndarray, first: int
) -> np.ndarray:
    """Velocity and DEM error, shaped (2, arcs), by rounding one date's cycles after another.

    Each date is rounded given those before it, starting from the date ``first`` and from
    pseudo-observations of zero. The next is always the date that is then most certain.
    """
    rows = np.column_stack([design, np.ones(len(design))]).astype(float)
    covariance = np.diag(np.append((limits / 2) ** 2, 1e6))
    phase, valid = np.angle(np.multiply(phasors, phasors[first].conj())), phasors != 0
    state, waiting = np.zeros((3, phasors.shape[1])), np.ones(len(rows), bool)
    date = first
    for _ in rows:
        gain = covariance @ rows[date] / (rows[date] @ covariance @ rows[date] + variance[date])
        predicted = (rows[date][:, None] * state).sum(axis=0)
        state += gain[:, None] * wrap(phase[date] - predicted) * valid[date]
        covariance = covariance - np.outer(gain, rows[date] @ covariance)
        waiting[date] = False
        doubt = np.einsum("ij,jk,ik->i", rows, covariance, rows) + variance
        date = int(np.where(waiting, doubt, np.inf).argmin())
    return state[:2].astype(np.float32)
