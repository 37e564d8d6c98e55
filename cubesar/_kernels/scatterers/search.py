"""The search of pixels: narrow for all, then wider or shorter where amplitude asks for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cubesar._kernels.core.masked_fit import MaskedFit
from cubesar._kernels.core.phase import sum_dates, to_phasor
from cubesar._kernels.core.phase_model import DEM_ERROR, PhaseModel
from cubesar._kernels.core.records import Record, subset
from cubesar._kernels.scatterers.copies import is_copy
from cubesar._kernels.scatterers.lifetimes import (
    fit_lives,
    lives_of,
    spells_to_search,
    within,
)
from cubesar._kernels.scatterers.slow_speckle import is_bright_spell
from cubesar._kernels.scatterers.thermal import Dilation, Thermal
from cubesar._kernels.temporal.false_alarm import log_likelihood
from cubesar._kernels.temporal.unwrapper import Fit, TemporalUnwrapper

# A pixel fails the narrow search if its phase variance is over this many times what its amplitude
# promises, plus so many rad² for the field. Empirical.
_BROKEN_PROMISE, _FIELD_VARIANCE = 1.5, 0.15
# So does one whose height is within this share of the limit, beyond which its peak may lie.
_AT_LIMIT = 0.95
# The log likelihood ratio by which the wide search must beat the narrow one: four deviations.
_WIDE_EVIDENCE = 8.0


class Pixels(Record):
    """Some pixels, packed along the last axis.

    Attributes
    ----------
    amplitudes
        Gives those of some pixels, calibrated.
    phasors
        Less all that is expected of them.
    promise, spell
        As in `AmplitudeHistory`.
    extra_height_phase, presence
        As `TemporalUnwrapper.fit` takes them.
    """

    amplitudes: Callable[[np.ndarray], np.ndarray]
    phasors: np.ndarray
    promise: np.ndarray
    spell: np.ndarray
    leak_share: np.ndarray
    extra_height_phase: Callable[[np.ndarray], np.ndarray | None]
    presence: Callable[[np.ndarray, np.ndarray], np.ndarray]

    @classmethod
    def without_amplitude(
        cls, phasors: np.ndarray, extra_height_phase: Callable[[np.ndarray], np.ndarray | None]
    ) -> "Pixels":
        """Series that are only phase, and are there whenever they have one."""
        count = phasors.shape[1]
        return cls(
            amplitudes=lambda index: np.abs(phasors[:, index]),
            phasors=phasors,
            promise=np.full(count, np.inf),
            spell=np.zeros((2, count), np.int32),
            leak_share=np.zeros(count),
            extra_height_phase=extra_height_phase,
            presence=lambda index, residual: np.ones(residual.shape, bool),
        )


class Found(Record):
    """The points among some pixels. Their ``fit`` is free of any ``dilation``.

    ``life`` holds each one's first date, and the one after its last.
    """

    fit: Fit
    life: np.ndarray
    dilation: Dilation | None


@dataclass(frozen=True)
class ScattererSearch:
    """The searches, and the tests that follow them.

    The model of the ``wide`` search has the narrow one's terms, and may have more after them.
    With ``doubts``, its points are to be checked for speckle.
    """

    narrow: TemporalUnwrapper
    wide: TemporalUnwrapper | None = None
    thermal: Thermal | None = None
    temporary: bool = False
    doubts: bool = False

    @property
    def model(self) -> PhaseModel:
        """That of the results."""
        return self.narrow.model

    def __call__(self, pixels: Pixels) -> Found:
        """One point for each scatterer that passes."""
        fit = self.narrow.fit(pixels.phasors, pixels.extra_height_phase, pixels.presence)
        if self.wide:
            fit = self._widened(fit, pixels, self.wide)
        if self.temporary:
            fit = self._with_temporary(fit, pixels)
        has_data = pixels.phasors.take(fit.index, axis=1) != 0
        life = lives_of(fit.valid, has_data)
        if (brief := np.flatnonzero(life[1] - life[0] < len(has_data))).size:
            index, real = fit.index[brief], np.ones(fit.index.size, bool)
            phasors = np.multiply(
                pixels.phasors[:, index], to_phasor(-self.model.predict(fit.parameters[:, brief]))
            )
            real[brief] = ~is_bright_spell(phasors * pixels.amplitudes(index), fit.valid[:, brief])
            fit, life, has_data = fit.only(real), life[:, real], has_data[:, real]
        dilation = None
        if self.thermal:
            fit, dilation = self._without_dilation(fit, self.thermal)
        if pixels.leak_share.any():
            presence = sum_dates(fit.valid) / sum_dates(has_data)
            own = ~is_copy(pixels.leak_share[fit.index], fit.coherence[fit.index], presence)
            fit, life = fit.only(own), life[:, own]
            dilation = dilation and subset(dilation, own)
        return Found(fit=fit, life=life, dilation=dilation)

    def _widened(self, fit: Fit, pixels: Pixels, wide: TemporalUnwrapper) -> Fit:
        height = self.model.row(DEM_ERROR)
        allowed = _BROKEN_PROMISE * pixels.promise[fit.index] + _FIELD_VARIANCE
        fails = np.isfinite(pixels.promise)
        fails[fit.index] &= (fit.coherence[fit.index] < np.exp(-allowed / 2)) | (
            np.abs(fit.parameters[height]) > _AT_LIMIT * self.model.limits[height]
        )
        if not (tried := np.flatnonzero(fails)).size:
            return fit
        found = wide.fit(
            pixels.phasors[:, tried],
            lambda index: pixels.extra_height_phase(tried[index]),
            lambda index, residual: pixels.presence(tried[index], residual),
        )
        before = np.full(fails.size, -np.inf)
        before[fit.index] = _evidence(fit)
        found = found.only(_evidence(found) > before[tried[found.index]] + _WIDE_EVIDENCE)
        return fit.updated(self._in_own_terms(found, wide.model), tried)

    def _with_temporary(self, fit: Fit, pixels: Pixels) -> Fit:
        spells = spells_to_search(pixels.spell, fit, pixels.phasors)
        changed = spells[1] > 0
        for search in filter(None, (self.narrow, self.wide)):
            if not (tried := np.flatnonzero(changed)).size:
                break
            amplitude, spell = pixels.amplitudes(tried), spells[:, tried]
            found = fit_lives(search.linear_search, pixels.phasors[:, tried], amplitude, spell)
            if (extra := pixels.extra_height_phase(tried[found.index])) is not None:
                found.residual[:] -= (
                    extra * found.parameters[self.model.row(DEM_ERROR)] * found.valid
                )
            fit = fit.updated(self._in_own_terms(found, search.model), tried)
            changed[tried] = _is_steady(amplitude, spell)
            changed[tried[found.index]] = False
        return fit

    def _in_own_terms(self, fit: Fit, model: PhaseModel) -> Fit:
        """With any further terms of its model back in the residual, to be tested as all points'."""
        own = len(self.model.terms)
        if not (further := range(own, len(model.terms))):
            return fit
        phase = model.predict(fit.parameters[own:], further) * fit.valid
        return replace(fit, parameters=fit.parameters[:own], residual=fit.residual + phase)

    def _without_dilation(self, fit: Fit, thermal: Thermal) -> tuple[Fit, Dilation]:
        dilation = thermal.test(fit.residual, fit.valid)
        # Those of the wide search need a new fit too, if their dilation has just been refused.
        own = np.flatnonzero((dilation.value != 0) | (np.abs(fit.residual).max(axis=0) > np.pi))
        valid, left = fit.valid[:, own], fit.residual[:, own]
        more, residual = MaskedFit(self.model.design, valid)(
            left - thermal.phase[:, None] * dilation.value[own]
        )
        coherence = sum_dates(np.cos(residual) * valid) / sum_dates(valid)
        fit.parameters[:, own] += more
        fit.residual[:, own] = residual
        fit.coherence[fit.index[own]] = np.maximum(fit.coherence[fit.index[own]], coherence)
        return fit, dilation


def _evidence(fit: Fit) -> np.ndarray:
    return sum_dates(fit.valid) * log_likelihood(fit.coherence[fit.index])


def _is_steady(amplitude: np.ndarray, spell: np.ndarray) -> np.ndarray:
    """Whether the dispersion over each spell is under 0.3, as that of a scatterer of 7 dB is."""
    own = amplitude * within(spell, len(amplitude))
    return sum_dates(own**2) * sum_dates(own > 0) < (1 + 0.3**2) * sum_dates(own) ** 2
