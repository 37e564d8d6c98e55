"""Ground that changed, as a field does when it is ploughed.

Nothing then ties the dates before to those after, and the phase between them would be noise that
looks like a step. Only the longer side is linked.
"""

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.distributed.boxes import Box, sum_over
from cubesar._kernels.distributed.coherence_model import Lags
from cubesar._kernels.distributed.linking import Linked, link
from cubesar._kernels.distributed.matrices import applied, diagonal, inner
from cubesar._kernels.distributed.samples import Sample

# Two images are tied if the looks times their squared coherence exceed this. Noise gives that once
# in e⁷ = 1,100 times; of whole spells more is asked, as their phases bend to fit each other.
SHORT_TIE, LONG_TIE = 7.0, 10.0
# A short tie takes so many dates on either side.
_SHORT_DATES = 2
# Few looks make every tie weak. So the pairs across a break, or of a date that snow hides, must
# also have under this share of the usual coherence.
_BROKEN_SHARE = 0.5
# Ties of so many times the least seldom fall below it by chance.
_CLEAR_TIES = 2.5
# A ministack that breaks more often than this is left out.
_MOST_BREAKS = 2


@compiled
def link_unbroken(sample: Sample, lags: Lags, pixels: int, false_alarm: float) -> Linked | None:
    """As `link`, and hidden dates and the shorter side of any break leave the sample."""
    size = lags.size
    for _ in range(_MOST_BREAKS + 1):
        linked = link(sample, lags, pixels, false_alarm)
        if linked is None:
            return None
        _drop_hidden(sample, linked, size)
        date = _weakest_cut(linked, size)
        if not date:
            return linked
        present = diagonal(sample.real)
        keeps_late = 2 * present[:date].sum() < present.sum()
        for i in range(size):
            if (i >= date) != keeps_late:
                _drop(sample.real, i)
                _drop(sample.imag, i)
    return None


@compiled
def _drop(matrix: np.ndarray, date: int) -> None:
    for i in range(len(matrix)):
        matrix[date, i] = matrix[i, date] = 0


@compiled
def _drop_hidden(sample: Sample, linked: Linked, size: int) -> None:
    """Take out the dates that share nothing with the rest. Their phases fit their own noise."""
    present = diagonal(sample.real)
    sums = applied(linked.real, present)
    total = inner(sums, present)
    for i in range(size):
        is_tied = linked.looks * max(sums[i] - 1, 0.0) ** 2 > SHORT_TIE * total
        if linked.model.loading[i] < _BROKEN_SHARE and not is_tied:
            _drop(sample.real, i)
            _drop(sample.imag, i)
            _drop(linked.real, i)


@compiled
def _weakest_cut(linked: Linked, size: int) -> int:
    """The date before which the ties are weakest, if neither holds there; or else zero."""
    real, looks = linked.real, linked.looks
    columns, earlier = np.zeros(len(real), np.float32), np.empty(size, np.float32)
    adjacent = 0.0
    for i in range(size):
        earlier[i] = columns[i]
        adjacent += real[i, i - 1] if i else 0.0
        for j in range(len(real)):
            columns[j] += real[i, j]
    total, before, across, weakest, found = columns.sum(), 0.0, 0.0, 1.0, 0
    early, dates = 0.0, diagonal(real).sum()
    # With no lasting part and weak short pairs, no break would show. The bound and the doubt of
    # fading then say how weak all ties are.
    if not linked.fading_information and looks * (adjacent / dates) ** 2 < _CLEAR_TIES * SHORT_TIE:
        return 0
    for date in range(1, size):
        own = 2 * earlier[date - 1] + real[date - 1, date - 1]
        before, across = before + own, across + columns[date - 1] - own
        after = total - before - 2 * across
        early += real[date - 1, date - 1]
        pairs = early * (dates - early)
        if pairs < 0.5 or across > _BROKEN_SHARE * linked.coherence * pairs:
            continue
        tie = looks * max(across, 0.0) ** 2 / max(before * after, 1e-9) / LONG_TIE
        if tie < weakest:
            tie = max(tie, looks * _short_coherence(real, date, size) ** 2 / SHORT_TIE)
            if tie < weakest:
                weakest, found = tie, date
    return found


@compiled
def _short_coherence(real: np.ndarray, date: int, size: int) -> float:
    """Between the last dates with data before this one, and the first from it on."""
    first, stop, early, late = date, date, 0.0, 0.0
    while first > 0 and early < _SHORT_DATES:
        first -= 1
        early += real[first, first]
    while stop < size and late < _SHORT_DATES:
        late += real[stop, stop]
        stop += 1
    both = sum_over(real, Box(first, date, first, date)) * sum_over(
        real, Box(date, stop, date, stop)
    )
    return max(sum_over(real, Box(first, date, date, stop)), 0.0) / np.sqrt(max(both, 1e-9))
