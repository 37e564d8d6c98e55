"""The dates on which finished results can be combined."""

from collections.abc import Sequence

import numpy as np

from cubesar._cubes.events import event_times
from cubesar._cubes.settings import Settings
from cubesar._errors import CubesarError
from cubesar._kernels.core.phase import DAYS_PER_YEAR
from cubesar._kernels.vector.shared_dates import MIN_SHARED_DATES, Timing, is_reached, period_of


def shared_dates(times: Sequence[np.ndarray]) -> tuple[np.ndarray, list[str]]:
    """The dates of any track that every track reaches, and notes of those that are left out."""
    every = np.unique(np.concatenate(times))
    reached = [is_reached(_years(own, every[0]), _years(every, every[0])) for own in times]
    shared = every[np.all(reached, axis=0)]
    if not shared.size or min(period_of(own, shared).sum() for own in times) < MIN_SHARED_DATES:
        periods = "; ".join(f"track {n}, {_period(own)}" for n, own in enumerate(times, 1))
        raise CubesarError(
            f"The tracks need a period in which each has {MIN_SHARED_DATES} dates: {periods}."
        )
    notes, inside = [], period_of(every, shared)
    # Tracks are never taken on the same days, so one date at either end is no loss to speak of.
    if any((own < shared[0]).sum() > 1 or (own > shared[-1]).sum() > 1 for own in times):
        notes.append(
            f"The tracks share only the period {_period(shared)}. Series and velocities are of "
            f"that period, and {(~inside).sum()} dates outside it are left out."
        )
    if (lost := np.setdiff1d(every[inside], shared)).size:
        notes.append(
            f"{lost.size} dates, {_period(lost)}, are left out of the series, as they fall in a "
            "long gap of another track."
        )
    return shared, notes


def timing_of(own: np.ndarray, shared: np.ndarray, settings: Settings) -> Timing:
    """A track's dates, the shared ones and the known events, in years."""
    own, shared, events = (_years(x, shared[0]) for x in (own, shared, event_times(settings)))
    return Timing(own=own, shared=shared, events=events)


def _years(time: np.ndarray, origin: np.datetime64) -> np.ndarray:
    return (time.astype("M8[ns]") - origin) / np.timedelta64(1, "D") / DAYS_PER_YEAR


def _period(time: np.ndarray) -> str:
    return "from {} to {}".format(*np.datetime_as_string(time[[0, -1]], "D"))
