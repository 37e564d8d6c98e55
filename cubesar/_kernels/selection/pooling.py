"""Pooling stable pixels into one low-noise point per cell, and one per node."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cubesar._kernels.core.grids import Patch, Patches, scatter
from cubesar._kernels.core.phase import phase_of, to_phasor, unit_phasors, wrap
from cubesar._kernels.core.records import Record
from cubesar._kernels.network.anchors import anchor_merit

# No point counts as quieter than this, in rad², so that none outweighs all the others. It is the
# noise of a scatterer 21 dB above its clutter. Empirical.
NOISE_FLOOR = 0.004
# About the semivariance, in rad², that turbulence adds between adjacent nodes. A pair's weight is
# the inverse square of all that it is expected to show. Empirical.
_ADJACENT_TURBULENCE = 0.02

GuideAt = Callable[[np.ndarray], np.ndarray]


class Scatterers(Record):
    """Stable pixels, packed along the last axis. Phase is ``linear + smooth + rest``.

    Attributes
    ----------
    pixels
        Rows and columns in the scene, shaped (2, n).
    linear
        The radians of each pixel's own velocity and DEM error, and those that all share.
    smooth
        The unwrapped radians of the field that it was tested against.
    rest, phasor
        What remains, in wrapped radians and as it is best averaged; zero where data lack.
    noise
        Variance in rad².
    overlap
        How many of them share that noise: one, unless they are linked from the same pixels.
    height
        Of the terrain, in metres.
    merit
        The pixel of highest merit in each cell is its anchor, and may become the reference.
    """

    pixels: np.ndarray
    linear: np.ndarray
    smooth: np.ndarray
    rest: np.ndarray
    phasor: np.ndarray
    noise: np.ndarray
    overlap: np.ndarray
    height: np.ndarray
    merit: np.ndarray


@dataclass(frozen=True)
class Ground:
    """A block's patch of pixels, its terrain height, and the reference that the user asked for.

    ``guide`` gives the guide's radians at rows and columns, once there is one.
    """

    patch: Patch
    height: np.ndarray
    wanted_pixel: np.ndarray
    guide: GuideAt | None = None

    def phasors(self, slc: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Those of some pixels of the block, less the guide."""
        guide = self.guide(self.patch.pixels_at(index)) if self.guide else None
        return unit_phasors(slc[:, *np.divmod(index, self.patch.shape[1])], guide)

    def height_at(self, pixels: np.ndarray) -> np.ndarray:
        """The height at rows and columns of the scene."""
        return self.height[*np.divmod(self.patch.containing(pixels), self.patch.shape[1])]

    def merit(self, pixels: np.ndarray, noise: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """How well each pixel would serve as the reference."""
        return anchor_merit(pixels, noise, valid, self.wanted_pixel, self.patch)

    def unwrapped(
        self,
        pixels: np.ndarray,
        linear: np.ndarray,
        residual: np.ndarray,
        noise: np.ndarray,
        valid: np.ndarray,
    ) -> Scatterers:
        """Scatterers whose phase is unwrapped already, so that nothing wrapped remains."""
        return Scatterers(
            pixels=pixels,
            linear=linear,
            smooth=residual,
            rest=np.zeros_like(residual),
            phasor=valid.astype(np.complex64),
            noise=noise,
            overlap=np.ones_like(noise),
            height=self.height_at(pixels),
            merit=self.merit(pixels, noise, valid),
        )


class CellPoints(Record):
    """Where the mean of each cell's scatterers lies, and its noise."""

    cell_pixel: np.ndarray
    cell_noise: np.ndarray
    cell_height: np.ndarray


class NodePoints(Record):
    """The mean of each node's scatterers."""

    node_offset: np.ndarray
    node_pixel: np.ndarray
    node_noise: np.ndarray
    node_height: np.ndarray


class Anchors(Record):
    """The scatterer that each cell offers as the reference."""

    anchor_pixel: np.ndarray
    anchor_noise: np.ndarray
    anchor_height: np.ndarray
    anchor_merit: np.ndarray


class AdjacentNodes(Record):
    """Per cell, the semivariance between adjacent nodes: the variogram's shortest lag."""

    close_semivariance: np.ndarray
    close_lag: np.ndarray
    close_noise: np.ndarray
    close_count: np.ndarray


class PooledPoints(Record):
    """All that the network and the kriging know of the scatterers."""

    is_psc: np.ndarray
    cell_phasor: np.ndarray
    cells: CellPoints
    nodes: NodePoints
    adjacent: AdjacentNodes
    anchor_offset: np.ndarray
    anchors: Anchors


class Pooling:
    """Inverse-variance means, Σ(x / σ²) / Σ(1 / σ²), of the points in each element of a patch."""

    def __init__(self, pixels: np.ndarray, noise: np.ndarray, patch: Patch) -> None:
        self.index, self.label = np.unique(patch.containing(pixels), return_inverse=True)
        self.noise = 1 / np.bincount(self.label, 1 / noise, self.index.size)
        self.share = (self.noise[self.label] / noise).astype(np.float32)
        shape = (self.index.size, noise.size)
        self._mean = sparse.csr_array((self.share, (self.label, np.arange(noise.size))), shape)
        self._patch = patch

    def mean(self, values: np.ndarray) -> np.ndarray:
        """From (..., points) to (..., groups)."""
        return (self._mean @ values.T).T

    def place(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """From (..., groups) to the patch."""
        return scatter(values, self.index, self._patch, fill)


def pool(points: Scatterers, patches: Patches, guide: GuideAt | None) -> PooledPoints:
    """Average scatterers by cell and by node.

    A cell's phase stays wrapped, for the network to unwrap. Nodes and anchors are kept as
    offsets from their cell, so that they follow whatever cycles the network gives it.
    """
    pixels, nodes, cells = patches.pixels, patches.nodes, patches.cells
    noise = np.maximum(points.noise, NOISE_FLOOR)
    cell, node = (Pooling(points.pixels, noise * points.overlap, x) for x in (cells, nodes))
    cell_phasor = cell.mean(points.phasor)
    cell_smooth, cell_linear = cell.mean(points.smooth), cell.mean(points.linear)

    def offset(phasor: np.ndarray, smooth: np.ndarray, parent: np.ndarray) -> np.ndarray:
        rest = wrap(phase_of(phasor) - phase_of(cell_phasor)[:, parent]) * (phasor != 0)
        return smooth - cell_smooth[:, parent] + rest

    parent = np.empty(node.index.size, np.intp)
    parent[node.label] = cell.label
    node_offset = offset(node.mean(points.phasor), node.mean(points.smooth), parent)
    ranked = np.lexsort((-points.merit, cell.label))
    anchor = ranked[np.unique(cell.label[ranked], return_index=True)[1]]
    anchor_offset = points.linear[:, anchor] - cell_linear
    anchor_offset += offset(
        to_phasor(points.rest[:, anchor]) * (points.phasor[:, anchor] != 0),
        points.smooth[:, anchor],
        cell.label[anchor],
    )
    if guide:
        anchor_offset += guide(points.pixels[:, anchor])
    return PooledPoints(
        is_psc=scatter(np.ones(noise.size, bool), pixels.containing(points.pixels), pixels, 0),
        cell_phasor=cell.place(np.multiply(cell_phasor, to_phasor(cell_smooth + cell_linear)), 0),
        cells=CellPoints(
            cell_pixel=cell.place(cell.mean(points.pixels)),
            cell_noise=cell.place(cell.noise),
            cell_height=cell.place(cell.mean(points.height)),
        ),
        nodes=NodePoints(
            node_offset=node.place(node_offset, 0),
            node_pixel=node.place(node.mean(points.pixels)),
            node_noise=node.place(node.noise),
            node_height=node.place(node.mean(points.height)),
        ),
        adjacent=_adjacent_nodes(node, node_offset, points.pixels, nodes, cells),
        anchor_offset=cell.place(anchor_offset, 0),
        anchors=Anchors(
            anchor_pixel=cell.place(points.pixels[:, anchor]),
            anchor_noise=cell.place(noise[anchor]),
            anchor_height=cell.place(points.height[anchor]),
            anchor_merit=cell.place(points.merit[anchor]),
        ),
    )


def _adjacent_nodes(
    node: Pooling, offset: np.ndarray, point_pixels: np.ndarray, nodes: Patch, cells: Patch
) -> AdjacentNodes:
    pixels = node.mean(point_pixels)
    number = np.pad(node.place(np.arange(node.index.size), -1), (0, 1), constant_values=-1)
    first = np.tile(number[:-1, :-1].ravel(), 2)
    second = np.concatenate([number[1:, :-1].ravel(), number[:-1, 1:].ravel()])
    first, second = np.array([first, second])[:, (first >= 0) & (second >= 0)]
    parent = cells.containing(pixels)
    first, second = np.array([first, second])[:, parent[first] == parent[second]]
    nugget = (node.noise[first] + node.noise[second]) / 2
    pairs = Pooling(pixels[:, first], (nugget + _ADJACENT_TURBULENCE) ** 2, cells)
    lag = np.linalg.norm(nodes.metres(pixels[:, first] - pixels[:, second]), axis=1)
    return AdjacentNodes(
        close_semivariance=pairs.place(pairs.mean((offset[:, first] - offset[:, second]) ** 2) / 2),
        close_lag=pairs.place(np.sqrt(pairs.mean(lag**2))),
        close_noise=pairs.place(pairs.mean(nugget)),
        close_count=pairs.place(1 / np.bincount(pairs.label, pairs.share**2), 0),
    )
