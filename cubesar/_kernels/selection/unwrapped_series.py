"""Series that are unwrapped already, in the forms that the point stages take."""

import numpy as np

from cubesar._kernels.core.grids import Patch, Patches, flat, interpolate_at
from cubesar._kernels.core.phase import sum_dates
from cubesar._kernels.core.phase_model import DEM_ERROR, PhaseModel
from cubesar._kernels.selection.pixel_search import ExpectedPhase, Geometry, Strip
from cubesar._kernels.selection.pooling import Ground, Scatterers
from cubesar._kernels.temporal.unwrapper import Fit


def series_scatterers(
    series: np.ndarray, noise: np.ndarray, ground: Ground, model: PhaseModel
) -> Scatterers:
    """Every pixel that has a series."""
    index, pixels, series = _packed(series, ground.patch)
    parameters, residual = model.fit(series)
    noise, valid = noise.ravel()[index].astype(float), np.ones(series.shape, bool)
    return ground.unwrapped(pixels, model.predict(parameters), residual, noise, valid)


def series_strip(
    series: np.ndarray,
    geometry: Geometry,
    field: ExpectedPhase,
    patches: Patches,
    model: PhaseModel,
) -> Strip:
    """The block as one strip, with no search: each series less the field around it."""
    index, pixels, series = _packed(series, patches.pixels)
    around = interpolate_at(field.field_phase, patches.nodes, pixels)
    around -= flat(field.node_influence)[:, patches.nodes.containing(pixels)]
    around += field.delay.phase(geometry.height.ravel()[index])
    parameters, residual = model.fit(series - around - field.common_phase[:, None])
    scale, extra = geometry.dem_sensitivity(model, slice(None), index)
    if extra is not None:
        residual -= extra * parameters[model.row(DEM_ERROR)]
    # From date to date, so that the pixel's own slow motion is not taken for noise.
    noise = sum_dates(np.diff(residual, axis=0) ** 2) / (2 * len(series) - 2)
    # The coherence from which `phase_variance` gives that noise back.
    coherence = np.full(patches.pixels.size, np.nan, np.float32)
    coherence[index] = np.exp(-noise / 2 * (len(series) - 3) / len(series))
    valid = np.ones(series.shape, bool)
    fit = Fit(
        coherence=coherence,
        index=index,
        parameters=parameters,
        residual=residual,
        valid=valid,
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
        searched=False,
    )


def _packed(series: np.ndarray, block: Patch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    index = np.flatnonzero(np.isfinite(series[0]))
    return index, block.pixels_at(index), flat(series).take(index, axis=1)
