"""Orbit errors: a plane on each date, fitted to still ground (Manjunath 2008, 3.5.2)."""

import numpy as np

from cubesar._kernels.core.phase_model import VELOCITY, PhaseModel

# Steps of least trimmed squares. Each lowers the misfit, and they cost next to nothing.
_TRIMMINGS = 20


def fit_ramps(series: np.ndarray, positions: np.ndarray, model: PhaseModel) -> np.ndarray:
    """Radians per metre along azimuth and range, shaped (dates, 2), of series (dates, points).

    Moving ground is masked by fitting a plane to the half of the velocities that suit one best,
    and keeping all within twice their greatest misfit.
    """
    design = np.column_stack([positions - positions.mean(axis=0), np.ones(len(positions))])
    parameters, residual = model.fit(series)
    velocity = parameters[model.row(VELOCITY)]
    misfit = np.abs(velocity - np.median(velocity))
    for _ in range(_TRIMMINGS):
        still = misfit <= np.median(misfit)
        misfit = np.abs(velocity - design @ np.linalg.lstsq(design[still], velocity[still])[0])
    still = misfit <= 2 * np.median(misfit)
    # The points' own DEM errors are no part of an orbit's.
    without_dem = residual + np.outer(model.column(VELOCITY), velocity)
    return np.linalg.lstsq(design[still], without_dem[:, still].T)[0][:2].T
