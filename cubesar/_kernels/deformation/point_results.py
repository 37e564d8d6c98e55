"""The final search of a block: screens at every pixel, and motion at every point."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cubesar._kernels.atmosphere.cross_validation import check_sums
from cubesar._kernels.atmosphere.screen_doubt import ScreenDoubt
from cubesar._kernels.atmosphere.stratification import StratifiedDelay
from cubesar._kernels.core.grids import Patch, Patches, flat, interpolate, interpolate_at, scatter
from cubesar._kernels.core.masked_fit import MaskedFit
from cubesar._kernels.core.phase import combine_dates, to_phasor, wrap
from cubesar._kernels.core.phase_model import DEM_ERROR, VELOCITY
from cubesar._kernels.core.quality import Flag, Kind
from cubesar._kernels.core.records import Packed, Record, concatenate, to_variables
from cubesar._kernels.deformation.cycle_checks import has_doubtful_step, slow_misfit, spike_cycles
from cubesar._kernels.deformation.outliers import PointChecks
from cubesar._kernels.deformation.time_series import Motion, SeriesAnalysis, Shapes
from cubesar._kernels.pairs.fading import fading_flags
from cubesar._kernels.scatterers.thermal import Thermal
from cubesar._kernels.selection.pixel_search import Strip
from cubesar._kernels.temporal.unwrapper import phase_variance

# In the self-check, quiet points count most, or their own noise would hide the screens' errors.
# This variance in rad², about that of good screens, keeps the quietest from counting alone.
_SCREEN_ERROR = 0.05
# The field beside doubtful ground is partly made from it. Only a point of this coherence would show
# by its own step that it has lost a cycle there; in a noisier one, 2 rad do not stand out.
_QUIET_COHERENCE = 0.8


class Atmosphere(Record):
    """The screens, and what their separation found."""

    screen: np.ndarray
    field_variance: np.ndarray
    control_steps: np.ndarray
    common_phase: np.ndarray
    delay: StratifiedDelay
    doubt: ScreenDoubt


class Reference(Record):
    """The reference pixel."""

    reference_pixel: np.ndarray
    reference_series: np.ndarray
    reference_screen: np.ndarray
    reference_noise: np.ndarray
    reference_height: np.ndarray

    @property
    def motion(self) -> np.ndarray:
        """Its radians without the atmosphere."""
        return (self.reference_series - self.reference_screen).astype(np.float32)


class Doubts(Record):
    """What the unwrapping in space left in doubt."""

    node_doubt: np.ndarray
    cell_tie: np.ndarray
    reference_doubt: np.ndarray
    reference_tie: np.ndarray

    def flags(self, strip: Strip, patches: Patches) -> np.ndarray:
        """Of a strip's points, with the doubts of their own search."""
        fit, broken = strip.fit, self.node_doubt.ravel()[patches.nodes.containing(strip.pixels)]
        if self.node_doubt.any():
            beside = interpolate_at(self.node_doubt, patches.nodes, strip.pixels) > 0
            broken |= beside & (fit.coherence[fit.index] < _QUIET_COHERENCE)
        part = self.cell_tie.ravel()[patches.cells.containing(strip.pixels)]
        return (
            Flag.POSSIBLE_CYCLE_ERROR.value * (broken | has_doubtful_step(fit.residual, fit.valid))
            + Flag.RIVAL_PEAK.value * fit.ambiguous
            + Flag.FADING_SIGNAL.value * (strip.is_speckle if strip.is_speckle is not None else 0)
            + Flag.WEAK_TIE.value * ((part != self.reference_tie) | self.reference_doubt)
        ).astype(np.uint16)


class Traits(Record):
    """Their kind, and what only some have: dilation, and a ``life`` shorter than the stack."""

    scatterer_kind: np.ndarray
    thermal_dilation: np.ndarray
    thermal_dilation_std: np.ndarray
    life: np.ndarray


class Heat(Record):
    """The test for dilation, and what it found at the reference, in m/K."""

    thermal: Thermal
    of_reference: float


class BlockResult(Record):
    """The result variables of a block, and its sums for the self-check."""

    aps: np.ndarray
    aps_std: np.ndarray
    motion: Motion
    shapes: Shapes
    traits: Traits
    temporal_coherence: np.ndarray
    is_ps: np.ndarray
    checks: PointChecks
    untied_cluster: np.ndarray
    check_sums: np.ndarray


def measure_block(
    strips: Iterable[Strip],
    atmosphere: Atmosphere,
    reference: Reference,
    *,
    doubts: Doubts,
    height: np.ndarray,
    cell_cluster: np.ndarray,
    patches: Patches,
    analysis: SeriesAnalysis,
    heat: Heat | None,
) -> BlockResult:
    """Each point's motion is its unwrapped phase, less its screen and the reference's motion."""
    block, nodes, cells = patches.pixels, patches.nodes, patches.cells
    aps = interpolate(atmosphere.screen, nodes, block)
    if atmosphere.delay.stratification.any():
        aps += atmosphere.delay.phase(height.ravel()).reshape(aps.shape)
    untied = cell_cluster.ravel()[cells.containing(block.pixels())].reshape(block.shape)
    coherence, sums = np.empty(block.shape, np.float32), np.zeros((4, len(aps)))
    measured, traits, indices, checks, pairs = [], [], [], [], None
    against = reference.motion - (heat.thermal.phase * heat.of_reference if heat else 0)
    for strip in strips:
        fit = strip.fit
        screen = flat(aps[:, strip.rows]).take(fit.index, axis=1)
        noise = phase_variance(fit.coherence[fit.index], len(aps))
        series = strip.field + analysis.model.predict(fit.parameters) + fit.residual
        unguided = series - screen
        if strip.searched:
            unguided -= spike_cycles(unguided - analysis.model.predict(fit.parameters))
        series = unguided + (strip.guide - against[:, None])
        weather = screen - reference.reference_screen.astype(np.float32)[:, None]
        motion, shapes = analysis.measure(
            series,
            ((noise + reference.reference_noise) * len(aps) / fit.valid.sum(axis=0)).astype("f4"),
            weather,
            interpolate_at(atmosphere.field_variance, nodes, strip.pixels).clip(0),
            flat(atmosphere.control_steps)[:, cells.containing(strip.pixels)],
            fit=fit,
            evidence=strip.evidence,
        )
        partly = strip.life[1] - strip.life[0] < len(aps)
        if strip.searched:
            # What hides a point often hides the ground around it, so the field cannot stand in.
            partly |= ~fit.valid.all(axis=0)
        analysis.over_own_dates(motion, shapes, weather, fit.valid, life=strip.life, chosen=partly)
        traits.append(_with_dilation(motion, strip, heat))
        flags = doubts.flags(strip, patches)
        if pairs := strip.evidence:
            span = analysis.model.days[-1]
            flags |= pairs.flags | fading_flags(pairs.fading_doubt, span, motion.velocity_std)
        trend = analysis.model.column(VELOCITY)
        # What a window's pixels share, such as a fading signal, does not show in their scatter.
        doubt = noise if strip.linked_noise is None else np.maximum(noise, strip.linked_noise)
        checks.append(
            PointChecks(
                own_flags=flags,
                own_velocity=combine_dates(trend[None] / (trend @ trend), unguided)[0],
                own_misfit=slow_misfit(fit.residual, fit.valid) * strip.searched,
                own_velocity_std=np.sqrt(doubt / (trend @ trend)),
            )
        )
        measured.append((_for_own_data(motion, strip), shapes))
        indices.append(block.containing(strip.pixels))
        if strip.linked_noise is None:
            coherence[strip.rows] = fit.coherence.reshape(strip.patch.shape)
        else:
            coherence.ravel()[fit.index] = fit.coherence[fit.index]
        weight = (untied.ravel()[indices[-1]] == 0) / (doubt * strip.overlap + _SCREEN_ERROR) ** 2
        sums += check_sums(fit.residual, screen, fit.valid * weight)
    # With the reference's own phase in the screens, the corrected stack is zero at that pixel.
    offset = atmosphere.common_phase + reference.motion
    aps += wrap(offset - np.angle(to_phasor(offset).sum())).astype(np.float32)[:, None, None]
    index = np.concatenate(indices)
    kept = untied.ravel()[index] == 0
    is_ps, own = (
        scatter(kept, index, block, False),
        _on_grid(concatenate(checks), index, kept, block),
    )
    in_screens = atmosphere.doubt.flags(
        patches, height - reference.reference_height, analysis.model
    )
    result = BlockResult(
        aps=aps,
        aps_std=np.abs(interpolate(np.sqrt(atmosphere.field_variance), nodes, block)),
        motion=_on_grid(concatenate([motion for motion, _ in measured]), index, kept, block),
        shapes=_on_grid(concatenate([shapes for _, shapes in measured]), index, kept, block),
        traits=_on_grid(concatenate(traits), index, kept, block),
        temporal_coherence=coherence,
        is_ps=is_ps,
        checks=replace(own, own_flags=own.own_flags | is_ps * in_screens.astype(np.uint16)),
        untied_cluster=untied,
        check_sums=sums[..., None, None],
    )
    if block.holds(reference.reference_pixel[:, None])[0]:
        row, column = (reference.reference_pixel - block.start).astype(int)
        _zero_reference(
            result, row, column, bool(analysis.model.column(DEM_ERROR).any()), bool(heat)
        )
        if pairs:
            result.motion.displacement[pairs.reference_lacks] = np.nan
            result.motion.displacement_std[pairs.reference_lacks] = np.nan
    return result


def overlay(result: BlockResult, other: BlockResult, where: np.ndarray) -> None:
    """Take some pixels from another result of the block. The labels and the self-check stay."""
    taken = to_variables(other)
    for name, values in to_variables(result).items():
        if name not in ("untied_cluster", "check_sums"):
            values[..., where] = taken[name][..., where]


def _with_dilation(motion: Motion, strip: Strip, heat: Heat | None) -> Traits:
    """Put the thermal motion back into the series, and its doubt into the velocity's."""
    kind = np.full(strip.life.shape[1], Kind.DISTRIBUTED if strip.evidence else Kind.POINT, "u1")
    if not heat or not (own := strip.dilation):
        unknown = np.full(strip.life.shape[1], np.nan)
        return Traits(
            scatterer_kind=kind,
            thermal_dilation=unknown,
            thermal_dilation_std=unknown,
            life=strip.life,
        )
    dilation, model = own.value - np.float32(heat.of_reference), heat.thermal.model
    kelvin = heat.thermal.phase[:, None] / np.float32(model.wavenumber)
    motion.displacement[:] += (kelvin - kelvin[strip.life[0], 0]) * dilation
    passes_for = MaskedFit(model.design, strip.fit.valid)(heat.thermal.phase[:, None])[0]
    for name, std in ((VELOCITY, motion.velocity_std), (DEM_ERROR, motion.dem_error_std)):
        std[:] = np.sqrt(std**2 + own.doubt * passes_for[model.row(name)] ** 2)
    return Traits(
        scatterer_kind=kind,
        thermal_dilation=dilation,
        thermal_dilation_std=np.sqrt(own.variance),
        life=strip.life,
    )


def _for_own_data(motion: Motion, strip: Strip) -> Motion:
    """Without the dates that a point lacks, and with DEM error for its own geometry."""
    lacks = ~strip.fit.valid
    # The first date of its life is the origin of a point's series, even without a sample.
    lacks[strip.life[0], np.arange(lacks.shape[1])] &= not strip.searched
    for series in (motion.displacement, motion.displacement_std):
        series[lacks] = np.nan
    return replace(
        motion,
        dem_error=motion.dem_error / strip.height_scale,
        dem_error_std=motion.dem_error_std / np.abs(strip.height_scale),
    )


def _on_grid(points: Packed, index: np.ndarray, kept: np.ndarray, block: Patch) -> Packed:
    """NaN, −1 for an index or 0 for flags, where there is no point."""

    def place(values: np.ndarray) -> np.ndarray:
        fill, dtype = {"i": (-1, "i4"), "u": (0, "u2")}.get(values.dtype.kind, (np.nan, "f4"))
        return scatter(values[..., kept].astype(dtype, copy=False), index[kept], block, fill)

    return type(points)(**{name: place(values) for name, values in vars(points).items()})


def _zero_reference(
    result: BlockResult, row: int, column: int, has_baselines: bool, has_heat: bool
) -> None:
    """Make the reference exactly what it is by definition, whatever the rounding."""
    at, motion, shapes = (..., row, column), result.motion, result.shapes
    result.is_ps[at] = True
    result.traits.scatterer_kind[at] = result.traits.scatterer_kind[at] or Kind.POINT
    zero = [motion.displacement, motion.displacement_std, motion.velocity, motion.velocity_std]
    zero += [motion.dem_error, motion.dem_error_std] if has_baselines else []
    for values in (*zero, shapes.event_size):
        values[at] = 0
    result.traits.life[at] = 0, len(motion.displacement)
    if has_heat:
        result.traits.thermal_dilation[at] = result.traits.thermal_dilation_std[at] = 0
    shapes.annual_amplitude[at] *= 0
    shapes.annual_phase[at] *= 0
    shapes.step_index[at], shapes.step_size[at] = -1, np.nan
