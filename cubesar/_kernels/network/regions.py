"""The ground that belongs to each untied cluster, and the pixel that it is measured against."""

from itertools import product

import numpy as np
from scipy.ndimage import value_indices


def spread_labels(
    label: np.ndarray, has_point: np.ndarray, metres: np.ndarray, reach: int
) -> np.ndarray:
    """Give each empty cell the label of the nearest point within ``reach`` cells, or else 0.

    ``metres`` is a cell's size. Equal distances are taken in a fixed order, the same in any block.
    """
    known = np.pad(np.where(has_point, label, -1), reach, constant_values=-1)
    steps = product(range(-reach, reach + 1), repeat=2)
    spread, (rows, columns) = np.full(label.shape, -1), label.shape
    for down, across in sorted(steps, key=lambda step: np.hypot(*(metres * step))):
        shifted = known[reach + down :, reach + across :][:rows, :columns]
        spread = np.where(spread < 0, shifted, spread)
    return spread.clip(0)


def jumps_at(jumps: dict[int, np.ndarray], label: np.ndarray) -> np.ndarray:
    """Each element's radians by its label, with the dates along a new first axis."""
    labels, index = np.unique(label, return_inverse=True)
    return np.transpose([jumps[x] for x in labels.tolist()])[:, index.reshape(label.shape)]


def main_pieces(region: np.ndarray, cluster: np.ndarray, has_point: np.ndarray) -> np.ndarray:
    """The labels of ``region``, kept only on the ``cluster`` that has most of each one's points."""
    kept = np.zeros_like(region)
    for label, cells in value_indices(region, ignore_value=0).items():
        if (votes := np.bincount(cluster[cells][has_point[cells]])).size:
            kept[cells] = label * (cluster[cells] == votes.argmax())
    return kept
