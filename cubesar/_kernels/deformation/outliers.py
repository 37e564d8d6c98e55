"""Checking each point against the points around it."""

import numpy as np
from scipy.spatial import KDTree

from cubesar._kernels.core.grids import Patch
from cubesar._kernels.core.quality import Flag
from cubesar._kernels.core.records import Record
from cubesar._kernels.network.arcs import jitter

# Each point is compared with so many others.
_NEIGHBOURS = 8
# Pixels this close can be lit by one scatterer, and then do not confirm each other.
_SHARED_PIXELS = 2
# A lone point differs from their median by so many m/yr: half of what one lost cycle adds to three
# years of C band. It must also differ by so many times its noise and their own spread together.
_LEAST_DIFFERENCE, _DEVIATIONS = 0.007, 3.0


class PointChecks(Record):
    """What each point shows of its own quality, and what its neighbours are to check.

    No other is compared with a point whose ``own_velocity_std`` is infinite.
    """

    own_flags: np.ndarray
    own_velocity: np.ndarray
    own_velocity_std: np.ndarray
    own_misfit: np.ndarray


def quality_flags(checks: PointChecks, block: Patch, inner: Patch, reach: float) -> np.ndarray:
    """The flags on ``inner``, from checks on ``block``, with neighbours within ``reach`` metres.

    A point whose velocity stands out from theirs is a lone outlier; without any, it is compared
    with zero. Where most points misfit the field, the rest may fit it only by a whole cycle.
    """
    index = np.flatnonzero(np.isfinite(checks.own_velocity))
    pixels = block.pixels_at(index)
    own, flags = np.flatnonzero(inner.holds(pixels)), np.zeros(inner.size, np.uint16)
    if own.size:
        velocity, noise, misfit = (
            np.append(x.ravel()[index], np.nan)
            for x in (checks.own_velocity, checks.own_velocity_std, checks.own_misfit)
        )
        nearest = _neighbours(pixels, own, np.isfinite(noise[:-1]), block, reach)
        usual = _median(velocity[nearest])
        spread = _median(np.abs(velocity[nearest] - usual[:, None]))
        limit = np.maximum(_LEAST_DIFFERENCE, _DEVIATIONS * np.hypot(noise[own], spread))
        lone = np.abs(velocity[own] - usual) > limit
        unexplained = (misfit[nearest] > 1).sum(axis=1) > _NEIGHBOURS / 2
        found = Flag.LONE_OUTLIER.value * lone + Flag.POSSIBLE_CYCLE_ERROR.value * unexplained
        flags[inner.containing(pixels[:, own])] = checks.own_flags.ravel()[index[own]] | found
    return flags.reshape(inner.shape)


def _neighbours(
    pixels: np.ndarray, own: np.ndarray, is_witness: np.ndarray, block: Patch, reach: float
) -> np.ndarray:
    """For each of the points ``own``, a row of others; the count of points stands for none."""
    positions, count = jitter(block.metres(pixels)), pixels.shape[1]
    tree = KDTree(positions[is_witness], balanced_tree=False)
    nearest = tree.query(positions[own], 2 * _NEIGHBOURS + 1, distance_upper_bound=reach)[1]
    nearest = np.append(np.flatnonzero(is_witness), count)[nearest]
    nearest[nearest == own[:, None]] = count
    offset = np.maximum(*(np.abs(x.take(nearest, mode="clip") - x[own, None]) for x in pixels))
    usable = (nearest < count) & (offset > _SHARED_PIXELS)
    # In a crowd, the adjacent pixels must serve.
    usable |= (nearest < count) & (usable.sum(axis=1, keepdims=True) < _NEIGHBOURS // 2)
    return np.where(usable & (usable.cumsum(axis=1) <= _NEIGHBOURS), nearest, count)


def _median(values: np.ndarray) -> np.ndarray:
    """Along rows, without NaN; zero for none."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1, keepdims=True)
    middle = np.take_along_axis(ordered, np.hstack([(count - 1).clip(0) // 2, count // 2]), axis=1)
    return np.nan_to_num(middle.mean(axis=1))
