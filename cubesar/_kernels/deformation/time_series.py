"""From the unwrapped, corrected series of points to their motion and its uncertainty."""

import numpy as np

from cubesar._kernels.core.masked_fit import MaskedFit
from cubesar._kernels.core.phase import DAYS_PER_YEAR, TWO_PI, combine_dates, sum_dates
from cubesar._kernels.core.phase_model import DEM_ERROR, VELOCITY, PhaseModel
from cubesar._kernels.core.records import Record
from cubesar._kernels.core.subsets import UNREACHED, fit_within_subsets
from cubesar._kernels.deformation.lasting_steps import LastingSteps
from cubesar._kernels.deformation.motion import ANNUAL_DAYS, MotionBasis, annual_terms
from cubesar._kernels.deformation.steps import StepTest
from cubesar._kernels.deformation.velocity_noise import VelocityNoise
from cubesar._kernels.selection.pixel_search import PairEvidence
from cubesar._kernels.temporal.unwrapper import Fit

# The chance, by the likelihood ratio's rough law, of a false step at one point. Empirical.
_STEP_FALSE_ALARM = 1e-2
# Where the ground around has jumped, a step needs only 3.5 deviations, and this share of the size
# of the point's own best step. Empirical.
_SHARED_STEP_ENERGY, _SHARED_STEP_SIZE = 3.5**2, 0.7
# In radians. At very quiet points, what the screens leave behind mimics smaller steps. Empirical.
SMALLEST_STEP = 0.5
# What DEM error is estimated beside, in rad²: noise, an annual cycle, and slow wander with a
# correlation time in days. Only their ratios matter. Empirical.
_NOISE, _ANNUAL, _WANDER, _WANDER_DAYS = 0.2, 4.0, 0.3, 180.0
# The prior of DEM error, in limits of its search. It matters only where baselines are all but nil.
_DEM_PRIOR = 3
# Atmosphere also passes for this many of the slowest irregular modes, and for at most one in so
# many dates. Empirical.
_SLOW_MODES, _DATES_PER_SLOW_MODE = 3, 16
# However uncertain the field is, this share of a point's scatter counts as its own. Empirical.
_LEAST_OWN_SHARE = 0.5


class Shapes(Record):
    """The largest step, the annual cycle, and the jump at each known event."""

    step_index: np.ndarray
    step_size: np.ndarray
    annual_amplitude: np.ndarray
    annual_phase: np.ndarray
    event_size: np.ndarray


class Motion(Record):
    """What is measured at points, relative to the reference."""

    displacement: np.ndarray
    displacement_std: np.ndarray
    velocity: np.ndarray
    velocity_std: np.ndarray
    dem_error: np.ndarray
    dem_error_std: np.ndarray


class SeriesAnalysis:
    """The linear estimators that every point shares.

    DEM error is taken out of the displacement. Any further term of the model stays in it, and is
    fitted beside the velocity.

    Parameters
    ----------
    date_variance
        The relative variance of the atmosphere on each date.
    events
        The indices of the first date after each known event.
    year_fraction
        How much of its calendar year had passed on the first date.
    """

    def __init__(
        self, model: PhaseModel, date_variance: np.ndarray, events: np.ndarray, year_fraction: float
    ) -> None:
        self.model, self._year_fraction, self._event_dates = model, year_fraction, events
        dates = np.arange(model.days.size)
        further = [term.name for term in model.terms if term.name not in (VELOCITY, DEM_ERROR)]
        line = np.column_stack([np.ones(dates.size), *map(model.column, [VELOCITY, *further])])
        annual, jumps = annual_terms(model.days), (dates[:, None] >= events) * 1.0
        self._dem_error = _dem_estimator(model, line, annual, jumps)
        self._velocity = np.linalg.pinv(line)[1]
        shapes = np.linalg.pinv(np.hstack([line, annual, jumps]))
        self._annual, self._events = np.split(shapes[line.shape[1] :], [annual.shape[1]])
        self._steps = StepTest(MotionBasis(model, np.ones(dates.size), events), _STEP_FALSE_ALARM)
        self._lasting = LastingSteps(model.days, events)
        self._velocity_noise = VelocityNoise(
            model.days,
            self._velocity @ self._without_dem(np.eye(dates.size)),
            np.hstack([model.design, jumps]),
        )

        self._date_variance = date_variance / date_variance.mean()
        basis = MotionBasis(model, self._date_variance, events)
        self._freedom = dates.size - basis.named
        # Atmosphere of unit level puts unit variance into each of these modes.
        leak = basis.synthesis[:, : basis.named]
        self._velocity_leak = float(((self._velocity @ self._without_dem(leak)) ** 2).sum())
        self._dem_leak = float(((self._dem_error @ leak) ** 2).sum())
        modes = basis.named + min(_SLOW_MODES, dates.size // _DATES_PER_SLOW_MODE)
        self._slow = self._without_dem(basis.synthesis[:, :modes])
        self._displacement_leak = self.leaks()[2:]

    def leaks(self, origin: int = 0) -> np.ndarray:
        """The variances that a unit `weather_level` gives: of velocity, DEM error and each date."""
        dates = ((self._slow - self._slow[origin]) ** 2).sum(axis=1)
        return np.array([self._velocity_leak, self._dem_leak, *dates])

    def weather_level(self, screen: np.ndarray) -> np.ndarray:
        """The strength of the atmosphere between points and the reference, from their screens."""
        screen = screen - sum_dates(screen) / len(screen)
        return combine_dates(1 / self._date_variance[None], screen**2)[0] / self._freedom

    def measure(
        self,
        series: np.ndarray,
        noise: np.ndarray,
        screen: np.ndarray,
        field_variance: np.ndarray,
        ground_steps: np.ndarray,
        *,
        fit: Fit,
        evidence: PairEvidence | None = None,
    ) -> tuple[Motion, Shapes]:
        """Motion and DEM error from radians shaped (dates, n), relative to the reference.

        ``noise`` is the variance of a point and the reference together, and ``screen`` the
        atmosphere that was removed between them. The part of that atmosphere which looks like
        motion cannot be seen, so its size is inferred from the part which does not.
        ``ground_steps`` marks the dates before which the ground around each point jumped.
        ``fit`` gives each point's dates, and its residual against that ground, and
        ``evidence`` what its pairs say, if it has any.
        """
        metres = np.float32(1 / self.model.wavenumber)
        if evidence and evidence.reference_lacks.any():
            dates = np.where(evidence.reference_lacks, UNREACHED, 0)[:, None]
            line, rest = fit_within_subsets(
                series, np.broadcast_to(dates, series.shape), self.model
            )
            series = self.model.predict(line) + rest
        dem_error = combine_dates(self._dem_error[None], series)[0]
        motion = series - self.model.column(DEM_ERROR)[:, None] * dem_error
        motion -= motion[0].copy()
        level = self.weather_level(screen)
        # `noise` has grown with the count of absent dates; for a slope, their place matters too.
        per_date = noise * sum_dates(fit.valid) / len(series)
        velocity_variance = self._velocity_noise.variance(fit.residual, fit.valid, per_date)
        own = (
            np.maximum(noise - field_variance.mean(axis=0), _LEAST_OWN_SHARE * noise)
            + field_variance
        )
        variance = own + own[0] + self._displacement_leak[:, None].astype(np.float32) * level
        leak = level * self._velocity_leak
        if evidence:
            velocity_variance = np.maximum(velocity_variance, evidence.velocity_variance)
            # Weather and noise weigh more in a rate within subsets, and assumed dates show none.
            leak = leak * evidence.lost_leverage * len(series) / sum_dates(fit.valid)
            white = per_date * (self._velocity @ self._velocity) * evidence.lost_leverage
            velocity_variance = np.maximum(velocity_variance, white)
            variance += self._of_pairs(evidence, velocity_variance + leak)
        variance[0] = 0
        dem_variance = noise * (self._dem_error @ self._dem_error) + level * self._dem_leak
        return Motion(
            displacement=motion * metres,
            displacement_std=np.sqrt(variance) * metres,
            velocity=combine_dates(self._velocity[None], motion)[0],
            velocity_std=np.sqrt(velocity_variance + leak),
            dem_error=dem_error,
            dem_error_std=np.sqrt(dem_variance),
        ), self._shapes(motion, metres, ground_steps, fit.valid)

    def over_own_dates(
        self,
        motion: Motion,
        shapes: Shapes,
        screen: np.ndarray,
        valid: np.ndarray,
        *,
        life: np.ndarray,
        chosen: np.ndarray,
    ) -> None:
        """Measure the ``chosen`` points again, in place, from their own dates alone."""
        if not (own := np.flatnonzero(chosen)).size:
            return
        valid, first, each = valid[:, own], life[0, own], np.arange(own.size)
        series, level = motion.displacement[:, own], self.weather_level(screen[:, own])
        years = self.model.days[:, None] / DAYS_PER_YEAR
        centred = (years - sum_dates(years * valid) / sum_dates(valid)) * valid
        slope = centred / sum_dates(centred**2)
        motion.velocity[own] = sum_dates(slope * series)
        # Over a short life, far more of the atmosphere looks like a velocity.
        leak = sum_dates(combine_dates(self._slow.T, slope) ** 2) / self.model.wavenumber**2
        more = level * (leak - self._velocity_leak).clip(0)
        motion.velocity_std[own] = np.sqrt(motion.velocity_std[own] ** 2 + more)
        motion.displacement[:, own] = series - series[first, each]
        leaks = sum((mode[:, None] - mode[first]) ** 2 for mode in self._slow.T)
        more = level * (leaks - self._displacement_leak[:, None]) / self.model.wavenumber**2
        std = np.sqrt((motion.displacement_std[:, own] ** 2 + more).clip(0))
        std[first, each] = 0
        motion.displacement_std[:, own] = std
        if (annual := annual_terms(self.model.days)).size:
            cosine, sine = MaskedFit(np.hstack([years, annual]), valid)(series)[0][1:]
            is_long = self.model.days[life[1, own] - 1] - self.model.days[first] >= ANNUAL_DAYS
            shapes.annual_amplitude[own] = np.where(is_long, np.hypot(cosine, sine), np.nan)
            shapes.annual_phase[own] = np.where(is_long, self._annual_phase(cosine, sine), np.nan)

    def _annual_phase(self, cosine: np.ndarray, sine: np.ndarray) -> np.ndarray:
        return (np.arctan2(sine, cosine) + TWO_PI * self._year_fraction) % TWO_PI

    def _of_pairs(self, evidence: PairEvidence, velocity_variance: np.ndarray) -> np.ndarray:
        """What the pairs add to each date's variance, in rad²."""
        phase = (self.model.wavenumber * self.model.days / DAYS_PER_YEAR)[:, None]
        noisy = (evidence.date_variance - np.median(evidence.date_variance, axis=0)).clip(0)
        # Their noise adds up as a random walk, whose slope has 6/5 of its variance by length².
        walk = evidence.velocity_variance * phase * phase[-1] / 1.2
        return noisy + noisy[0] + np.where(evidence.is_bridged, velocity_variance * phase**2, walk)

    def _shapes(
        self, motion: np.ndarray, metres: np.floating, ground_steps: np.ndarray, valid: np.ndarray
    ) -> Shapes:
        count = motion.shape[1]
        date, size = np.full(count, -1), np.zeros(count, np.float32)
        if self._steps.allowed.any():
            found = np.flatnonzero(self._best_steps(motion, ground_steps)[0] >= 0)
            clean = self._lasting.without_spikes(motion[:, found])
            when, jump = self._best_steps(clean, ground_steps[:, found])
            real = (when >= 0) & self._lasting.confirm(clean, when, jump)
            date[found[real]], size[found[real]] = when[real], jump[real]
        # A jump is measured only if the point has dates on both sides of it.
        first, last = valid.argmax(axis=0), len(valid) - 1 - valid[::-1].argmax(axis=0)
        date[(date <= first) | (date > last)] = -1
        events, size = self._event_dates[:, None], size * (date >= 0)
        smooth = (motion - size * (np.arange(len(motion))[:, None] >= date)) * metres
        cosine, sine = (
            combine_dates(self._annual, smooth)
            if len(self._annual)
            else np.full((2, count), np.nan)
        )
        return Shapes(
            step_index=date.astype(np.int32),
            step_size=np.where(date >= 0, size * metres, np.nan),
            annual_amplitude=np.hypot(cosine, sine),
            annual_phase=self._annual_phase(cosine, sine),
            event_size=np.where(
                (first < events) & (events <= last), combine_dates(self._events, smooth), np.nan
            ),
        )

    def _best_steps(
        self, motion: np.ndarray, ground_steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The index of the first date after each series' step, or −1, and its radians."""
        coefficients = combine_dates(self._steps.basis.analysis, motion)
        step = self._steps.best(coefficients)
        date, size = np.where(step.passed, step.date, -1), step.size * step.passed
        # Where the ground around is known to have jumped, a point needs less evidence.
        near = np.flatnonzero(ground_steps.any(axis=0))
        step = self._steps.best(coefficients[:, near], ground_steps[:, near])
        shared = step.energy > _SHARED_STEP_ENERGY
        shared &= abs(step.size) > _SHARED_STEP_SIZE * abs(size[near])
        date[near[shared]], size[near[shared]] = step.date[shared], step.size[shared]
        return np.where(abs(size) < SMALLEST_STEP, -1, date), size

    def _without_dem(self, series: np.ndarray) -> np.ndarray:
        return series - np.outer(self.model.column(DEM_ERROR), self._dem_error @ series)


def _dem_estimator(
    model: PhaseModel, line: np.ndarray, annual: np.ndarray, jumps: np.ndarray
) -> np.ndarray:
    """Weights that give DEM error, and are blind to lines, events and most smooth motion.

    This is generalised least squares, P · b / (bᵀ · P · b), for the phase b of one metre.
    """
    lag = np.subtract.outer(model.days, model.days) / _WANDER_DAYS
    covariance = _NOISE * np.eye(len(lag)) + _ANNUAL * annual @ annual.T
    precision = np.linalg.inv(covariance + _WANDER * np.exp(-(lag**2) / 2))
    fixed = np.hstack([line, jumps])
    precision -= (
        precision @ fixed @ np.linalg.pinv(fixed.T @ precision @ fixed) @ fixed.T @ precision
    )
    baselines = model.column(DEM_ERROR).astype(float)
    prior = (_DEM_PRIOR * model.terms[model.row(DEM_ERROR)].limit) ** -2
    return precision @ baselines / (baselines @ precision @ baselines + prior)
