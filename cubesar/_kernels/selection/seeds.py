"""The first stable pixels, found before any atmosphere is known."""

import numpy as np

from cubesar._kernels.core.phase import unit_phasors
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.temporal.coherence_search import Search
from cubesar._kernels.temporal.unwrapper import consecutive, pair_search, phase_variance

# Half of the eight adjacent pixels, so that each arc is tested once.
_NEIGHBOURS = ((0, 1), (1, 0), (1, 1), (1, -1))
# Of each kind in a cell. The work grows with its square. Empirical.
_PROPOSALS = 6
# The network tests every seed again, so a cell of noise may now and then offer one. Empirical.
_FALSE_SEEDS_PER_CELL = 0.05
# Pixels this close can share one scatterer's main lobe, and agree without being stable.
_SHARED_PIXELS = 2
# So an arc to an adjacent pixel counts for less than one to another proposal. Empirical.
_ADJACENT_WEIGHT = 0.25
# Over few dates clutter is often steady by chance, so so many dates of it are added. Empirical.
_PRIOR_DATES = 4
# The variance of Rayleigh amplitude of unit mean: 4 / π − 1.
_CLUTTER_VARIANCE = 0.27
# The steadiness of clutter varies by 0.7 / √dates of itself, so this is three deviations.
_STEADY_DEVIATIONS = 2.0


def find_seeds(
    slc: np.ndarray, cell: tuple[int, int], model: PhaseModel
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The most stable pixel of each cell that has one: flat indices, and variances in rad².

    Pixels are proposed for agreeing in phase with a direct neighbour, or for a steady amplitude
    where there is one. The proposals of a cell are then tested against each other, by phase alone.
    Also returned is each pixel's merit as a proposal, which is zero where clutter could reach it.
    """
    searches = [
        pair_search(model, _FALSE_SEEDS_PER_CELL / arcs)
        for arcs in (len(_NEIGHBOURS) * cell[0] * cell[1], 2 * _PROPOSALS**2)
    ]
    indices, variances, merit = [], [], np.empty(slc.shape[1:], np.float32)
    for top in range(0, slc.shape[1], cell[0]):
        strip = slc[:, top : top + cell[0]]
        pixel, coherence, merits = _seed_cells(_cut_cells(strip, cell), *searches)
        merit[top : top + cell[0]] = np.hstack(list(merits))[: strip.shape[1], : strip.shape[2]]
        found = np.flatnonzero(coherence > 0)
        row, column = np.divmod(pixel[found], cell[1])
        indices.append((top + row) * slc.shape[2] + found * cell[1] + column)
        # An arc of a pair holds four times the noise of one pixel on one date.
        variances.append(phase_variance(coherence[found], len(slc)) / 4)
    return np.concatenate(indices), np.concatenate(variances), merit


def _cut_cells(strip: np.ndarray, cell: tuple[int, int]) -> np.ndarray:
    """One row of cells, padded with no data, shaped (dates, cells, rows, columns)."""
    padding = ((0, 0), (0, cell[0] - strip.shape[1]), (0, -strip.shape[2] % cell[1]))
    cells = np.pad(strip, padding).reshape(len(strip), cell[0], -1, cell[1])
    return np.ascontiguousarray(cells.transpose(0, 2, 1, 3))


def _seed_cells(
    slc: np.ndarray, near: Search, far: Search
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best pixel of each cell and the coherence of its best arc, or zero; and all merits."""
    dates, cells, rows, columns = slc.shape
    samples = slc.reshape(dates, -1)
    pairs = consecutive(unit_phasors(samples))
    row, column = np.divmod(np.arange(samples.shape[1]) % (rows * columns), columns)
    agreement, conjugates = np.zeros(samples.shape[1], np.float32), pairs.conj()
    for down, across in _NEIGHBOURS:
        inside = (row + down < rows) & (column + across >= 0) & (column + across < columns)
        # A shift of all pixels is quicker than a choice of those that have this neighbour.
        shift = max(down * columns + across, 1)
        early, late = slice(-shift), slice(shift, None)
        coherence = _significant(near, pairs[:, late], conjugates[:, early]) * inside[early]
        for end in (early, late):
            np.maximum(agreement[end], coherence, out=agreement[end])

    scores = (agreement.reshape(cells, -1), _steadiness(np.abs(slc).reshape(dates, cells, -1)))
    proposed = np.hstack([np.argsort(-s, axis=1, kind="stable")[:, :_PROPOSALS] for s in scores])
    proposed += np.arange(cells)[:, None] * rows * columns
    one, other = np.triu_indices(proposed.shape[1], 1)
    first, second = proposed[:, one], proposed[:, other]
    coherence = np.zeros((*proposed.shape, proposed.shape[1]), np.float32)
    ends = pairs.take(second.ravel(), axis=1), conjugates.take(first.ravel(), axis=1)
    strength = _significant(far, *ends).reshape(first.shape)
    apart = np.maximum(abs(row[first] - row[second]), abs(column[first] - column[second]))
    strength *= apart > _SHARED_PIXELS
    coherence[:, one, other] = coherence[:, other, one] = strength
    direct = agreement[proposed]
    best = np.argmax((coherence**2).sum(axis=2) + _ADJACENT_WEIGHT * direct**2, axis=1)
    best_arc = np.maximum(coherence.max(axis=2), direct)[np.arange(cells), best]
    adjacent, steadiness = scores
    # In multilooked images, and without amplitude, all pixels are steadier than clutter.
    usual = np.maximum(np.median(steadiness, axis=1, keepdims=True), _CLUTTER_VARIANCE**-0.5)
    unusual = (adjacent > 0) | (steadiness > (1 + _STEADY_DEVIATIONS / np.sqrt(dates)) * usual)
    # To three digits, so that rounding errors do not choose between equally good pixels.
    merit = (unusual * steadiness * (1 + adjacent)).astype(np.float16).reshape(cells, rows, columns)
    return proposed[np.arange(cells), best] % (rows * columns), best_arc, merit


def _significant(search: Search, phasors: np.ndarray, conjugates: np.ndarray) -> np.ndarray:
    """The coherence of the arcs between two sets of ends, or zero where noise could give it."""
    result = np.empty(phasors.shape[1], np.float32)
    for start in range(0, result.size, 1024):
        part = slice(start, start + 1024)
        _, coherence, count = search.coarse(phasors[:, part] * conjugates[:, part])
        result[part] = coherence * search.significant(coherence, count)
    return result


def _steadiness(amplitude: np.ndarray) -> np.ndarray:
    """Mean over standard deviation of amplitude, with each date's gain taken from its cell."""
    amplitude = np.nan_to_num(amplitude, copy=False, posinf=0)
    amplitude /= amplitude.mean(axis=2, keepdims=True) + np.float32(1e-30)
    prior = _PRIOR_DATES * _CLUTTER_VARIANCE / len(amplitude)
    return amplitude.mean(axis=0) / np.sqrt(amplitude.var(axis=0) + prior)
