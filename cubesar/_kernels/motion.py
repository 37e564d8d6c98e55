"""The shapes that motion takes in time, and the evidence for each of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cubesar._kernels.phase import DAYS_PER_YEAR, TWO_PI, PhaseModel, combine_dates

Pool = Callable[[np.ndarray], np.ndarray]

_DATES_BESIDE_STEP = 3
_SIGNAL_RATIOS = np.concatenate([[0], np.geomspace(1, 1e7, 36)])
_LOG_ENERGIES = np.linspace(-3, 12, 301)


def annual_terms(days: np.ndarray) -> np.ndarray:
    """Cosine and sine of the year, or no columns where the dates cannot tell them from a line."""
    angle = TWO_PI * days / DAYS_PER_YEAR
    terms = np.column_stack([np.cos(angle), np.sin(angle)])
    line = np.column_stack([np.ones(days.size), days])
    left = terms - line @ np.linalg.lstsq(line, terms)[0]
    resolved = days.size >= 10 and days[-1] >= 350
    resolved = resolved and np.linalg.svd(left, compute_uv=False)[-1] ** 2 > 0.1 * days.size
    return terms if resolved else terms[:, :0]


def kept_share(energy: np.ndarray, samples: float) -> np.ndarray:
    """How much of a component to keep, given its mean square over that of the atmosphere.

    This is the Wiener factor, averaged over the posterior of the component's variance given
    ``samples`` independent values. Half of the prior lies on no motion at all.
    """
    return np.interp(np.log(energy + 1e-9), _LOG_ENERGIES, _shares(samples), right=1).astype("f4")


@lru_cache(maxsize=256)
def _shares(samples: float) -> np.ndarray:
    ratio = _SIGNAL_RATIOS[:, None]
    prior = ratio.clip(1) ** -0.25
    prior[0] = prior[1:].sum()
    log_likelihood = -samples / 2 * (np.log1p(ratio) + np.exp(_LOG_ENERGIES) / (1 + ratio))
    posterior = prior * np.exp(log_likelihood - log_likelihood.max(axis=0))
    return (posterior * ratio / (1 + ratio)).sum(axis=0) / posterior.sum(axis=0)


@dataclass(frozen=True)
class Steps:
    """The best step of each series.

    Attributes
    ----------
    date
        The index of the first date after it.
    size
        Radians.
    gain
        Twice the log likelihood that it adds to the best smooth motion.
    energy
        Its squared size over the variance that the atmosphere gives it.
    """

    date: np.ndarray
    size: np.ndarray
    gain: np.ndarray
    energy: np.ndarray


class MotionBasis:
    """A basis for series in which white atmosphere has independent coefficients.

    Its groups are, in order: the constant, the trend, the DEM error, each known event, the annual
    cycle, and octaves of ever faster irregular motion (the modes of a random walk). The faster
    half of those modes is the last group, which is taken to hold atmosphere alone.

    Parameters
    ----------
    variance
        The relative variance of the atmosphere on each date.
    events
        The indices of the first date after each known event.
    """

    def __init__(self, model: PhaseModel, variance: np.ndarray, events: np.ndarray) -> None:
        dates = np.arange(model.days.size)
        whiten = 1 / np.sqrt(variance)[:, None]
        shapes = [np.ones((dates.size, 1)), *model.design.T[:, :, None].astype(float)]
        shapes += [(dates >= event)[:, None] * 1.0 for event in events]
        shapes.append(annual_terms(model.days))
        columns, sizes = np.zeros((dates.size, 0)), []
        for shape in shapes:
            whitened = shape * whiten
            left, singular, _ = np.linalg.svd(whitened - columns @ (columns.T @ whitened), False)
            new = left[:, singular > 1e-6 * np.linalg.norm(whitened)]
            columns = np.hstack([columns, new[:, : dates.size - 2 - columns.shape[1]]])
            sizes.append(columns.shape[1] - sum(sizes))
        self.named = columns.shape[1]
        self.linear = sum(sizes[:3])
        rest = np.linalg.qr(columns, "complete")[0][:, self.named :]
        walk = whiten * np.minimum.outer(model.days, model.days) * whiten.T
        modes = rest @ np.linalg.eigh(rest.T @ walk @ rest)[1][:, ::-1]
        slow = modes.shape[1] // 2
        edges = [0, *(2**k - 1 for k in range(1, 12) if 2**k - 1 <= 0.75 * slow), slow]
        sizes += [*np.diff(edges), modes.shape[1] - slow]
        self.sizes = np.array([size for size in sizes if size])
        self.group = np.repeat(np.arange(self.sizes.size), self.sizes)
        self._mean = np.equal.outer(np.arange(self.sizes.size), self.group) / self.sizes[:, None]
        basis = np.hstack([columns, modes])
        self.analysis, self.synthesis = (basis * whiten).T, basis / whiten
        self.step_dates = dates[_DATES_BESIDE_STEP : dates.size - _DATES_BESIDE_STEP + 1]
        self.step_dates = np.setdiff1d(self.step_dates, events) if slow >= 3 else dates[:0]
        self.steps = self.analysis @ (dates[:, None] >= self.step_dates)

    def energies(self, coefficients: np.ndarray, pool: Pool) -> np.ndarray:
        """The local mean square of each group, shaped (groups, n)."""
        return np.maximum(pool(combine_dates(self._mean, coefficients**2)), 0) + np.float32(1e-12)

    def best_step(
        self, coefficients: np.ndarray, pool: Pool, samples: float, bonus: np.ndarray | None = None
    ) -> Steps:
        """Find the step that best explains each series, beside its smooth irregular motion.

        ``bonus``, shaped (dates, n), is added to twice the log likelihood when choosing the date.
        """
        free = slice(self.named, None)
        first_group = self.group[self.named]
        before = self.energies(coefficients, pool)[first_group:]
        precision = 1 / np.maximum(before, before[-1])
        steps = self.steps[free]
        weighted = coefficients[free] * precision[self.group[free] - first_group]
        match = combine_dates(steps.T, weighted)
        by_group = (self._mean * self.sizes[:, None])[first_group:, free] @ steps**2
        information = combine_dates(by_group.T, precision)
        energy = pool(match**2 / information)
        score = samples * energy if bonus is None else samples * energy + bonus[self.step_dates]
        best, each = score.argmax(axis=0), np.arange(score.shape[1])
        size = match[best, each] / information[best, each]
        after = self.energies(coefficients - self.step(best, size), pool)[first_group:]
        sizes = self.sizes[first_group:]
        gain = samples * (_deviance(before, sizes) - _deviance(after, sizes))
        explained = pool((size**2 * (steps**2).sum(axis=0)[best])[None].astype("f4"))[0]
        return Steps(self.step_dates[best], size, gain, explained.clip(0) / after[-1])

    def step(self, index: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The coefficients of steps, given by their indices in ``step_dates``."""
        return self.steps.astype(np.float32)[:, index] * size

    def step_threshold(self, false_alarm: float, samples: float) -> float:
        """The gain that a step needs: one for each fitted size, and a price for choosing a date."""
        return samples + 2 * float(np.log(self.step_dates.size / false_alarm))


def _deviance(energies: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Minus twice the log likelihood, with each group's variance at least the atmosphere's."""
    variance = np.maximum(energies, energies[-1])
    return combine_dates(sizes[None], np.log(variance) + energies / variance)[0]
