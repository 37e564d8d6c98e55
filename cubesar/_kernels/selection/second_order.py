"""Second-order points: tying selected pixels to the first-order network."""

import numpy as np
from scipy.spatial import KDTree

from cubesar._kernels.core.grids import Patch, flat
from cubesar._kernels.core.phase import arc_phasors, sum_dates, to_phasor, unit_phasors
from cubesar._kernels.network.anchors import anchor_merit
from cubesar._kernels.network.arcs import untie
from cubesar._kernels.network.clusters import CLOSURE_TOLERANCE
from cubesar._kernels.selection.candidates import lonely_seeds
from cubesar._kernels.selection.pixel_search import Arrays, stratified_phase
from cubesar._kernels.selection.pooling import Members, join
from cubesar._kernels.temporal.arc_estimators import ArcEstimator
from cubesar._kernels.temporal.coherence_search import Search
from cubesar._kernels.temporal.unwrapper import phase_variance

_TIES = 3
_REACH_CELLS = 3
_PARTNERS = 6


def tie_members(
    arrays: Arrays, block: Patch, cells: Patch, inner: Patch, estimator: ArcEstimator
) -> Members:
    """Unwrap each selected pixel from three first-order points, and keep it if they agree.

    One tie in a wrong cycle is outvoted by the other two.
    """
    model = estimator.unwrapper.model
    index = np.flatnonzero(np.isfinite(arrays["selected_noise"]))
    pixels, phasors = _selected(arrays["slc"], block, index)
    first = np.flatnonzero(np.isfinite(arrays["cell_series"][0]))
    reach = _REACH_CELLS * min(np.multiply(cells.step, cells.spacing))
    tree = KDTree(untie(cells.metres(flat(arrays["cell_pixel"])[:, first])))
    distance, nearest = tree.query(block.metres(pixels), _TIES, distance_upper_bound=reach)
    point, rank = np.nonzero(np.isfinite(distance))
    cell = first[nearest[point, rank]]

    arcs = np.multiply(phasors[:, point], flat(arrays["cell_phasor"])[:, cell].conj())
    weight = None if estimator.plain else 1 / (2 * flat(arrays["cell_variance"])[:, cell])
    fit = estimator.ties(arcs, weight, flat(arrays["cell_prior"])[:, cell])
    point, rank, cell = point[fit.index], rank[fit.index], cell[fit.index]
    solutions = np.zeros((len(phasors), index.size, _TIES), np.float32)
    solutions[:, point, rank] = (
        flat(arrays["cell_series"])[:, cell]
        + stratified_phase(arrays, arrays["cell_height"].ravel()[cell])
        + model.predict(fit.parameters)
        + fit.residual
    )
    parameters, residual = model.split(solutions.reshape(len(phasors), -1))
    solutions = (model.predict(parameters) + residual).reshape(solutions.shape)
    variance = np.full(distance.shape, np.inf)
    variance[point, rank] = phase_variance(fit.coherence[fit.index], len(phasors))
    radians = (parameters * model.design.std(axis=0)[:, None]).reshape(2, -1, _TIES)
    agree = np.linalg.norm(radians[..., None] - radians[:, :, None], axis=0) < CLOSURE_TOLERANCE
    agree &= np.isfinite(variance[:, None]) & np.isfinite(variance[..., None])
    votes = agree[np.arange(index.size), agree.sum(axis=2).argmax(axis=1)]
    # A first-order point is its own tie, and the network has tested it.
    itself = distance < 0.1
    votes = np.where(itself[:, :1], itself, votes)
    kept = np.flatnonzero((votes.sum(axis=1) >= 2) | (itself & np.isfinite(variance))[:, 0])

    share = (votes / (variance + 0.01))[kept].astype(np.float32)
    guess = (solutions[:, kept] * share).sum(axis=2) / share.sum(axis=1)
    common, phasors = arrays["common_phase"][:, None], phasors[:, kept]
    misfit = phasors * to_phasor(-guess - common)
    constant = np.arctan2(sum_dates(misfit.imag), sum_dates(misfit.real))
    valid = phasors != 0
    parameters, residual = model.split(guess + np.angle(misfit * to_phasor(-constant)) * valid)
    noise = np.where(itself, np.inf, variance)[kept].min(axis=1).clip(max=2) / 2
    found = Members(
        pixels=pixels[:, kept],
        linear=model.predict(parameters) + common,
        smooth=residual,
        rest=np.zeros_like(residual),
        phasor=valid.astype(np.complex64),
        noise=noise,
        height=arrays["height"].ravel()[index[kept]],
        merit=anchor_merit(pixels[:, kept], noise, valid, arrays["wanted_pixel"], block),
    )
    return join([found, lonely_seeds(arrays, block, inner, found)])


def has_partner(
    slc: np.ndarray, selected: np.ndarray, block: Patch, search: Search, radius: float
) -> np.ndarray:
    """Quality control: which selected pixels fit the model against one of the nearest others."""
    index = np.flatnonzero(selected)
    pixels, phasors = _selected(slc, block, index)
    positions = untie(block.metres(pixels))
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


def _selected(slc: np.ndarray, block: Patch, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    row, column = np.divmod(index, block.shape[1])
    samples = slc[:, row, column]
    pixels = np.array([row + block.start[0], column + block.start[1]], float)
    return pixels, unit_phasors(samples)
