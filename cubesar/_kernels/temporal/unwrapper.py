"""Unwrapping in time: from the phasors of a pixel or an arc to its series."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from cubesar._kernels.core.phase import PhaseModel, combine_dates, sum_dates, to_phasor, wrap
from cubesar._kernels.temporal.coherence_search import Peak, Search

# Below this coherence of consecutive pairs, noise slips cycles too often to follow motion freely.
_TRACKABLE_COHERENCE = 0.6
_MAX_OPEN_PAIRS = 0.1
# A freely followed series replaces the straight line if its pairs are this much smoother, in rad².
_TRACKING_MARGIN = 12.0
# The most that dates may stray from their two neighbours, in rad², over any spell.
_SPELL_DATES, _MAX_SPELL_BEND = 9, 0.5
_PERIODS, _PERIOD_COHERENCE = 4, 0.3
# Above this coherence a line leaves too little residual to hide a lost cycle.
_SURE_COHERENCE = 0.7


@dataclass(frozen=True)
class Fit:
    """The series that passed, packed.

    Attributes
    ----------
    coherence
        Of every series that was searched; NaN without data.
    index
        Which of them passed. The other attributes hold only these.
    parameters
        Velocity (m/yr) and DEM error (m), shaped (2, n).
    residual
        Unwrapped radians beside the parameters; zero where ``valid`` is false.
    """

    coherence: np.ndarray
    index: np.ndarray
    parameters: np.ndarray
    residual: np.ndarray
    valid: np.ndarray


class TemporalUnwrapper:
    """Tests series for stability, and unwraps those that pass.

    A series passes if a straight line and a DEM error explain it. With ``nonlinear`` it also
    passes if its short-span pairs are coherent and their loops close, whatever its motion. With
    ``lasting``, a line must hold through all the dates, so that no cycle is lost along it.
    """

    def __init__(
        self,
        model: PhaseModel,
        max_velocity: float,
        max_dem_error: float,
        false_alarm: float,
        nonlinear: bool,
        lasting: bool,
    ) -> None:
        self.model, self.lasting = model, lasting
        share = false_alarm / 2 if nonlinear else false_alarm
        self.line = Search(model.design, np.array([max_velocity, max_dem_error]), share)
        self.chain = chain_search(model, max_dem_error, share) if nonlinear else None

    def demand(self, coherence: float) -> None:
        """Set the threshold, in place of that from the false-alarm rate."""
        self.line.demand(coherence)
        if self.chain:
            self.chain.demand(np.maximum(self.chain.level, coherence**2))

    def fit(
        self,
        phasors: np.ndarray,
        extra_height_phase: Callable[[np.ndarray], np.ndarray | None] = lambda index: None,
    ) -> Fit:
        """Search phasors shaped (dates, n).

        ``extra_height_phase`` gives, for chosen series, the radians per metre of DEM error by
        which their own baselines differ from the model's.
        """
        start, coherence, count = self.line.coarse(phasors)
        promising = self.line.promising(coherence, count)
        if self.chain:
            chain_start, chain_coherence, chain_count = self.chain.coarse(consecutive(phasors))
            trackable = self.chain.promising(chain_coherence, chain_count)
            trackable &= chain_coherence > 0.85 * _TRACKABLE_COHERENCE
            promising |= trackable
        index = np.flatnonzero(promising)
        chosen = phasors.take(index, axis=1)
        phase, valid = np.angle(chosen), chosen != 0
        peak = self.line.refine(phase, valid, start[:, index])
        if (extra := extra_height_phase(index)) is not None:
            phase -= extra * peak.parameters[1]
            peak = self.line.refine(phase, valid, peak.parameters)
        passed = self.line.significant(peak.coherence, count[index])
        if self.lasting:
            passed &= self._lasts(peak, valid, count[index])
        coherence[index] = peak.coherence
        parameters, residual = peak.parameters, peak.residual
        if self.chain and (tried := np.flatnonzero(trackable[index])).size:
            line = self.model.predict(parameters[:, tried]) + residual[:, tried]
            series, tracked_coherence, better = self._track(
                self.chain,
                phase[:, tried],
                valid[:, tried],
                chain_start[:, index[tried]],
                np.where(passed[tried], self._roughness(line), np.inf),
            )
            taken = tried[better]
            parameters[:, taken], residual[:, taken] = self.model.split(series[:, better])
            passed[taken] = True
            coherence[index[taken]] = tracked_coherence[better]
        coherence[count == 0] = np.nan
        kept = (array.compress(passed, axis=1) for array in (parameters, residual, valid))
        return Fit(coherence, index[passed], *kept)

    def _lasts(self, peak: Peak, valid: np.ndarray, count: np.ndarray) -> np.ndarray:
        """Reject scatterers that come and go, or that drift as soil and plants do.

        Their noise is correlated in time, so a search finds lines in it far more often than in
        white noise. They are tested on their count of independent dates, and in each period.
        """
        pairs = valid[1:] & valid[:-1]
        lagged = sum_dates(np.cos(np.diff(peak.residual, axis=0)) * pairs)
        steady = peak.coherence**2
        correlation = (lagged / np.maximum(sum_dates(pairs), 1) - steady) / (1.001 - steady)
        correlation = correlation.clip(0, 0.99)
        independent = np.rint(count * (1 - correlation) / (1 + correlation)).astype(int)
        needed = np.minimum(self.line.level[independent], _SURE_COHERENCE)
        dates = np.arange(len(valid))
        periods = np.equal.outer(np.arange(_PERIODS), dates * _PERIODS // dates.size)
        agreement = combine_dates(periods, (np.cos(peak.residual) - _PERIOD_COHERENCE) * valid)
        return (peak.coherence > needed) & (agreement >= 0).all(axis=0)

    def _track(
        self,
        chain: Search,
        phase: np.ndarray,
        valid: np.ndarray,
        start: np.ndarray,
        line_roughness: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Follow motion from date to date: the series, its coherence, and whether to use it."""
        pair_valid = valid[1:] & valid[:-1]
        peak = chain.refine(np.diff(phase, axis=0), pair_valid, start)
        model = self.model
        known = model.design[:, 1:] * peak.parameters[0]
        increments = np.diff(phase - known, axis=0)
        drift = np.arctan2(*(sum_dates(f(increments) * pair_valid) for f in (np.sin, np.cos)))
        known += (model.days / np.median(np.diff(model.days)))[:, None].astype(np.float32) * drift
        motion = phase - known
        # A wide average resists noise, and a narrow one follows fast motion.
        first, second = model.pairs
        options = []
        for weight in (0.6, 0.3):
            average = np.eye(len(phase))
            average[first, second] = average[second, first] = weight ** ((second - first) ** 2 / 2)
            phasor = to_phasor(motion) * valid
            smooth = np.arctan2(*(combine_dates(average, x) for x in (phasor.imag, phasor.real)))
            smooth[1:] = smooth[0] + np.cumsum(wrap(np.diff(smooth, axis=0)), axis=0)
            options.append(known + smooth + wrap(motion - smooth) * valid)
        wide, narrow = (self._roughness(option) for option in options)
        series = np.where(narrow < wide - _TRACKING_MARGIN, options[1], options[0])
        # Wrapped pairs close their loops only where no pair moves by more than half a cycle.
        moved = series - known
        open_pairs = (np.abs(moved[second] - moved[first]) > np.pi).mean(axis=0)
        usable = chain.significant(peak.coherence, pair_valid.sum(axis=0))
        usable &= (peak.coherence > _TRACKABLE_COHERENCE) & (open_pairs < _MAX_OPEN_PAIRS)
        # One noisy spell is enough to lose a cycle.
        bend = np.minimum((np.diff(moved, 2, axis=0) / 2) ** 2, 1)
        usable &= uniform_filter1d(bend, _SPELL_DATES, axis=0).max(axis=0) < _MAX_SPELL_BEND
        usable &= np.minimum(wide, narrow) < line_roughness - _TRACKING_MARGIN
        # A pair holds the noise of two dates.
        return series, np.sqrt(peak.coherence), usable

    def _roughness(self, series: np.ndarray) -> np.ndarray:
        """The squared motion of the short-span pairs, in rad², counting each date once."""
        first, second = self.model.pairs
        residual = self.model.split(series)[1]
        return sum_dates((residual[second] - residual[first]) ** 2) * len(series) / first.size


def consecutive(phasors: np.ndarray) -> np.ndarray:
    """The phasors of consecutive pairs. For noise they are independent, unlike redundant pairs."""
    # With `*`, numpy swaps the factors of large arrays to save memory, and so rounds otherwise.
    return np.multiply(phasors[1:], phasors[:-1].conj())


def chain_search(model: PhaseModel, max_dem_error: float, false_alarm: float) -> Search:
    """The search of `consecutive` pairs for DEM error alone; they hold little motion."""
    return Search(np.diff(model.design[:, 1:], axis=0), np.array([max_dem_error]), false_alarm)


def phase_variance(coherence: np.ndarray, dates: int) -> np.ndarray:
    """The variance in rad² that gives a coherence, allowing for three fitted parameters."""
    return -2 * np.log(coherence.clip(0.05, 0.9999)) * dates / (dates - 3)
