"""Temporary scatterers: those that appear or vanish for good, as buildings do."""

from dataclasses import replace

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.core.phase import combine_dates, phase_of, sum_dates
from cubesar._kernels.temporal.coherence_search import Peak, Search
from cubesar._kernels.temporal.presence import is_darker, weigh_presence
from cubesar._kernels.temporal.unwrapper import Fit, independent_dates

# A shorter life leaves too few dates to judge its noise by, beside a constant and the terms.
_LEAST_DATES = 10
# Soil and plants are coherent for a while, and drift. Above this coherence they hide no cycle.
_SURE_COHERENCE = 0.85
# A scatterer whose other dates agree with its model by so many deviations has only grown dimmer.
# A fit through all dates bends towards them, and so must show more.
_STILL_THERE, _STILL_THERE_IF_FITTED = 3.0, 4.5
# So many dates on the wrong side of a life's end may be noise. Empirical.
_STRAY_DATES = 6
# The log likelihood ratio by which a life must beat all dates, beyond the cost of its ends: three
# and a half deviations. A faint scatterer often looks absent for a while by chance.
_ENDED = 6.0
# An absence at either end is a season's, unless it is this many times as long as the others.
_LONGER = 1.5


def spells_to_search(bright: np.ndarray, fit: Fit, phasors: np.ndarray) -> np.ndarray:
    """The ``bright`` spells of some pixels, less those that a search over all dates has settled.

    Where that has hidden all but one run of dates, and a few stray ones, the run is the spell.
    """
    spells, fit = bright.copy(), fit.only((bright[1, fit.index] > 0) | ~fit.valid.all(axis=0))
    has_data, dates = phasors[:, fit.index] != 0, np.arange(len(phasors))[:, None]
    hidden, outside = has_data & ~fit.valid, ~within(bright[:, fit.index], len(phasors))
    # A single life cannot describe a scatterer that snow hides within it.
    settled = sum_dates(hidden & ~outside) > _STRAY_DATES
    settled |= (
        _agreement(fit.residual, fit.valid & outside, has_data & outside) > _STILL_THERE_IF_FITTED
    )
    length = dates - np.maximum.accumulate(np.where(hidden, dates, -1), axis=0)
    run = np.array([length.argmax(axis=0) + 1 - length.max(axis=0), length.argmax(axis=0) + 1])
    stray = sum_dates(fit.valid & ~within(run, len(phasors)))
    is_one_run = (stray <= _STRAY_DATES) & (sum_dates(hidden) > 4 * stray)
    spells[:, fit.index] = np.where(is_one_run, run, bright[:, fit.index] * ~settled)
    return spells * (spells[1] - spells[0] >= _LEAST_DATES)


def fit_lives(search: Search, phasors: np.ndarray, amplitude: np.ndarray, spell: np.ndarray) -> Fit:
    """Search each series over its bright ``spell``, and then let its phase settle the two ends.

    The spell comes from amplitude, which in noise is independent of phase. So the test over it has
    the search's own false-alarm rate, for its count of dates.
    """
    has_data = phasors != 0
    valid = has_data & within(spell, len(phasors))
    start, coherence, count = search.coarse(phasors * valid)
    level = np.where(count >= _LEAST_DATES, search.level[count], np.inf)
    index = np.flatnonzero(coherence > search.kept_by_grid * level)
    peak = _refine(search, phase_of(phasors[:, index]), valid[:, index], start[:, index])
    passed = peak.coherence > level[index]
    index = index[passed]
    peak = Peak(**{name: x[..., passed] for name, x in vars(peak).items()})
    phase, valid, has_data = phase_of(phasors[:, index]), valid[:, index], has_data[:, index]
    residual = phase - combine_dates(search.design, peak.parameters) - peak.offset
    along, across = ((amplitude[:, index] * f(residual)).T.copy() for f in (np.cos, np.sin))
    valid = has_data & within(_lives(along, across, valid.T.copy()), len(phasors))
    peak = _refine(search, phase, valid, peak.parameters)
    count = valid.sum(axis=0)
    drifting = search.level[independent_dates(peak, valid, count)]
    passed = peak.coherence > np.maximum(search.level[count], drifting.clip(max=_SURE_COHERENCE))
    passed &= (count >= _LEAST_DATES) & (
        _agreement(residual, has_data & ~valid, has_data & ~valid) < _STILL_THERE
    )
    coherence[index] = peak.coherence
    return Fit(
        coherence=coherence,
        index=index,
        parameters=peak.parameters,
        residual=peak.residual,
        valid=valid,
        ambiguous=np.zeros(index.size, bool),
    ).only(passed)


def within(spell: np.ndarray, dates: int) -> np.ndarray:
    """A mask shaped (dates, n), from the first date of each spell and the one after its last."""
    return (np.arange(dates)[:, None] >= spell[0]) & (np.arange(dates)[:, None] < spell[1])


def lives_of(valid: np.ndarray, has_data: np.ndarray) -> np.ndarray:
    """Each point's first date, and the one after its last, shaped (2, n).

    Dates without data end no life, and neither does snow that has come and gone before.
    """
    life = np.array([[0], [len(valid)]], np.int32).repeat(valid.shape[1], axis=1)
    own = np.flatnonzero((has_data & ~valid).any(axis=0))
    valid, absent = valid[:, own], (has_data & ~valid)[:, own]
    seen = np.array([valid.argmax(axis=0), len(valid) - valid[::-1].argmax(axis=0)])
    dates, inner = np.arange(len(valid))[:, None], absent & within(seen, len(valid))
    usual = inner.sum(axis=0) / np.maximum((inner[1:] & valid[:-1]).sum(axis=0), 1)
    for end, outside in enumerate((dates < seen[0], dates >= seen[1])):
        ended = (absent & outside).sum(axis=0) > np.maximum(_LONGER * usual, 1)
        life[end, own[ended]] = seen[end, ended]
    return life


def _agreement(residual: np.ndarray, known: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """The deviations by which residuals lie nearer to zero than noise would, on a mask of dates."""
    return sum_dates(np.cos(residual) * known) / np.sqrt(sum_dates(dates).clip(1) / 2)


def _refine(search: Search, phase: np.ndarray, valid: np.ndarray, start: np.ndarray) -> Peak:
    """As weights, the mask scales each step to the shorter span."""
    peak = search.refine(phase, valid.astype(np.float32), start)
    return replace(peak, parameters=peak.parameters.astype(np.float32))


@compiled
def _lives(along: np.ndarray, across: np.ndarray, there: np.ndarray) -> np.ndarray:
    """The run of dates with the most evidence of presence; none if it may be there throughout."""
    dates = along.shape[1]
    lives, evidence = np.zeros((2, len(along)), np.int32), np.empty(dates, np.float32)
    # An end within the stack could have been any date.
    cost = np.log(dates)
    for i in range(len(along)):
        weigh_presence(along[i], across[i], there[i], evidence)
        run, best, start = 0.0, 0.0, 0
        for date in range(dates):
            if run < -cost:
                run, start = -cost, date
            run += evidence[date]
            total = run - cost * (date < dates - 1)
            if total > best:
                best, lives[0, i], lives[1, i] = total, start, date + 1
        there[i] = False
        there[i, lives[0, i] : lives[1, i]] = True
        if best < evidence.sum() + _ENDED or not is_darker(along[i], across[i], there[i]):
            lives[:, i] = 0
    return lives
