"""How each pixel varies with the next ones, over the dates.

Atmosphere and motion cancel in these products. What remains shows the sensor's response, and which
pixels one scatterer lights.
"""

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.core.grids import Patch, block_sums
from cubesar._kernels.core.records import Record

LAGS = 2
# The rows, to either side, whose spectral centre serves a row. Nearer ones share its pixels, and
# would find a correlation in white noise.
_CENTRE_ROWS = (2, 3)


class Covariances(Record):
    """Means over the dates: of intensity, and of a later pixel times this one's conjugate.

    ``lag_covariance`` is shaped (axis, lag, rows, columns).
    """

    intensity: np.ndarray
    lag_covariance: np.ndarray


class CellCorrelations(Record):
    """What each cell shows of the response along each axis; NaN without data.

    Attributes
    ----------
    cell_correlation
        By lag: the correlation of its pixels.
    cell_coherence
        By lag: the mean square of each pair's own correlation, which needs no common phase.
    cell_skew
        How far the neighbours of its brightest pixel are out of phase with it, as a share of it.
    """

    cell_correlation: np.ndarray
    cell_coherence: np.ndarray
    cell_skew: np.ndarray


class Rims(Record):
    """The first and the last pixels of a block along each axis."""

    first: list[np.ndarray]
    last: list[np.ndarray]

    @classmethod
    def of(cls, slc: np.ndarray) -> "Rims":
        """Copies, so that the block itself can be freed."""
        return cls(
            first=[slc[:, :LAGS].copy(), slc[:, :, :LAGS].copy()],
            last=[slc[:, -LAGS:].copy(), slc[:, :, -LAGS:].copy()],
        )


def covariances(slc: np.ndarray) -> Covariances:
    """Of a block. They are zero where the later pixel lies beyond it."""
    sums = _product_sums(np.ascontiguousarray(slc).view(np.float32)) / np.float32(len(slc))
    products = (sums[1::2] + 1j * sums[2::2]).reshape(2, LAGS, *slc.shape[1:])
    return Covariances(intensity=sums[0], lag_covariance=products)


def across_rims(covariance: np.ndarray, own: Rims, later: list[Rims | None]) -> np.ndarray:
    """A block's ``lag_covariance``, completed from the next block along each axis."""
    covariance = covariance.copy()
    for axis, rims in enumerate(later):
        if rims:
            seam = covariances(np.concatenate([own.last[axis], rims.first[axis]], axis + 1))
            whole, part = (x[axis].swapaxes(1, axis + 1) for x in (covariance, seam.lag_covariance))
            whole[:, -LAGS:] = part[:, :LAGS]
    return covariance


def centred(found: Covariances, block: Patch, cells: Patch) -> np.ndarray:
    """``lag_covariance`` as if each spectrum were centred on zero, so that a response is real.

    The centre sweeps along a TOPS burst. So it is found for each row of each column of cells.
    """
    columns = np.arange(block.shape[1]) // cells.step[1]
    starts, reach = np.arange(0, block.shape[1], cells.step[1]), max(_CENTRE_ROWS)
    result = np.empty_like(found.lag_covariance)
    for axis, (near, far) in enumerate(found.lag_covariance):
        power = found.intensity + np.roll(found.intensity, -1, axis) + np.float32(1e-30)
        rows = np.pad(np.add.reduceat(near / power, starts, axis=1), ((reach, reach), (0, 0)))
        around = sum(
            rows[reach + sign * step :][: block.shape[0]]
            for step in _CENTRE_ROWS
            for sign in (1, -1)
        )
        turn = (np.conj(around) / (np.abs(around) + np.float32(1e-30)))[:, columns]
        result[axis, 0] = np.multiply(near, turn)
        result[axis, 1] = np.multiply(
            far, np.multiply(turn, np.roll(turn, -1, 0) if axis == 0 else turn)
        )
    return result


def cell_correlations(
    covariance: np.ndarray, intensity: np.ndarray, block: Patch, cells: Patch
) -> CellCorrelations:
    """From the `centred` covariances of a block and its own cells."""
    correlation, coherence = np.empty((2, 2, LAGS, *cells.shape), np.float32)
    for axis, lag in np.ndindex(2, LAGS):
        products, later = covariance[axis, lag], np.roll(intensity, -lag - 1, axis)
        # The later pixel must lie in the same cell, so that no block's edge shows.
        place = np.indices(block.shape, sparse=True)[axis] % cells.step[axis]
        is_inside = np.indices(block.shape, sparse=True)[axis] + lag + 1 < block.shape[axis]
        used = (products != 0) & (place + lag + 1 < cells.step[axis]) & is_inside
        share = np.abs(products) ** 2 / np.where(used, intensity.astype(float) * later, np.inf)
        for mean, values, weight in (
            (correlation, products.real * used, intensity * used),
            (coherence, share, used * 1.0),
        ):
            total = block_sums(weight, block, cells)
            mean[axis, lag] = block_sums(values, block, cells) / np.where(total > 0, total, np.nan)
    return CellCorrelations(
        cell_correlation=correlation,
        cell_coherence=coherence,
        cell_skew=_skews(covariance, intensity, cells),
    )


def _skews(covariance: np.ndarray, intensity: np.ndarray, cells: Patch) -> np.ndarray:
    padding = [(0, -size % step) for size, step in zip(intensity.shape, cells.step, strict=True)]
    whole = np.pad(intensity, padding).reshape(cells.shape[0], cells.step[0], cells.shape[1], -1)
    # Not in the first row or column, whose earlier neighbour may be in another block.
    boxes = whole.swapaxes(1, 2)[..., 1:, 1:].reshape(*cells.shape, -1)
    inside = np.divmod(boxes.argmax(axis=2), cells.step[1] - 1)
    corners = np.indices(cells.shape) * np.reshape(cells.step, (2, 1, 1))
    peak = np.minimum(corners + inside + 1, np.reshape(intensity.shape, (2, 1, 1)) - 1)
    power = np.where(boxes.max(axis=2) > 0, intensity[*peak], np.nan)
    steps = np.eye(2, dtype=int)[..., None, None]
    skews = [
        np.hypot(near[*peak].imag, near[*(peak - step)].imag)
        for near, step in zip(covariance[:, 0], steps, strict=True)
    ]
    return np.array(skews) / power


@compiled
def _product_sums(parts: np.ndarray) -> np.ndarray:
    """Intensity, then the real and imaginary parts for each axis and lag."""
    dates, rows, columns = parts.shape[0], parts.shape[1], parts.shape[2] // 2
    sums = np.zeros((1 + 4 * LAGS, rows, columns), np.float32)
    lines = np.zeros((LAGS + 1, dates, 2, columns + LAGS), np.float32)
    for row in range(-LAGS, rows):
        for date in range(dates):
            newest = lines[(row + LAGS) % (LAGS + 1), date]
            if row + LAGS < rows:
                _split(parts[date, row + LAGS], newest[0], newest[1])
            else:
                newest[:] = 0
            if row < 0:
                continue
            own, power = lines[row % (LAGS + 1), date], sums[0, row]
            real, imag = own[0], own[1]
            for i in range(columns):
                power[i] += real[i] * real[i] + imag[i] * imag[i]
            for lag in range(1, LAGS + 1):
                below, down, across = (
                    lines[(row + lag) % (LAGS + 1), date],
                    2 * lag,
                    2 * (LAGS + lag),
                )
                _add(real, imag, below[0], below[1], (sums[down - 1, row], sums[down, row]))
                _add(real, imag, real[lag:], imag[lag:], (sums[across - 1, row], sums[across, row]))
    return sums


@compiled
def _split(parts: np.ndarray, real: np.ndarray, imag: np.ndarray) -> None:
    for i in range(parts.size // 2):
        x, y = parts[2 * i], parts[2 * i + 1]
        has_data = x * x + y * y < np.inf
        real[i], imag[i] = x if has_data else np.float32(0), y if has_data else np.float32(0)


@compiled
def _add(
    real: np.ndarray,
    imag: np.ndarray,
    later_real: np.ndarray,
    later_imag: np.ndarray,
    sums: tuple[np.ndarray, np.ndarray],
) -> None:
    reals, imags = sums
    for i in range(reals.size):
        reals[i] += later_real[i] * real[i] + later_imag[i] * imag[i]
    for i in range(reals.size):
        imags[i] += later_imag[i] * real[i] - later_real[i] * imag[i]
