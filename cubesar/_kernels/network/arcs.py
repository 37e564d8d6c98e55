"""The graph of arcs between points: building it, checking its loops, and integrating on it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay, KDTree

# Reweighting stops as soon as every arc closes; this bounds it where some never do. Empirical.
_REWEIGHTINGS = 6


def jitter(positions: np.ndarray) -> np.ndarray:
    """Move points by under a centimetre, as a function of where they are.

    Points on a lattice are often equally far from a target, or on one circle. Ties would be
    broken by the order of the points, which depends on the block.
    """
    # A hash of the position, by arbitrary primes.
    mixed = np.rint(positions * 8).astype(np.int64) @ np.array([[7919, 104729], [15485863, 3571]])
    return positions + (mixed**2 % 9973) * 1e-6


def build_arcs(positions: np.ndarray, neighbours: int) -> np.ndarray:
    """Arcs shaped (2, n): a triangulation, which spans gaps, and each point's nearest points."""
    count = len(positions)
    nearest = KDTree(positions).query(positions, min(neighbours + 1, count))[1][:, 1:]
    ends = [np.array([np.repeat(np.arange(count), nearest.shape[1]), nearest.ravel()])]
    if count > 3:
        triangles = Delaunay(positions, qhull_options="QJ").simplices
        ends.append(np.array([triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()]))
    first, second = np.sort(np.hstack(ends), axis=0).astype(np.int64)
    arcs = np.array(np.divmod(np.unique(first * count + second), count))
    # All point the same way along range, so that neighbouring arcs have like differences.
    return np.where(positions[arcs[0], 1] <= positions[arcs[1], 1], arcs, arcs[::-1])


def in_triangle(arcs: np.ndarray, count: int) -> np.ndarray:
    """Whether each arc is a side of a triangle of arcs, so that a loop can check it."""
    if arcs.size == 0:
        return np.zeros(0, bool)
    adjacency = _adjacency(arcs, count)
    return np.asarray((adjacency @ adjacency)[arcs[0], arcs[1]]) > 0


def label_clusters(arcs: np.ndarray, count: int) -> np.ndarray:
    """The connected cluster of each point."""
    return connected_components(_adjacency(arcs, count), directed=False)[1]


def lesser_parts(arcs: np.ndarray, kept: np.ndarray, count: int) -> np.ndarray:
    """The parts into which clusters fall with only the ``kept`` arcs: 0 for the largest of each."""
    whole, part = label_clusters(arcs, count), label_clusters(arcs[:, kept], count)
    ranked = np.lexsort((-np.bincount(part)[part], whole))
    largest = part[ranked[np.unique(whole[ranked], return_index=True)[1]]]
    return np.where(part == largest[whole], 0, part + 1)


def integrate(
    arcs: np.ndarray, differences: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    """Weighted least-squares values, shaped (k, points), from differences shaped (k, arcs).

    They minimise Σ w · (x[second] − x[first] − d)² over the arcs. The first point of each
    cluster is zero.
    """
    rows = np.tile(np.arange(arcs.shape[1]), 2)
    signs = np.repeat([-1.0, 1.0], arcs.shape[1])
    incidence = sparse.csr_array((signs, (rows, arcs.ravel())), (arcs.shape[1], count))
    weighted = (incidence * weights[:, None]).T.tocsr()
    datum = np.zeros(count)
    datum[np.unique(label_clusters(arcs, count), return_index=True)[1]] = 1
    normal = splu(
        (weighted @ incidence + sparse.diags_array(datum)).tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return normal.solve(weighted @ differences.T).T


def local_spread(arcs: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The RMS difference of values shaped (k, points) on the arcs of each point's neighbours."""
    ends, adjacency = arcs.ravel(), _adjacency(arcs, count)
    squares = np.tile((values[:, arcs[1]] - values[:, arcs[0]]) ** 2, 2)
    sums = np.array([np.bincount(ends, square, count) for square in squares])
    return np.sqrt(adjacency @ sums.T / (adjacency @ np.bincount(ends, minlength=count))[:, None]).T


def closing_arcs(
    arcs: np.ndarray, differences: np.ndarray, weights: np.ndarray, count: int, tolerance: float
) -> np.ndarray:
    """Which arcs agree with the rest of the network within ``tolerance``, and lie in a triangle.

    The network is integrated again and again with Cauchy weights, 1 / (1 + (2r / tolerance)²) for
    a misclosure r, which leaves each wrong arc with all of its own error.
    """
    misclosure = np.zeros(arcs.shape[1])
    for _ in range(_REWEIGHTINGS):
        trust = 1 / (1 + (2 * misclosure / tolerance) ** 2)
        values = integrate(arcs, differences, weights * trust, count)
        misclosure = np.linalg.norm(values[:, arcs[1]] - values[:, arcs[0]] - differences, axis=0)
        if misclosure.max(initial=0) < tolerance / 2:
            break
    closes = misclosure < tolerance
    closes[closes] = in_triangle(arcs[:, closes], count)
    return closes


def _adjacency(arcs: np.ndarray, count: int) -> sparse.csr_array:
    upper = sparse.csr_array((np.ones(arcs.shape[1]), (arcs[0], arcs[1])), (count, count))
    return upper + upper.T
