"""The nested grids (pixels, strides, nodes, cells and groups), and moving values between them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from cubesar._kernels.core.compiled import compiled

Level = Literal["pixel", "stride", "node", "cell", "group", "tile", "district"]


@dataclass(frozen=True)
class Patch:
    """A rectangle of one grid, placed in the whole scene.

    Attributes
    ----------
    start, shape
        The first element and the number of elements, in (row, column) order.
    step
        Pixels per element.
    spacing
        Metres per pixel.
    """

    start: tuple[int, int]
    shape: tuple[int, int]
    step: tuple[int, int]
    spacing: tuple[float, float]

    @property
    def size(self) -> int:
        """The number of elements."""
        return self.shape[0] * self.shape[1]

    @property
    def width(self) -> float:
        """The side, in metres, of a square as large as one element."""
        return float(np.sqrt(np.prod(self.step) * np.prod(self.spacing)))

    def centres(self, axis: int) -> np.ndarray:
        """The pixel coordinate of each element's centre along one axis."""
        return (self.start[axis] + np.arange(self.shape[axis]) + 0.5) * self.step[axis] - 0.5

    def pixels(self) -> np.ndarray:
        """The (row, column) pixel coordinates of all centres, shaped (2, size)."""
        return np.reshape(np.meshgrid(self.centres(0), self.centres(1), indexing="ij"), (2, -1))

    def pixels_at(self, index: np.ndarray) -> np.ndarray:
        """As `pixels`, for some flat indices of a patch of pixels."""
        row, column = np.divmod(index, self.shape[1])
        return np.array([row + self.start[0], column + self.start[1]], float)

    def metres(self, pixels: np.ndarray) -> np.ndarray:
        """Ground positions, shaped (n, 2), of pixel coordinates shaped (2, n)."""
        return np.ascontiguousarray(pixels.T * self.spacing)

    def containing(self, pixels: np.ndarray) -> np.ndarray:
        """The flat index of the element that holds each pixel coordinate."""
        row, column = (
            np.floor((pixels[axis] + 0.5) / self.step[axis]).astype(np.intp) - self.start[axis]
            for axis in (0, 1)
        )
        return row * self.shape[1] + column

    def holds(self, pixels: np.ndarray) -> np.ndarray:
        """Whether each pixel coordinate lies in the patch."""
        element = (pixels.T + 0.5) / self.step - self.start
        return ((element >= 0) & (element < self.shape)).all(axis=1)

    def rows(self, first: int, count: int) -> "Patch":
        """A strip of this patch."""
        shape = (min(count, self.shape[0] - first), self.shape[1])
        return Patch((self.start[0] + first, self.start[1]), shape, self.step, self.spacing)


@dataclass(frozen=True, kw_only=True)
class Patches:
    """Where a block's pixels lie, and the nodes and cells that come with it."""

    pixels: Patch
    nodes: Patch
    cells: Patch


def scatter(values: np.ndarray, index: np.ndarray, patch: Patch, fill: float) -> np.ndarray:
    """Place packed values, shaped (..., n), on a patch."""
    grid = np.full((*values.shape[:-1], patch.size), fill, values.dtype)
    grid[..., index] = values
    return grid.reshape(*values.shape[:-1], *patch.shape)


def flat(grid: np.ndarray) -> np.ndarray:
    """Merge the two image axes."""
    return grid.reshape(*grid.shape[:-2], -1)


def interpolate(values: np.ndarray, source: Patch, target: Patch) -> np.ndarray:
    """Interpolate bilinearly to every element of a finer patch, extrapolating at the edges."""
    stacked = np.ascontiguousarray(values.reshape(-1, *source.shape), np.float32)
    rows, columns = (_brackets(target.centres(axis), source, axis) for axis in (0, 1))
    return _bilinear(stacked, rows, columns).reshape(*values.shape[:-2], *target.shape)


def interpolate_at(values: np.ndarray, source: Patch, pixels: np.ndarray) -> np.ndarray:
    """Interpolate as `interpolate` does, to pixel coordinates shaped (2, n)."""
    stacked = np.ascontiguousarray(values.reshape(-1, *source.shape), np.float32)
    rows, columns = (_brackets(pixels[axis], source, axis) for axis in (0, 1))
    return _bilinear_at(stacked, rows, columns).reshape(*values.shape[:-2], pixels.shape[1])


def block_means(values: np.ndarray, source: Patch, target: Patch) -> np.ndarray:
    """The mean over each element of a coarser patch that starts where the source does."""
    for axis in (0, 1):
        starts = np.arange(0, source.shape[axis], target.step[axis] // source.step[axis])
        counts = np.diff(starts, append=source.shape[axis]).astype(np.float32)
        values = np.add.reduceat(values, starts, axis - 2) / (counts if axis else counts[:, None])
    return values


def block_sums(values: np.ndarray, source: Patch, target: Patch) -> np.ndarray:
    """As `block_means`, the sums."""
    for axis in (0, 1):
        starts = np.arange(0, source.shape[axis], target.step[axis] // source.step[axis])
        values = np.add.reduceat(values, starts, axis - 2)
    return values


def moving_average(values: np.ndarray, patch: Patch, metres: float) -> np.ndarray:
    """The mean over a square of side ``metres``, as far as it lies in the patch."""
    for axis in (0, 1):
        half = metres / (2 * patch.step[axis] * patch.spacing[axis])
        taps = (half + 0.5 - np.abs(np.arange(-round(half), round(half) + 1))).clip(0, 1)
        inside = convolve1d(np.ones(patch.shape, np.float32), taps, axis, mode="constant")
        values = convolve1d(values, taps, axis - 2, mode="constant") / inside
    return values


class _Brackets(NamedTuple):
    """Along one axis: the elements before and after each target, and how far it lies between."""

    before: np.ndarray
    after: np.ndarray
    fraction: np.ndarray


def _brackets(pixels: np.ndarray, source: Patch, axis: int) -> _Brackets:
    # The fraction is formed in scene coordinates, so that it is the same in every block.
    position = (pixels + 0.5) / source.step[axis] - 0.5
    first, last = source.start[axis], source.start[axis] + source.shape[axis] - 1
    lower = np.clip(np.floor(position), first, max(last - 1, first)).astype(np.intp)
    upper, fraction = np.minimum(lower + 1, last), (position - lower).astype(np.float32)
    return _Brackets(lower - first, upper - first, fraction)


@compiled
def _bilinear(values: np.ndarray, rows: _Brackets, columns: _Brackets) -> np.ndarray:
    (top, bottom, down), (left, right, across) = rows, columns
    result = np.empty((values.shape[0], top.size, left.size), np.float32)
    lines = np.empty((2, left.size), np.float32)
    for layer in range(values.shape[0]):
        for row in range(top.size):
            if row == 0 or top[row] != top[row - 1]:
                for side in range(2):
                    line = values[layer, bottom[row] if side else top[row]]
                    for column in range(left.size):
                        start = line[left[column]]
                        lines[side, column] = start + across[column] * (line[right[column]] - start)
            for column in range(left.size):
                start = lines[0, column]
                result[layer, row, column] = start + down[row] * (lines[1, column] - start)
    return result


@compiled
def _bilinear_at(values: np.ndarray, rows: _Brackets, columns: _Brackets) -> np.ndarray:
    (top, bottom, down), (left, right, across) = rows, columns
    result = np.empty((values.shape[0], top.size), np.float32)
    for layer in range(values.shape[0]):
        image = values[layer]
        for i in range(top.size):
            upper, lower = image[top[i], left[i]], image[bottom[i], left[i]]
            upper += across[i] * (image[top[i], right[i]] - upper)
            lower += across[i] * (image[bottom[i], right[i]] - lower)
            result[layer, i] = upper + down[i] * (lower - upper)
    return result
