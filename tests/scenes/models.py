"""The phase model, for the tests of kernels."""

import numpy as np

from cubesar._kernels.core.phase import short_pairs
from cubesar._kernels.core.phase_model import DEM_ERROR, VELOCITY, PhaseModel, Term


def phase_model(days, wavelength, height_phase, limits):
    """Velocity and then DEM error, each searched to its limit."""
    terms = [
        Term(VELOCITY, 4 * np.pi / wavelength * (days / 365.25), limits[0]),
        Term(DEM_ERROR, height_phase, limits[1]),
    ]
    return PhaseModel(days, wavelength, terms, short_pairs(days))
