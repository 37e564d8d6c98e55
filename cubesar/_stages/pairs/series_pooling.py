"""Handing series that are unwrapped already to the stages that make screens."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.mapping import Arrays, Tile, map_tiles
from cubesar._cubes.settings import Settings
from cubesar._kernels.selection.pooling import Groups
from cubesar._kernels.selection.unwrapped_series import series_members
from cubesar._stages.atmosphere.control_field import fit_control_field
from cubesar._stages.context import Context, with_pixels
from cubesar._stages.points.selection import CARRIED, POINTS, pool_tile, start_cube


def pool_series(series: xr.Dataset, settings: Settings) -> xr.Dataset:
    """What `unwrap_network` gives, from the output of `invert_pairs`."""
    context = Context.of(series, settings)
    cube = with_pixels(start_cube(series, settings), series).assign(
        series_noise=series["series_noise"].variable
    )
    inputs, outputs = ("series", "series_noise", "height", *CARRIED), (*POINTS, "cell_total")
    points = map_tiles(partial(_pool_series, context), cube, inputs, outputs)[[*CARRIED, *outputs]]
    points["cell_cluster"] = xr.zeros_like(points["cell_noise"], np.int32)
    return fit_control_field(points, context)


def _pool_series(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    members = series_members(arrays, tile.inner("pixel"), context.model(arrays))
    cell = Groups(members.pixels, members.noise, tile.inner("cell"))
    return pool_tile(members, tile) | {
        "cell_total": cell.place(cell.mean(members.linear + members.smooth))
    }
