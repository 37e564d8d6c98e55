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
from cubesar._kernels.deformation.steps import DATES_BESIDE_STEP, untestable_dates

# Twice the log likelihood that an episode must gain to be motion, and to be possible. White noise
# gains the lesser about once in 30 stacks. Empirical.
_SURE_GAIN, _POSSIBLE_GAIN = 20.0, 13.0
# The price of one more harmonic of the season: its two terms gain that once in 20 stacks.
_HARMONIC_GAIN, _HARMONICS = 6.0, (2, 3)
# Each episode takes a date, a width and a size, and weather must still be measured beside them.
_MOST_EPISODES, _DATES_PER_EPISODE = 5, 6
# Episodes are centred on at most so many dates, and have so many widths. It bounds the work.
_CENTRES, _WIDTHS = 150, 9
# A season shows itself by coming back, which takes a year and a half.
_REPEAT_DAYS = 1.5 * DAYS_PER_YEAR
# Beyond this many deviations, a date that cannot show whether change lasts is in doubt. Empirical.
_END_DEVIATIONS = 4.0
# The median of a Gaussian's absolute value, in deviations.
_MAD = 0.6745
# Weather is rougher in some seasons. That is measured within about so many days of the year, leans
# on the whole year as on so many dates, and no date counts over so many medians. Empirical.
_SEASON_DAYS, _PRIOR_DATES, _ROUGHEST = 35.0, 2.0, 5.0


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
    shapes, deviation = _episodes(days), _storminess(series, days)
    explanations = [
        (misfit + _HARMONIC_GAIN * harmonics, seasons, episodes)
        for harmonics, seasons in enumerate(options)
        if not harmonics or seasons.shape[1] < dates.size / 2
        for misfit, episodes in _pursue(series, np.hstack([seasons, moving]), shapes, deviation)
    ]

    def explain(price: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        _, seasons, episodes = min(explanations, key=lambda x: x[0] + price * x[2].shape[1])
        return _split(series, seasons, line, np.hstack([jumps, episodes]))

    motion, left, scatter = explain(_SURE_GAIN)
    undecided = explain(_POSSIBLE_GAIN)[0] - motion
    if days[-1] < _REPEAT_DAYS:
        # Whatever is slow may be a season or motion, but for events, and a trend over a whole year.
        slow = series - left
        steady = np.column_stack([weather[:, : 1 + len(model.scatterer_terms)], jumps])
        steady = np.hstack([steady, line]) if annual.size else steady
        slow -= steady @ np.linalg.lstsq(steady, slow)[0]
        undecided += slow * weigh_evidence(np.array(slow @ slow / 3 / scatter), 3)[1]
    ends = untestable_dates(dates.size)
    odd = ends & (abs(left) > _END_DEVIATIONS * deviation * np.median(abs(left) / deviation) / _MAD)
    return Change(motion, undecided + left * odd, float(scatter))


def _storminess(series: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The relative deviation of each date's weather, from the same season of all years."""
    bend = abs(np.diff(series, 2))
    bend = (bend / (np.median(bend) + 1e-30)).clip(0.1, _ROUGHEST) ** 2
    apart = (np.subtract.outer(days, days[1:-1]) + DAYS_PER_YEAR / 2) % DAYS_PER_YEAR
    weights = np.exp(-(((apart - DAYS_PER_YEAR / 2) / _SEASON_DAYS) ** 2) / 2)
    total = weights @ bend + _PRIOR_DATES * bend.mean()
    return np.sqrt(total / (weights.sum(axis=1) + _PRIOR_DATES))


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
    return columns[:, (away > away.max(axis=0) / 2).sum(axis=0) >= DATES_BESIDE_STEP]


def _pursue(
    series: np.ndarray, known: np.ndarray, episodes: np.ndarray, deviation: np.ndarray
) -> list[tuple[float, np.ndarray]]:
    """For none, one and more episodes: minus twice the log likelihood, and their shapes."""
    series, known, shapes = ((x.T / deviation).T for x in (series, known, episodes))

    def beside(chosen: list[int], values: np.ndarray) -> np.ndarray:
        design = np.hstack([known, shapes[:, chosen]])
        return values - design @ (np.linalg.pinv(design) @ values)

    def best(others: list[int]) -> int:
        new = beside(others, shapes)
        return int(((series @ new) ** 2 / ((new**2).sum(axis=0) + floor)).argmax())

    floor, count = 1e-6 * (shapes**2).sum(axis=0), len(series)
    chosen: list[int] = []
    found = []
    # The constant, the terms and the season use up about as many dates as an episode does.
    freedom = max(count - _DATES_PER_EPISODE, 1)
    most = min((count - known.shape[1]) // _DATES_PER_EPISODE, _MOST_EPISODES)
    while True:
        left = beside(chosen, series)
        found.append((freedom * float(np.log(left @ left + 1e-30)), episodes[:, chosen]))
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
