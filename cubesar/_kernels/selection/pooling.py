"""Pooling stable pixels into one low-noise point per cell, and one per node."""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from cubesar._kernels.core.grids import Patch, scatter
from cubesar._kernels.core.phase import to_phasor, wrap

# No point counts as quieter than this, in rad², so that none outweighs all the others.
NOISE_FLOOR = 0.004


@dataclass(frozen=True)
class Members:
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
    height: np.ndarray
    merit: np.ndarray


def join(parts: list[Members]) -> Members:
    """All members of the parts, in order."""
    columns = ([getattr(part, field.name) for part in parts] for field in fields(Members))
    return Members(*(np.concatenate(column, axis=-1) for column in columns))


class Groups:
    """Weighted means over the points that share an element of a patch."""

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


def pool(members: Members, pixels: Patch, nodes: Patch, cells: Patch) -> dict[str, np.ndarray]:
    """Average members by cell and by node.

    A cell's phase stays wrapped, for the network to unwrap. Nodes and anchors are kept as
    offsets from their cell, so that they follow whatever cycles the network gives it.
    """
    noise = np.maximum(members.noise, NOISE_FLOOR)
    cell, node = Groups(members.pixels, noise, cells), Groups(members.pixels, noise, nodes)
    cell_phasor = cell.mean(members.phasor)
    cell_smooth, cell_linear = cell.mean(members.smooth), cell.mean(members.linear)

    def offset(phasor: np.ndarray, smooth: np.ndarray, parent: np.ndarray) -> np.ndarray:
        rest = wrap(np.angle(phasor) - np.angle(cell_phasor)[:, parent]) * (phasor != 0)
        return smooth - cell_smooth[:, parent] + rest

    parent = np.empty(node.index.size, np.intp)
    parent[node.label] = cell.label
    node_offset = offset(node.mean(members.phasor), node.mean(members.smooth), parent)
    ranked = np.lexsort((-members.merit, cell.label))
    anchor = ranked[np.unique(cell.label[ranked], return_index=True)[1]]
    anchor_offset = members.linear[:, anchor] - cell_linear
    anchor_offset += offset(
        to_phasor(members.rest[:, anchor]) * (members.phasor[:, anchor] != 0),
        members.smooth[:, anchor],
        cell.label[anchor],
    )
    result = _close_pairs(node, node_offset, members.pixels, nodes, cells) | {
        "is_psc": scatter(np.ones(noise.size, bool), pixels.containing(members.pixels), pixels, 0),
        "cell_phasor": cell.place(
            np.multiply(cell_phasor, to_phasor(cell_smooth + cell_linear)), 0
        ),
        "node_offset": node.place(node_offset, 0),
        "anchor_offset": cell.place(anchor_offset, 0),
        "anchor_pixel": cell.place(members.pixels[:, anchor]),
        "anchor_noise": cell.place(noise[anchor]),
        "anchor_height": cell.place(members.height[anchor]),
        "anchor_merit": cell.place(members.merit[anchor]),
    }
    for name, groups in (("cell", cell), ("node", node)):
        result[f"{name}_pixel"] = groups.place(groups.mean(members.pixels))
        result[f"{name}_noise"] = groups.place(groups.noise)
        result[f"{name}_height"] = groups.place(groups.mean(members.height))
    return result


def _close_pairs(
    node: Groups, offset: np.ndarray, member_pixels: np.ndarray, nodes: Patch, cells: Patch
) -> dict[str, np.ndarray]:
    """Per cell, the semivariance between adjacent nodes: the variogram's shortest lag."""
    pixels = node.mean(member_pixels)
    number = np.pad(node.place(np.arange(node.index.size), -1), (0, 1), constant_values=-1)
    first = np.tile(number[:-1, :-1].ravel(), 2)
    second = np.concatenate([number[1:, :-1].ravel(), number[:-1, 1:].ravel()])
    first, second = np.array([first, second])[:, (first >= 0) & (second >= 0)]
    parent = cells.containing(pixels)
    first, second = np.array([first, second])[:, parent[first] == parent[second]]
    nugget = (node.noise[first] + node.noise[second]) / 2
    pairs = Groups(pixels[:, first], (nugget + 0.02) ** 2, cells)
    lag = np.linalg.norm(nodes.metres(pixels[:, first] - pixels[:, second]), axis=1)
    return {
        "close_semivariance": pairs.place(
            pairs.mean((offset[:, first] - offset[:, second]) ** 2) / 2
        ),
        "close_lag": pairs.place(np.sqrt(pairs.mean(lag**2))),
        "close_noise": pairs.place(pairs.mean(nugget)),
        "close_count": pairs.place(1 / np.bincount(pairs.label, pairs.share**2), 0),
    }
