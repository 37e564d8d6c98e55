"""The noise of each point on each date (Caro Cuenca, Hooper and Hanssen 2011, II-A)."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

# So many points nearby are compared, and fewer than `_MIN_ALIKE` that are alike give no variance.
# The scene's own pattern over the dates counts as `_SCENE_POINTS` of them. All are empirical.
_NEIGHBOURS, _MIN_ALIKE, _SCENE_POINTS = 48, 5, 30
# The variogram only gives a range and a sill, for which a coarse one of a sample is enough.
_VARIOGRAM_POINTS, _VARIOGRAM_BINS = 256, 12
# In rad²: the noise of a point 20 dB above its clutter, 1 / (2 · SCR). No weight is ever larger.
VARIANCE_FLOOR = 0.005


def point_noise(residual: np.ndarray, arcs: np.ndarray, count: int) -> np.ndarray:
    """Each point's residual against those that it is joined to, shaped (dates, points)."""
    ends, degree = arcs.ravel(), np.maximum(np.bincount(arcs.ravel(), minlength=count), 1)
    signs = np.repeat(np.array([-1, 1], np.float32), arcs.shape[1]) / degree[ends].astype(
        np.float32
    )
    mean = sparse.csr_array(
        (signs, (ends, np.tile(np.arange(arcs.shape[1]), 2))), (count, arcs.shape[1])
    )
    return (mean @ residual.T).T


class SpatialVariance:
    """Estimates variances from the points nearby that are about as noisy over time."""

    def __init__(self, positions: np.ndarray) -> None:
        self._positions = positions
        ranks = np.arange(1, min(_NEIGHBOURS, len(positions)) + 1)
        self._distance, self._nearest = KDTree(positions).query(positions, ranks)

    def __call__(self, noise: np.ndarray) -> np.ndarray:
        """Variances shaped as ``noise`` is: (dates, points)."""
        temporal = noise.var(axis=0, ddof=1)
        reach, threshold = self._variogram(temporal)
        alike = np.abs(temporal[self._nearest] - temporal[:, None]) <= threshold
        alike &= self._distance <= 2 * reach
        # A point's own noise is left out, or the dates that fit by chance would weigh most.
        alike[:, 0] = False
        count = alike.sum(axis=1)
        starts = np.concatenate([[0], np.cumsum(count)])
        shares = np.repeat(1 / np.maximum(count, 1), count).astype(np.float32)
        mean = sparse.csr_array((shares, self._nearest[alike], starts), (count.size, count.size))
        spatial = np.maximum(mean @ noise.T**2 - (mean @ noise.T) ** 2, 0).T
        # Lone points take the scene's pattern if they are noisy, and none if they are quiet.
        # A variance from a few neighbours is noisy, so the others lean on that pattern too.
        lone, scene = count < _MIN_ALIKE, noise.var(axis=1, keepdims=True)
        trust = (count * ~lone / (count + _SCENE_POINTS)).astype(np.float32)
        spatial = trust * spatial / (spatial.mean(axis=0) + 1e-12) + (1 - trust) * scene / (
            scene.mean() + 1e-12
        )
        spatial[:, lone & (temporal < np.median(temporal))] = 1
        return temporal * spatial / (spatial.mean(axis=0) + 1e-12) + VARIANCE_FLOOR

    def _variogram(self, values: np.ndarray) -> tuple[float, float]:
        """The range of the values' variogram in metres, and the root of its sill."""
        sample = np.arange(0, values.size, -(-values.size // _VARIOGRAM_POINTS))
        first, second = (sample[index] for index in np.triu_indices(sample.size, 1))
        lag = np.linalg.norm(self._positions[first] - self._positions[second], axis=1)
        width = lag.max() / (2 * _VARIOGRAM_BINS)
        label = (lag / width).astype(int)
        total = np.bincount(label, (values[first] - values[second]) ** 2 / 2)
        sill = total.sum() / lag.size
        # The practical range, where the variogram reaches 95 % of its sill.
        reached = total >= 0.95 * sill * np.maximum(np.bincount(label), 1)
        return float((reached.argmax() + 1) * width), float(np.sqrt(sill))


def component_variance(residual: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Variance components: each date's mean squared residual over all arcs, over its redundancy."""
    full = np.column_stack([np.ones(len(design)), design])
    redundancy = 1 - np.diag(full @ np.linalg.pinv(full))
    return ((residual**2).mean(axis=1) / redundancy.clip(0.1) + VARIANCE_FLOOR)[:, None].astype(
        np.float32
    )
