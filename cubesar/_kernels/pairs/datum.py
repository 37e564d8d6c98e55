"""One datum for all pairs, as each was unwrapped up to its own constant.

The constants are the phase of one good pixel. A pair that this pixel lacks gets the constant that
closes its loops elsewhere.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from cubesar._kernels.pairs.inversion import invert_pairs, misfit, subsets
from cubesar._kernels.pairs.pair_noise import says_something
from cubesar._kernels.pairs.pixel_series import Network
from cubesar._kernels.pairs.sampling import Sample

# The datum is the one that closes most as the others do, among pixels of this share of the best
# merit. Coherence alone would choose a box of one pixel of sea, whose coherence is one.
_NEARLY_BEST = 0.9
# That best merit is the one at this rank, so that a few such boxes do not set it.
_BEST_RANK = 10


def main_components(sample: Sample, wanted: np.ndarray) -> np.ndarray:
    """Each pair's label of the ground that holds the ``wanted`` pixel, or else of the largest."""
    labels = sample.component.astype(np.intp)
    count = len(labels), labels.max(initial=0) + 1
    keys = labels + count[1] * np.arange(count[0])[:, None]

    def votes(weights: np.ndarray) -> np.ndarray:
        every = np.broadcast_to(weights, keys.shape).ravel()
        return np.bincount(keys.ravel(), every * (labels > 0).ravel(), count[0] * count[1])

    merit = sample.merit * votes(sample.merit)[keys].sum(axis=0)
    if not np.isnan(wanted).any():
        distance = np.linalg.norm(sample.pixels - wanted[:, None], axis=0)
        merit = np.where(sample.merit > sample.merit.max() / 4, -distance, -np.inf)
    anchor = labels[:, [merit.argmax()]]
    both = (labels > 0) & (anchor > 0)
    # One pixel may be cut off in some pairs, so all that are usually with it vote.
    usual = 2 * (both & (labels == anchor)).sum(axis=0) > both.sum(axis=0)
    return votes(sample.merit * (usual + 1e-6)).reshape(count).argmax(axis=1)


def pair_constants(change: np.ndarray, coherence: np.ndarray, network: Network) -> np.ndarray:
    """From a sample shaped (pairs, n); NaN only for a pair that has no data in it."""
    sure = np.where(says_something(coherence, network.looks), change, np.nan)
    # A pair that says nothing anywhere still needs some constant.
    sure = np.where(np.isfinite(sure).any(axis=1, keepdims=True), sure, change)
    constants = sure[:, _datum(sure, coherence, network)].copy()
    if np.isnan(constants).any():
        level, pairs, dates = median_known(sure), network.pairs, network.days.size
        # Dates that the datum lacks have no loop yet, so the first pair to each is free.
        cost = np.where(np.isnan(constants), 2 - np.isfinite(sure).mean(axis=1), 0.5)
        cost *= np.isfinite(level)
        tree = minimum_spanning_tree(
            sparse.csr_array((cost, tuple(pairs)), (dates, dates))
        ).toarray()
        free = np.isnan(constants) & (tree[*pairs] > 0)
        constants[free] = level[free]
        known = sure - constants[:, None]
        label = subsets(np.isfinite(known), pairs, dates)
        left = misfit(sure, invert_pairs(known, np.ones(1), pairs, network.days), pairs)
        closing = median_known(np.where(label[pairs[0]] == label[pairs[1]], left, np.nan))
        for values in (closing, level):
            constants = np.where(np.isnan(constants), values, constants)
    return constants


def median_known(values: np.ndarray) -> np.ndarray:
    """Along the last axis, without NaN; NaN for none."""
    ordered, count = np.sort(values, axis=-1), np.isfinite(values).sum(axis=-1, keepdims=True)
    middle = np.concatenate([(count - 1).clip(0) // 2, count // 2], axis=-1)
    return np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1)


def _datum(change: np.ndarray, coherence: np.ndarray, network: Network) -> int:
    known = np.isfinite(change)
    merit = (coherence * known).sum(axis=0)
    good = np.flatnonzero(merit >= _NEARLY_BEST * np.sort(merit)[-_BEST_RANK:][0])
    count = known[:, good].sum(axis=0)
    # Residuals compare only between pixels of the same pairs.
    patterns, label = np.unique(known[:, good], axis=1, return_inverse=True)
    score = patterns.sum(axis=0) + np.bincount(label.ravel()) / (count.size + 1)
    good = good[label.ravel() == score.argmax()]
    own = change[:, good] - change[:, good[:1]]
    left = misfit(own, invert_pairs(own, np.ones(1), network.pairs, network.days), network.pairs)
    left = np.nan_to_num(left)
    return int(good[np.abs(left - np.median(left, axis=1, keepdims=True)).sum(axis=0).argmin()])
