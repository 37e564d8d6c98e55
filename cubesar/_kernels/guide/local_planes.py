"""Local regression: the value at a target of the plane through its nearest usable points."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cubesar._kernels.core.compiled import compiled

# A plane has three parameters, and so many points check it without reaching far. Empirical.
_POINTS = 12
# Three times as many are looked at, so that enough remain when two in three are absent.
_CANDIDATES = 3 * _POINTS
# Slopes are damped as if so small a share of the weight lay all around at the edge of the
# neighbourhood. It decides only where the points lie on a line.
_RIDGE = 0.002


class Neighbourhoods(NamedTuple):
    """Each target's ``nearest`` points, where ``len(weight)`` marks none, and their offsets."""

    nearest: np.ndarray
    offset: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(
        cls, positions: np.ndarray, weight: np.ndarray, targets: np.ndarray | None, reach: float
    ) -> "Neighbourhoods":
        """With no ``targets``, those of the points themselves, each left out of its own."""
        first, targets = (2, positions) if targets is None else (1, targets)
        ranks = np.arange(first, first + _CANDIDATES)
        nearest = KDTree(positions).query(targets, ranks, distance_upper_bound=reach)[1]
        offset = positions[nearest.clip(max=len(positions) - 1)] - targets[:, None]
        return cls(nearest.astype(np.int32), offset.astype(np.float32), weight.astype(np.float32))

    def planes(self, values: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """From values shaped (k, points) to (k, targets); NaN without a usable point in reach."""
        return _fit(self, np.ascontiguousarray(values.T, np.float32), usable, True).T

    def means(self, values: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """As `planes`, without slopes."""
        return _fit(self, np.ascontiguousarray(values.T, np.float32), usable, False).T


@compiled
def _fit(
    around: Neighbourhoods, values: np.ndarray, usable: np.ndarray, sloping: bool
) -> np.ndarray:
    """Weights fall to zero at the next point out, so that the result is continuous in space."""
    nearest, offset, weight = around
    result = np.full((len(nearest), values.shape[1]), np.nan, np.float32)
    rank, share = np.empty(_POINTS + 1, np.int32), np.empty(_POINTS + 1)
    for target in range(len(nearest)):
        count, at = 0, offset[target]
        for k in range(nearest.shape[1]):
            if nearest[target, k] == len(weight) or count > _POINTS:
                break
            if usable[nearest[target, k]]:
                rank[count] = k
                count += 1
        if count == 0:
            continue
        edge = at[rank[count - 1], 0] ** 2 + at[rank[count - 1], 1] ** 2 + 1e-6
        edge *= 1.0 if count > _POINTS else 2.0
        total = y = x = yy = yx = xx = 0.0
        for i in range(count):
            down, across = at[rank[i], 0], at[rank[i], 1]
            share[i] = w = weight[nearest[target, rank[i]]] * (1 - (down**2 + across**2) / edge)
            total, y, x = total + w, y + w * down, x + w * across
            yy, yx, xx = yy + w * down**2, yx + w * down * across, xx + w * across**2
        y, x = y / total, x / total
        yy, xx = yy / total - y * y + _RIDGE * edge, xx / total - x * x + _RIDGE * edge
        yx = yx / total - y * x
        scale = (sloping and count > 3) / (yy * xx - yx * yx)
        slope_y, slope_x = (xx * y - yx * x) * scale, (yy * x - yx * y) * scale
        result[target] = 0
        for i in range(count):
            tilt = slope_y * (at[rank[i], 0] - y) + slope_x * (at[rank[i], 1] - x)
            w, row = np.float32(share[i] / total * (1 - tilt)), values[nearest[target, rank[i]]]
            for layer in range(row.size):
                result[target, layer] += w * row[layer]
    return result
