"""Bringing one track's series and velocity to the dates and the period that all tracks share."""

from dataclasses import replace

import numpy as np

from cubesar._kernels.core.records import Record
from cubesar._kernels.vector.cell_means import TrackSeries

# A line through fewer dates leaves no residual.
MIN_SHARED_DATES = 3
# Across four intervals of 12 days, a straight line misses an annual cycle by 8 % of its amplitude.
# That grows with the square of the gap, and the two ends do not show it.
_LONGEST_GAP = 4
# Velocities of two tracks describe the same time only if each spans most of it. Two spans of this
# share have at least half of their time in common.
_LEAST_SPAN = 2 / 3


class Timing(Record):
    """Years from any one origin: of a track's ``own`` dates, the ``shared`` ones, and events."""

    own: np.ndarray
    shared: np.ndarray
    events: np.ndarray


def is_reached(own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Whether each wanted time is one of a track's own, or lies in a short gap between them."""
    before, after = _neighbours(own, wanted)
    is_short = own[after] - own[before] <= (_LONGEST_GAP + 0.5) * np.median(np.diff(own))
    return (wanted >= own[0]) & (wanted <= own[-1]) & is_short


def period_of(own: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Which of a track's dates lie in the shared period."""
    return (own >= shared[0]) & (own <= shared[-1])


def on_shared_dates(track: TrackSeries, timing: Timing) -> TrackSeries:
    """The series from the first shared date, and the velocity over the shared period.

    A date is NaN if the track lacks one on either side of it. Only the first date, from which all
    others count, is taken from farther dates if need be.
    """
    own, shared, count = timing.own, timing.shared, track.velocity.size
    before, after = (x[:, None].repeat(count, axis=1) for x in _neighbours(own, shared))
    known, index = np.isfinite(track.displacement), np.arange(own.size)[:, None]
    # Where no known date lies on one side, this ends at an unknown one, which gives NaN.
    before[0] = np.where(known & (index <= before[0]), index, 0).max(axis=0)
    after[0] = np.where(known & (index >= after[0]), index, own.size - 1).min(axis=0)
    series, measured, guessed = _between(track, timing, before, after)
    # Each variance holds the noise of two dates, its own and the first. So does a difference of
    # two dates, in which the first cancels.
    variance = np.maximum(measured, measured[0]) + guessed + guessed[0]
    series = series - series[0]
    variance[0] = series[0]
    velocity, velocity_std = _shared_velocity(track, timing)
    return replace(
        track,
        displacement=series,
        displacement_std=np.sqrt(variance),
        velocity=velocity,
        velocity_std=velocity_std,
    )


def _neighbours(own: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last own date up to each wanted one, and the first from it on."""
    before, after = np.searchsorted(own, wanted, "right") - 1, np.searchsorted(own, wanted)
    return before.clip(0), after.clip(max=own.size - 1)


def _between(
    track: TrackSeries, timing: Timing, before: np.ndarray, after: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Displacement a share f of the way between two dates, and its variance by noise and by f.

    The change c beside the velocity may have come at any moment, so its expected part is f c, with
    the variance f (1 − f) c². Across a known event it came then, and f is 0 or 1.
    """
    start, stop, now = timing.own[before], timing.own[after], timing.shared[:, None]
    share = (now - start) / np.where(stop > start, stop - start, 1)
    past_start, past_now, past_stop = (
        np.searchsorted(timing.events, x, "right") for x in (start, now, stop)
    )
    events = past_stop - past_start
    share = np.where(events > 0, (past_now - past_start) / events.clip(1), share)
    first, second, first_std, second_std = (
        np.take_along_axis(values, index, axis=0).astype(float)
        for values in (track.displacement, track.displacement_std)
        for index in (before, after)
    )
    rate = _steady_rate(track, timing)
    change = second - first - rate * (stop - start)
    std = first_std + share * (second_std - first_std)
    series = first + rate * (now - start) + share * change
    return series, std**2, share * (1 - share) * change**2


def _steady_rate(track: TrackSeries, timing: Timing) -> np.ndarray:
    """The velocity; or, as that includes the steps at known events, the mean rate between them."""
    if not timing.events.size:
        return track.velocity
    changes = np.diff(track.displacement, axis=0)
    is_quiet = np.diff(np.searchsorted(timing.events, timing.own, "right")) == 0
    used = is_quiet[:, None] & np.isfinite(changes)
    years = (used * np.diff(timing.own)[:, None]).sum(axis=0)
    return np.where(used, changes, 0).sum(axis=0) / np.where(years > 0, years, np.inf)


def _shared_velocity(track: TrackSeries, timing: Timing) -> tuple[np.ndarray, np.ndarray]:
    """The track's own velocity, changed by as much as the slope changes with the period.

    Its std grows as that of a slope through white noise, which is the most that any noise gives.
    """
    known, inside = np.isfinite(track.displacement), period_of(timing.own, timing.shared)
    used, years = known & inside[:, None], timing.own[:, None]
    whole_slope, whole_leverage = _slope(years, track.displacement, known)
    slope, leverage = _slope(years, track.displacement, used)
    span = np.where(used, years, -np.inf).max(axis=0) - np.where(used, years, np.inf).min(axis=0)
    is_enough = used.sum(axis=0) >= MIN_SHARED_DATES
    is_enough &= span >= _LEAST_SPAN * np.ptp(timing.own[inside])
    return (
        np.where(is_enough, track.velocity + slope - whole_slope, np.nan),
        np.where(is_enough, track.velocity_std * np.sqrt(whole_leverage / leverage), np.nan),
    )


def _slope(
    years: np.ndarray, series: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares slope through the used dates, and their Σ (t − mean t)²."""
    centred = used * (years - (used * years).sum(axis=0) / used.sum(axis=0).clip(1))
    leverage = (centred**2).sum(axis=0)
    leverage = np.where(leverage > 0, leverage, np.nan)
    return (centred * np.where(used, series, 0)).sum(axis=0) / leverage, leverage
