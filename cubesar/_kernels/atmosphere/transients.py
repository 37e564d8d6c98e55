"""Strong, brief and local change, which the separation's basis cannot hold.

Left in, it makes its dates look stormy, goes into the screens, and rings through the dates around
it. So it is cut out first, at its own dates and place. What has the same shape on two dates in a
row is motion, since weather does not repeat itself. What lasts one date is given to the screens.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from cubesar._kernels.atmosphere.anomalies import Anomalies
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import combine_dates
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.deformation.steps import DATES_BESIDE_STEP, untestable_dates

# A running median over so many dates follows steps and slow motion. Pulses that are wider than
# half of it, the basis can hold. Empirical.
_MEDIAN_DATES = 21
# The trend is the median of the rates over this share of the dates, so that few span a step.
_RATE_SPAN = 1 / 6
# A jump is what exceeds the median rate of this many intervals on either side. Empirical.
_RATE_INTERVALS = 3
# The weather of a jump is measured on so many intervals at either end of the stack. Empirical.
_END_INTERVALS = 10


@dataclass(frozen=True)
class Transients:
    """Radians shaped like the field.

    ``motion`` is kept, and ``spikes`` go to the screens. ``undecided`` is the size of what too few
    dates show, whichever side it was given to.
    """

    motion: np.ndarray
    spikes: np.ndarray
    undecided: np.ndarray


def find_jumps(field: np.ndarray, model: PhaseModel, events: np.ndarray) -> Transients:
    """The jumps of a field shaped (dates, rows, columns) where the step test cannot look.

    Smooth motion would take them up, and spread them over the dates before.
    """
    count, untestable = len(field), untestable_dates(len(field))
    change, days = _changes(field, model, events)
    dates = np.arange(1, count)
    dates = dates[(dates <= _END_INTERVALS) | (dates >= count - _END_INTERVALS)]
    rates, known = change / days[:, None].clip(1e-3), days > 0
    # Noise in a rate grows across a long gap, and motion bends. So a jump must beat both the rate
    # beside it and the usual one.
    excess = change[dates]
    for row, date in enumerate(dates):
        beside = np.flatnonzero((abs(np.arange(count) - date) <= _RATE_INTERVALS) & known)
        if (beside := beside[beside != date]).size:
            excess[row] -= days[date] * np.median(rates[beside], axis=0)
    anomalies = Anomalies(excess.reshape(-1, *field.shape[1:]), model.wavenumber)
    seeds = anomalies.not_undone() & (untestable[dates] | untestable[dates - 1])[:, None, None]
    jumps, spikes = np.zeros((2, *field.shape), np.float32)
    if seeds.any():
        steady = change[dates] - days[dates, None] * np.median(rates[known], axis=0)
        seeds &= Anomalies(steady.reshape(seeds.shape), model.wavenumber).not_undone()
        jumps[dates] = anomalies.by_date(seeds)
    undecided = abs(jumps)
    # A jump onto the last date before an event cannot show whether it lasts, any more than one onto
    # the last of all. Nor can one from the first.
    for last in (*(events[events > 1] - 1), count - 1):
        spikes[last], jumps[last] = jumps[last], 0
    for first in (0, *events[events < count - 1]):
        spikes[first], jumps[first + 1] = spikes[first] - jumps[first + 1], 0
    return Transients(np.cumsum(jumps, axis=0), spikes, undecided)


def find_pulses(
    field: np.ndarray, screen: np.ndarray, steps: np.ndarray, model: PhaseModel, events: np.ndarray
) -> Transients | None:
    """The pulses and spikes of a field shaped (dates, rows, columns), if it has any.

    They are sought where a first separation gave an odd ``screen``, or ``steps``, as flanks do.
    """
    untestable, odd = untestable_dates(len(field)), Anomalies(screen, model.wavenumber)
    suspect = odd.lasting() | odd.single() | steps
    if untestable.all() or not suspect.any():
        return None
    half = min(_MEDIAN_DATES // 2, len(field) // 4)
    level = _without_trend(*_changes(field, model, events)).reshape(field.shape)
    excess = Anomalies(level - _running_median(level, half), model.wavenumber)
    near = ndimage.maximum_filter(suspect, (2 * half + 1, 3, 3))
    motion = excess.by_episode(excess.lasting() & near)
    spikes = excess.by_date(excess.single() & near & (motion == 0)) * (motion == 0)
    if not (motion.any() or spikes.any()):
        return None
    return Transients(motion, spikes, abs(motion) * untestable[:, None, None])


def _changes(
    field: np.ndarray, model: PhaseModel, events: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The radians and the days from each date before; zero across an event.

    The scatterers' own terms are fitted to these changes, which a transient hardly tilts, and taken
    out. Few dates would not tell them from a jump.
    """
    quiet = ~np.isin(np.arange(len(field)), [0, *events])[:, None]
    change, days, terms = (
        np.diff(x, axis=0, prepend=x[:1]) * quiet
        for x in (flat(field), model.days[:, None], model.design[:, model.scatterer_terms])
    )
    if terms.any() and not untestable_dates(len(field)).all():
        change -= combine_dates(terms, combine_dates(np.linalg.pinv(terms), change))
    return change, days.ravel().astype(np.float32)


def _without_trend(change: np.ndarray, days: np.ndarray) -> np.ndarray:
    level, days = np.cumsum(change, axis=0), np.cumsum(days)[:, None]
    lag = int(len(level) * _RATE_SPAN)
    rates = (level[lag:] - level[:-lag]) / (days[lag:] - days[:-lag]).clip(1e-3)
    return level - days * np.median(rates, axis=0)


def _running_median(level: np.ndarray, half: int) -> np.ndarray:
    """Beyond its ends, the series goes on at the level that any testable step has reached."""
    ends = 2 * DATES_BESIDE_STEP - 1
    padded = np.pad(level, ((half, half), (0, 0), (0, 0)), "median", stat_length=ends)
    return ndimage.median_filter(padded, (2 * half + 1, 1, 1))[half:-half]
