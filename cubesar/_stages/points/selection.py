"""Selecting stable pixels: first against their neighbours, then against the field."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout
from cubesar._blocks.mapping import Arrays, Tile, map_tiles
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.stack import as_stack, require_dates
from cubesar._cubes.variables import describe, require
from cubesar._kernels.selection.candidates import find_candidates, seed_members
from cubesar._kernels.selection.pooling import Members, pool
from cubesar._kernels.selection.seeds import find_seeds
from cubesar._stages.context import (
    FIELD_INPUTS,
    PIXEL_INPUTS,
    Context,
    height_phase,
    masked,
    with_pixels,
)
from cubesar._stages.points.reference import wanted_pixel

CARRIED = ("height_phase", "wanted_pixel")
SEEDS = ("seed_pixel", "seed_noise")
POINTS = (
    "is_psc",
    *(f"cell_{part}" for part in ("phasor", "pixel", "noise", "height")),
    *(f"node_{part}" for part in ("offset", "pixel", "noise", "height")),
    *(f"close_{part}" for part in ("semivariance", "lag", "noise", "count")),
    *(f"anchor_{part}" for part in ("offset", "pixel", "noise", "height", "merit")),
)
# A candidate speaks for its neighbourhood, so it must move nearly as that does.
_CANDIDATE_REACH = 0.25


def select_seeds(stack: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Find the most stable pixel of each cell, from short-span pairs between close pixels.

    Parameters
    ----------
    stack
        A stack. It needs no amplitude.
    settings
        Give every stage the same settings.

    Returns
    -------
    xarray.Dataset
        Lazy points, for `unwrap_network`. ``is_psc`` marks the seeds.
    """
    stack, settings = as_stack(stack), as_settings(settings)
    cube = start_cube(stack, settings)
    kernel = partial(_find_seeds, Context.of(stack, settings))
    inputs = (*PIXEL_INPUTS, "wanted_pixel")
    points = map_tiles(kernel, with_pixels(cube, stack), inputs, POINTS + SEEDS)
    return describe(points[[*CARRIED, *SEEDS, *POINTS]])


def select_candidates(
    stack: xr.Dataset, field: xr.Dataset, settings: SettingsLike = None
) -> xr.Dataset:
    """Test every pixel against the field of its neighbourhood, and pool those that pass.

    Parameters
    ----------
    stack
        The stack that the field came from.
    field
        The output of `krige_field`.
    settings
        Give every stage the same settings.

    Returns
    -------
    xarray.Dataset
        Lazy points, for `unwrap_network`. ``is_psc`` marks the candidates.
    """
    require(field, "field_phase", "krige_field")
    points = map_tiles(
        partial(_find_candidates, Context.of(field, as_settings(settings))),
        with_pixels(field, as_stack(stack)),
        (*PIXEL_INPUTS, *FIELD_INPUTS, *SEEDS, "blind_variance", "wanted_pixel"),
        POINTS,
        halo={"node": (1, 1)},
    )
    return points[[*CARRIED, *SEEDS, *POINTS]]


def start_cube(stack: xr.Dataset, settings: Settings) -> xr.Dataset:
    """What every later stage needs to know of the stack."""
    require_dates(stack, "This method")
    layout = Layout.plan(stack, settings)
    return xr.Dataset(
        {
            "height_phase": height_phase(stack),
            "wanted_pixel": wanted_pixel(stack, settings),
        },
        {"time": stack["time"].variable},
        {"wavelength": float(stack.attrs["wavelength"]), "layout": layout.dumps()},
    )


def _find_seeds(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    arrays, limit = masked(arrays), context.settings.search.max_dem_error
    index, noise = find_seeds(arrays["slc"], tile.layout.cell, context.model(arrays), limit)
    return pool_seeds(arrays, tile, index, noise)


def pool_seeds(arrays: Arrays, tile: Tile, index: np.ndarray, noise: np.ndarray) -> Arrays:
    """The points of a tile whose seeds are at ``index``."""
    points = pool_tile(seed_members(arrays, tile.inner("pixel"), index, noise), tile)
    return points | {"seed_pixel": points["anchor_pixel"], "seed_noise": points["anchor_noise"]}


def _find_candidates(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    unwrapper = context.unwrapper(arrays, _CANDIDATE_REACH, nonlinear=False, lasting=True)
    patches = tile.inner("pixel"), tile.outer("node"), tile.inner("cell")
    return pool_tile(find_candidates(masked(arrays), *patches, unwrapper), tile)


def pool_tile(members: Members, tile: Tile) -> Arrays:
    """The members of a tile, by node and by cell."""
    return pool(members, tile.inner("pixel"), tile.inner("node"), tile.inner("cell"))
