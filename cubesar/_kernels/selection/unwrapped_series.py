"""Series that are unwrapped already, in the forms that the point stages take."""

import numpy as np

from cubesar._kernels.core.grids import Patch, Patches, flat, interpolate_at, scatter
from cubesar._kernels.core.phase import sum_dates
from cubesar._kernels.core.phase_model import DEM_ERROR, PhaseModel
from cubesar._kernels.core.quality import Flag
from cubesar._kernels.core.records import Record
from cubesar._kernels.core.subsets import UNREACHED, bridged, centred_times, fit_within_subsets
from cubesar._kernels.scatterers.lifetimes import lives_of
from cubesar._kernels.selection.pixel_search import ExpectedPhase, Geometry, PairEvidence, Strip
from cubesar._kernels.selection.pooling import Ground, Scatterers
from cubesar._kernels.temporal.unwrapper import Fit


class InvertedSeries(Record):
    """What the inversion of pairs gave."""

    series: np.ndarray
    series_subset: np.ndarray
    series_variance: np.ndarray
    series_flags: np.ndarray
    rate_variance: np.ndarray
    fading_doubt: np.ndarray

    def summary(self, index: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Of some pixels: the rate's variance, `PairEvidence.lost_leverage`, flags and fading."""
        times = centred_times(days, flat(self.series_subset)[:, index])
        lost = days.var() * days.size / sum_dates(times**2).clip(1e-9)
        variance, flags, doubt = (
            x.ravel()[index] for x in (self.rate_variance, self.series_flags, self.fading_doubt)
        )
        return np.array([variance, lost, flags, doubt])


def completed(series: np.ndarray, subset: np.ndarray, model: PhaseModel) -> np.ndarray:
    """Series with their subsets on one line, and that line on the dates that they lack."""
    index = _measured(subset)
    own = flat(series).take(index, axis=1), flat(subset).take(index, axis=1)
    parameters, residual = fit_within_subsets(*own, model)
    whole = np.full(flat(series).shape, np.nan, np.float32)
    whole[:, index] = model.predict(parameters) + residual
    return whole.reshape(series.shape)


def series_scatterers(
    series: np.ndarray, subset: np.ndarray, noise: np.ndarray, ground: Ground, model: PhaseModel
) -> Scatterers:
    """Every pixel that has a `completed` series."""
    index = _measured(subset)
    parameters, residual = model.fit(flat(series).take(index, axis=1))
    subset = flat(subset).take(index, axis=1)
    # Dates that were assumed must not thin out the weather that whole series show.
    sure = subset == np.take_along_axis(subset, (subset != UNREACHED).argmax(axis=0)[None], 0)
    noise = noise.ravel()[index] * (len(sure) / sure.sum(axis=0)) ** 2
    pixels = ground.patch.pixels_at(index)
    return ground.unwrapped(pixels, model.predict(parameters), residual, noise, sure)


def series_strip(
    inverted: InvertedSeries,
    of_reference: np.ndarray,
    reference_lacks: np.ndarray,
    *,
    geometry: Geometry,
    field: ExpectedPhase,
    patches: Patches,
    model: PhaseModel,
) -> Strip:
    """The block as one strip, with no search: each series less the field around it."""
    index = _measured(inverted.series_subset)
    pixels, subset = patches.pixels.pixels_at(index), flat(inverted.series_subset)[:, index]
    around = interpolate_at(field.field_phase, patches.nodes, pixels)
    around -= flat(field.node_influence)[:, patches.nodes.containing(pixels)]
    around += field.delay.phase(geometry.height.ravel()[index])
    own = flat(inverted.series).take(index, axis=1) - around - field.common_phase[:, None]
    (parameters, residual), valid = fit_within_subsets(own, subset, model), subset != UNREACHED
    scale, extra = geometry.dem_sensitivity(model, slice(None), index)
    if extra is not None:
        residual -= extra * parameters[model.row(DEM_ERROR)] * valid
    # From date to date, so that the pixel's own slow motion is not taken for noise.
    joined = valid[1:] & (subset[1:] == subset[:-1])
    noise = sum_dates(np.diff(residual, axis=0) ** 2 * joined) / (2 * sum_dates(joined)).clip(1)
    # The coherence from which `phase_variance` gives that noise back.
    coherence = np.exp(-noise / 2 * (len(valid) - 3) / len(valid))
    fit = Fit(
        coherence=scatter(coherence, index, patches.pixels, np.nan).ravel(),
        index=index,
        parameters=parameters,
        residual=residual,
        valid=valid & ~reference_lacks[:, None],
        ambiguous=np.zeros(index.size, bool),
    )
    return Strip(
        patch=patches.pixels,
        rows=slice(None),
        fit=fit,
        pixels=pixels,
        field=around,
        guide=np.zeros((1, index.size), np.float32),
        height_scale=scale,
        life=lives_of(valid, valid),
        evidence=_evidence(inverted, index, of_reference, reference_lacks, model),
    )


def evidence_at(
    inverted: InvertedSeries, pixel: np.ndarray, block: Patch, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The summary of one pixel, and the dates that it lacks; zeros if it is not in the block."""
    index = block.containing(pixel[:, None][:, block.holds(pixel[:, None])])
    lacks = flat(inverted.series_subset)[:, index] == UNREACHED
    return inverted.summary(index, days).sum(axis=1), lacks.any(axis=1) & ~lacks.all()


def _evidence(
    inverted: InvertedSeries,
    index: np.ndarray,
    of_reference: np.ndarray,
    reference_lacks: np.ndarray,
    model: PhaseModel,
) -> PairEvidence:
    variance, lost, flags, doubt = inverted.summary(index, model.days)
    return PairEvidence(
        velocity_variance=(variance + of_reference[0]) / model.wavenumber**2,
        date_variance=np.nan_to_num(flat(inverted.series_variance)[:, index]),
        lost_leverage=np.maximum(lost, of_reference[1]),
        is_bridged=bridged(flat(inverted.series_subset)[:, index]),
        reference_lacks=reference_lacks,
        fading_doubt=doubt / model.wavenumber,
        flags=flags.astype(np.uint16) | np.uint16(Flag.WEAK_TIE) * (of_reference[2] > 0),
    )


def _measured(subset: np.ndarray) -> np.ndarray:
    return np.flatnonzero((subset != UNREACHED).any(axis=0))
