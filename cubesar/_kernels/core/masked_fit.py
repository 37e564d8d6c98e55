"""Least squares for many series that each have dates of their own."""

import numpy as np

from cubesar._kernels.core.phase import combine_dates, sum_dates

# Keeps columns of unit variance solvable where one is zero, or a few dates cannot tell two apart.
_RIDGE = 1e-4


class MaskedFit:
    """Of a constant and ``columns``, shaped (dates, k), on the ``valid`` dates of each series."""

    def __init__(self, columns: np.ndarray, valid: np.ndarray) -> None:
        self._scale = np.where(columns.std(axis=0) > 0, columns.std(axis=0), 1)
        scaled = (columns - columns.mean(axis=0)) / self._scale
        self._design = design = np.column_stack([np.ones(len(columns)), scaled])
        self._valid, size = valid, design.shape[1]
        products = (design[:, :, None] * design[:, None]).reshape(len(design), -1).T
        # Most series have every date, and share one matrix.
        gapped, ridge = ~valid.all(axis=0), _RIDGE * np.eye(size)
        self._inverse = np.empty((gapped.size, size, size))
        self._inverse[:] = np.linalg.inv(design.T @ design + ridge)
        normal = combine_dates(products, valid[:, gapped]).T.reshape(-1, size, size)
        self._inverse[gapped] = np.linalg.inv(normal + ridge)
        self.freedom = np.maximum(sum_dates(valid) - np.count_nonzero(design.any(axis=0)), 1)

    def __call__(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of the columns, shaped (k, n), and a residual that is zero elsewhere."""
        series = np.where(self._valid, series, 0)
        sums = combine_dates(self._design.T, series)
        fitted = (self._inverse * sums.T[:, None]).sum(axis=2).T
        residual = (series - combine_dates(self._design, fitted)) * self._valid
        return (fitted[1:] / self._scale[:, None]).astype(np.float32), residual.astype(np.float32)

    @property
    def variances(self) -> np.ndarray:
        """Of the coefficients, for noise of unit variance; shaped (k, n)."""
        return np.diagonal(self._inverse, axis1=1, axis2=2).T[1:] / self._scale[:, None] ** 2
