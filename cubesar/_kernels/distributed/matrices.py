"""Small square matrices of float32, padded with zeros to a width that fills vector registers."""

import numpy as np

from cubesar._kernels.core.compiled import compiled, vectorised
from cubesar._kernels.core.matrix_product import COLUMNS, add_product, multiply

# An inversion takes so many pivots at a time.
_PIVOTS = 8


@compiled
def padded(dates: int) -> int:
    """The width of the matrices of so many dates."""
    return -(-dates // COLUMNS) * COLUMNS


@compiled
def zeros(rows: int, width: int) -> np.ndarray:
    """A matrix that `product` can take."""
    return np.zeros((rows, width), np.float32)


@compiled
def product(left: np.ndarray, right: np.ndarray, size: int) -> np.ndarray:
    """``left @ right``, of which only ``size`` rows are other than zero."""
    result = zeros(len(left), right.shape[1])
    multiply(left, right, result[:size])
    return result


@compiled
def diagonal(matrix: np.ndarray) -> np.ndarray:
    """A copy of it."""
    values = np.empty(len(matrix), np.float32)
    for i in range(len(matrix)):
        values[i] = matrix[i, i]
    return values


@vectorised
def inner(first: np.ndarray, second: np.ndarray) -> float:
    """The sum of the products of all elements."""
    one, other, total = first.flat, second.flat, np.float32(0)
    for i in range(first.size):
        total += one[i] * other[i]
    return float(total)


@vectorised
def trace_of_square(matrix: np.ndarray, size: int) -> float:
    """Of the first ``size`` rows and columns."""
    diagonal = rest = np.float32(0)
    for i in range(size):
        diagonal += matrix[i, i] * matrix[i, i]
        for j in range(np.uintp(i)):
            rest += matrix[i, j] * matrix[j, i]
    return float(diagonal + 2 * rest)


@vectorised
def applied(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """``matrix @ vector``."""
    result = np.empty(len(matrix), np.float32)
    for i in range(len(matrix)):
        total = np.float32(0)
        for j in range(vector.size):
            total += matrix[i, j] * vector[j]
        result[i] = total
    return result


@vectorised
def row_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum along each row of the products of the elements."""
    result = np.empty(len(first), np.float32)
    for i in range(len(first)):
        total = np.float32(0)
        for j in range(first.shape[1]):
            total += first[i, j] * second[i, j]
        result[i] = total
    return result


@vectorised
def inverse(matrix: np.ndarray, size: int) -> tuple[np.ndarray, bool]:
    """Of the first ``size`` rows and columns, and whether those are positive definite.

    This is the sweep operator in blocks, for a symmetric matrix whose diagonal is near one. At
    these sizes LAPACK takes several times as long.
    """
    width, whole = len(matrix), -(-size // _PIVOTS) * _PIVOTS
    result, pivots = matrix.copy(), np.empty((_PIVOTS, _PIVOTS), np.float32)
    rows, lines = np.empty((_PIVOTS, width), np.float32), np.empty((_PIVOTS, width), np.float32)
    used, columns = result[:whole], rows.T
    for i in range(size, whole):
        result[i, i] = 1
    for first in range(0, whole, _PIVOTS):
        for i in range(_PIVOTS):
            for j in range(width):
                rows[i, j] = result[first + i, j]
            for j in range(_PIVOTS):
                pivots[i, j] = result[first + i, first + j]
        if not _invert_pivots(pivots):
            return result, False
        # With one taken from the pivots, a single product also sweeps their own rows and columns.
        for i in range(_PIVOTS):
            rows[i, first + i] -= 1
        multiply(pivots, rows, lines)
        add_product(columns, lines, used)
        for i in range(first, first + _PIVOTS):
            result[i, i] -= 2
    for i in range(whole):
        for j in range(width):
            result[i, j] *= np.float32(-1 if i < size else 0)
    return result, True


@vectorised
def _invert_pivots(block: np.ndarray) -> bool:
    """In place, into the negative of the inverse."""
    for k in range(_PIVOTS):
        if not block[k, k] > 0:
            return False
        scale = np.float32(1) / block[k, k]
        for i in range(_PIVOTS):
            factor = block[i, k] * scale
            if i != k:
                for j in range(_PIVOTS):
                    block[i, j] -= factor * block[k, j]
                block[i, k] = factor
        for j in range(_PIVOTS):
            block[k, j] *= scale
        block[k, k] = -scale
    return True
