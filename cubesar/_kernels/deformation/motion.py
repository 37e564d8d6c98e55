"""The shapes that motion takes in time, and the evidence for each of them."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import expit, logit, logsumexp, softmax

from cubesar._kernels.core.phase import DAYS_PER_YEAR, TWO_PI, combine_dates
from cubesar._kernels.core.phase_model import VELOCITY, PhaseModel

Pool = Callable[[np.ndarray], np.ndarray]

# The variance of a motion that is there, over the atmosphere's: from equal to decimetres.
_SIGNAL_RATIOS = np.geomspace(1, 1e7, 36)
# Its prior falls with this power, so that small motion is likelier than large. Empirical.
_RATIO_DECAY = 0.25
# The table of evidence is flat beyond these ends.
_LOG_ENERGIES = np.linspace(-3, 12, 301)
# An annual cycle needs about a year, and twice as many dates as there are terms with it.
ANNUAL_DAYS, _ANNUAL_DATES = 350, 10
# Beside a line, its weaker term must keep this much per date; evenly spread dates give 0.5.
_ANNUAL_POWER = 0.1
# The last octave of irregular motion starts below this share of its modes, so that it has several.
_LAST_OCTAVE = 0.75


def annual_terms(days: np.ndarray) -> np.ndarray:
    """Cosine and sine of the year, or no columns where the dates cannot tell them from a line."""
    angle = TWO_PI * days / DAYS_PER_YEAR
    terms = np.column_stack([np.cos(angle), np.sin(angle)])
    line = np.column_stack([np.ones(days.size), days])
    left = terms - line @ np.linalg.lstsq(line, terms)[0]
    resolved = days.size >= _ANNUAL_DATES and days[-1] >= ANNUAL_DAYS
    resolved = resolved and np.linalg.svdvals(left)[-1] ** 2 > _ANNUAL_POWER * days.size
    return terms if resolved else terms[:, :0]


def weigh_evidence(
    energy: np.ndarray, samples: float, prior: np.ndarray | float = 0.5
) -> tuple[np.ndarray, np.ndarray]:
    """The probability that a component is there, and how much of it to keep.

    ``energy`` is its mean square over that of the atmosphere, from ``samples`` independent values.
    The share to keep is the Wiener factor, averaged over the posterior of the component's variance.
    """
    log_factor, share = (
        np.interp(np.log(energy + 1e-9), _LOG_ENERGIES, table) for table in _evidence(samples)
    )
    probability = expit(log_factor + logit(prior))
    return probability.astype(np.float32), (probability * share).astype(np.float32)


@lru_cache(maxsize=256)
def _evidence(samples: float) -> tuple[np.ndarray, np.ndarray]:
    """For each energy: the log Bayes factor of motion, and the Wiener factor given motion.

    For n samples of energy E and a ratio r, the log factor is −n/2 · (ln(1 + r) − E · r / (1 + r)).
    """
    ratio, energy = _SIGNAL_RATIOS[:, None], np.exp(_LOG_ENERGIES)
    prior = softmax(-_RATIO_DECAY * np.log(ratio), axis=0)
    terms = np.log(prior) - samples / 2 * (np.log1p(ratio) - energy * ratio / (1 + ratio))
    return logsumexp(terms, axis=0), (softmax(terms, axis=0) * ratio / (1 + ratio)).sum(axis=0)


class MotionBasis:
    """A basis for series in which white atmosphere has independent coefficients.

    Its groups are, in order: the constant, velocity, each other term of the phase model, each known
    event, the annual cycle, and octaves of ever faster irregular motion (the modes of a random
    walk). The faster half of those modes is the last group, taken to hold atmosphere alone.

    Parameters
    ----------
    variance
        The relative variance of the atmosphere on each date.
    events
        The indices of the first date after each known event.
    """

    def __init__(self, model: PhaseModel, variance: np.ndarray, events: np.ndarray) -> None:
        dates = np.arange(model.days.size)
        whiten = np.sqrt(variance.mean() / variance)[:, None]
        terms = [VELOCITY, *(model.terms[row].name for row in model.scatterer_terms)]
        shapes = [np.ones((dates.size, 1))]
        shapes += [model.column(name)[:, None].astype(float) for name in terms]
        shapes += [(dates >= event)[:, None] * 1.0 for event in events]
        shapes.append(annual_terms(model.days))
        columns = np.zeros((dates.size, 0))
        sizes: list[int] = []
        for shape in shapes:
            whitened = shape * whiten
            left, singular, _ = np.linalg.svd(whitened - columns @ (columns.T @ whitened), False)
            new = left[:, singular > 1e-6 * np.linalg.norm(whitened)]
            columns = np.hstack([columns, new[:, : dates.size - 2 - columns.shape[1]]])
            sizes.append(columns.shape[1] - sum(sizes))
        self.named = columns.shape[1]
        rest = np.linalg.qr(columns, "complete")[0][:, self.named :]
        walk = whiten * np.minimum.outer(model.days, model.days) * whiten.T
        modes = rest @ np.linalg.eigh(rest.T @ walk @ rest)[1][:, ::-1]
        slow = modes.shape[1] // 2
        edges = [0, *(2**k - 1 for k in range(1, 12) if 2**k - 1 <= _LAST_OCTAVE * slow), slow]
        sizes += [*np.diff(edges), modes.shape[1] - slow]
        kinds = ["constant", *terms, *["event"] * len(events), "annual"]
        kinds += ["irregular"] * (len(edges) - 1) + ["atmosphere"]
        self.kinds = [kind for kind, size in zip(kinds, sizes, strict=True) if size]
        self.sizes = np.array([size for size in sizes if size])
        self.group = np.repeat(np.arange(self.sizes.size), self.sizes)
        self._mean = np.equal.outer(np.arange(self.sizes.size), self.group) / self.sizes[:, None]
        basis = np.hstack([columns, modes])
        self.analysis, self.synthesis = (basis * whiten).T, basis / whiten
        # The coefficient that one unit of each term gives, beside the terms before it.
        self.gains = {
            name: float(np.linalg.norm(self.analysis[before:] @ model.column(name)))
            for before, name in enumerate(terms, 1)
        }
        self.events = events

    def energies(self, coefficients: np.ndarray, pool: Pool) -> np.ndarray:
        """The local mean square of each group, shaped (groups, n)."""
        return np.maximum(pool(combine_dates(self._mean, coefficients**2)), 0) + np.float32(1e-12)
