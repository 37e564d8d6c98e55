"""Testing every pixel of a block against the field of its neighbourhood."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cubesar._kernels.atmosphere.stratification import StratifiedDelay
from cubesar._kernels.core.grids import Patch, Patches, flat, interpolate, interpolate_at
from cubesar._kernels.core.phase import amplitudes, combine_dates, to_phasor, unit_phasors
from cubesar._kernels.core.phase_model import DEM_ERROR, VELOCITY, PhaseModel
from cubesar._kernels.core.records import Record, subset
from cubesar._kernels.scatterers.brightness import AmplitudeHistory
from cubesar._kernels.scatterers.search import Pixels, ScattererSearch
from cubesar._kernels.scatterers.slow_speckle import SPECKLE_DISPERSION, may_be_speckle
from cubesar._kernels.scatterers.thermal import Dilation
from cubesar._kernels.temporal.presence import present_by_phase
from cubesar._kernels.temporal.unwrapper import Fit

# Strips of about this many samples stay in the processor's cache.
_STRIP_SAMPLES = 300_000


class Images(Record):
    """A block of the stack."""

    slc: np.ndarray
    mask: np.ndarray

    def masked(self) -> np.ndarray:
        """The samples, with masked pixels turned into no data."""
        use, slc = np.nan_to_num(self.mask).astype(bool), self.slc.astype(np.complex64, copy=False)
        return slc if use.all() else np.where(use, slc, np.complex64(0))


class Geometry(Record):
    """The geometry of a block's pixels. ``bperp`` is by date, or by date and pixel."""

    height: np.ndarray
    bperp: np.ndarray
    phase_per_baseline: np.ndarray

    def dem_sensitivity(
        self, model: PhaseModel, rows: slice, index: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Chosen pixels' phase per metre of DEM error: a multiple of the model's, and the rest."""
        nominal = model.column(DEM_ERROR)
        if not nominal.any():
            return np.full(index.size, np.nan), None
        row, column = np.divmod(index, self.height.shape[1])
        per_baseline = self.phase_per_baseline[rows][row, column]
        along = nominal / (nominal @ nominal)
        if self.bperp.ndim == 1:
            return per_baseline * (self.bperp @ along), None
        own = self.bperp[:, rows][:, row, column] * per_baseline
        own -= own.mean(axis=0)
        scale = combine_dates(along[None], own)[0]
        return scale, np.nan_to_num(own / scale - nominal[:, None]).astype(np.float32)


class ExpectedPhase(Record):
    """What its neighbours predict of a pixel's phase: the field on the nodes, and the delays."""

    field_phase: np.ndarray
    field_velocity: np.ndarray
    guide_phase: np.ndarray
    cell_absence: np.ndarray
    node_influence: np.ndarray
    common_phase: np.ndarray
    delay: StratifiedDelay


class PairEvidence(Record):
    """What their pairs say of pixels, beyond what their series show. The reference's is included.

    Attributes
    ----------
    velocity_variance, date_variance
        In (m/yr)², and in rad² on each date.
    lost_leverage
        The variance of a rate within the pixel's subsets of dates, over that through all dates.
    is_bridged
        The dates that no pair joins to the first.
    reference_lacks
        The dates on which the reference has no value, and so no pixel has.
    fading_doubt
        The m/yr by which the correction of a fading signal may err.
    """

    velocity_variance: np.ndarray
    date_variance: np.ndarray
    lost_leverage: np.ndarray
    is_bridged: np.ndarray
    reference_lacks: np.ndarray
    fading_doubt: np.ndarray
    flags: np.ndarray

    def only(self, kept: np.ndarray) -> "PairEvidence":
        """With a mask of the pixels."""
        own = {x: values[..., kept] for x, values in vars(self).items() if x != "reference_lacks"}
        return replace(self, **own)


class Strip(Record):
    """The pixels of some rows that passed, packed along the last axis.

    Their phase is ``common + guide + field + model.predict(fit.parameters) + fit.residual``, and
    that of any ``dilation``.

    Attributes
    ----------
    rows
        Where the strip lies in its block.
    field
        Radians of the field that each pixel was tested against, without its velocity.
    height_scale
        Each pixel's sensitivity to DEM error over the model's.
    life
        Each one's first date, and the one after its last.
    evidence
        Given if they are made of pairs: unwrapped and inverted, or linked.
    is_speckle
        Given in the final search: which may be only speckle that changes slowly.
    linked_noise, overlap
        Given if they are linked: the rad² with which each counts, and how many share that noise.
    """

    patch: Patch
    rows: slice
    fit: Fit
    pixels: np.ndarray
    field: np.ndarray
    guide: np.ndarray
    height_scale: np.ndarray
    life: np.ndarray
    dilation: Dilation | None = None
    evidence: PairEvidence | None = None
    is_speckle: np.ndarray | None = None
    linked_noise: np.ndarray | None = None
    overlap: float = 1.0

    @property
    def searched(self) -> bool:
        """Whether their cycles were found here."""
        return self.evidence is None or self.linked_noise is not None

    def only(self, kept: np.ndarray) -> "Strip":
        """With a mask of its pixels."""
        if kept.all():
            return self
        arrays: dict[str, Any] = {
            name: values[..., kept]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        return replace(
            self,
            **arrays,
            fit=self.fit.only(kept),
            dilation=self.dilation and subset(self.dilation, kept),
            evidence=self.evidence and self.evidence.only(kept),
        )


def search_strips(
    slc: np.ndarray,
    geometry: Geometry,
    field: ExpectedPhase,
    patches: Patches,
    search: ScattererSearch,
    *,
    history: AmplitudeHistory,
    gain: np.ndarray,
    leak_share: np.ndarray,
) -> Iterator[Strip]:
    """Search each pixel's phase less the leave-one-out field, which its node has not shaped."""
    model, block, nodes = search.model, patches.pixels, patches.nodes
    common, trend = field.common_phase.astype(np.float32)[:, None], model.column(VELOCITY)[:, None]
    total = field.field_phase + trend[:, None] * field.field_velocity + common[:, None]
    if guided := field.guide_phase.any():
        total += field.guide_phase
    shared = flat(field.cell_absence) if field.cell_absence.any() else None
    count = max(_STRIP_SAMPLES // (len(common) * block.shape[1]), 1)
    for top in range(0, block.shape[0], count):
        patch, rows = block.rows(top, count), slice(top, top + count)
        pixels = patch.pixels()
        expected = flat(interpolate(total, nodes, patch))
        expected -= flat(field.node_influence).take(nodes.containing(pixels), axis=1)
        if field.delay.stratification.any():
            expected += field.delay.phase(geometry.height[rows].ravel())
        sensitivity = partial(geometry.dem_sensitivity, model, rows)
        samples = flat(slc[:, rows])
        calibrated = partial(_calibrated, samples, gain.astype(np.float32)[:, None])
        found = search(
            Pixels(
                amplitudes=calibrated,
                phasors=unit_phasors(samples, expected),
                promise=history.promise[rows].ravel(),
                spell=flat(history.spell[:, rows]),
                leak_share=leak_share[rows].ravel(),
                extra_height_phase=lambda index, of=sensitivity: of(index)[1],  # type: ignore[misc]
                presence=partial(_presence, calibrated, shared, patches.cells.containing(pixels)),
            )
        )
        fit = found.fit
        local_velocity = interpolate(field.field_velocity, nodes, patch).ravel()[fit.index]
        fit.parameters[model.row(VELOCITY)] += local_velocity
        guide = np.zeros((1, fit.index.size), np.float32)
        if guided:
            guide = interpolate_at(field.guide_phase, nodes, pixels[:, fit.index])
        yield Strip(
            patch=patch,
            rows=rows,
            fit=fit,
            pixels=pixels[:, fit.index],
            field=expected.take(fit.index, axis=1) - common - trend * local_velocity - guide,
            guide=guide,
            height_scale=sensitivity(fit.index)[0],
            life=found.life,
            dilation=found.dilation,
            is_speckle=_is_speckle(fit, calibrated, history, rows) if search.doubts else None,
        )


def _is_speckle(
    fit: Fit, calibrated: Callable[[np.ndarray], np.ndarray], history: AmplitudeHistory, rows: slice
) -> np.ndarray:
    found = history.brightness.amplitude_dispersion[rows].ravel()[fit.index] > SPECKLE_DISPERSION
    samples = to_phasor(fit.residual[:, found]) * calibrated(fit.index[found])
    found[np.flatnonzero(found)] = may_be_speckle(samples, fit.valid[:, found])
    return found


def _calibrated(samples: np.ndarray, gain: np.ndarray, index: np.ndarray) -> np.ndarray:
    amplitude = amplitudes(samples, index)
    amplitude /= gain
    return amplitude


def _presence(
    calibrated: Callable[[np.ndarray], np.ndarray],
    shared: np.ndarray | None,
    cell: np.ndarray,
    index: np.ndarray,
    residual: np.ndarray,
) -> np.ndarray:
    amplitude = calibrated(index)
    return present_by_phase(amplitude, residual, None if shared is None else shared[:, cell[index]])
