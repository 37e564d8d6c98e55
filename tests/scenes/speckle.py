"""Distributed scatterers whose coherence matrix is known, and the bound that it sets."""

import numpy as np
import xarray as xr

from tests.scenes.hard_ground import WAVELENGTH, WAVENUMBER
from tests.scenes.meadow import speckle
from tests.scenes.points import DIMS


def coherence_of(days, lasting, passing, time, fading=0.0):
    """The matrix of a part that lasts and one that passes in ``time`` days, drifting in m/yr."""
    lag = np.subtract.outer(days, days)
    matrix = lasting + passing * np.exp(-abs(lag) / time + 1j * WAVENUMBER * fading * lag / 365.25)
    np.fill_diagonal(matrix, 1)
    return matrix


def cramer_rao(coherence, looks):
    """The least covariance of the later dates' phases against the first."""
    modulus = abs(coherence)
    fisher = 2 * looks * (modulus * np.linalg.inv(modulus) - np.eye(len(modulus)))
    return np.linalg.inv(fisher[1:, 1:])


def speckle_stack(coherence, shape, *, days=None, spacing=10.0, seed=0):
    """Independent pixels with no motion; by default, every 12 days."""
    dates = len(coherence)
    days = 12 * np.arange(dates) if days is None else np.asarray(days)
    white = speckle(np.random.default_rng([seed, 18]), dates, np.prod(shape))
    slc = (np.linalg.cholesky(coherence) @ white).reshape(dates, *shape)
    return xr.Dataset(
        {"slc": (DIMS, slc.astype("c8"))},
        {"time": np.datetime64("2020-01-01", "ns") + days.astype(int).astype("m8[D]")},
        {"wavelength": WAVELENGTH, "azimuth_spacing": spacing, "range_spacing": spacing},
    )
