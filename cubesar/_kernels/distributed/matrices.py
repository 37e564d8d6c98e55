"""Small square matrices of float32, padded with zeros to a width that fills vector registers."""

import numpy as np

from cubesar._kernels.core.compiled import compiled, vectorised
from cubesar._kernels.core.matrix_product import COLUMNS, add_product, multiply

# An inversion takes so many pivots at a time.
_PIVOTS = 4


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
    one, other, total = first.ravel(), second.ravel(), np.float32(0)
    for i in range(one.size):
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

    This is Gauss-Jordan elimination in blocks. At these sizes LAPACK takes several times as long.
    """
    width, whole = len(matrix), -(-size // _PIVOTS) * _PIVOTS
    result, lines = zeros(width, width), zeros(_PIVOTS, width)
    pivots, factors = np.empty((_PIVOTS, _PIVOTS), np.float32), zeros(whole, _PIVOTS)
    source, target = matrix.ravel(), result.ravel()
    for i in range(size * width):
        target[i] = source[i]
    for i in range(size, whole):
        result[i, i] = 1
    for first in range(0, whole, _PIVOTS):
        k = np.uintp(first)
        for i in range(whole):
            for j in range(_PIVOTS):
                factors[i, j] = -result[i, k + np.uintp(j)]
                result[i, k + np.uintp(j)] = 0
        for i in range(_PIVOTS):
            for j in range(_PIVOTS):
                pivots[i, j] = -factors[first + i, j]
            result[first + i, first + i] = 1
        if not _invert_pivots(pivots):
            return result, False
        multiply(pivots, result[first : first + _PIVOTS], lines)
        add_product(factors, lines, result)
        own, new = result[first : first + _PIVOTS].ravel(), lines.ravel()
        for i in range(own.size):
            own[i] = new[i]
    for i in range(size, whole):
        result[i, i] = 0
    return result, True


@vectorised
def _invert_pivots(block: np.ndarray) -> bool:
    for k in range(_PIVOTS):
        if not block[k, k] > 0:
            return False
        scale = np.float32(1) / block[k, k]
        block[k, k] = 1
        for j in range(_PIVOTS):
            block[k, j] *= scale
        for i in range(_PIVOTS):
            if i != k:
                factor = block[i, k]
                block[i, k] = 0
                for j in range(_PIVOTS):
                    block[i, j] -= factor * block[k, j]
    return True
