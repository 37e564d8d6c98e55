"""Testing every pixel of a block against the field of its neighbourhood."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from cubesar._kernels.core.grids import Patch, flat, interpolate
from cubesar._kernels.core.phase import combine_dates, unit_phasors
from cubesar._kernels.temporal.unwrapper import Fit, TemporalUnwrapper

Arrays = dict[str, np.ndarray]

# Strips of about this many samples stay in the processor's cache.
_STRIP_SAMPLES = 300_000


@dataclass(frozen=True)
class Strip:
    """The pixels of some rows that passed, packed along the last axis.

    Their phase is ``common + field + model.predict(fit.parameters) + fit.residual``.

    Attributes
    ----------
    rows
        Where the strip lies in its block.
    field
        Radians of the field that each pixel was tested against, without its velocity.
    height_scale
        Each pixel's sensitivity to DEM error over the model's.
    """

    patch: Patch
    rows: slice
    fit: Fit
    pixels: np.ndarray
    field: np.ndarray
    height_scale: np.ndarray


def search_strips(
    arrays: Arrays, block: Patch, nodes: Patch, unwrapper: TemporalUnwrapper
) -> Iterator[Strip]:
    """Search the block strip by strip. No pixel is tested against a field that its node shaped."""
    model = unwrapper.model
    common = arrays["common_phase"].astype(np.float32)[:, None]
    velocity = arrays["field_velocity"]
    total = arrays["field_phase"] + model.design[:, :1, None] * velocity + common[:, None]
    count = max(_STRIP_SAMPLES // (len(common) * block.shape[1]), 1)
    for top in range(0, block.shape[0], count):
        patch, rows = block.rows(top, count), slice(top, top + count)
        pixels = patch.pixels()
        expected = flat(interpolate(total, nodes, patch))
        expected -= flat(arrays["own_pull"]).take(nodes.containing(pixels), axis=1)
        if arrays["stratification"].any():
            expected += stratified_phase(arrays, arrays["height"][rows].ravel())
        geometry = partial(height_geometry, arrays, rows, model.design[:, 1])
        fit = unwrapper.fit(
            unit_phasors(flat(arrays["slc"][:, rows]), expected),
            lambda index, geometry=geometry: geometry(index)[1],  # type: ignore[misc]
        )
        local_velocity = interpolate(velocity, nodes, patch).ravel()[fit.index]
        fit.parameters[0] += local_velocity
        field = expected.take(fit.index, axis=1) - common - model.design[:, :1] * local_velocity
        yield Strip(patch, rows, fit, pixels[:, fit.index], field, geometry(fit.index)[0])


def stratified_phase(arrays: Arrays, height: np.ndarray) -> np.ndarray:
    """Radians shaped (dates, n). An unknown height counts as the mean height."""
    rise = np.nan_to_num(height - arrays["mean_height"]).astype(np.float32)
    return arrays["stratification"].astype(np.float32)[:, None] * rise


def height_geometry(
    arrays: Arrays, rows: slice, nominal: np.ndarray, index: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Chosen pixels' sensitivity to DEM error: a multiple of the model's, and what is left."""
    if not nominal.any():
        return np.full(index.size, np.nan), None
    row, column = np.divmod(index, arrays["height"].shape[1])
    per_baseline = arrays["phase_per_baseline"][rows][row, column]
    along = nominal / (nominal @ nominal)
    if arrays["bperp"].ndim == 1:
        return per_baseline * (arrays["bperp"] @ along), None
    own = arrays["bperp"][:, rows][:, row, column] * per_baseline
    own -= own.mean(axis=0)
    scale = combine_dates(along[None], own)[0]
    return scale, np.nan_to_num(own / scale - nominal[:, None]).astype(np.float32)
