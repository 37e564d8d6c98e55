"""The phase model: a list of named terms, each linear in one parameter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cubesar._kernels.core.phase import central_date, combine_dates, sum_dates

VELOCITY, DEM_ERROR, THERMAL_DILATION = "velocity", "dem_error", "thermal_dilation"


@dataclass(frozen=True)
class Term:
    """A parameter: its ``phase`` in radians per unit on each date, and the ± ``limit`` searched."""

    name: str
    phase: np.ndarray
    limit: float


@dataclass(frozen=True)
class PhaseModel:
    """φ(t) = constant + Σₖ Aₖ(t) · pₖ, over the terms k (Yang's dissertation, Eq. 2.3).

    Arrays of parameters have one row for each term, in the order of ``terms``. Every model has
    `VELOCITY` and `DEM_ERROR`; without baselines, the phase of the latter is zero.

    Attributes
    ----------
    days
        Days since the first date, increasing.
    wavelength
        Metres.
    pairs
        The (first, second) date indices of the short-span pairs, shaped (2, pairs).
    """

    days: np.ndarray
    wavelength: float
    terms: Sequence[Term]
    pairs: np.ndarray

    @property
    def wavenumber(self) -> float:
        """Radians per metre of displacement."""
        return 4 * np.pi / self.wavelength

    @cached_property
    def design(self) -> np.ndarray:
        """The matrix A with the mean of each column removed, shaped (dates, terms)."""
        columns = np.column_stack([term.phase for term in self.terms])
        return (columns - columns.mean(axis=0)).astype(np.float32)

    @property
    def limits(self) -> np.ndarray:
        """How far each term is searched, either way."""
        return np.array([term.limit for term in self.terms])

    @property
    def scatterer_terms(self) -> list[int]:
        """The rows of all terms but velocity: those that neighbouring scatterers do not share."""
        return [row for row, term in enumerate(self.terms) if term.name != VELOCITY]

    @property
    def reference_date(self) -> int:
        """The index of the best single reference date."""
        return central_date(self.column(VELOCITY), self.column(DEM_ERROR))

    def row(self, name: str) -> int:
        """Where a term lies in an array of parameters."""
        return [term.name for term in self.terms].index(name)

    def column(self, name: str) -> np.ndarray:
        """A term's column of the `design`."""
        return self.design[:, self.row(name)]

    def predict(self, parameters: np.ndarray, rows: Sequence[int] | None = None) -> np.ndarray:
        """The phase, shaped (dates, n), of the parameters of all terms, or of just these rows."""
        columns = self.design.T if rows is None else self.design.T[list(rows)]
        phase = columns[0][:, None] * parameters[0]
        for column, values in zip(columns[1:], parameters[1:], strict=True):
            phase += column[:, None] * values
        return phase

    def fit(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least-squares parameters of unwrapped series, and a residual of zero mean."""
        parameters = combine_dates(np.linalg.pinv(self.design.astype(float)), series)
        residual = series - self.predict(parameters)
        return parameters, residual - sum_dates(residual) / len(residual)

    def in_radians(self, parameters: np.ndarray) -> np.ndarray:
        """Each parameter as the RMS phase that it causes, so that terms can be compared."""
        return parameters * self.design.std(axis=0)[:, None]

    def pair_network(self, kind: str) -> np.ndarray:
        """The ``short``, ``single``-reference or ``all`` pairs, shaped (2, pairs)."""
        dates = np.arange(self.days.size)
        if kind == "single":
            return np.array([np.full(dates.size, self.reference_date), dates])
        return np.array(np.triu_indices(dates.size, 1)) if kind == "all" else self.pairs
