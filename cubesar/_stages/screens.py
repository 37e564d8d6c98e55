"""Separating the kriged field into atmospheric screens and motion."""

from functools import partial
from math import ceil

import numpy as np
import xarray as xr

from cubesar._cubes.layout import HALO_CELLS, Layout, node_average
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.variables import require
from cubesar._kernels.grids import Patch, flat, interpolate, moving_average
from cubesar._kernels.motion import MotionBasis
from cubesar._kernels.ramps import fit_ramps
from cubesar._kernels.separation import (
    STEP_FALSE_ALARM,
    Clues,
    separate_band,
    separate_scales,
    triangular_atmosphere,
)
from cubesar._kernels.steps import StepTest
from cubesar._stages.context import Context
from cubesar._stages.mapping import Arrays, Tile, map_scene, map_tiles

_CONTROL = ("control_phase", "control_velocity", "control_dem_error", "cell_series", "height_phase")
_COARSE = ("control_screen", "control_steps", "fine_variance")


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
    outputs = (*_COARSE, "date_variance", "ramp")
    coarse = map_scene(partial(_separate_cells, context), field, (*_CONTROL, "cell_pixel"), outputs)
    layout = Layout.of(field)
    reach = node_average(context.settings, layout.cell, layout.spacing) / 2
    down, across = (ceil(reach / (n * m)) for n, m in zip(layout.node, layout.spacing, strict=True))
    return map_tiles(
        partial(_separate_nodes, context),
        coarse,
        (*_COARSE, "control_phase", "field_phase", "height_phase", "ramp"),
        ["screen"],
        halo={"node": (down, across), "cell": (HALO_CELLS, HALO_CELLS)},
    )


def _separate_cells(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    model, separation = context.model(arrays), context.settings.separation
    cells, ramp = tile.inner("cell"), np.zeros((model.days.size, 2))
    if separation.ramps != "none":
        tied = np.isfinite(arrays["cell_series"][0])
        positions = cells.metres(arrays["cell_pixel"][:, tied])
        ramp = fit_ramps(arrays["cell_series"][:, tied], positions, model)
    if separation.ramps == "detrended":
        ramp = model.split(ramp)[1]
    phase = arrays["control_phase"] - _planes(ramp, cells, tile)
    if separation.model == "triangular":
        screen = triangular_atmosphere(flat(phase), model, separation.filter_length)
        screen, steps = screen.reshape(phase.shape), np.zeros(phase.shape, bool)
        variances = np.ones((1, len(phase)))
    else:
        linear = flat(np.array([arrays["control_velocity"], arrays["control_dem_error"]]))
        total = phase + model.predict(linear).reshape(phase.shape)
        screen, steps, variances = separate_scales(
            total, arrays["cell_series"], model, context.events
        )
    if _averages_cells(context, tile):
        screen = moving_average(screen, cells, context.settings.screens.average or 0)
    return {
        "ramp": ramp,
        "control_screen": screen,
        "control_steps": steps,
        "fine_variance": variances[0],
        "date_variance": variances.sum(axis=0),
    }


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
