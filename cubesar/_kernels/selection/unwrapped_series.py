"""Series that are unwrapped already, in the forms that the point stages take."""

from collections.abc import Iterator

import numpy as np

from cubesar._kernels.core.grids import Patch, flat, interpolate_at
from cubesar._kernels.core.phase import PhaseModel, sum_dates
from cubesar._kernels.network.anchors import anchor_merit
from cubesar._kernels.selection.pixel_search import Arrays, Strip, height_geometry, stratified_phase
from cubesar._kernels.selection.pooling import Members
from cubesar._kernels.temporal.unwrapper import Fit


def series_members(arrays: Arrays, block: Patch, model: PhaseModel) -> Members:
    """Every pixel that has a series."""
    index, pixels, series = _packed(arrays, block)
    parameters, residual = model.split(series)
    noise, valid = arrays["series_noise"].ravel()[index].astype(float), np.ones(series.shape, bool)
    return Members(
        pixels=pixels,
        linear=model.predict(parameters),
        smooth=residual,
        rest=np.zeros_like(residual),
        phasor=valid.astype(np.complex64),
        noise=noise,
        height=arrays["height"].ravel()[index],
        merit=anchor_merit(pixels, noise, valid, arrays["wanted_pixel"], block),
    )


def series_strips(arrays: Arrays, block: Patch, nodes: Patch, model: PhaseModel) -> Iterator[Strip]:
    """The block as one strip, with no search: each series less the field around it."""
    index, pixels, series = _packed(arrays, block)
    field = interpolate_at(arrays["field_phase"], nodes, pixels)
    field -= flat(arrays["own_pull"])[:, nodes.containing(pixels)]
    field += stratified_phase(arrays, arrays["height"].ravel()[index])
    parameters, residual = model.split(series - field - arrays["common_phase"][:, None])
    scale, extra = height_geometry(arrays, slice(None), model.design[:, 1], index)
    if extra is not None:
        residual -= extra * parameters[1]
    # From date to date, so that the pixel's own slow motion is not taken for noise.
    noise = sum_dates(np.diff(residual, axis=0) ** 2) / (2 * len(series) - 2)
    coherence = np.full(block.size, np.nan, np.float32)
    coherence[index] = np.exp(-noise / 2 * (len(series) - 3) / len(series))
    fit = Fit(coherence, index, parameters, residual, np.ones(series.shape, bool))
    yield Strip(block, slice(None), fit, pixels, field, scale)


def _packed(arrays: Arrays, block: Patch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    index = np.flatnonzero(np.isfinite(arrays["series"][0]))
    return index, block.pixels()[:, index], flat(arrays["series"]).take(index, axis=1)
