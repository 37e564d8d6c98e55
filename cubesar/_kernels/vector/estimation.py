"""East, north and up from several viewing directions (Wortham 2014, 6.4 to 6.6)."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import softmax

from cubesar._kernels.core.records import Record

# Trends, steps and changes of rate are all but free: metres, and metres per year. On the simulated
# volcano, 30 gave the same errors.
_FREE = 3.0
# Strengths of irregular motion, in units of the quietest data's noise per root year. With 10 cm of
# seasonal motion on the volcano they lowered the error of up from 0.81 to 0.48 cm, and 13 strengths
# from 0.15 to 150 did no better.
_WALKS = (0.5, 1.5, 5.0, 15.0, 50.0)
# Per year²: a walk in velocity overtakes that in position after half a year. 1 and 100 did as well.
_VELOCITY_WALK = 10
# Relaxation after an event: years, and strengths in units of that noise. They are a judgement: with
# a decay of 0.3 years on the volcano, none, 5, 15 and 50 left 0.65, 0.54, 0.75 and 0.81 cm in east.
_DECAY_YEARS, _DECAYS = (0.1, 0.4), (0.0, 15.0)
# Two lines of sight θ apart have a second singular value of √2 sin(θ / 2). This one, at about ten
# degrees, magnifies noise eight times.
MIN_DIVERSITY = 0.12


class Design(Record):
    """The observations that some pixels share: d = look · motion(date) + constant(subset) + noise.

    Attributes
    ----------
    years
        Of all dates.
    observation, date
        Each row's index into all observations, and into the dates.
    look, noise
        Each row's unit vector, shaped (rows, 3), and its noise in metres.
    subset
        Rows that pairs connect share a label, and an unknown constant.
    events
        The first date after each event.
    """

    years: np.ndarray
    observation: np.ndarray
    date: np.ndarray
    look: np.ndarray
    noise: np.ndarray
    subset: np.ndarray
    events: np.ndarray

    @property
    def is_solvable(self) -> bool:
        """Whether these data give any component."""
        return bool(self.observation.size and self.resolved.any())

    def with_event(self, date: int) -> "Design":
        """The same data with one event. What does not depend on events is not worked out again."""
        other = copy(self)
        object.__setattr__(other, "events", np.array([date]))
        return other

    @cached_property
    def contrasts(self) -> np.ndarray:
        """Combinations of the rows that are free of the constants, each with noise of one."""
        same = np.equal.outer(self.subset, self.subset)
        # A projection's eigenvalues are zero or one.
        values, vectors = np.linalg.eigh(same / same.sum(axis=1))
        return vectors[:, values < 0.5].T / self.noise

    @cached_property
    def to_metres(self) -> np.ndarray:
        """Undoes the contrasts' weighting by noise."""
        unit = self.contrasts * self.noise
        return unit * self.noise @ unit.T

    @cached_property
    def resolved(self) -> np.ndarray:
        """Which of east, north and up these data can give."""
        return resolved_by(self.look[np.abs(self.contrasts).sum(axis=0) > 1e-6])

    @cached_property
    def response(self) -> np.ndarray:
        """The contrasts that a displacement gives, shaped (contrasts, 3, dates)."""
        at_date = np.eye(self.years.size)[self.date]
        return np.einsum(
            "cr,rk,rt->ckt", self.contrasts, self.look * self.resolved, at_date, optimize=True
        )

    @cached_property
    def integral(self) -> np.ndarray:
        """From the velocities between dates to displacement, shaped (dates, dates - 1)."""
        return np.tri(self.years.size, self.years.size - 1, -1) * np.diff(self.years)


class _Posterior(Record):
    gain: np.ndarray
    variance: np.ndarray
    log_evidence: np.ndarray


def resolved_by(look: np.ndarray) -> np.ndarray:
    """Which of east, north and up these look vectors, shaped (n, 3), can give."""
    look = np.unique(look, axis=0)
    line_of_sight = look[look[:, 2] != 0][:, [0, 2]]
    diverse = (
        len(line_of_sight) > 1 and np.linalg.svd(line_of_sight, compute_uv=False)[1] > MIN_DIVERSITY
    )
    return np.array([diverse, diverse and bool((look[:, 2] == 0).any()), diverse])


def motion_priors(years: np.ndarray, events: np.ndarray, noise: float) -> list[np.ndarray]:
    """Covariances of displacement in time, from the smoothest to the roughest.

    Each sums a trend, a step and a change of rate at each event, a random walk, and relaxation.
    """
    since = [
        np.where(np.arange(years.size) >= e, years - years[e - 1 : e + 1].mean(), 0) for e in events
    ]
    free = _FREE * np.array([years, *since, *(np.sign(t) for t in since)])
    decay = np.reshape(
        [-np.expm1(-t / tau) for t in since for tau in _DECAY_YEARS], (-1, years.size)
    )
    early, late = np.minimum.outer(years, years), np.maximum.outer(years, years)
    # A random walk in position, and a smoother one in velocity.
    shapes = early, _VELOCITY_WALK * early**2 * (3 * late - early) / 6
    irregular = [0 * early, *((noise * walk) ** 2 * shape for walk in _WALKS for shape in shapes)]
    decays = _DECAYS if events.size else _DECAYS[:1]
    return [
        free.T @ free + x + (noise * d) ** 2 * decay.T @ decay for d in decays for x in irregular
    ]


def model_average(design: Design, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Displacement and its variance, shaped (3, dates, n), of the mixture Σ p(prior | d) posterior.

    Each pixel's own data d weight the priors, by their evidence.
    """
    whitened = design.contrasts @ data
    priors = motion_priors(design.years, design.events, design.noise.min())
    fits = [_posterior(design, prior, whitened) for prior in priors]
    # Smooth motion is as likely beforehand as all the others together.
    odds = np.append(np.log(len(fits)), np.zeros(len(fits) - 1))[:, None]
    weights = softmax(np.array([fit.log_evidence for fit in fits]) + odds, axis=0)
    mean, square = np.zeros((2, 3 * design.years.size, data.shape[1]))
    for fit, weight in zip(fits, weights, strict=True):
        estimate = fit.gain @ whitened
        mean += weight * estimate
        square += weight * (estimate**2 + fit.variance[:, None])
    shape = (3, design.years.size, -1)
    return mean.reshape(shape), (square - mean**2).clip(0).reshape(shape)


def smooth_gain(design: Design) -> np.ndarray:
    """From contrasts to displacement, for the smoothest prior."""
    prior = motion_priors(design.years, design.events, design.noise.min())[0]
    return _posterior(design, prior, np.zeros((len(design.contrasts), 0))).gain


def evidence(design: Design, data: np.ndarray, stride: int = 1) -> np.ndarray:
    """Each pixel's log evidence for the prior that suits it best, of every ``stride``-th."""
    priors = motion_priors(design.years, design.events, design.noise.min())[::stride]
    whitened = design.contrasts @ data
    return np.max([_posterior(design, prior, whitened).log_evidence for prior in priors], axis=0)


def minimum_norm(design: Design, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Displacement by `minimum_norm_gain`, and its variance, which all pixels share (Eq. 6.20)."""
    gain, shape = minimum_norm_gain(design), (3, design.years.size, -1)
    return (gain @ design.contrasts @ data).reshape(shape), (gain**2).sum(axis=1).reshape(shape)


def minimum_norm_gain(design: Design) -> np.ndarray:
    """From contrasts to the displacement whose velocities have the least norm (Eq. 6.18, 6.19)."""
    # The paper's system is in metres, and not weighted by noise.
    unweight = design.to_metres
    system = unweight @ (design.response @ design.integral).reshape(len(unweight), -1)
    # The tolerance drops singular values that are zero but for rounding.
    velocity = (np.linalg.pinv(system, rtol=1e-8) @ unweight).reshape(3, design.years.size - 1, -1)
    return (design.integral @ velocity).reshape(-1, len(unweight))


def _posterior(design: Design, prior: np.ndarray, whitened: np.ndarray) -> _Posterior:
    """The Gaussian posterior for a prior P, a response R and whitened data d.

    With S = R P Rᵀ + I, the gain is K = P Rᵀ S⁻¹, the variance is the diagonal of P − K R P, and
    the log evidence is −(dᵀ S⁻¹ d + log |S|) / 2.
    """
    response = design.response.reshape(len(whitened), -1)
    cross = (design.response @ prior).reshape(response.shape)
    factor = cho_factor(cross @ response.T + np.eye(len(response)), check_finite=False)
    gain = cho_solve(factor, cross, check_finite=False).T
    misfit = (whitened * cho_solve(factor, whitened, check_finite=False)).sum(axis=0)
    variance = np.tile(np.diag(prior), 3) - (gain * cross.T).sum(axis=1)
    log_evidence = -misfit / 2 - np.log(np.diag(factor[0])).sum()
    return _Posterior(gain=gain, variance=variance, log_evidence=log_evidence)
