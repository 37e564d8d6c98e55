"""Geometry as a polynomial in row, column and height: solved at a few points, used at all."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from cubesar._errors import CubesarError
from cubesar._kernels.core.compiled import compiled
from cubesar._radar.ellipsoid import geodetic
from cubesar._radar.orbit import Orbit

# In row, column and height. Over 15 s by 50 km of slant range, the range difference of two orbits
# 1 km apart is fitted to 0.02 µm; with (4, 6, 3), to 2 µm.
_DEGREES = (6, 10, 4)
# In the quantity's unit: lines, metres or cycles. It catches a fit that fails, not a slight error.
_MAX_LAST_TERM = 0.1
# Every height on land, in metres.
HEIGHTS = (-500.0, 9000.0)


def height_limits(orbit: Orbit) -> tuple[float, float]:
    """Those heights, but for an aircraft, which may fly lower than the highest mountains."""
    # A third of its height trades the terrain that is covered against the smoothness of a fit.
    return HEIGHTS[0], min(HEIGHTS[1], float(geodetic(orbit.states[0, 0]).height) / 3)


def known_heights(height: np.ndarray) -> np.ndarray:
    """NaN in place of a processor's marks for no height."""
    return np.where((height >= HEIGHTS[0]) & (height <= HEIGHTS[1]), height, np.float32("nan"))


@dataclass(frozen=True)
class GeometryPolynomial:
    """Chebyshev terms shaped (..., row, column, height), and the limits of each of the three."""

    terms: np.ndarray
    limits: np.ndarray

    @classmethod
    def fit(
        cls,
        solve: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
        shape: tuple[int, int],
        heights: tuple[float, float],
        corner: tuple[int, int] = (0, 0),
    ) -> "GeometryPolynomial":
        """Interpolate ``solve(row, column, height)``, which may add leading axes."""
        limits = np.array(
            [*((a - 1, a + n) for a, n in zip(corner, shape, strict=True)), heights], float
        )
        nodes = [chebpts1(degree + 1) for degree in _DEGREES]
        positions = (
            low + (x + 1) / 2 * (high - low) for x, (low, high) in zip(nodes, limits, strict=True)
        )
        inverses = (np.linalg.inv(chebvander(x, x.size - 1)) for x in nodes)
        values = solve(*np.meshgrid(*positions, indexing="ij"))
        return cls(np.einsum("...ijk,ai,bj,ck->...abc", values, *inverses, optimize=True), limits)

    def require_converged(self) -> "GeometryPolynomial":
        """Refuse a fit whose last terms are large, as where an aircraft looks steeply down."""
        last = (np.abs(self.terms.take(-1, axis)).max() for axis in (-3, -2, -1))
        if not all(term < _MAX_LAST_TERM for term in last):
            raise CubesarError(
                "This geometry is too steep or too uneven. Only that of satellites is handled."
            )
        return self

    def split(self) -> list["GeometryPolynomial"]:
        """One for each of the quantities that were fitted together."""
        return [GeometryPolynomial(terms, self.limits) for terms in self.terms]

    def evaluate(
        self, rows: np.ndarray, columns: np.ndarray, height: np.ndarray | float
    ) -> np.ndarray:
        """The values of one quantity on a grid."""
        y, x, z = (
            (2 * np.asarray(value, float) - low - high) / (high - low)
            for value, (low, high) in zip((rows, columns, height), self.limits, strict=True)
        )
        by_column = np.moveaxis(self.terms, -1, 0) @ chebvander(x, _DEGREES[1]).T
        z = np.broadcast_to(z, (y.size, x.size))
        return _evaluate(*map(np.ascontiguousarray, (chebvander(y, _DEGREES[0]), by_column, z)))


@compiled
def _evaluate(by_row: np.ndarray, by_column: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Σ terms[i, j, k] Tᵢ(row) Tⱼ(column) Tₖ(height), with Clenshaw's recurrence in height."""
    values = np.empty(height.shape)
    last, current = np.empty(height.shape[1]), np.empty(height.shape[1])
    for row in range(len(height)):
        last[:] = current[:] = 0
        for order in range(len(by_column) - 1, -1, -1):
            factor = 2.0 if order else 1.0
            for i in range(last.size):
                last[i] = factor * height[row, i] * current[i] - last[i]
            for term in range(by_row.shape[1]):
                weight = by_row[row, term]
                for i in range(last.size):
                    last[i] += weight * by_column[order, term, i]
            last, current = current, last
        for i in range(last.size):
            values[row, i] = current[i]
    return values
