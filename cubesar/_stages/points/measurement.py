"""The final search of every pixel."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.layout import HALO_CELLS, Layout
from cubesar._blocks.mapping import Task, Tile, boxed, map_scene, map_tiles
from cubesar._cubes.events import event_times
from cubesar._cubes.ground import with_known_positions
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.stack import as_stack, year_fraction
from cubesar._cubes.variables import require
from cubesar._kernels.atmosphere.cross_validation import DateQuality, data_counts, date_quality
from cubesar._kernels.core.grids import flat, interpolate_at, scatter
from cubesar._kernels.core.phase import to_phasor
from cubesar._kernels.core.quality import Kind
from cubesar._kernels.core.records import Record, variable_names
from cubesar._kernels.deformation.outliers import PointChecks, quality_flags
from cubesar._kernels.deformation.point_results import (
    Atmosphere,
    BlockResult,
    Doubts,
    Heat,
    Reference,
    measure_block,
    overlay,
)
from cubesar._kernels.deformation.time_series import SeriesAnalysis
from cubesar._kernels.distributed.joining import Distributed, LinkedSeries, Surroundings
from cubesar._kernels.network.regions import jumps_at
from cubesar._kernels.scatterers.brightness import AmplitudeHistory, Brightness
from cubesar._kernels.scatterers.copies import Peaks, sharpened
from cubesar._kernels.scatterers.thermal import Thermal
from cubesar._kernels.selection.pixel_search import (
    ExpectedPhase,
    Geometry,
    Images,
    Strip,
)
from cubesar._kernels.selection.unwrapped_series import InvertedSeries, evidence_at, series_strip
from cubesar._stages.context import Context, Sensitivities, with_pixels
from cubesar._stages.distributed.linking import LINKED_HALO, distributed
from cubesar._stages.points.reference import settle_reference
from cubesar._stages.points.result_cube import result_cube
from cubesar._stages.points.searches import Search, final_search
from cubesar._stages.points.untied_ground import untied_screens


class _ScreenIfHere(Record):
    tile_screen: np.ndarray
    tile_dilation: np.ndarray


class _Appearance(Record):
    """How bright each pixel is, and where in its pixel each point lies."""

    brightness: Brightness
    row_offset: np.ndarray
    row_offset_std: np.ndarray
    column_offset: np.ndarray
    column_offset_std: np.ndarray


class _Scatterers(Record):
    """What the search of images needs, and that of unwrapped series does not."""

    search: Search
    peaks: Peaks
    wanted_pixel: np.ndarray


class _Surroundings(Record):
    """All that the final search of a tile needs beside its images."""

    geometry: Geometry
    sensitivities: Sensitivities
    field: ExpectedPhase
    atmosphere: Atmosphere
    date_variance: np.ndarray
    temperature: np.ndarray
    reference_dilation: np.ndarray
    reference: Reference
    doubts: Doubts
    is_psc: np.ndarray
    cell_series: np.ndarray
    cell_cluster: np.ndarray


class _EvidenceIfHere(Record):
    tile_evidence: np.ndarray
    tile_lacks: np.ndarray


class _Flags(Record):
    quality_flags: np.ndarray


class _Usage(Record):
    is_psc: np.ndarray
    data_counts: np.ndarray


class _Untied(Record):
    """The second field around a tile, and the clusters that are measured in it."""

    around: _Surroundings
    cell_region: np.ndarray
    cell_measured: np.ndarray
    cluster_references: np.ndarray
    cluster_jumps: np.ndarray


class _BoxedUntied(Record):
    tile_untied: np.ndarray


class _ReferenceMap(Record):
    is_reference: np.ndarray


def measure_points(
    stack: xr.Dataset, screens: xr.Dataset, settings: SettingsLike = None
) -> xr.Dataset:
    """Search every pixel for velocity and DEM error, and give each point its series.

    Parameters
    ----------
    stack
        The stack that the screens came from.
    screens
        The output of `separate_screens`.
    settings
        Give every stage the same settings.

    Returns
    -------
    xarray.Dataset
        A lazy result on the stack's grid; see `hiraps`.
    """
    require(screens, "screen", "separate_screens")
    return measure(as_stack(stack), screens, as_settings(settings))


def measure(
    stack: xr.Dataset, screens: xr.Dataset, settings: Settings, box: tuple[int, int] = (1, 1)
) -> xr.Dataset:
    """As `measure_points`; an unwrapped ``series`` in place of ``slc`` needs no search."""
    context = Context.of(screens, settings)
    cube = settle_reference(screens, settings, box)
    cube = map_tiles(partial(_screen_at_reference, context), cube, {"node": (1, 1)})
    cube["reference_screen"] = cube["tile_screen"].sum(["tile_row", "tile_column"])
    cube["reference_dilation"] = cube["tile_dilation"].sum()
    cube = cube.assign_coords(event=event_times(settings).astype("M8[ns]"))
    task: Task = _measure
    if "series" in stack:
        cube = cube.assign({name: stack[name].variable for name in variable_names(InvertedSeries)})
        cube = map_tiles(partial(_evidence_at_reference, context), cube)
        cube["reference_evidence"] = cube["tile_evidence"].sum(["tile_row", "tile_column"])
        cube["reference_lacks"] = cube["tile_lacks"].any(["tile_row", "tile_column"])
        task = _measure_series
    if settings.reference.per_cluster:
        cube["tile_untied"] = _untied_tiles(stack, cube, settings)
        task = _measure_clusters
    task = partial(task, context, year_fraction(stack["time"]))
    cube = map_tiles(task, with_pixels(cube, stack), {"node": (1, 1), **LINKED_HALO})
    cube = _with_flags(map_scene(_self_check, cube))
    cube = cube if context.events.size else cube.drop_dims("event")
    return result_cube(cube, with_known_positions(stack), settings)


def _screen_at_reference(
    context: Context,
    tile: Tile,
    *,
    screen: np.ndarray,
    field: ExpectedPhase,
    reference_pixel: np.ndarray,
    reference_height: np.ndarray,
    reference_series: np.ndarray,
    temperature: np.ndarray,
    sensitivities: Sensitivities,
) -> _ScreenIfHere:
    here, pixel, dilation = np.zeros((len(screen), 1)), reference_pixel[:, None], np.zeros(1)
    if tile.inner("pixel").holds(pixel)[0]:
        at = partial(interpolate_at, source=tile.outer("node"), pixels=pixel)
        delay = field.delay.phase(reference_height[None])
        here += at(screen)
        here += delay
        if thermal := Thermal.of(context.model(sensitivities), temperature):
            own = reference_series[:, None] - at(field.field_phase) - at(field.guide_phase) - delay
            dilation = thermal.test(own, np.isfinite(own)).value
    return _ScreenIfHere(tile_screen=here[:, None], tile_dilation=dilation[None])


def _measure(
    context: Context,
    of_year: float,
    tile: Tile,
    *,
    images: Images,
    around: _Surroundings,
    scatterers: _Scatterers,
    linked: LinkedSeries | None,
) -> tuple[BlockResult, _Usage, _Appearance]:
    slc = images.masked()
    history = scatterers.search.history(slc, tile)
    own = distributed(linked, tile, context.model(around.sensitivities)) if linked else None
    strips = _search(context, tile, slc, around, scatterers=scatterers, history=history, linked=own)
    result = _block(context, of_year, tile, strips, around)
    return (
        result,
        _usage(slc, tile, around),
        _appearance(result, scatterers.peaks, history.brightness),
    )


def _appearance(result: BlockResult, peaks: Peaks, brightness: Brightness) -> _Appearance:
    offset, std = np.full((2, 2, *result.is_ps.shape), np.nan, np.float32)
    at = (..., result.traits.scatterer_kind == Kind.POINT)
    offset[at], std[at] = sharpened(
        peaks.peak_offset[at], peaks.peak_offset_std[at], result.temporal_coherence[at]
    )
    return _Appearance(
        brightness=brightness,
        row_offset=offset[0],
        row_offset_std=std[0],
        column_offset=offset[1],
        column_offset_std=std[1],
    )


def _untied_tiles(stack: xr.Dataset, screens: xr.Dataset, settings: Settings) -> xr.Variable:
    """Each tile's `_Untied` as one object, because its variables have the first field's names."""
    cube = untied_screens(stack, screens, settings)
    cube = cube.assign(
        {
            x: screens[x]
            for x in ("reference_dilation", *variable_names(Reference, Doubts))
            if x not in cube
        }
    )
    return map_tiles(_box, with_pixels(cube, stack), {"node": (1, 1)})["tile_untied"].variable


def _box(tile: Tile, *, untied: _Untied) -> _BoxedUntied:
    return _BoxedUntied(tile_untied=boxed(untied if untied.cell_region.any() else None))


def _measure_clusters(
    context: Context,
    of_year: float,
    tile: Tile,
    *,
    images: Images,
    around: _Surroundings,
    scatterers: _Scatterers,
    linked: LinkedSeries | None,
    tile_untied: np.ndarray,
) -> tuple[BlockResult, _Usage, _Appearance, _ReferenceMap]:
    """As `_measure`, and then each untied cluster against its own reference."""
    block, untied, references = tile.inner("pixel"), tile_untied.item(), [around.reference]
    if untied:
        around = replace(around, cell_cluster=untied.cell_region)
    result, usage, seen = _measure(
        context, of_year, tile, images=images, around=around, scatterers=scatterers, linked=linked
    )
    if untied and untied.cell_measured.any():
        cell = tile.inner("cell").containing(block.pixels()).reshape(block.shape)
        jumps = flat(jumps_at(untied.cluster_jumps.item(), untied.around.cell_cluster))
        levelled = images.masked() * to_phasor(-jumps)[:, cell]
        history = scatterers.search.history(levelled, tile)
        areas = None
        if linked:
            areas = distributed(linked, tile, context.model(around.sensitivities))
            areas = areas.turned_back(jumps[:, cell.ravel()])
        strips = list(
            _search(
                context,
                tile,
                levelled,
                untied.around,
                scatterers=scatterers,
                history=history,
                linked=areas,
            )
        )
        atmosphere = untied.around.atmosphere
        # These points cannot be compared with the rest, as if their reference were in doubt.
        doubts = replace(untied.around.doubts, reference_doubt=np.array(True))
        for label in np.setdiff1d(untied.cell_measured, 0):
            references.append(untied.cluster_references.item()[label])
            others = untied.cell_measured != label
            common = atmosphere.common_phase + jumps[:, others.argmin()]
            own = replace(
                untied.around,
                atmosphere=replace(atmosphere, common_phase=common),
                reference=references[-1],
                reference_dilation=np.array(0.0),
                doubts=doubts,
                cell_cluster=others,
            )
            inside = ~others.ravel()[cell]
            crossing = [strip for strip in strips if inside[strip.rows].any()]
            overlay(result, _block(context, of_year, tile, crossing, own), inside)
            usage.is_psc[inside] = own.is_psc[inside]
    pixels = np.transpose([x.reference_pixel for x in references])
    index = block.containing(pixels[:, block.holds(pixels)])
    marked = scatter(np.ones(index.size, bool), index, block, False)
    seen = _appearance(result, scatterers.peaks, seen.brightness)
    return result, usage, seen, _ReferenceMap(is_reference=marked)


def _search(
    context: Context,
    tile: Tile,
    slc: np.ndarray,
    around: _Surroundings,
    *,
    scatterers: _Scatterers,
    history: AmplitudeHistory,
    linked: Distributed | None,
) -> Iterable[Strip]:
    test = final_search(context, around.sensitivities, around.temperature)
    field = _field(context, around)
    strips = scatterers.search.strips(slc, history, field, tile, test)
    if not linked:
        return strips
    ground = Surroundings(
        slc=slc,
        geometry=around.geometry,
        field=field,
        patches=tile.patches,
        search=test,
        wanted_pixel=scatterers.wanted_pixel,
        reference_noise=float(around.reference.reference_noise),
    )
    return linked.joined(strips, ground)


def _evidence_at_reference(
    context: Context, tile: Tile, *, inverted: InvertedSeries, reference_pixel: np.ndarray
) -> _EvidenceIfHere:
    found, lacks = evidence_at(inverted, reference_pixel, tile.inner("pixel"), context.days)
    return _EvidenceIfHere(tile_evidence=found[:, None, None], tile_lacks=lacks[:, None, None])


def _measure_series(
    context: Context,
    of_year: float,
    tile: Tile,
    *,
    inverted: InvertedSeries,
    reference_evidence: np.ndarray,
    reference_lacks: np.ndarray,
    around: _Surroundings,
) -> tuple[BlockResult, _Usage]:
    strip = series_strip(
        inverted,
        reference_evidence,
        reference_lacks,
        geometry=around.geometry,
        field=_field(context, around),
        patches=tile.patches,
        model=context.model(around.sensitivities),
    )
    usage = _usage(inverted.series, tile, around)
    return _block(context, of_year, tile, [strip], around), usage


def _field(context: Context, around: _Surroundings) -> ExpectedPhase:
    """What pixels are tested against. As published, that is the screens alone."""
    field = around.field
    if context.settings.search.follow_motion:
        return field
    screen = around.atmosphere.screen
    return replace(field, field_phase=screen, node_influence=0 * field.node_influence)


def _block(
    context: Context,
    of_year: float,
    tile: Tile,
    strips: Iterable[Strip],
    around: _Surroundings,
) -> BlockResult:
    model = context.model(around.sensitivities)
    thermal, dilation = Thermal.of(model, around.temperature), float(around.reference_dilation)
    return measure_block(
        strips,
        around.atmosphere,
        around.reference,
        doubts=around.doubts,
        height=around.geometry.height,
        cell_cluster=around.cell_cluster,
        patches=tile.patches,
        analysis=SeriesAnalysis(model, around.date_variance, context.events, of_year),
        heat=Heat(thermal=thermal, of_reference=dilation) if thermal else None,
    )


def _usage(images: np.ndarray, tile: Tile, around: _Surroundings) -> _Usage:
    cell = tile.inner("cell").containing(tile.inner("pixel").pixels())
    tied = np.isfinite(around.cell_series[0]).ravel()[cell].reshape(around.is_psc.shape)
    return _Usage(is_psc=around.is_psc & tied, data_counts=data_counts(images))


def _with_flags(cube: xr.Dataset) -> xr.Dataset:
    layout = Layout.of(cube)
    halo = (HALO_CELLS - 1) * layout.cell[0], (HALO_CELLS - 1) * layout.cell[1]
    return map_tiles(_compare_neighbours, cube, {"pixel": halo})


def _compare_neighbours(tile: Tile, *, checks: PointChecks) -> _Flags:
    reach = min(np.multiply(tile.halo["pixel"], tile.layout.spacing))
    flags = quality_flags(checks, tile.outer("pixel"), tile.inner("pixel"), reach)
    return _Flags(quality_flags=flags)


def _self_check(tile: Tile, *, check_sums: np.ndarray, data_counts: np.ndarray) -> DateQuality:
    return date_quality(check_sums.sum(axis=(2, 3)), data_counts.sum(axis=(2, 3)))
