"""Handing series that are unwrapped already to the stages that make screens."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.layout import HALO_CELLS, Layout
from cubesar._blocks.mapping import Tile, map_tiles
from cubesar._cubes.settings import Settings
from cubesar._kernels.core.records import Record, variable_names
from cubesar._kernels.pairs.local_motion import REACH_PIXELS, local_change
from cubesar._kernels.selection.pooling import Ground, PooledPoints, Pooling
from cubesar._kernels.selection.unwrapped_series import completed, series_scatterers
from cubesar._stages.atmosphere.control_field import fit_control_field
from cubesar._stages.context import Context, Sensitivities, with_pixels
from cubesar._stages.points.guide import without_guide
from cubesar._stages.points.selection import only_points, pool_tile, start_cube

# Pixels with less of a node's weight than this do not shift it by a radian.
_SOME = 0.1


class _Totals(Record):
    cell_total: np.ndarray
    node_is_assumed: np.ndarray


def pool_series(series: xr.Dataset, settings: Settings) -> xr.Dataset:
    """What `unwrap_network` gives, from the output of `invert_pairs`."""
    context = Context.of(series, settings)
    cube = with_pixels(start_cube(series, settings), series)
    cube = cube.assign({name: series[name].variable for name in ("series_noise", "series_subset")})
    reach = min(REACH_PIXELS, (HALO_CELLS - 1) * min(Layout.of(cube).cell))
    points = map_tiles(partial(_pool_series, context), cube, {"pixel": (reach, reach)})
    points = only_points(points, *variable_names(_Totals))
    points["cell_cluster"] = xr.zeros_like(points["cell_noise"], np.int32)
    points["cell_tie"] = points["cell_cluster"]
    points["cell_dilation"] = xr.zeros_like(points["cell_total"])
    return fit_control_field(without_guide(points), context)


def _pool_series(
    context: Context,
    tile: Tile,
    *,
    series: np.ndarray,
    series_subset: np.ndarray,
    series_noise: np.ndarray,
    height: np.ndarray,
    sensitivities: Sensitivities,
    wanted_pixel: np.ndarray,
) -> tuple[PooledPoints, _Totals]:
    model, inner = context.model(sensitivities), (..., *tile.trim("pixel"))
    series = completed(series, series_subset, model)
    if context.settings.separation.model == "learned":
        series -= local_change(series, model, tile.halo["pixel"][0])
    ground = Ground(tile.inner("pixel"), height[inner], wanted_pixel)
    points = series_scatterers(
        series[inner], series_subset[inner], series_noise[inner], ground, model
    )
    cell = Pooling(points.pixels, points.noise, tile.inner("cell"))
    node = Pooling(points.pixels, points.noise, tile.inner("node"))
    totals = _Totals(
        cell_total=cell.place(cell.mean(points.linear + points.smooth)),
        node_is_assumed=node.place(node.mean(1 - points.phasor.real) > _SOME, False),
    )
    return pool_tile(points, tile), totals
