"""Separating atmosphere from motion, by what the stack itself shows of each.

Atmosphere is white in time. In each band of scale and each group of a `MotionBasis`, the share
that is kept as motion is the Wiener factor S / (S + A), averaged over the posterior of the motion's
variance S, for an atmosphere of variance A.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cubesar._kernels.atmosphere.scales import bands, date_variances, pooled_samples, smooth
from cubesar._kernels.atmosphere.transients import find_jumps, find_pulses
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import combine_dates
from cubesar._kernels.core.phase_model import VELOCITY, PhaseModel
from cubesar._kernels.core.records import Record
from cubesar._kernels.deformation.motion import MotionBasis, weigh_evidence
from cubesar._kernels.deformation.steps import StepTest

# The chance of a false step at one place in one band. A scene has thousands. Empirical.
STEP_FALSE_ALARM = 1e-4
# Evidence is pooled over this share of a band's width. Empirical.
_POOL_WIDTH = 0.6
# How likely each kind of motion is in a band, where nothing else points to it. The scatterers' own
# terms, such as DEM error, are seldom smooth in space. Empirical.
_TREND_PRIOR, _TERM_PRIOR, _ANNUAL_PRIOR, _IRREGULAR_PRIOR = 0.5, 0.1, 0.1, 0.003
# How likely it becomes where the finer band, or the slower octave, has it for certain. Empirical.
_PRIOR_FROM_FINER, _PRIOR_FROM_SLOWER = 0.7, 0.3
# A local step is measured against the ground within about this many cells. Empirical.
_STEP_SURROUND = 8.0


class Separation(Record):
    """The ``atmosphere``, ``steps`` before each date, and its variance by band, finest first.

    ``undecided`` is the size of sudden change that too few dates show to be motion or weather.
    """

    atmosphere: np.ndarray
    steps: np.ndarray
    variances: np.ndarray
    undecided: np.ndarray | float = 0.0


@dataclass(frozen=True)
class Evidence:
    """What is known of the motion at each place.

    Attributes
    ----------
    steps
        Whether there is a step before each date, shaped (dates, n).
    motion
        The probability of each group of the basis, shaped (groups, n).
    """

    steps: np.ndarray
    motion: np.ndarray | None = None


def separate_scales(
    field: np.ndarray, series: np.ndarray, model: PhaseModel, events: np.ndarray, widest: float
) -> Separation:
    """Find the atmosphere in a field shaped (dates, rows, columns).

    ``series`` holds the points that the field was kriged from, and NaN in cells without one.
    Scales beyond ``widest`` cells are taken together.
    """
    through_bands = partial(
        _through_bands, series=series, model=model, events=events, widest=widest
    )
    no_steps, jumps = np.zeros(field.shape, bool), find_jumps(field, model, events)
    field, spikes, undecided = field - jumps.motion - jumps.spikes, jumps.spikes, jumps.undecided
    found = through_bands(field, no_steps)
    if pulses := find_pulses(field, found.atmosphere, found.steps, model, events):
        field = field - pulses.motion - pulses.spikes
        spikes, undecided = spikes + pulses.spikes, undecided + pulses.undecided
        found = through_bands(field, no_steps)
    if found.steps.any():
        found = through_bands(field - _whole_steps(field, found, model, events), found.steps)
    return replace(found, atmosphere=found.atmosphere + spikes, undecided=undecided)


def _whole_steps(
    field: np.ndarray, first: Separation, model: PhaseModel, events: np.ndarray
) -> np.ndarray:
    """The local part of the steps that a first separation found."""
    # Wide bands show a local step too faintly to keep their share of it. Now that its place is
    # known, it is measured whole, and the rest is separated again. The bands that count are those
    # up to the surround.
    inside = 1 + int(np.log2(_STEP_SURROUND))
    basis = MotionBasis(model, first.variances[:inside].sum(axis=0), events)
    local = combine_dates(
        basis.analysis, flat(field) - smooth(flat(field), field.shape[1:], _STEP_SURROUND)
    )
    sudden = StepTest(basis, STEP_FALSE_ALARM).extract(local, flat(first.steps), known_only=True)[0]
    return combine_dates(basis.synthesis, sudden).reshape(field.shape)


def _through_bands(
    field: np.ndarray,
    steps: np.ndarray,
    *,
    series: np.ndarray,
    model: PhaseModel,
    events: np.ndarray,
    widest: float,
) -> Separation:
    """Separate one octave of scale at a time, finest first, as motion stands out most there."""
    shape, has_point = field.shape[1:], np.isfinite(series[0]).ravel()
    parameters = model.fit(flat(series)[:, has_point])[0]
    white = {
        model.terms[row].name: np.mean(np.diff(parameters[row]) ** 2) / 2 / has_point.mean()
        for row in model.scatterer_terms
    }
    atmosphere, evidence = np.zeros_like(flat(field)), Evidence(flat(steps))
    variances: list[np.ndarray] = []
    for width, white_share, image in bands(field, widest):
        band, finer = flat(image), variances[-1] if variances else None
        variances.append(date_variances(band[:, has_point], model, events, finer))
        basis = MotionBasis(model, variances[-1], events)
        pool = partial(smooth, shape=shape, width=_POOL_WIDTH * width)
        test = StepTest(basis, STEP_FALSE_ALARM, pool, pooled_samples(band, basis, pool), shape)
        in_band = {name: float(variance * white_share) for name, variance in white.items()}
        part, evidence = separate_band(band, test, evidence, in_band)
        atmosphere += part
    return Separation(
        atmosphere=atmosphere.reshape(field.shape),
        steps=evidence.steps.reshape(field.shape),
        variances=np.array(variances),
    )


def separate_band(
    series: np.ndarray, test: StepTest, evidence: Evidence, white: dict[str, float] | None = None
) -> tuple[np.ndarray, Evidence]:
    """The atmosphere in series shaped (dates, n), and what they show of motion.

    ``test`` brings the basis and the neighbourhood that evidence is pooled over. ``white`` is
    the variance that the points' own terms, such as DEM error, leave in the band. If it is None, no
    term of the phase model is ever taken for atmosphere.
    """
    basis, pool, samples = test.basis, test.pool, test.samples
    coefficients = combine_dates(basis.analysis, series)
    sudden, steps = test.extract(coefficients, evidence.steps)
    coefficients -= sudden
    energy = basis.energies(coefficients, pool)
    kept, probability = np.zeros((2, *energy.shape), np.float32)
    # The atmosphere's level is itself estimated, which makes the evidence weaker.
    freedom = samples / (1 / basis.sizes + 1 / basis.sizes[-1])
    priors = {VELOCITY: _TREND_PRIOR, "annual": _ANNUAL_PRIOR, "irregular": _IRREGULAR_PRIOR}
    for group, kind in enumerate(basis.kinds[:-1]):
        if kind in ("constant", "event") or (white is None and kind in basis.gains):
            kept[group] = 1
            continue
        prior = np.full(series.shape[1], priors.get(kind, _TERM_PRIOR))
        if evidence.motion is not None and kind in priors and len(evidence.motion) == len(energy):
            prior = np.maximum(prior, _PRIOR_FROM_FINER * evidence.motion[group])
        if kind == basis.kinds[group - 1] == "irregular":
            prior = np.maximum(prior, _PRIOR_FROM_SLOWER * probability[group - 1])
        known = white[kind] * basis.gains[kind] ** 2 if white and kind in white else 0
        level = energy[-1] + known
        probability[group], share = weigh_evidence(energy[group] / level, freedom[group], prior)
        kept[group] = 1 - (1 - share) * energy[-1] / level
    atmosphere = combine_dates(basis.synthesis, coefficients * (1 - kept[basis.group]))
    return atmosphere, Evidence(steps, probability)


def triangular_atmosphere(series: np.ndarray, model: PhaseModel, length: float) -> np.ndarray:
    """What a triangular filter, ``length`` days wide at its base, leaves of detrended series.

    This is the high-pass filter of Yang's dissertation, 3.1.1.5.
    """
    weights = np.maximum(1 - np.abs(np.subtract.outer(model.days, model.days)) / (length / 2), 0)
    high_pass = np.eye(len(weights)) - weights / weights.sum(axis=1, keepdims=True)
    return combine_dates(high_pass, model.fit(series)[1])
