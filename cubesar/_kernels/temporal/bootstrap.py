"""Integer bootstrapping of arcs in time, as compared in Caro Cuenca, Hooper and Hanssen 2011."""

import numpy as np

from cubesar._kernels.core.phase import wrap


def bootstrap(
    phasors: np.ndarray, design: np.ndarray, limits: np.ndarray, variance: np.ndarray, first: int
) -> np.ndarray:
    """The parameters, shaped (terms, arcs), by rounding one date's cycles after another.

    Each date is rounded given those before it, starting from the date ``first`` and from
    pseudo-observations of zero. The next is always the date that is then most certain. This
    is a Kalman filter whose innovations are wrapped: p ← p + K · wrap(φ(t) − A(t) · p).
    """
    rows = np.column_stack([design, np.ones(len(design))]).astype(float)
    # The limits are taken as two standard deviations, and the offset as free.
    covariance = np.diag(np.append((limits / 2) ** 2, 1e6))
    phase, valid = np.angle(np.multiply(phasors, phasors[first].conj())), phasors != 0
    state, waiting = np.zeros((rows.shape[1], phasors.shape[1])), np.ones(len(rows), bool)
    date = first
    for _ in rows:
        gain = covariance @ rows[date] / (rows[date] @ covariance @ rows[date] + variance[date])
        predicted = (rows[date][:, None] * state).sum(axis=0)
        state += gain[:, None] * wrap(phase[date] - predicted) * valid[date]
        covariance = covariance - np.outer(gain, rows[date] @ covariance)
        waiting[date] = False
        uncertainty = np.einsum("ij,jk,ik->i", rows, covariance, rows) + variance
        date = int(np.where(waiting, uncertainty, np.inf).argmin())
    return state[:-1].astype(np.float32)
