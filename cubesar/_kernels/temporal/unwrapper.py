"""Unwrapping in time: from the phasors of a pixel or an arc to its series."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter1d

from cubesar._kernels.core.phase import combine_dates, phase_of, sum_dates, to_phasor, wrap
from cubesar._kernels.core.phase_model import DEM_ERROR, VELOCITY, PhaseModel
from cubesar._kernels.core.records import Record
from cubesar._kernels.temporal.coherence_search import Peak, Search
from cubesar._kernels.temporal.rivals import best_peak

# Below this coherence of consecutive pairs, noise slips cycles too often to follow motion freely:
# a pair then has a variance of −2 ln 0.6 = 1 rad², so that half a cycle is three deviations.
_TRACKABLE_COHERENCE = 0.6
# A coarse grid of one term, half a radian off at worst, keeps about cos(0.5) of a peak.
_KEPT_BY_PAIR_GRID = 0.85
# The share of short-span pairs that may move by over half a cycle, and so not close. Empirical.
_MAX_OPEN_PAIRS = 0.1
# A freely followed series replaces the straight line if its pairs are this much smoother, in rad².
# Each lost cycle adds about (2π)² = 39, and noise adds little. Empirical.
_TRACKING_MARGIN = 12.0
# The weight of the next date in a wide average, which resists noise, and in a narrow one, which
# follows fast motion. Empirical.
_WIDE_WEIGHT, _NARROW_WEIGHT = 0.6, 0.3
# The most that dates may stray from their two neighbours, in rad², over any spell of so many dates.
# Empirical.
_SPELL_DATES, _MAX_SPELL_BEND = 9, 0.5
# Each of so many periods must be this coherent, or the scatterer is there for only some. Empirical.
_PERIODS, _PERIOD_COHERENCE = 4, 0.3
# Above this coherence a line leaves too little residual to hide a lost cycle. It is also the
# published threshold (Yang's dissertation, 4.1.4).
_SURE_COHERENCE = 0.7
# Motion that fits no line cannot be followed across a gap of so many usual intervals. Empirical.
_LONG_GAP = 8


class Fit(Record):
    """The series that passed, packed.

    Attributes
    ----------
    coherence
        Of every series that was searched; NaN without data.
    index
        Which of them passed. The other attributes hold only these.
    parameters
        Of the model's terms, shaped (terms, n).
    residual
        Unwrapped radians beside the parameters; zero where ``valid`` is false.
    ambiguous
        Whether another solution explains the phase nearly as well.
    """

    coherence: np.ndarray
    index: np.ndarray
    parameters: np.ndarray
    residual: np.ndarray
    valid: np.ndarray
    ambiguous: np.ndarray

    def only(self, kept: np.ndarray) -> "Fit":
        """With a mask of the series that passed."""
        packed = {name: x.compress(kept, axis=-1) for name, x in _packed(self).items()}
        return Fit(coherence=self.coherence, **packed)

    def updated(self, other: "Fit", searched: np.ndarray) -> "Fit":
        """With all that passed in another search, of the series ``searched``, in their place."""
        if not other.index.size:
            return self
        index, coherence = searched[other.index], self.coherence.copy()
        coherence[index] = other.coherence[other.index]
        new, old = _packed(other) | {"index": index}, _packed(self)
        first = np.unique(np.append(index, self.index), return_index=True)[1]
        packed = {x: np.concatenate([new[x], old[x]], axis=-1).take(first, axis=-1) for x in old}
        return Fit(coherence=coherence, **packed)


def _packed(fit: Fit) -> dict[str, np.ndarray]:
    return {name: x for name, x in vars(fit).items() if name != "coherence"}


class TemporalUnwrapper:
    """Tests series for stability, and unwraps those that pass.

    A series passes if the phase model explains it. With ``nonlinear`` it also passes if its
    short-span pairs are coherent and their loops close, whatever its motion. With ``persistent``,
    the model must hold through all the dates, so that no cycle is lost along it. Velocity is
    searched over ``reach`` times the model's limit.
    """

    def __init__(
        self,
        model: PhaseModel,
        false_alarm: float,
        *,
        reach: float = 1.0,
        nonlinear: bool,
        persistent: bool,
    ) -> None:
        self.model, self.persistent = model, persistent
        limits, share = model.limits, false_alarm / 2 if nonlinear else false_alarm
        limits[model.row(VELOCITY)] *= reach
        self.linear_search = Search(model.design, limits, share)
        self.pair_search = pair_search(model, share) if nonlinear else None

    def set_threshold(self, coherence: float) -> None:
        """Set the threshold, in place of that from the false-alarm rate."""
        self.linear_search.set_threshold(coherence)
        if self.pair_search:
            self.pair_search.set_threshold(np.maximum(self.pair_search.level, coherence**2))

    def fit(
        self,
        phasors: np.ndarray,
        extra_height_phase: Callable[[np.ndarray], np.ndarray | None] = lambda index: None,
        presence: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
    ) -> Fit:
        """Search phasors shaped (dates, n).

        ``extra_height_phase`` gives, for chosen series, the radians per metre of DEM error by
        which their own baselines differ from the model's. ``presence`` gives, from their
        residuals, the dates on which they are there; the others are left out.
        """
        line, pairs = self.linear_search, self.pair_search
        start, coherence, count = line.coarse(phasors)
        promising = line.promising(coherence, count)
        if pairs:
            pair_start, pair_coherence, pair_count = pairs.coarse(consecutive(phasors))
            trackable = pairs.promising(pair_coherence, pair_count)
            trackable &= pair_coherence > _KEPT_BY_PAIR_GRID * _TRACKABLE_COHERENCE
            promising |= trackable
        index = np.flatnonzero(promising)
        chosen = phasors.take(index, axis=1)
        phase, valid = phase_of(chosen), chosen != 0
        peak = line.refine(phase, valid, start[:, index])
        if (extra := extra_height_phase(index)) is not None:
            phase -= extra * peak.parameters[self.model.row(DEM_ERROR)]
            peak = line.refine(phase, valid, peak.parameters)
        if presence:
            present = presence(index, peak.residual)
            if (hidden := np.flatnonzero(~present.all(axis=0))).size:
                valid[:, hidden] &= present[:, hidden]
                count[index[hidden]] = valid[:, hidden].sum(axis=0)
                again = line.refine(phase[:, hidden], valid[:, hidden], peak.parameters[:, hidden])
                for name, values in vars(again).items():
                    getattr(peak, name)[..., hidden] = values
        peak, ambiguous = best_peak(line, phase, valid, peak, self.model.row(VELOCITY))
        passed = line.significant(peak.coherence, count[index])
        if self.persistent:
            passed &= self._persists(peak, valid, count[index])
        coherence[index] = peak.coherence
        parameters, residual = peak.parameters, peak.residual
        if pairs and (tried := np.flatnonzero(trackable[index])).size:
            linear = self.model.predict(parameters[:, tried]) + residual[:, tried]
            series, tracked_coherence, better = self._track(
                pairs,
                phase[:, tried],
                valid[:, tried],
                pair_start[:, index[tried]],
                np.where(passed[tried], self._roughness(linear), np.inf),
            )
            taken = tried[better]
            parameters[:, taken], residual[:, taken] = self.model.fit(series[:, better])
            steps = np.diff(self.model.days)
            passed[taken], ambiguous[taken] = True, steps.max() > _LONG_GAP * np.median(steps)
            coherence[index[taken]] = tracked_coherence[better]
        coherence[count == 0] = np.nan
        return Fit(
            coherence=coherence,
            index=index,
            parameters=parameters,
            residual=residual,
            valid=valid,
            ambiguous=ambiguous,
        ).only(passed)

    def _persists(self, peak: Peak, valid: np.ndarray, count: np.ndarray) -> np.ndarray:
        """Reject scatterers that come and go, or that drift as soil and plants do.

        Their noise is correlated in time, so a search finds lines in it far more often than in
        white noise. They are tested on their count of independent dates, and in each period.
        """
        independent = independent_dates(peak, valid, count)
        needed = np.minimum(self.linear_search.level[independent], _SURE_COHERENCE)
        dates = np.arange(len(valid))
        periods = np.equal.outer(np.arange(_PERIODS), dates * _PERIODS // dates.size)
        agreement = combine_dates(periods, (np.cos(peak.residual) - _PERIOD_COHERENCE) * valid)
        return (peak.coherence > needed) & (agreement >= 0).all(axis=0)

    def _track(
        self,
        search: Search,
        phase: np.ndarray,
        valid: np.ndarray,
        start: np.ndarray,
        line_roughness: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Follow motion from date to date: the series, its coherence, and whether to use it."""
        pair_valid = valid[1:] & valid[:-1]
        peak = search.refine(np.diff(phase, axis=0), pair_valid, start)
        model = self.model
        known = model.predict(peak.parameters, model.scatterer_terms)
        increments = np.diff(phase - known, axis=0)
        drift = np.arctan2(*(sum_dates(f(increments) * pair_valid) for f in (np.sin, np.cos)))
        known += (model.days / np.median(np.diff(model.days)))[:, None].astype(np.float32) * drift
        motion = phase - known
        first, second = model.pairs
        options = []
        for weight in (_WIDE_WEIGHT, _NARROW_WEIGHT):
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
        usable = search.significant(peak.coherence, pair_valid.sum(axis=0))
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
        residual = self.model.fit(series)[1]
        return sum_dates((residual[second] - residual[first]) ** 2) * len(series) / first.size


def independent_dates(peak: Peak, valid: np.ndarray, count: np.ndarray) -> np.ndarray:
    """N · (1 − r) / (1 + r), for N dates whose noise has a lag-one correlation r."""
    pairs = valid[1:] & valid[:-1]
    lagged = sum_dates(np.cos(np.diff(peak.residual, axis=0)) * pairs)
    steady = peak.coherence**2
    correlation = (lagged / np.maximum(sum_dates(pairs), 1) - steady) / (1.001 - steady)
    correlation = correlation.clip(0, 0.99)
    return np.rint(count * (1 - correlation) / (1 + correlation)).astype(int)


def consecutive(phasors: np.ndarray) -> np.ndarray:
    """The phasors of consecutive pairs. For noise they are independent, unlike redundant pairs."""
    # With `*`, numpy swaps the factors of large arrays to save memory, and so rounds otherwise.
    return np.multiply(phasors[1:], phasors[:-1].conj())


def pair_search(model: PhaseModel, false_alarm: float) -> Search:
    """The search of `consecutive` pairs, for all terms but velocity: they hold little motion."""
    rows = model.scatterer_terms
    return Search(np.diff(model.design[:, rows], axis=0), model.limits[rows], false_alarm)


def phase_variance(coherence: np.ndarray, dates: int) -> np.ndarray:
    """The variance in rad² of Gaussian phase of a coherence γ: −2 ln γ.

    It allows for a fitted offset, velocity and DEM error. The clip keeps it finite and positive.
    """
    return -2 * np.log(coherence.clip(0.05, 0.9999)) * dates / (dates - 3)
