"""Densification: second-order points, unwrapped from the first-order network.

As in Caro Cuenca, Hooper and Hanssen 2011, III, each is joined to three first-order points.
"""

import numpy as np
from scipy.spatial import KDTree

from cubesar._kernels.atmosphere.stratification import StratifiedDelay
from cubesar._kernels.core.grids import Patch, flat
from cubesar._kernels.core.phase import arc_phasors, sum_dates, to_phasor, unit_phasors
from cubesar._kernels.core.records import Record
from cubesar._kernels.network.arcs import jitter
from cubesar._kernels.network.clusters import ARC_VARIANCE_FLOOR, CLOSURE_TOLERANCE
from cubesar._kernels.selection.pooling import Ground, Scatterers
from cubesar._kernels.temporal.arc_estimators import ArcEstimator
from cubesar._kernels.temporal.coherence_search import Search
from cubesar._kernels.temporal.unwrapper import phase_variance

# The fewest with which one arc in a wrong cycle is outvoted.
_ARCS_PER_POINT = 3
# As far as a tile's halo of cells reaches.
_REACH_CELLS = 3
# The nearest others that the quality control tries. More pass more noise. Empirical.
_PARTNERS = 6
# Metres: more than `jitter` moves a point, and less than any pixel.
_SAME_PIXEL = 0.1
# In rad², where no arc but a point's own gives its noise: that of an arc of coherence 1 / e.
_MOST_ARC_VARIANCE = 2


class FirstOrderNetwork(Record):
    """The unwrapped point of each cell, with what its arcs showed of noise and of the terms."""

    cell_phasor: np.ndarray
    cell_pixel: np.ndarray
    cell_height: np.ndarray
    cell_series: np.ndarray
    cell_variance: np.ndarray
    cell_prior: np.ndarray
    common_phase: np.ndarray
    delay: StratifiedDelay


def densify(
    slc: np.ndarray,
    selected: np.ndarray,
    ground: Ground,
    *,
    network: FirstOrderNetwork,
    cells: Patch,
    estimator: ArcEstimator,
) -> Scatterers:
    """Unwrap each selected pixel along three arcs, and keep it if two of them agree."""
    model, block, index = estimator.unwrapper.model, ground.patch, np.flatnonzero(selected)
    pixels, phasors = block.pixels_at(index), ground.phasors(slc, index)
    first = np.flatnonzero(np.isfinite(network.cell_series[0]))
    reach = _REACH_CELLS * min(np.multiply(cells.step, cells.spacing))
    tree = KDTree(jitter(cells.metres(flat(network.cell_pixel)[:, first])))
    distance, nearest = tree.query(
        block.metres(pixels), _ARCS_PER_POINT, distance_upper_bound=reach
    )
    point, rank = np.nonzero(np.isfinite(distance))
    cell = first[nearest[point, rank]]

    arcs = np.multiply(phasors[:, point], flat(network.cell_phasor)[:, cell].conj())
    weight = None if estimator.plain else 1 / (2 * flat(network.cell_variance)[:, cell])
    fit = estimator.fit_arcs(arcs, weight, flat(network.cell_prior)[:, cell])
    point, rank, cell = point[fit.index], rank[fit.index], cell[fit.index]
    solutions = np.zeros((len(phasors), index.size, _ARCS_PER_POINT), np.float32)
    solutions[:, point, rank] = (
        flat(network.cell_series)[:, cell]
        + network.delay.phase(network.cell_height.ravel()[cell])
        + model.predict(fit.parameters)
        + fit.residual
    )
    parameters, residual = model.fit(solutions.reshape(len(phasors), -1))
    solutions = (model.predict(parameters) + residual).reshape(solutions.shape)
    variance = np.full(distance.shape, np.inf)
    variance[point, rank] = phase_variance(fit.coherence[fit.index], len(phasors))
    radians = model.in_radians(parameters).reshape(len(parameters), -1, _ARCS_PER_POINT)
    agree = np.linalg.norm(radians[..., None] - radians[:, :, None], axis=0) < CLOSURE_TOLERANCE
    agree &= np.isfinite(variance[:, None]) & np.isfinite(variance[..., None])
    votes = agree[np.arange(index.size), agree.sum(axis=2).argmax(axis=1)]
    # A first-order point has an arc to itself, and the network has tested it.
    itself = distance < _SAME_PIXEL
    votes = np.where(itself[:, :1], itself, votes)
    kept = np.flatnonzero((votes.sum(axis=1) >= 2) | (itself & np.isfinite(variance))[:, 0])

    share = (votes / (variance + ARC_VARIANCE_FLOOR))[kept].astype(np.float32)
    guess = (solutions[:, kept] * share).sum(axis=2) / share.sum(axis=1)
    common, phasors = network.common_phase[:, None], phasors[:, kept]
    misfit = phasors * to_phasor(-guess - common)
    constant = np.arctan2(sum_dates(misfit.imag), sum_dates(misfit.real))
    valid = phasors != 0
    parameters, residual = model.fit(guess + np.angle(misfit * to_phasor(-constant)) * valid)
    noise = np.where(itself, np.inf, variance)[kept].min(axis=1).clip(max=_MOST_ARC_VARIANCE) / 2
    linear = model.predict(parameters) + common
    return ground.unwrapped(pixels[:, kept], linear, residual, noise, valid)


def has_partner(
    slc: np.ndarray, selected: np.ndarray, block: Patch, search: Search, radius: float
) -> np.ndarray:
    """Which selected pixels fit the model against a near other (Manjunath 2008, 3.3.2)."""
    index = np.flatnonzero(selected)
    phasors = unit_phasors(slc[:, *np.divmod(index, block.shape[1])])
    positions = jitter(block.metres(block.pixels_at(index)))
    ranks = np.arange(2, _PARTNERS + 2)
    nearest = KDTree(positions).query(positions, ranks, distance_upper_bound=radius)[1]
    passed = np.zeros(index.size, bool)
    for partner in nearest.T:
        trying = np.flatnonzero(~passed & (partner < index.size))
        arcs = arc_phasors(phasors, trying, partner[trying])
        start, _, count = search.coarse(arcs)
        passed[trying] = search.significant(
            search.refine(np.angle(arcs), arcs != 0, start).coherence, count
        )
    result = np.zeros(selected.shape, bool)
    result.flat[index[passed]] = True
    return result
