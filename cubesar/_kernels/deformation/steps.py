"""Finding sudden motion, and telling it from smooth motion."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from cubesar._kernels.core.phase import combine_dates
from cubesar._kernels.deformation.motion import MotionBasis, Pool, weigh_evidence

# With fewer dates on either side, one odd date would pass for a step.
DATES_BESIDE_STEP = 3
# With fewer dates, under five modes are left to measure the atmosphere by.
MIN_STEP_DATES = 12
# Steps this many dates apart are one step whose date is in doubt. Empirical.
_NEAR_DATES = 2
# Each further one is another pass over all series. Empirical.
_STEPS_PER_PLACE = 2
# The chance that a step which is known at a place shows in one more band. Empirical.
_PRIOR = 0.7


@dataclass(frozen=True)
class Steps:
    """The best step of each series.

    Attributes
    ----------
    date
        The index of the first date after it.
    size
        Radians.
    passed
        Whether it explains the series significantly better than any smooth motion alone.
    energy
        Its squared size over the variance that the atmosphere gives it.
    score
        Twice the log likelihood of a step before each date, shaped (dates, n).
    """

    date: np.ndarray
    size: np.ndarray
    passed: np.ndarray
    energy: np.ndarray
    score: np.ndarray


def untestable_dates(count: int) -> np.ndarray:
    """Which of so many dates cannot show whether a change beside them lasts."""
    dates = np.arange(count)
    return (np.minimum(dates, dates[::-1]) < DATES_BESIDE_STEP - 1) | (count < MIN_STEP_DATES)


class StepTest:
    """A likelihood-ratio test for a step at an unknown date.

    ``pool`` averages over the neighbourhood of each series, which holds ``samples`` independent
    ones; by default each series stands alone. Where the series form an image of ``shape``,
    neighbours agree on the dates of their steps.
    """

    def __init__(
        self,
        basis: MotionBasis,
        false_alarm: float,
        pool: Pool | None = None,
        samples: float = 1,
        shape: tuple[int, ...] | None = None,
    ) -> None:
        self.basis, self.samples, self._shape = basis, samples, shape
        self.pool: Pool = pool or (lambda energy: energy)
        dates = np.arange(len(basis.analysis))
        self.allowed = (dates >= DATES_BESIDE_STEP) & (dates <= dates.size - DATES_BESIDE_STEP)
        self.allowed[basis.events] = False
        self.allowed &= dates.size - basis.events.size >= MIN_STEP_DATES
        self._shapes = (basis.analysis @ (dates[:, None] >= dates)).astype(np.float32)
        # One for each fitted size, and a price for choosing the date.
        self._needed_gain = samples + 2 * np.log(dates.size / false_alarm)

    def extract(
        self, coefficients: np.ndarray, known: np.ndarray, known_only: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of the steps, and a mask of them shaped (dates, n).

        Steps that are ``known`` need no test. Sizes shrink with their evidence, unless
        ``known_only``.
        """
        each, taken, known = np.arange(known.shape[1]), np.zeros_like(known), known.copy()
        sudden = np.zeros_like(coefficients)
        for _ in range(_STEPS_PER_PLACE if self.allowed.any() else 0):
            barred = ndimage.maximum_filter1d(taken, 2 * _NEAR_DATES + 1, axis=0).astype(np.int8)
            step = self.best(coefficients - sudden, known - 2 * barred)
            new = np.zeros_like(known)
            new[step.date, each] = step.passed & ~known[step.date, each] & (not known_only)
            if self._shape and new.any():
                image = (-1, *self._shape)
                new = _agree_on_dates(new.reshape(image), step.score.reshape(image))
                new = new.reshape(known.shape)
                step = self.best(coefficients - sudden, (known | new) - 2 * barred)
            known |= new
            chosen = known[step.date, each] & (barred[step.date, each] == 0)
            if not chosen.any():
                break
            share = 1 if known_only else weigh_evidence(step.energy, self.samples, _PRIOR)[1]
            sudden += self._shapes[:, step.date] * (step.size * share * chosen)
            taken[step.date, each] |= chosen
        return sudden, taken

    def best(self, coefficients: np.ndarray, rank: np.ndarray | None = None) -> Steps:
        """Find the best step, among the dates of highest ``rank`` (dates, n) if that is given."""
        basis, each = self.basis, np.arange(coefficients.shape[1])
        first = basis.group[basis.named]
        shapes, group = self._shapes[basis.named :], basis.group[basis.named :] - first
        by_group = np.equal.outer(np.arange(group[-1] + 1), group) @ shapes**2
        eligible = self.allowed[:, None] if rank is None else self._highest(rank)
        before = after = basis.energies(coefficients, self.pool)[first:]
        # The step itself first passes for irregular motion; the second look is without it.
        for _ in range(2):
            precision = 1 / np.maximum(after, after[-1])
            match = combine_dates(shapes.T, coefficients[basis.named :] * precision[group])
            information = combine_dates(by_group.T, precision) + np.float32(1e-20)
            score = self.pool(match / information * match) * self.allowed[:, None]
            date = np.where(eligible, score, -1).argmax(axis=0)
            size = match[date, each] / information[date, each] * self.allowed[date]
            after = basis.energies(coefficients - self._shapes[:, date] * size, self.pool)[first:]
        sizes = basis.sizes[first:]
        gain = self.samples * (_deviance(before, sizes) - _deviance(after, sizes))
        explained = self.pool(size[None] ** 2 * by_group.sum(axis=0)[date].astype(np.float32))[0]
        return Steps(date, size, gain > self._needed_gain, explained / after[-1], score)

    def _highest(self, rank: np.ndarray) -> np.ndarray:
        rank = np.where(self.allowed[:, None], rank, np.int8(-9))
        return rank == rank.max(axis=0)


def _agree_on_dates(found: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Give adjacent steps of nearly one date the date that suits them all, and widen them.

    Both arrays are shaped (dates, rows, columns). One place alone easily takes a stormy date for
    the wrong side of its step.
    """
    labels, count = ndimage.label(ndimage.maximum_filter(found, (_NEAR_DATES + 1, 3, 3)))
    date, place = np.nonzero(labels.reshape(len(found), -1))
    event = labels[labels > 0] - 1
    covers = sparse.csr_array((np.ones(event.size), (event, place)), (count, found[0].size)) > 0
    near = np.zeros((count, len(found)), bool)
    near[event, date] = True
    best = np.where(near, covers @ score.reshape(len(found), -1).T, -1).argmax(axis=1)
    agreed = np.zeros((len(found), found[0].size), bool)
    agreed[best[event], place] = True
    return agreed.reshape(found.shape)


def _deviance(energies: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Minus twice the log likelihood, with each group's variance at least the atmosphere's."""
    variance = np.maximum(energies, energies[-1])
    return combine_dates(sizes[None], np.log(variance) + energies / variance)[0]
