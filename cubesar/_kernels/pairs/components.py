"""Connected components: regions of a pair that are each unwrapped up to their own whole cycles."""

import numpy as np
from scipy import sparse
from scipy.ndimage import distance_transform_edt
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from cubesar._kernels.core.phase import TWO_PI, wrap
from cubesar._kernels.core.records import Record

# No gap wider than this, in metres or else in pixels, is crossed: ground beyond may move alone.
_WIDEST_GAP, _WIDEST_PIXELS = 1000.0, 3
# It takes so many crossings, of which this share must agree on the cycle.
_LEAST_CROSSINGS, _AGREEING = 6, 0.8
# In radians. The phase must change by less than this on average, both across the gap and over as
# long a way inland. Half a cycle is then over three times as much.
_GENTLE = 0.9


class Components(Record):
    """An unwrapped ``phase``, and the ``label`` of each pixel's component; 0 is not unwrapped."""

    phase: np.ndarray
    label: np.ndarray


def join_components(
    image: Components, first: np.ndarray, second: np.ndarray, change: np.ndarray, fit: np.ndarray
) -> Components:
    """Merge components whose crossings agree on the whole cycles between them.

    Each crossing leads from the label ``first`` to ``second``, and the phase has that ``change``
    along it. Crossings between two labels count if their ``fit`` is positive on average.
    """
    count = int(max(x.max(initial=0) for x in (image.label, first, second))) + 1
    flip = first > second
    key = np.minimum(first, second).astype(np.int64) * count + np.maximum(first, second)
    cycles = np.rint(np.where(flip, -change, change) / TWO_PI).astype(np.int64)
    keys, border, total = np.unique(key, return_inverse=True, return_counts=True)
    options, votes = np.unique([border, cycles], axis=1, return_counts=True)
    sure = (votes >= _AGREEING * total[options[0]]) & (votes >= _LEAST_CROSSINGS)
    sure &= np.bincount(border, fit, keys.size)[options[0]] > 0
    ends, shape = np.divmod(keys[options[0, sure]], count), (count, count)
    tree = minimum_spanning_tree(sparse.csr_array((1 / votes[sure], ends), shape))
    steps = dict(zip(zip(*ends, strict=True), options[1, sure], strict=True))
    group, offset = connected_components(tree, directed=False)[1], np.zeros(count, np.float32)
    for label in np.flatnonzero(np.bincount(group) > 1):
        order, parent = breadth_first_order(tree, int((group == label).argmax()), directed=False)
        for node, above in zip(order[1:], parent[order[1:]], strict=True):
            step = steps[above, node] if above < node else -steps[node, above]
            offset[node] = offset[above] + TWO_PI * step
    return Components(
        phase=image.phase - offset[image.label], label=group.astype(np.int32)[image.label]
    )


def tie_components(image: Components, spacing: tuple[float, float]) -> Components:
    """Join the components that narrow gaps part, where the phase on both shores shows how."""
    label = np.where(np.isfinite(image.phase), image.label, 0)
    image = Components(phase=np.where(label > 0, image.phase, np.nan), label=label)
    if np.count_nonzero(np.bincount(label.ravel().astype(np.intp))[1:]) < 2:
        return image
    shore = distance_transform_edt(label == 0, spacing, False, True)
    owner, sides = label[*shore], []
    for before, after in ((np.s_[:-1, :], np.s_[1:, :]), (np.s_[:, :-1], np.s_[:, 1:])):
        meets = owner[before] != owner[after]
        sides.append(np.vstack([shore[:, *before][:, meets], shore[:, *after][:, meets]]))
    here, there = np.unique(np.hstack(sides), axis=1).reshape(2, 2, -1)
    metres = np.linalg.norm((there - here).T * spacing, axis=1)
    near = metres <= max(_WIDEST_GAP, _WIDEST_PIXELS * max(spacing))
    here, there = here[:, near], there[:, near]

    def inland(start: np.ndarray, away: np.ndarray) -> np.ndarray:
        end = start + away
        inside = ((end >= 0) & (end < np.array(label.shape)[:, None])).all(axis=0)
        end = np.where(inside, end, start)
        same = inside & (label[*end] == label[*start])
        return np.where(same, np.abs(image.phase[*end] - image.phase[*start]), np.nan)

    change = image.phase[*there] - image.phase[*here]
    usual = np.fmax(inland(here, here - there), inland(there, there - here))
    seen = np.isfinite(usual)
    fit = _GENTLE - np.maximum(usual, np.abs(wrap(change)))
    return join_components(image, label[*here][seen], label[*there][seen], change[seen], fit[seen])
