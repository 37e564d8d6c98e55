"""Splitting the history of the delay per metre of height into weather and motion.

Weather is white in time, or repeats every year. Motion is a trend, a jump at a known event, or an
episode: a step, a pulse or a change of rate. Episodes are chosen one by one, each time the one that
explains most, as in matching pursuit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from cubesar._kernels.core.phase import DAYS_PER_YEAR, TWO_PI
from cubesar._kernels.core.phase_model import VELOCITY, PhaseModel
from cubesar._kernels.deformation.motion import annual_terms, weigh_evidence

# Twice the log likelihood that an episode must gain to be motion, and to be possible. White noise
# gains as much about once in 300 stacks, and once in 20. Empirical.
_SURE_GAIN, _POSSIBLE_GAIN = 20.0, 13.0
# The price of one more harmonic of the season: its two terms gain that once in 20 stacks.
_HARMONIC_GAIN, _HARMONICS = 6.0, (2, 3)
# Each episode takes a date, a width and a size, and weather must still be measured beside them.
_MOST_EPISODES, _DATES_PER_EPISODE = 5, 6
# Fewer dates in a row than this may be one spell of weather.
_LASTING_DATES = 3
# Episodes are centred on at most so many dates, and have so many widths. It bounds the work.
_CENTRES, _WIDTHS = 150, 9
# A season shows itself by coming back, which takes a year and a half.
_REPEAT_DAYS = 1.5 * DAYS_PER_YEAR
# The odds against the first or last dates being weather start at this many deviations.
_END_DEVIATIONS = 4.0


@dataclass(frozen=True)
class Change:
    """By date: the ``motion``, and what is ``undecided``, whichever side it was given to.

    ``scatter`` is the variance of the white weather.
    """

    motion: np.ndarray
    undecided: np.ndarray
    scatter: float


def lasting_change(series: np.ndarray, model: PhaseModel, events: np.ndarray) -> Change:
    """Find the motion in one series."""
    days, dates = model.days, np.arange(model.days.size)
    line, annual = model.column(VELOCITY)[:, None], annual_terms(days)
    jumps = (dates[:, None] >= events) * 1.0
    weather = np.column_stack([np.ones(dates.size), model.design[:, model.scatterer_terms], annual])
    moving = np.hstack([line, jumps])
    options = [weather]
    if annual.size and days[-1] >= _REPEAT_DAYS:
        for angle in np.outer(_HARMONICS, TWO_PI * days / DAYS_PER_YEAR):
            options.append(np.column_stack([options[-1], np.cos(angle), np.sin(angle)]))
    shapes = _episodes(days)
    explanations = [
        (misfit + _HARMONIC_GAIN * harmonics, seasons, episodes)
        for harmonics, seasons in enumerate(options)
        if not harmonics or seasons.shape[1] < dates.size / 2
        for misfit, episodes in _pursue(series, np.hstack([seasons, moving]), shapes)
    ]

    def explain(price: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        _, seasons, episodes = min(explanations, key=lambda x: x[0] + price * x[2].shape[1])
        return _split(series, seasons, line, np.hstack([jumps, episodes]))

    motion, left, scatter = explain(_SURE_GAIN)
    undecided = explain(_POSSIBLE_GAIN)[0] - motion
    if days[-1] < _REPEAT_DAYS:
        # Whatever is slow may be either a season or motion, except at a known event.
        slow = series - left
        steady = np.column_stack([weather[:, : 1 + len(model.scatterer_terms)], jumps])
        slow -= steady @ np.linalg.lstsq(steady, slow)[0]
        undecided += slow * weigh_evidence(np.array(slow @ slow / 3 / scatter), 3)[1]
    ends = np.minimum(dates, dates[::-1]) < _LASTING_DATES - 1
    ends |= dates.size < _DATES_PER_EPISODE + weather.shape[1]
    odd = ends & (abs(left) > _END_DEVIATIONS * 1.48 * np.median(abs(left)))
    return Change(motion, undecided + left * odd, float(scatter))


def _episodes(days: np.ndarray) -> np.ndarray:
    """Steps, pulses and changes of rate that last, as columns."""
    centres = days[:: -(-days.size // _CENTRES)]
    since = np.subtract.outer(days, centres)
    shapes = [(days[:, None] >= days) * 1.0, since.clip(0), since.clip(0) ** 2]
    for width in np.geomspace(np.median(np.diff(days)), days[-1] / 3, _WIDTHS):
        shapes += [np.exp(-((since / width) ** 2) / 2), expit(2 * since / width)]
        shapes.append(np.log1p(since.clip(0) / width))
    columns = np.hstack(shapes)
    away = abs(columns - np.median(columns, axis=0))
    return columns[:, (away > away.max(axis=0) / 2).sum(axis=0) >= _LASTING_DATES]


def _pursue(
    series: np.ndarray, known: np.ndarray, shapes: np.ndarray
) -> list[tuple[float, np.ndarray]]:
    """For none, one and more episodes: minus twice the log likelihood, and their shapes."""

    def beside(chosen: list[int], values: np.ndarray) -> np.ndarray:
        design = np.hstack([known, shapes[:, chosen]])
        return values - design @ (np.linalg.pinv(design) @ values)

    def best(others: list[int]) -> int:
        new = beside(others, shapes)
        return int(((series @ new) ** 2 / ((new**2).sum(axis=0) + floor)).argmax())

    floor, count = 1e-6 * (shapes**2).sum(axis=0), len(series)
    chosen: list[int] = []
    found = []
    most = min((count - known.shape[1]) // _DATES_PER_EPISODE, _MOST_EPISODES)
    while True:
        left = beside(chosen, series)
        # The trend, the DEM error and the season use up dates that tell nothing of the weather.
        freedom = max(count - _DATES_PER_EPISODE, 1)
        found.append((freedom * float(np.log(left @ left + 1e-30)), shapes[:, chosen]))
        if len(chosen) >= most or not shapes.size:
            return found
        chosen.append(best(chosen))
        # An earlier choice was a compromise between episodes that now each have their own.
        for _ in chosen[1:]:
            chosen = [*chosen[1:], best(chosen[1:])]


def _split(
    series: np.ndarray, weather: np.ndarray, line: np.ndarray, episodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The motion, the white weather and its variance. The trend shrinks with its evidence."""
    motions = []
    for moving in (episodes, np.hstack([episodes, line])):
        design = np.hstack([weather, moving])
        inverse = np.linalg.pinv(design)
        motions.append(moving @ inverse[weather.shape[1] :] @ series)
    left = series - design @ inverse @ series
    scatter = left @ left / max(len(series) - design.shape[1], 1) + 1e-30
    evidence = (inverse[-1] @ series) ** 2 / (scatter * inverse[-1] @ inverse[-1] + 1e-30)
    share = weigh_evidence(np.array(evidence), 1)[1]
    return motions[0] + share * (motions[1] - motions[0]), left, scatter
