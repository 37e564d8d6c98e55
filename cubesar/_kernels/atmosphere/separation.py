"""Separating atmosphere from motion, by what the stack itself shows of each."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cubesar._kernels.atmosphere.scales import bands, date_variances, pooled_samples, smooth
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import PhaseModel, combine_dates
from cubesar._kernels.deformation.motion import MotionBasis, weigh_evidence
from cubesar._kernels.deformation.steps import StepTest

STEP_FALSE_ALARM = 1e-4
# Evidence is pooled over this share of a band's width.
_POOL_WIDTH = 0.6
# How likely each kind of motion is in a band, where nothing else points to it.
_PRIOR = {"trend": 0.5, "dem": 0.1, "annual": 0.1, "irregular": 0.003}
# How likely it becomes where the finer band, or the slower octave, has it for certain.
_PRIOR_FROM_FINER, _PRIOR_FROM_SLOWER = 0.7, 0.3
# A local step is measured against the ground within about this many cells.
_STEP_SURROUND = 8.0


@dataclass(frozen=True)
class Clues:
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
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the atmosphere in a field shaped (dates, rows, columns).

    ``series`` holds the points that the field was kriged from, and NaN in cells without one.
    Scales beyond ``widest`` cells are taken together.
    Returns the atmosphere, where there is a step before each date, and the variance of the
    atmosphere on each date in each band, shaped (bands, dates), finest first.
    """
    steps = np.zeros(flat(field).shape, bool)
    through_bands = partial(_through_bands, series, model, events, widest)
    atmosphere, steps, variances = through_bands(field, steps)
    if steps.any():
        # Wide bands show a local step too faintly to keep their share of it. Now that its place
        # is known, it is measured whole, and the rest is separated again.
        basis = MotionBasis(model, variances[:4].sum(axis=0), events)
        local = flat(field) - smooth(flat(field), field.shape[1:], _STEP_SURROUND)
        test = StepTest(basis, STEP_FALSE_ALARM)
        sudden = test.extract(combine_dates(basis.analysis, local), steps, known_only=True)[0]
        field = field - combine_dates(basis.synthesis, sudden).reshape(field.shape)
        atmosphere, steps, variances = through_bands(field, steps)
    return atmosphere.reshape(field.shape), steps.reshape(field.shape), variances


def _through_bands(
    series: np.ndarray,
    model: PhaseModel,
    events: np.ndarray,
    widest: float,
    field: np.ndarray,
    steps: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Separate one octave of scale at a time, finest first, as motion stands out most there."""
    shape, has_point = field.shape[1:], np.isfinite(series[0]).ravel()
    dem_error = model.split(flat(series)[:, has_point])[0][1]
    white_dem = np.mean(np.diff(dem_error) ** 2) / 2 / has_point.mean()
    atmosphere, clues = np.zeros_like(flat(field)), Clues(steps)
    variances: list[np.ndarray] = []
    for width, white_share, image in bands(field, widest):
        band, finer = flat(image), variances[-1] if variances else None
        variances.append(date_variances(band[:, has_point], model, events, finer))
        basis = MotionBasis(model, variances[-1], events)
        pool = partial(smooth, shape=shape, width=_POOL_WIDTH * width)
        test = StepTest(basis, STEP_FALSE_ALARM, pool, pooled_samples(band, basis, pool), shape)
        part, clues = separate_band(band, test, clues, float(white_dem * white_share))
        atmosphere += part
    return atmosphere, clues.steps, np.array(variances)


def separate_band(
    series: np.ndarray, test: StepTest, clues: Clues, white_dem: float | None = None
) -> tuple[np.ndarray, Clues]:
    """The atmosphere in series shaped (dates, n), and what they show of motion.

    ``test`` brings the basis and the neighbourhood that evidence is pooled over. ``white_dem`` is
    the variance in m² that the points' own DEM errors leave in the band. If it is None, neither
    trend nor DEM error is ever taken for atmosphere.
    """
    basis, pool, samples = test.basis, test.pool, test.samples
    coefficients = combine_dates(basis.analysis, series)
    sudden, steps = test.extract(coefficients, clues.steps)
    coefficients -= sudden
    energy = basis.energies(coefficients, pool)
    kept, probability = np.zeros((2, *energy.shape), np.float32)
    # The atmosphere's level is itself estimated, which makes the evidence weaker.
    freedom = samples / (1 / basis.sizes + 1 / basis.sizes[-1])
    for group, kind in enumerate(basis.kinds[:-1]):
        if kind in ("constant", "event") or (white_dem is None and kind in ("trend", "dem")):
            kept[group] = 1
            continue
        prior = np.full(series.shape[1], _PRIOR[kind])
        if clues.motion is not None and kind != "dem" and len(clues.motion) == len(energy):
            prior = np.maximum(prior, _PRIOR_FROM_FINER * clues.motion[group])
        if kind == basis.kinds[group - 1] == "irregular":
            prior = np.maximum(prior, _PRIOR_FROM_SLOWER * probability[group - 1])
        known = white_dem * basis.dem_gain**2 if white_dem and kind == "dem" else 0
        level = energy[-1] + known
        probability[group], share = weigh_evidence(energy[group] / level, freedom[group], prior)
        kept[group] = 1 - (1 - share) * energy[-1] / level
    atmosphere = combine_dates(basis.synthesis, coefficients * (1 - kept[basis.group]))
    return atmosphere, Clues(steps, probability)


def triangular_atmosphere(series: np.ndarray, model: PhaseModel, length: float) -> np.ndarray:
    """What a triangular filter, ``length`` days wide at its base, leaves of detrended series."""
    weights = np.maximum(1 - np.abs(np.subtract.outer(model.days, model.days)) / (length / 2), 0)
    high_pass = np.eye(len(weights)) - weights / weights.sum(axis=1, keepdims=True)
    return combine_dates(high_pass, model.split(series)[1])
