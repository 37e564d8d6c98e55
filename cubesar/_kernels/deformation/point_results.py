"""The final search of a block: screens at every pixel, and motion at every point."""

from collections.abc import Iterable

import numpy as np

from cubesar._kernels.atmosphere.cross_validation import check_sums
from cubesar._kernels.core.grids import Patch, flat, interpolate, interpolate_at
from cubesar._kernels.core.phase import to_phasor, wrap
from cubesar._kernels.deformation.time_series import SeriesAnalysis
from cubesar._kernels.selection.pixel_search import Arrays, Strip, stratified_phase
from cubesar._kernels.temporal.unwrapper import phase_variance


def measure_block(
    arrays: Arrays,
    block: Patch,
    nodes: Patch,
    cells: Patch,
    strips: Iterable[Strip],
    analysis: SeriesAnalysis,
) -> Arrays:
    """Every result variable of a block, and its sums for the self-check."""
    reference = (arrays["reference_series"] - arrays["reference_screen"]).astype(np.float32)
    # With the reference's own phase in the screens, the corrected stack is zero at that pixel.
    offset = arrays["common_phase"] + reference
    offset = wrap(offset - np.angle(to_phasor(offset).sum())).astype(np.float32)
    aps = interpolate(arrays["screen"], nodes, block)
    if arrays["stratification"].any():
        aps += stratified_phase(arrays, arrays["height"].ravel()).reshape(aps.shape)
    cell = cells.containing(block.pixels()).reshape(block.shape)
    untied = arrays["cell_cluster"].ravel()[cell]
    result = {
        "aps": aps,
        "aps_std": np.abs(interpolate(np.sqrt(arrays["field_variance"]), nodes, block)),
        "temporal_coherence": np.empty(block.shape, np.float32),
        "is_ps": np.zeros(block.shape, bool),
        "is_psc": arrays["is_psc"] & np.isfinite(arrays["cell_series"][0]).ravel()[cell],
        "untied_cluster": untied,
        "check_sums": np.zeros((4, len(aps), 1, 1)),
    }
    for strip in strips:
        screen = flat(aps[:, strip.rows]).take(strip.fit.index, axis=1)
        kept = untied[strip.rows].ravel()[strip.fit.index] == 0
        values = _measure_strip(arrays, strip, screen, reference, nodes, cells, analysis)
        row, column = (strip.pixels[:, kept].T - block.start).T.astype(np.intp)
        for name, value in values.items():
            if name not in result:
                fill, dtype = (-1, "i4") if name == "step_index" else (np.nan, "f4")
                result[name] = np.full((*value.shape[:-1], *block.shape), fill, dtype)
            result[name][..., row, column] = value[..., kept]
        result["is_ps"][row, column] = True
        result["temporal_coherence"][strip.rows] = strip.fit.coherence.reshape(strip.patch.shape)
        result["check_sums"][..., 0, 0] += _check_sums(strip, screen, kept)
    aps += offset[:, None, None]
    _zero_reference(result, arrays["reference_pixel"] - block.start, analysis.model.design[:, 1])
    return result


def _measure_strip(
    arrays: Arrays,
    strip: Strip,
    screen: np.ndarray,
    reference: np.ndarray,
    nodes: Patch,
    cells: Patch,
    analysis: SeriesAnalysis,
) -> Arrays:
    fit = strip.fit
    series = strip.field + analysis.model.predict(fit.parameters) + fit.residual
    series -= screen + reference[:, None]
    noise = phase_variance(fit.coherence[fit.index], len(series)) + arrays["reference_noise"]
    values = analysis.measure(
        series,
        (noise * len(series) / fit.valid.sum(axis=0)).astype(np.float32),
        screen - arrays["reference_screen"].astype(np.float32)[:, None],
        interpolate_at(arrays["field_variance"], nodes, strip.pixels).clip(0),
        flat(arrays["control_steps"])[:, cells.containing(strip.pixels)],
    )
    for name in ("displacement", "displacement_std"):
        # The first date is the origin of a series even where its sample is missing.
        values[name][1:][~fit.valid[1:]] = np.nan
    values["dem_error"] = values["dem_error"] / strip.height_scale
    values["dem_error_std"] = values["dem_error_std"] / np.abs(strip.height_scale)
    return values


def _check_sums(strip: Strip, screen: np.ndarray, kept: np.ndarray) -> np.ndarray:
    # Quiet points count most, or their own noise would hide the screens' errors.
    fit = strip.fit
    noise = phase_variance(fit.coherence[fit.index], len(screen))
    return check_sums(fit.residual, screen, fit.valid * (kept / (noise + 0.05) ** 2))


def _zero_reference(result: Arrays, pixel: np.ndarray, height_phase: np.ndarray) -> None:
    """Make the reference exactly what it is by definition, whatever the rounding."""
    if ((pixel < 0) | (pixel >= result["is_ps"].shape)).any():
        return
    at = (..., int(pixel[0]), int(pixel[1]))
    result["is_ps"][at] = True
    zero = ["displacement", "displacement_std", "velocity", "velocity_std", "event_size"]
    zero += ["dem_error", "dem_error_std"] if height_phase.any() else []
    for name in zero:
        result[name][at] = 0
    result["annual_amplitude"][at] *= 0
    result["annual_phase"][at] *= 0
    result["step_index"][at], result["step_size"][at] = -1, np.nan
