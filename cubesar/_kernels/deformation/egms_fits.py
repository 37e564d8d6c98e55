"""The fits by which the European Ground Motion Service describes a series."""

import numpy as np

from cubesar._kernels.core.masked_fit import MaskedFit
from cubesar._kernels.core.phase import DAYS_PER_YEAR, sum_dates
from cubesar._kernels.core.records import Record
from cubesar._kernels.deformation.motion import annual_terms

# A fit that leaves fewer residuals than this says nothing of its own error.
_LEAST_FREEDOM = 3


class SeriesFits(Record):
    """In the unit of the series, and years. The deviations are those of white residuals."""

    acceleration: np.ndarray
    acceleration_std: np.ndarray
    seasonality_std: np.ndarray


def fit_series(series: np.ndarray, days: np.ndarray) -> SeriesFits:
    """A parabola and a cubic, each beside the annual cycle, for series shaped (dates, n)."""
    years, annual = (days - days.mean())[:, None] / DAYS_PER_YEAR, annual_terms(days)
    found = []
    for powers in ([years, years**2 / 2], [years, years**2, years**3]):
        fit = MaskedFit(np.hstack([*powers, annual]), np.isfinite(series))
        coefficients, residual = fit(series)
        known = np.where(fit.freedom >= _LEAST_FREEDOM, 1, np.nan)
        noise = known * sum_dates(residual**2) / fit.freedom
        found.append((known * coefficients, noise * fit.variances))
    (parabola, of_parabola), (_, of_cubic) = found
    # The amplitude of a cycle that is only noise follows Rayleigh's law.
    of_cycle = (4 - np.pi) / 2 * of_cubic[-2:].mean(axis=0) * (1 if annual.size else np.nan)
    return SeriesFits(
        acceleration=parabola[1],
        acceleration_std=np.sqrt(of_parabola[1]),
        seasonality_std=np.sqrt(of_cycle),
    )
