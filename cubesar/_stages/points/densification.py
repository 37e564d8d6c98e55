"""Tying the selected pixels to the first-order network."""

from functools import partial

import xarray as xr

from cubesar._blocks.layout import HALO_CELLS
from cubesar._blocks.mapping import Arrays, Tile, map_tiles
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.stack import as_stack
from cubesar._cubes.variables import require
from cubesar._kernels.selection.second_order import tie_members
from cubesar._stages.context import Context, masked, with_pixels
from cubesar._stages.points.selection import CARRIED, POINTS, SEEDS, pool_tile

_INPUTS = (
    *("slc", "mask", "height", "selected_noise", *CARRIED, *SEEDS),
    *(f"cell_{part}" for part in ("phasor", "pixel", "height", "series", "variance", "prior")),
    *("arc_variance", "common_phase", "stratification", "mean_height"),
)


def tie_points(stack: xr.Dataset, network: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Unwrap each selected pixel from three points of the network, and pool those that agree.

    Parameters
    ----------
    stack
        The stack that the network came from.
    network
        The output of `unwrap_network`, for points from `select_points` or from this stage.
    settings
        Give every stage the same settings.

    Returns
    -------
    xarray.Dataset
        Lazy points, for `unwrap_network`. ``is_psc`` marks those of first and second order.
    """
    require(network, "selected_noise", "select_points")
    require(network, "cell_series", "unwrap_network")
    kernel = partial(_tie_points, Context.of(network, as_settings(settings)))
    cube = with_pixels(network, as_stack(stack))
    points = map_tiles(kernel, cube, _INPUTS, POINTS, {"cell": (HALO_CELLS, HALO_CELLS)})
    return points[[*CARRIED, *SEEDS, *POINTS, "selected_noise"]]


def _tie_points(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    arrays = masked(arrays) | {name: arrays[name][..., *tile.trim("cell")] for name in SEEDS}
    patches = tile.inner("pixel"), tile.outer("cell"), tile.inner("cell")
    return pool_tile(tie_members(arrays, *patches, context.estimator(arrays)), tile)
