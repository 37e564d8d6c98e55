"""The final search of every pixel, and the result cube."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.mapping import Arrays, Tile, map_scene, map_tiles
from cubesar._cubes.ground import GEOMETRY, with_known_positions
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.stack import as_stack
from cubesar._cubes.variables import RESULT, describe, require
from cubesar._kernels.atmosphere.cross_validation import data_counts, self_check
from cubesar._kernels.core.grids import interpolate_at
from cubesar._kernels.core.phase import DAYS_PER_YEAR
from cubesar._kernels.deformation.point_results import measure_block
from cubesar._kernels.deformation.time_series import SeriesAnalysis
from cubesar._kernels.selection.pixel_search import search_strips, stratified_phase
from cubesar._kernels.selection.unwrapped_series import series_strips
from cubesar._stages.context import (
    FIELD_INPUTS,
    PIXEL_INPUTS,
    Context,
    has_baselines,
    masked,
    with_pixels,
)
from cubesar._stages.pairs.interferograms import date_at, reference_index
from cubesar._stages.points.reference import choose_reference
from cubesar._version import FORMAT_VERSION, __version__

_INPUTS = (
    *PIXEL_INPUTS,
    *FIELD_INPUTS,
    *(f"reference_{part}" for part in ("pixel", "series", "screen", "noise")),
    "screen",
    "field_variance",
    "date_variance",
    "is_psc",
    "cell_series",
    "cell_cluster",
    "control_steps",
)
_AT_REFERENCE = ("screen", "reference_pixel", "reference_height", "stratification", "mean_height")
_METHODS = {"dispersion": "ps", "point_target": "ipta"}
_CHECK = ("scatter_before", "scatter_after", "is_bad_date")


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


def measure(stack: xr.Dataset, screens: xr.Dataset, settings: Settings) -> xr.Dataset:
    """As `measure_points`; an unwrapped ``series`` in place of ``slc`` needs no search."""
    context = Context.of(screens, settings)
    cube = screens if "reference_pixel" in screens else choose_reference(screens, settings)
    cube = map_tiles(_screen_at_reference, cube, _AT_REFERENCE, ["tile_screen"], {"node": (1, 1)})
    cube["reference_screen"] = cube["tile_screen"].sum(["tile_row", "tile_column"])
    outputs = [name for name, spec in RESULT.items() if spec.level and name != "step_date"]
    if context.events.size:
        cube = cube.assign_coords(event=np.array(sorted(settings.separation.events), "M8[ns]"))
    else:
        outputs.remove("event_size")
    first = stack["time"].values[0]
    year_fraction = (first - first.astype("M8[Y]")) / np.timedelta64(1, "D") / DAYS_PER_YEAR
    cube = map_tiles(
        partial(_measure, context, float(year_fraction)),
        with_pixels(cube, stack),
        _INPUTS if "slc" in stack else ("series", *_INPUTS[1:]),
        (*outputs, "step_index", "check_sums", "data_counts"),
        halo={"node": (1, 1)},
    )
    cube = map_scene(_self_check, cube, ["check_sums", "data_counts"], (*_CHECK, "coverage"))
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


def _screen_at_reference(arrays: Arrays, tile: Tile) -> Arrays:
    block, pixel = tile.inner("pixel"), arrays["reference_pixel"]
    screen = np.zeros((len(arrays["screen"]), 1))
    if ((pixel >= block.start) & (pixel - block.start < block.shape)).all():
        screen += interpolate_at(arrays["screen"], tile.outer("node"), pixel[:, None])
        screen += stratified_phase(arrays, arrays["reference_height"][None])
    return {"tile_screen": screen[:, None]}


def _measure(context: Context, year_fraction: float, arrays: Arrays, tile: Tile) -> Arrays:
    search = context.settings.search
    unwrapper = context.unwrapper(arrays, 1.0, search.follow_motion, search.follow_motion)
    if search.min_coherence:
        unwrapper.demand(search.min_coherence)
    if not search.follow_motion:
        arrays = arrays | {"field_phase": arrays["screen"], "own_pull": 0 * arrays["own_pull"]}
    limit = context.settings.search.max_dem_error
    analysis = SeriesAnalysis(
        unwrapper.model, arrays["date_variance"], context.events, limit, year_fraction
    )
    patches = tile.inner("pixel"), tile.outer("node"), tile.inner("cell")
    if "series" in arrays:
        images, strips = arrays["series"], series_strips(arrays, *patches[:2], unwrapper.model)
    else:
        usable = masked(arrays)
        images, strips = usable["slc"], search_strips(usable, *patches[:2], unwrapper)
    return measure_block(arrays, *patches, strips, analysis) | {"data_counts": data_counts(images)}


def _self_check(arrays: Arrays, tile: Tile) -> Arrays:
    own, usable = arrays["data_counts"].sum(axis=(2, 3))
    check = dict(zip(_CHECK, self_check(arrays["check_sums"].sum(axis=(2, 3))), strict=True))
    return check | {"coverage": own / usable.clip(1)}
