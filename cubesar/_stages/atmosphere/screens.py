"""Separating the kriged field into atmospheric screens and motion."""

from functools import partial
from math import ceil

import numpy as np
import xarray as xr

from cubesar._blocks.layout import HALO_CELLS, Layout, node_average
from cubesar._blocks.mapping import Arrays, Tile, map_districts, map_scene, map_tiles
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.variables import require
from cubesar._kernels.atmosphere.ramps import fit_ramps
from cubesar._kernels.atmosphere.separation import (
    STEP_FALSE_ALARM,
    Clues,
    separate_band,
    separate_scales,
    triangular_atmosphere,
)
from cubesar._kernels.core.grids import Patch, block_means, flat, interpolate, moving_average
from cubesar._kernels.deformation.motion import MotionBasis
from cubesar._kernels.deformation.steps import StepTest
from cubesar._stages.context import Context

_CONTROL = ("control_phase", "control_velocity", "control_dem_error", "cell_series", "height_phase")
_COARSE = ("control_screen", "control_steps", "fine_variance")
_WIDE = tuple(f"group_{part}" for part in ("phase", "screen", "steps", "variance"))
_LEAST_POINTS = 3


def separate_screens(field: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Take the atmosphere out of the field, and leave the motion that the data support.

    Parameters
    ----------
    field
        The output of `krige_field`.
    settings
        Give every stage the same settings.

    Returns
    -------
    xarray.Dataset
        The field, lazily, with the ``screen`` of each date on the nodes, in radians.
    """
    require(field, "field_phase", "krige_field")
    context = Context.of(field, as_settings(settings))
    layout = Layout.of(field)
    if layout.patch("district").size == 1:
        outputs = (*_COARSE, "date_variance", "ramp")
        coarse = map_scene(
            partial(_separate_cells, context), field, (*_CONTROL, "cell_pixel"), outputs
        )
    else:
        coarse = _by_district(field, context)
    reach = node_average(context.settings, layout.cell, layout.spacing) / 2
    down, across = (ceil(reach / (n * m)) for n, m in zip(layout.node, layout.spacing, strict=True))
    return map_tiles(
        partial(_separate_nodes, context),
        coarse,
        (*_COARSE, "control_phase", "field_phase", "height_phase", "ramp"),
        ["screen"],
        halo={"node": (down, across), "cell": (HALO_CELLS, HALO_CELLS)},
    )


def _by_district(field: xr.Dataset, context: Context) -> xr.Dataset:
    """The means of groups of cells are separated in one task, and what they leave by district."""
    cube = map_districts(partial(_group_means, context), field, _CONTROL, ["group_phase"])
    inputs = ("group_phase", "group_series", "group_pixel", "height_phase")
    cube = map_scene(partial(_separate_groups, context), cube, inputs, (*_WIDE[1:], "ramp"))
    cube = map_districts(
        partial(_separate_district, context),
        cube,
        _CONTROL,
        ("control_screen", "control_steps", "district_variance"),
        {"cell": Layout.of(field).district_halo},
        whole=_WIDE,
    )
    cube = map_scene(
        _mean_variances, cube, ["district_variance"], ["fine_variance", "date_variance"]
    )
    return cube.drop_vars([*_WIDE, "district_variance"])


def _separate_cells(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    cells, series = tile.inner("cell"), arrays["cell_series"]
    ramp = _ramps(context, arrays, series, arrays["cell_pixel"], cells)
    phase = _control_phase(context, arrays) - _planes(ramp, cells, tile)
    screen, steps, variances = _separate(context, arrays, phase, series)
    return {
        "ramp": ramp,
        "control_screen": _averaged(context, screen, tile),
        "control_steps": steps,
        "fine_variance": variances[0],
        "date_variance": variances.sum(axis=0),
    }


def _group_means(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    phase = _control_phase(context, arrays)
    return {"group_phase": block_means(phase, tile.inner("cell"), tile.inner("group"))}


def _separate_groups(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    groups, series = tile.inner("group"), arrays["group_series"]
    ramp = _ramps(context, arrays, series, arrays["group_pixel"], groups)
    phase = arrays["group_phase"] - _planes(ramp, groups, tile)
    screen, steps, variances = _separate(context, arrays, phase, series)
    parts = screen, steps, variances.sum(axis=0)
    return dict(zip(_WIDE[1:], parts, strict=True)) | {"ramp": ramp}


def _separate_district(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    cells, groups, series = tile.outer("cell"), tile.layout.patch("group"), arrays["cell_series"]
    rest = _control_phase(context, arrays) - interpolate(arrays["group_phase"], groups, cells)
    screen = interpolate(arrays["group_screen"], groups, cells)
    steps = flat(arrays["group_steps"])[:, groups.containing(cells.pixels())].reshape(rest.shape)
    variance = np.full((2, len(rest)), np.nan)
    # With next to no points, the field is only an interpolation of the groups.
    if np.isfinite(series[0]).sum() >= _LEAST_POINTS:
        widest = tile.layout.group[0] / tile.layout.cell[0]
        fine, own_steps, variances = _separate(context, arrays, rest, series, widest)
        screen, steps = screen + fine, steps | own_steps
        variance = np.array([variances[0], variances.sum(axis=0) + arrays["group_variance"]])
    inner = (slice(None), *tile.trim("cell"))
    return {
        "control_screen": _averaged(context, screen, tile)[inner],
        "control_steps": steps[inner],
        "district_variance": variance[..., None, None],
    }


def _mean_variances(arrays: Arrays, tile: Tile) -> Arrays:
    variances = flat(arrays["district_variance"])
    fine, total = variances[..., np.isfinite(variances[0, 0])].mean(axis=-1)
    return {"fine_variance": fine, "date_variance": total}


def _control_phase(context: Context, arrays: Arrays) -> np.ndarray:
    """The control field; for the learned separation, with its velocity and DEM error."""
    phase = arrays["control_phase"]
    if context.settings.separation.model == "triangular":
        return phase
    linear = flat(np.array([arrays["control_velocity"], arrays["control_dem_error"]]))
    return phase + context.model(arrays).predict(linear).reshape(phase.shape)


def _ramps(
    context: Context, arrays: Arrays, series: np.ndarray, pixels: np.ndarray, patch: Patch
) -> np.ndarray:
    kind, model = context.settings.separation.ramps, context.model(arrays)
    if kind == "none":
        return np.zeros((model.days.size, 2))
    tied = np.isfinite(series[0])
    ramp = fit_ramps(series[:, tied], patch.metres(pixels[:, tied]), model)
    return model.split(ramp)[1] if kind == "detrended" else ramp


def _separate(
    context: Context, arrays: Arrays, phase: np.ndarray, series: np.ndarray, widest: float = np.inf
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The atmosphere, the steps, and the variance of each band."""
    model, separation = context.model(arrays), context.settings.separation
    if separation.model == "learned":
        return separate_scales(phase, series, model, context.events, widest)
    screen = triangular_atmosphere(flat(phase), model, separation.filter_length)
    return screen.reshape(phase.shape), np.zeros(phase.shape, bool), np.ones((1, len(phase)))


def _averaged(context: Context, screen: np.ndarray, tile: Tile) -> np.ndarray:
    if not _averages_cells(context, tile):
        return screen
    return moving_average(screen, tile.outer("cell"), context.settings.screens.average or 0)


def _separate_nodes(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    """Add what the nodes hold beyond the cells, separated one node at a time."""
    model, separation = context.model(arrays), context.settings.separation
    cells, nodes = tile.outer("cell"), tile.outer("node")
    detail = flat(arrays["field_phase"] - interpolate(arrays["control_phase"], cells, nodes))
    if separation.model == "triangular":
        fine = triangular_atmosphere(detail, model, separation.filter_length)
    else:
        test = StepTest(
            MotionBasis(model, arrays["fine_variance"], context.events), STEP_FALSE_ALARM
        )
        hints = flat(arrays["control_steps"])[:, cells.containing(nodes.pixels())]
        fine = separate_band(detail, test, Clues(hints))[0]
    coarse = interpolate(arrays["control_screen"], cells, nodes)
    screen = coarse if _averages_cells(context, tile) else coarse + fine.reshape(coarse.shape)
    if width := node_average(context.settings, tile.layout.cell, tile.layout.spacing):
        screen = moving_average(screen, nodes, width)
    return {"screen": (screen + _planes(arrays["ramp"], nodes, tile))[:, *tile.trim("node")]}


def _averages_cells(context: Context, tile: Tile) -> bool:
    """Whether the screens are averaged so widely that the nodes add nothing."""
    on_nodes = node_average(context.settings, tile.layout.cell, tile.layout.spacing)
    return bool(context.settings.screens.average) and not on_nodes


def _planes(ramp: np.ndarray, patch: Patch, tile: Tile) -> np.ndarray:
    y, x = patch.metres(patch.pixels() - np.divide(tile.layout.shape, 2)[:, None]).T
    return (ramp[:, :1] * y + ramp[:, 1:] * x).astype(np.float32).reshape(-1, *patch.shape)
