"""A triangulation of dense points, without the triangles that span gaps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

from cubesar._kernels.network.arcs import label_clusters, lesser_parts

# Of points at random, under one arc in a thousand is so many times as long as the median one.
_LONGEST = 4
# Noise cuts one or two points out of their neighbours. A line of so many points is more than that.
LINE_POINTS = 10
# Fewer inner points than two planes need cannot tell motion from the drift of single patches.
_BODY_POINTS = 24
# A fringe rate is averaged over so many rings of arcs, so that a break does not bend it, and found
# in so many steps. Empirical.
_RINGS, _STEPS = 3, 5


@dataclass(frozen=True)
class Mesh:
    """The sides of the small triangles, which lie ``on_edge`` of the mesh, and the ``longest``."""

    positions: np.ndarray
    arcs: np.ndarray
    on_edge: np.ndarray
    longest: float

    @classmethod
    def of(cls, positions: np.ndarray, longest: float) -> "Mesh":
        """Of the Delaunay triangles with no side above ``longest`` metres, or far above most."""
        corners, count = Delaunay(positions, qhull_options="QJ").simplices, len(positions)
        sides = np.sort([corners, np.roll(corners, 1, axis=1)], axis=0).astype(np.int64)
        length = np.linalg.norm(np.diff(positions[sides], axis=0)[0], axis=-1)
        longest = min(longest, _LONGEST * float(np.median(length)))
        first, second = sides[:, (length < longest).all(axis=1)]
        keys, counts = np.unique(first * count + second, return_counts=True)
        return cls(positions, np.array(np.divmod(keys, count)), counts == 1, longest)

    def across(self, values: np.ndarray) -> np.ndarray:
        """The difference along each arc."""
        return values[..., self.arcs[1]] - values[..., self.arcs[0]]

    def around(self, values: np.ndarray) -> np.ndarray:
        """For values on the arcs: a weighted sum over the rings of arcs around each."""
        for _ in range(_RINGS):
            values = (self._touches.T @ (self._touches @ values.T)).T
        return values

    @cached_property
    def _touches(self) -> sparse.csr_array:
        ends = self.arcs.ravel()
        return sparse.csr_array((np.ones(ends.size), (ends, np.tile(np.arange(ends.size // 2), 2))))

    def fringes(self, phase: np.ndarray) -> np.ndarray:
        """The difference of an unwrapped phase along each arc that the arcs around it predict.

        The gradient is fitted by Gauss-Newton steps on the sine of the misfit, which ignores cuts.
        """
        step, change, around = self.across(self.positions.T), self.across(phase), self.around
        squared = (step**2).sum(axis=0)
        weight = 1 / squared.clip(np.median(squared))
        (a, b), (c, d) = around((step[:, None] * step * weight).reshape(4, -1)).reshape(2, 2, -1)
        a, d = (x + 1e-6 * (a + d) for x in (a, d))
        inverse = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
        fringes, misfit = np.zeros(change.size), np.where(np.abs(change) < np.pi, change, 0)
        for _ in range(_STEPS):
            fringes += np.einsum("in,ijn,jn->n", step, inverse, around(step * weight * misfit))
            misfit = np.sin(change - fringes)
        return fringes

    def ends(self, chosen: np.ndarray) -> np.ndarray:
        """A mask of the points of the chosen arcs."""
        return np.bincount(self.arcs[:, chosen].ravel(), minlength=len(self.positions)) > 0

    def lines(self, chosen: np.ndarray) -> np.ndarray:
        """Those of the chosen arcs that touch each other in long lines."""
        label = label_clusters(self.arcs[:, chosen], len(self.positions))
        long = np.bincount(label)[label] >= LINE_POINTS
        return chosen & long[self.arcs[0]]

    def near(self, points: np.ndarray, metres: float) -> np.ndarray:
        """A mask of all points within a distance of some."""
        tree = KDTree(self.positions[points])
        return np.isfinite(tree.query(self.positions, distance_upper_bound=metres)[0])

    def embraced(self, points: np.ndarray) -> np.ndarray:
        """A mask of all that lie in the convex hull of each close set of some points.

        A line of cuts only has to join its ends. Where it bends, it may as well have run straight.
        """
        # Where fringes are all but aliased, the cuts around a bulge come in pieces.
        zone = self.near(points, self.longest / 2)
        label = label_clusters(self.arcs[:, zone[self.arcs].all(axis=0)], points.size)
        label = np.where(points, label, -1)
        found, tree = points.copy(), KDTree(self.positions)
        for line in np.flatnonzero(np.bincount(label[points]) >= LINE_POINTS):
            own = self.positions[label == line]
            low, high = own.min(axis=0), own.max(axis=0)
            near = tree.query_ball_point((low + high) / 2, np.linalg.norm(high - low) / 2)
            found[near] |= Delaunay(own, qhull_options="QJ").find_simplex(self.positions[near]) >= 0
        return found

    def cut_off(self, barred: np.ndarray) -> np.ndarray:
        """The points that ``barred`` arcs part from the most of their cluster."""
        return lesser_parts(self.arcs, ~barred, len(self.positions)) > 0

    def bodies(self) -> np.ndarray:
        """A label for the inner points that hang together, and for their neighbours; else −1.

        A neck of single points joins no bodies: no loop would show a wrong cycle along it.
        """
        inner = self.ends(~self.on_edge) & ~self.ends(self.on_edge)
        label = label_clusters(self.arcs[:, inner[self.arcs].all(axis=0)], inner.size)
        body = np.where(inner & (np.bincount(label)[label] >= _BODY_POINTS), label, -1)
        label = body.copy()
        np.maximum.at(label, self.arcs, body[self.arcs[::-1]])
        return label
