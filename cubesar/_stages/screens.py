"""Separating the kriged field into atmospheric screens and motion."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.variables import require
from cubesar._kernels.grids import flat, interpolate
from cubesar._kernels.motion import MotionBasis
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
    coarse = map_scene(
        partial(_separate_cells, context), field, _CONTROL, (*_COARSE, "date_variance")
    )
    return map_tiles(
        partial(_separate_nodes, context),
        coarse,
        (*_COARSE, "control_phase", "field_phase", "height_phase"),
        ["screen"],
        halo={"cell": (1, 1)},
    )


def _separate_cells(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    model, separation = context.model(arrays), context.settings.separation
    phase = arrays["control_phase"]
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
    return {
        "control_screen": screen,
        "control_steps": steps,
        "fine_variance": variances[0],
        "date_variance": variances.sum(axis=0),
    }


def _separate_nodes(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    """Add what the nodes hold beyond the cells, separated one node at a time."""
    model, separation = context.model(arrays), context.settings.separation
    cells, nodes = tile.outer("cell"), tile.inner("node")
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
    return {"screen": coarse + fine.reshape(coarse.shape)}
