"""What the rates on either side of a gap in the dates say of the motion across it."""

import numpy as np
from scipy.spatial import KDTree

from cubesar._kernels.core.phase import combine_dates

# An interval is a gap if it is over so many times the usual one. Across less, the last few dates
# tell the rate well enough. Empirical.
_GAP = 4
# Each rate is also tried as the median over so many points, which is quiet and keeps edges sharp.
_POINTS = 7


def gap_dates(days: np.ndarray) -> np.ndarray:
    """The first date after each gap."""
    steps = np.diff(days)
    return np.flatnonzero(steps > _GAP * np.median(steps)) + 1


def motion_across(series: np.ndarray, days: np.ndarray, positions: np.ndarray) -> dict:
    """For each of the `gap_dates`, guesses at the radians that the points gain, shaped (k, n).

    They use the rates over all dates, and over a half and an eighth of the gap's length on both
    sides, and on each side alone.
    The spells between gaps each have a level of their own, so no lost cycle enters.
    """
    dates = gap_dates(days)
    spell = np.searchsorted(dates, np.arange(days.size), "right")
    nearest = KDTree(positions).query(positions, min(_POINTS, len(positions)))[1]
    # Each date has a phase of its own that all points share.
    series = series - series.mean(axis=1, keepdims=True)
    guesses = {}
    for date in dates:
        length = days[date] - days[date - 1]
        beyond = np.maximum(days - days[date], days[date - 1] - days)
        weights = []
        near, early = beyond <= length / 2, days < days[date]
        for used in (beyond < np.inf, near, beyond <= length / 8, near & early, near & ~early):
            means = np.bincount(spell, days * used) / np.bincount(spell, used).clip(1)
            time = (days - means[spell]) * used
            weights.append(time * length / max(time @ time, 1e-9))
        own = combine_dates(np.array(weights), series)
        guesses[int(date)] = np.vstack([own, np.median(own[:, nearest], axis=2)])
    return guesses
