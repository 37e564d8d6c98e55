"""Joining networks that were unwrapped apart, in overlapping districts.

Each cluster of a district knows its points' series but for one phase on each date. Points that two
clusters share give the difference of those phases, whole cycles included.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from cubesar._errors import CubesarError
from cubesar._kernels.core.grids import Patch
from cubesar._kernels.core.phase import to_phasor, wrap
from cubesar._kernels.core.records import Record
from cubesar._kernels.network.arcs import jitter
from cubesar._kernels.network.clusters import Network

# Two unwrappings of a point are equal to rounding, or else whole cycles apart. In radians.
_AGREEMENT = 1.0
# One shared point could be a cycle off in either district, and nothing would show it.
_LEAST_SHARED = 2

Index = tuple[int, int]


@dataclass(frozen=True)
class District:
    """A network, its points' flat ``cells`` in the scene, and which of them are its ``own``.

    ``distance`` is that of each point from the wanted reference, or NaN.
    """

    index: Index
    network: Network
    cells: np.ndarray
    own: np.ndarray
    distance: np.ndarray


@dataclass(frozen=True)
class Link:
    """What to add to the second cluster's series to match the first's, and on how many points."""

    ends: tuple[tuple[Index, int], tuple[Index, int]]
    offset: np.ndarray
    points: int


class DistrictSummary(Record):
    """What the top level needs of a district: its links, and sums over its clusters."""

    index: Index
    links: list[Link]
    count: np.ndarray
    distance: np.ndarray
    variance: np.ndarray
    common: np.ndarray


class Offsets(Record):
    """For each district's clusters: an offset on each date, and a label that is 0 if it is tied.

    The offset of an untied cluster is right only to whole cycles on each date. ``jump`` holds, by
    label, the part of it that the whole cluster shares.
    """

    offset: dict[Index, np.ndarray]
    label: dict[Index, np.ndarray]
    jump: dict[int, np.ndarray]
    common: np.ndarray
    variance: np.ndarray


def summarise(district: District, neighbours: list[District]) -> DistrictSummary:
    """Compare a district with the neighbours that come after it."""
    network, own = district.network, district.own
    member = network.cluster[own] == np.arange(network.common.shape[1])[:, None]
    later = (other for other in neighbours if other.index > district.index)
    return DistrictSummary(
        index=district.index,
        links=[link for other in later for link in _links(district, other)],
        count=member.sum(axis=1),
        distance=np.where(member, district.distance[own], np.inf).min(axis=1, initial=np.inf),
        variance=network.variance[:, own] @ member.T.astype(float),
        common=network.common,
    )


def join(summaries: list[DistrictSummary], by_distance: bool) -> Offsets:
    """Tie the largest set of linked clusters, or the nearest, along their strongest links."""
    firsts = np.cumsum([0] + [x.count.size for x in summaries])
    starts = {x.index: first for x, first in zip(summaries, firsts, strict=False)}
    count = np.concatenate([x.count for x in summaries])
    distance = np.concatenate([x.distance for x in summaries])
    variance = np.hstack([x.variance for x in summaries])
    common = np.hstack([x.common for x in summaries])
    if count.sum() < 3:
        raise CubesarError(
            "Found no network of stable points: nothing in this stack is more coherent than "
            "noise. Check that the images are coregistered and flattened, and that bperp belongs "
            "to these dates. With few dates, a larger search.false_alarm may find some."
        )
    links = {
        tuple(int(starts[index] + cluster) for index, cluster in link.ends): link
        for x in summaries
        for link in x.links
    }
    ends = np.array(list(links), np.int32).reshape(-1, 2).T
    cost = sparse.csr_array(([1 / x.points for x in links.values()], ends), (count.size,) * 2)
    tree = csgraph.minimum_spanning_tree(cost)
    component = csgraph.connected_components(tree, directed=False)[1]
    sizes = np.bincount(component, count)
    root = distance.argmin() if by_distance else np.argmax(count * (component == sizes.argmax()))
    untied = (sizes > 0) & (np.arange(sizes.size) != component[root])
    label = np.where(component == component[root], 0, np.cumsum(untied)[component].clip(1))
    # Each untied set hangs on the root by one of its clusters.
    heads = np.unique(component, return_index=True)[1][untied]
    tree = tree + sparse.csr_array((np.ones(heads.size), (0 * heads + root, heads)), tree.shape)
    # A tree, and not least squares, which would smear a wrong cycle into parts of one.
    order, parents = csgraph.breadth_first_order(tree, root, directed=False)
    offset, jump = np.zeros(common.shape, np.float32), {0: np.zeros(len(common), np.float32)}
    for child, parent in zip(order[1:].tolist(), parents[order[1:]].tolist(), strict=True):
        if label[child] != label[parent]:
            step = _least_congruent(common[:, child] - common[:, parent])
            jump[int(label[child])] = step
        else:
            step = links[parent, child].offset if parent < child else -links[child, parent].offset
        offset[:, child] = offset[:, parent] + step
    tied = order[label[order] == 0]
    parts = {x.index: slice(starts[x.index], starts[x.index] + x.count.size) for x in summaries}
    return Offsets(
        offset={index: offset[:, part] for index, part in parts.items()},
        label={index: label[part] for index, part in parts.items()},
        jump=jump,
        common=common[:, root],
        variance=variance[:, tied].sum(axis=1) / count[tied].sum(),
    )


def weak_parts(district: District, scene: Patch, cells: Patch) -> np.ndarray:
    """For each of ``cells``, the weakly tied part of the nearest point, or 0.

    A part is named by its first cell in the ``scene``, counted from 1.
    """
    part = district.network.part
    if not part.any():
        return np.zeros(cells.shape, int)
    first = np.full(part.max() + 1, scene.size)
    np.minimum.at(first, part, district.cells)
    name = np.where(part > 0, first[part] + 1, 0)
    size = np.multiply(cells.step, cells.spacing)
    points = np.transpose(np.divmod(district.cells, scene.shape[1])) * size
    corners = cells.metres(cells.pixels() - np.subtract(cells.step, 1)[:, None] / 2)
    return name[KDTree(jitter(points)).query(corners)[1]].reshape(cells.shape)


def _least_congruent(phase: np.ndarray) -> np.ndarray:
    """The smallest series with zero mean that equals a phase, but for cycles and a constant."""
    series = wrap(phase - np.angle(to_phasor(phase).sum()))
    return series - series.mean()


def _links(first: District, second: District) -> list[Link]:
    _, here, there = np.intersect1d(first.cells, second.cells, True, return_indices=True)
    clusters = np.array([first.network.cluster[here], second.network.cluster[there]])
    links = []
    for one, other in np.unique(clusters, axis=1).T.tolist():
        shared = (clusters[0] == one) & (clusters[1] == other)
        change = first.network.series[:, here[shared]] - second.network.series[:, there[shared]]
        usual = np.quantile(change, 0.5, axis=1, method="lower")
        agrees = np.abs(change - usual[:, None]).max(axis=0) < _AGREEMENT
        if agrees.sum() >= _LEAST_SHARED:
            ends = (first.index, one), (second.index, other)
            links.append(Link(ends, change[:, agrees].mean(axis=1), int(agrees.sum())))
    return links
