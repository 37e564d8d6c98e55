"""The final search of every pixel, and the result cube."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.layout import HALO_CELLS, Layout
from cubesar._blocks.mapping import Task, Tile, boxed, map_scene, map_tiles
from cubesar._cubes.events import event_times
from cubesar._cubes.ground import GEOMETRY, with_known_positions
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.stack import as_stack
from cubesar._cubes.variables import RESULT, describe, require
from cubesar._kernels.atmosphere.cross_validation import DateQuality, data_counts, date_quality
from cubesar._kernels.atmosphere.stratification import StratifiedDelay
from cubesar._kernels.core.grids import flat, interpolate_at, scatter
from cubesar._kernels.core.phase import DAYS_PER_YEAR, to_phasor
from cubesar._kernels.core.records import Record, variable_names
from cubesar._kernels.deformation.outliers import PointChecks, quality_flags
from cubesar._kernels.deformation.point_results import (
    Atmosphere,
    BlockResult,
    Doubts,
    Reference,
    measure_block,
    overlay,
)
from cubesar._kernels.deformation.time_series import SeriesAnalysis
from cubesar._kernels.network.regions import jumps_at
from cubesar._kernels.selection.pixel_search import (
    ExpectedPhase,
    Geometry,
    Images,
    Strip,
    search_strips,
)
from cubesar._kernels.selection.unwrapped_series import InvertedSeries, evidence_at, series_strip
from cubesar._stages.context import Context, Sensitivities, has_baselines, with_pixels
from cubesar._stages.pairs.interferograms import date_at, reference_index
from cubesar._stages.points.reference import settle_reference
from cubesar._stages.points.untied_ground import untied_screens
from cubesar._version import FORMAT_VERSION, __version__

_METHODS = {"dispersion": "ps", "point_target": "ipta"}


class _ScreenIfHere(Record):
    tile_screen: np.ndarray


class _Surroundings(Record):
    """All that the final search of a tile needs beside its images."""

    geometry: Geometry
    sensitivities: Sensitivities
    field: ExpectedPhase
    atmosphere: Atmosphere
    date_variance: np.ndarray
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
    cube = map_tiles(_screen_at_reference, cube, {"node": (1, 1)})
    cube["reference_screen"] = cube["tile_screen"].sum(["tile_row", "tile_column"])
    cube = cube.assign_coords(event=event_times(settings).astype("M8[ns]"))
    first = stack["time"].values[0]
    year_fraction = (first - first.astype("M8[Y]")) / np.timedelta64(1, "D") / DAYS_PER_YEAR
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
    task = partial(task, context, float(year_fraction))
    cube = map_scene(_self_check, map_tiles(task, with_pixels(cube, stack), {"node": (1, 1)}))
    cube = _with_flags(cube)
    cube = cube if context.events.size else cube.drop_dims("event")
    return _result(cube, with_known_positions(stack), settings)


def _result(cube: xr.Dataset, stack: xr.Dataset, settings: Settings) -> xr.Dataset:
    dates = np.append(stack["time"].values.astype("M8[ns]"), np.datetime64("NaT"))
    step_date = da.map_blocks(
        partial(np.take, dates), cube["step_index"].data, meta=dates[:0, None]
    )
    pixel = cube["reference_pixel"].data.astype(np.int64)
    cube = cube.assign(
        step_date=(cube["step_index"].dims, step_date),
        turbulence=("time", np.sqrt(2 * cube["variogram_strength"].data).astype(np.float32)),
        turbulence_exponent=((), cube["variogram_exponent"].data.astype(np.float32)),
    )
    cube = cube.assign(_orbit_variables(cube, stack, settings))
    result = cube[[name for name in RESULT if name in cube]].assign_coords(
        stack["slc" if "slc" in stack else "series"].coords
    )
    for name in (*GEOMETRY, "spatial_ref"):
        if name in stack.data_vars:
            result[name] = stack[name].variable
    reference = {"reference_azimuth": ((), pixel[0]), "reference_range": ((), pixel[1])}
    result = result.assign(reference)
    result.attrs = {key: value for key, value in stack.attrs.items() if key not in reference} | {
        "method": _METHODS.get(settings.candidates.selector or "", "hiraps"),
        "settings": settings.model_dump_json(),
        "cubesar_version": __version__,
        "format_version": FORMAT_VERSION,
    }
    if not settings.search.min_coherence:
        result.attrs["false_alarm"] = settings.search.false_alarm_for(stack.sizes["time"])
    if settings.reference.azimuth is not None:
        wanted = settings.reference.azimuth, settings.reference.range
        result.attrs |= dict(zip(reference, wanted, strict=True))
    return describe(result)


def _orbit_variables(
    cube: xr.Dataset, stack: xr.Dataset, settings: Settings
) -> dict[str, xr.Variable]:
    """The reference date and the refinement of the baselines, where the settings ask for them."""
    variables = {}
    if settings.pairs.network == "single":
        index = reference_index(stack, cube["height_phase"].variable)
        variables["reference_time"] = xr.Variable((), date_at(stack, index))
    if settings.separation.ramps != "none" and has_baselines(stack):
        # An error of the baseline turns the look angle across the swath, as height does.
        slant_range, incidence = (
            stack[name].variable.mean() for name in ("slant_range", "incidence")
        )
        scale = float(stack.attrs["wavelength"]) * slant_range / np.cos(np.radians(incidence))
        correction = cube["ramp"].variable.isel(axis=1) * scale / (4 * np.pi)
        variables["baseline_correction"] = xr.Variable("time", correction.data.astype(np.float32))
    return variables


def _screen_at_reference(
    tile: Tile,
    *,
    screen: np.ndarray,
    delay: StratifiedDelay,
    reference_pixel: np.ndarray,
    reference_height: np.ndarray,
) -> _ScreenIfHere:
    here, pixel = np.zeros((len(screen), 1)), reference_pixel[:, None]
    if tile.inner("pixel").holds(pixel)[0]:
        here += interpolate_at(screen, tile.outer("node"), pixel)
        here += delay.phase(reference_height[None])
    return _ScreenIfHere(tile_screen=here[:, None])


def _measure(
    context: Context, year_fraction: float, tile: Tile, *, images: Images, around: _Surroundings
) -> tuple[BlockResult, _Usage]:
    slc = images.masked()
    strips = _search(context, tile, slc, around)
    return _block(context, year_fraction, tile, strips, around), _usage(slc, tile, around)


def _untied_tiles(stack: xr.Dataset, screens: xr.Dataset, settings: Settings) -> xr.Variable:
    """Each tile's `_Untied` as one object, because its variables have the first field's names."""
    cube = untied_screens(stack, screens, settings)
    cube = cube.assign({x: screens[x] for x in variable_names(Reference, Doubts) if x not in cube})
    return map_tiles(_box, with_pixels(cube, stack), {"node": (1, 1)})["tile_untied"].variable


def _box(tile: Tile, *, untied: _Untied) -> _BoxedUntied:
    return _BoxedUntied(tile_untied=boxed(untied if untied.cell_region.any() else None))


def _measure_clusters(
    context: Context,
    year_fraction: float,
    tile: Tile,
    *,
    images: Images,
    around: _Surroundings,
    tile_untied: np.ndarray,
) -> tuple[BlockResult, _Usage, _ReferenceMap]:
    """As `_measure`, and then each untied cluster against its own reference."""
    block, untied, references = tile.inner("pixel"), tile_untied.item(), [around.reference]
    if untied:
        around = replace(around, cell_cluster=untied.cell_region)
    result, usage = _measure(context, year_fraction, tile, images=images, around=around)
    if untied and untied.cell_measured.any():
        cell = tile.inner("cell").containing(block.pixels()).reshape(block.shape)
        jumps = flat(jumps_at(untied.cluster_jumps.item(), untied.around.cell_cluster))
        levelled = images.masked() * to_phasor(-jumps)[:, cell]
        strips = list(_search(context, tile, levelled, untied.around))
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
                doubts=doubts,
                cell_cluster=others,
            )
            inside = ~others.ravel()[cell]
            crossing = [strip for strip in strips if inside[strip.rows].any()]
            overlay(result, _block(context, year_fraction, tile, crossing, own), inside)
            usage.is_psc[inside] = own.is_psc[inside]
    pixels = np.transpose([x.reference_pixel for x in references])
    index = block.containing(pixels[:, block.holds(pixels)])
    marked = scatter(np.ones(index.size, bool), index, block, False)
    return result, usage, _ReferenceMap(is_reference=marked)


def _search(
    context: Context, tile: Tile, slc: np.ndarray, around: _Surroundings
) -> Iterable[Strip]:
    search = context.settings.search
    unwrapper = context.unwrapper(
        around.sensitivities,
        reach=1,
        nonlinear=search.follow_motion,
        persistent=search.follow_motion,
    )
    if search.min_coherence:
        unwrapper.set_threshold(search.min_coherence)
    return search_strips(slc, around.geometry, _field(context, around), tile.patches, unwrapper)


def _evidence_at_reference(
    context: Context, tile: Tile, *, inverted: InvertedSeries, reference_pixel: np.ndarray
) -> _EvidenceIfHere:
    found, lacks = evidence_at(inverted, reference_pixel, tile.inner("pixel"), context.days)
    return _EvidenceIfHere(tile_evidence=found[:, None, None], tile_lacks=lacks[:, None, None])


def _measure_series(
    context: Context,
    year_fraction: float,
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
    return _block(context, year_fraction, tile, [strip], around), usage


def _field(context: Context, around: _Surroundings) -> ExpectedPhase:
    """What pixels are tested against. As published, that is the screens alone."""
    field = around.field
    if context.settings.search.follow_motion:
        return field
    screen = around.atmosphere.screen
    return replace(field, field_phase=screen, node_influence=0 * field.node_influence)


def _block(
    context: Context,
    year_fraction: float,
    tile: Tile,
    strips: Iterable[Strip],
    around: _Surroundings,
) -> BlockResult:
    model = context.model(around.sensitivities)
    return measure_block(
        strips,
        around.atmosphere,
        around.reference,
        doubts=around.doubts,
        height=around.geometry.height,
        cell_cluster=around.cell_cluster,
        patches=tile.patches,
        analysis=SeriesAnalysis(model, around.date_variance, context.events, year_fraction),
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
