"""Handing series that are unwrapped already to the stages that make screens."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._cubes.settings import Settings
from cubesar._errors import CubesarError
from cubesar._kernels.arcs import build_arcs, untie
from cubesar._kernels.grids import flat
from cubesar._kernels.pooling import Groups
from cubesar._kernels.unwrapped import series_members
from cubesar._stages.context import Context, with_pixels
from cubesar._stages.mapping import Arrays, Tile, map_scene, map_tiles
from cubesar._stages.network import FIELD_OUTPUTS, POINT_INPUTS, fit_control_field
from cubesar._stages.selection import CARRIED, POINTS, pool_tile, start_cube


def pool_series(series: xr.Dataset, settings: Settings) -> xr.Dataset:
    """What `unwrap_network` gives, from the output of `invert_pairs`."""
    context = Context.of(series, settings)
    cube = with_pixels(start_cube(series, settings), series).assign(
        series_noise=series["series_noise"].variable
    )
    inputs, outputs = ("series", "series_noise", "height", *CARRIED), (*POINTS, "cell_total")
    points = map_tiles(partial(_pool_series, context), cube, inputs, outputs)[[*CARRIED, *outputs]]
    outputs = (*FIELD_OUTPUTS, "common_phase", "cell_cluster")
    return map_scene(
        partial(_control_series, context), points, (*POINT_INPUTS, "cell_total"), outputs
    )


def _pool_series(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    members = series_members(arrays, tile.inner("pixel"), context.model(arrays))
    cell = Groups(members.pixels, members.noise, tile.inner("cell"))
    return pool_tile(members, tile) | {
        "cell_total": cell.place(cell.mean(members.linear + members.smooth))
    }


def _control_series(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    index = np.flatnonzero(np.isfinite(arrays["cell_noise"]))
    if index.size < 3:
        raise CubesarError(
            "Next to no pixel is coherent enough for SBAS. Raise sbas.resolution, lower "
            "sbas.min_coherence, or use the method hiraps for point scatterers."
        )
    total = flat(arrays["cell_total"])[:, index]
    common = total.mean(axis=1)
    arcs = build_arcs(untie(tile.inner("cell").metres(flat(arrays["cell_pixel"])[:, index])), 8)
    field = fit_control_field(context, arrays, tile, index, total - common[:, None], arcs)
    return field | {"common_phase": common, "cell_cluster": np.zeros(arrays["cell_noise"].shape)}
