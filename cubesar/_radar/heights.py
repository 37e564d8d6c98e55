"""Terrain heights in radar coordinates (Wortham 2014, 3.5.2)."""

from collections.abc import Callable

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._radar.geometry_polynomial import GeometryPolynomial

# Far below any DEM's error. The limit on the steps only ends a search that stalls.
_METRES, _ITERATIONS = 1e-3, 60
# Rows at a time, which bounds the memory.
_STRIP = 64


def terrain_heights(
    in_dem: Callable[..., np.ndarray], rows: np.ndarray, columns: np.ndarray, dem: np.ndarray
) -> np.ndarray:
    """The height at which each pixel meets a DEM; NaN where that has no value.

    ``in_dem`` gives the DEM's row and column for a pixel's row and column at any height.
    """
    result = np.full((rows.size, columns.size), np.nan, np.float32)
    if min(dem.shape) < 2 or not (known := np.isfinite(dem)).any():
        return result
    filled = np.where(known, dem, dem[known].mean()).astype(float)
    heights = np.linspace(filled.min() - 1, filled.max() + 1, 4)
    polynomial = GeometryPolynomial.fit(
        in_dem, (rows.size, columns.size), (heights[0], heights[-1]), (rows[0], columns[0])
    )
    to_cubic = np.linalg.inv(np.vander(np.linspace(0, 1, 4), increasing=True))
    for top in range(0, rows.size, _STRIP):
        strip = slice(top, top + _STRIP)
        paths = [
            [axis.evaluate(rows[strip], columns, x) for x in heights] for axis in polynomial.split()
        ]
        terms = np.ascontiguousarray(np.einsum("kh,ahyx->yxak", to_cubic, paths, optimize=True))
        _intersect(terms, filled, known, (heights[0], heights[-1]), result[strip])
    return result


@compiled
def _intersect(
    terms: np.ndarray,
    dem: np.ndarray,
    known: np.ndarray,
    limits: tuple[float, float],
    result: np.ndarray,
) -> None:
    """Solve DEM(row(h), column(h)) = h, where ``terms`` are each pixel's two cubics in height.

    The dissertation steps to the DEM's height, which diverges on steep slopes. This takes secant
    steps within a bracket, and bisects at every fourth, so that the bracket is sure to shrink.
    """
    low, high = limits
    for y in range(result.shape[0]):
        guess = 0.5
        for x in range(result.shape[1]):
            below, above, slope = 0.0, 1.0, low - high
            earlier = earlier_error = np.nan
            for iteration in range(_ITERATIONS):
                height, valid = _sample(dem, known, terms[y, x], guess)
                error = height - (low + guess * (high - low))
                if abs(error) < _METRES:
                    break
                below, above = (guess, above) if error > 0 else (below, guess)
                if iteration:
                    slope = (error - earlier_error) / (guess - earlier)
                earlier, earlier_error = guess, error
                guess -= error / slope
                if iteration % 4 == 3 or not below < guess < above:
                    guess = (below + above) / 2
            result[y, x] = height if valid else np.nan


@compiled
def _sample(
    dem: np.ndarray, known: np.ndarray, terms: np.ndarray, share: float
) -> tuple[float, bool]:
    row = terms[0, 0] + share * (terms[0, 1] + share * (terms[0, 2] + share * terms[0, 3]))
    column = terms[1, 0] + share * (terms[1, 1] + share * (terms[1, 2] + share * terms[1, 3]))
    rows, columns = dem.shape
    inside = -0.5 <= row <= rows - 0.5 and -0.5 <= column <= columns - 0.5
    row, column = min(max(row, 0.0), rows - 1.0), min(max(column, 0.0), columns - 1.0)
    top, left = min(int(row), rows - 2), min(int(column), columns - 2)
    upper = dem[top, left] + (column - left) * (dem[top, left + 1] - dem[top, left])
    lower = dem[top + 1, left] + (column - left) * (dem[top + 1, left + 1] - dem[top + 1, left])
    valid = (
        known[top, left]
        and known[top, left + 1]
        and known[top + 1, left]
        and known[top + 1, left + 1]
    )
    return upper + (row - top) * (lower - upper), inside and valid
