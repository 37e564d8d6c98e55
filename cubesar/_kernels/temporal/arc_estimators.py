"""The estimators that unwrap arcs in time, behind one interface."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cubesar._kernels.core.phase import arc_phasors, sum_dates
from cubesar._kernels.core.phase_model import DEM_ERROR, VELOCITY
from cubesar._kernels.core.records import concatenate
from cubesar._kernels.temporal.bayes import IndicatorPrior, gaussian_log_prior, likelihood_peaks
from cubesar._kernels.temporal.bootstrap import bootstrap
from cubesar._kernels.temporal.coherence_search import Search
from cubesar._kernels.temporal.noise_variances import (
    VARIANCE_FLOOR,
    SpatialVariance,
    component_variance,
    point_noise,
)
from cubesar._kernels.temporal.unwrapper import Fit, TemporalUnwrapper

Name = Literal["search", "periodogram", "bayes", "bootstrap"]
Weights = Literal["none", "spatial", "components"]

# Bounds the memory of a search.
_ARCS_PER_BATCH = 4096
# The plain periodogram's steps, in m/yr and metres. Other terms get a tenth of a radian RMS.
_PLAIN_STEPS = {VELOCITY: 0.001, DEM_ERROR: 0.5}
# In rad², where no variances are known: an arc of coherence exp(−0.3 / 2) = 0.86.
_USUAL_ARC_VARIANCE = 0.3


@dataclass(frozen=True, kw_only=True)
class ArcEstimator:
    """Unwraps arcs.

    Attributes
    ----------
    unwrapper
        Gives the model, the range of the search, and the threshold.
    updates
        How often the Bayesian prior is renewed.
    tested
        If false, every arc passes, and only the loops of a network can reject it.
    date_variance
        Of a typical arc, for bootstrapping, in which all arcs share one order of dates.
    """

    unwrapper: TemporalUnwrapper
    name: Name = "search"
    weights: Weights = "none"
    updates: int = 3
    tested: bool = True
    date_variance: np.ndarray | None = None

    @property
    def plain(self) -> bool:
        """Whether all dates and points count the same."""
        return self.weights == "none" and self.name != "bayes"

    def fit_network(
        self, phasors: np.ndarray, positions: np.ndarray, arcs: np.ndarray
    ) -> tuple[Fit, np.ndarray]:
        """Fit the arcs between points; also give each point's variance on each date."""
        differences = arc_phasors(phasors, arcs[0].copy(), arcs[1].copy())
        variance = np.ones(phasors.shape, np.float32)
        if self.plain:
            return self.fit_arcs(differences), variance
        search, valid = self.unwrapper.linear_search, differences != 0
        spatial = SpatialVariance(positions) if self.weights == "spatial" else None

        def variances(residual: np.ndarray) -> np.ndarray:
            if spatial:
                return spatial(point_noise(residual, arcs, len(positions)))
            if self.weights == "components":
                return component_variance(residual, search.design) / 2 * variance
            return np.float32((residual**2).mean() / 2 + VARIANCE_FLOOR) * variance

        def weigh(of_points: np.ndarray) -> np.ndarray:
            return valid / (of_points[:, arcs[0]] + of_points[:, arcs[1]])

        first = search.refine(np.angle(differences), valid, search.coarse(differences)[0])
        estimated = variances(first.residual)
        if self.name != "bayes":
            weighted = replace(self, date_variance=2 * estimated.mean(axis=1))
            return weighted.fit_arcs(differences, weigh(estimated)), estimated
        peaks = likelihood_peaks(
            search, differences, weigh(estimated), self.unwrapper.model.reference_date
        )
        values, residual = peaks.pick(peaks.log_likelihood(weigh(estimated)))
        if self.updates:
            prior = IndicatorPrior(positions[arcs].mean(axis=0), search, values)
        for update in range(self.updates):
            if update == 1:
                # The first update has put most arcs right, and their residuals show the noise.
                estimated = variances(residual)
            score = peaks.log_likelihood(weigh(estimated)) + prior.log_prior(values, peaks.values)
            values, residual = peaks.pick(score)
        return self._test(values[:-1], residual, weigh(estimated)), estimated

    def fit_arcs(
        self,
        phasors: np.ndarray,
        weight: np.ndarray | None = None,
        spread: np.ndarray | None = None,
    ) -> Fit:
        """Fit arcs one by one. ``spread`` is the width of each one's prior, as (terms, arcs)."""
        parts = []
        for start in range(0, max(phasors.shape[1], 1), _ARCS_PER_BATCH):
            arcs = slice(start, start + _ARCS_PER_BATCH)
            weights, spreads = (x if x is None else x[:, arcs] for x in (weight, spread))
            fit = self._fit(phasors[:, arcs], weights, spreads)
            parts.append(replace(fit, index=start + fit.index))
        return concatenate(parts)

    def _fit(
        self, phasors: np.ndarray, weight: np.ndarray | None, spread: np.ndarray | None
    ) -> Fit:
        search, valid = self.unwrapper.linear_search, phasors != 0
        if not phasors.size or (self.name == "search" and weight is None and self.tested):
            return self.unwrapper.fit(phasors)
        weight = (valid if weight is None else valid * weight).astype(np.float32)
        if self.name == "bayes" and spread is not None:
            peaks = likelihood_peaks(search, phasors, weight, self.unwrapper.model.reference_date)
            prior = gaussian_log_prior(peaks.values, spread, search.limits)
            values, residual = peaks.pick(peaks.log_likelihood(weight) + prior)
            return self._test(values[:-1], residual, weight)
        if self.name == "bootstrap":
            usual = np.full(len(weight), _USUAL_ARC_VARIANCE)
            variance = usual if self.date_variance is None else self.date_variance
            start = bootstrap(
                phasors, search.design, search.limits, variance, self.unwrapper.model.reference_date
            )
        else:
            grid = self._plain_grid() if self.name == "periodogram" else search
            start = grid.coarse(phasors * weight)[0]
        peak = search.refine(np.angle(phasors), weight / weight.max(axis=0).clip(1e-9), start)
        return self._test(peak.parameters, peak.residual, weight)

    def _plain_grid(self) -> Search:
        search, terms = self.unwrapper.linear_search, self.unwrapper.model.terms
        steps = [_PLAIN_STEPS.get(term.name) or 0.1 / term.phase.std() for term in terms]
        return Search(search.design, search.limits, steps=np.array(steps))

    def _test(self, parameters: np.ndarray, residual: np.ndarray, weight: np.ndarray) -> Fit:
        """Accept arcs on their likelihood alone: a prior must not make noise pass."""
        search, valid = self.unwrapper.linear_search, weight > 0
        total, count = sum_dates(weight).clip(1e-9), valid.sum(axis=0)
        weighted = sum_dates(weight * np.cos(residual)) / total
        independent = (
            np.rint(total**2 / sum_dates(weight**2).clip(1e-18)).astype(int).clip(0, len(weight))
        )
        plain = sum_dates(valid * np.cos(residual)) / np.maximum(count, 1)
        passed = (weighted > search.level[independent]) & np.isfinite(search.threshold[count])
        index = np.flatnonzero(passed | search.significant(plain, count) | (not self.tested))
        return Fit(
            coherence=plain.clip(0, 1),
            index=index,
            parameters=parameters[:, index],
            residual=residual[:, index],
            valid=valid[:, index],
            ambiguous=np.zeros(index.size, bool),
        )
