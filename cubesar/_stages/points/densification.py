"""Densification: tying the selected pixels to the first-order network."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.layout import HALO_CELLS
from cubesar._blocks.mapping import Halo, Tile, map_tiles
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.stack import as_stack
from cubesar._cubes.variables import require
from cubesar._kernels.core.grids import interpolate_at
from cubesar._kernels.scatterers.copies import is_copy
from cubesar._kernels.selection.candidates import Seeds, with_unconfirmed_seeds
from cubesar._kernels.selection.pixel_search import Images
from cubesar._kernels.selection.pooling import Ground, PooledPoints
from cubesar._kernels.selection.second_order import FirstOrderNetwork, densify
from cubesar._stages.context import Context, Sensitivities, with_pixels
from cubesar._stages.points.selection import only_points, pool_tile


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
    task = partial(_densify, Context.of(network, as_settings(settings)))
    cube = with_pixels(network, as_stack(stack))
    halo: Halo = {"cell": (HALO_CELLS, HALO_CELLS), "node": (1, 1)}
    return only_points(map_tiles(task, cube, halo), "selected_noise")


def _densify(
    context: Context,
    tile: Tile,
    *,
    images: Images,
    height: np.ndarray,
    selected_noise: np.ndarray,
    leak_share: np.ndarray,
    network: FirstOrderNetwork,
    arc_variance: np.ndarray,
    seeds: Seeds,
    guide_phase: np.ndarray,
    sensitivities: Sensitivities,
    wanted_pixel: np.ndarray,
) -> PooledPoints:
    guide = partial(interpolate_at, guide_phase, tile.outer("node"))
    slc, ground = images.masked(), Ground(tile.inner("pixel"), height, wanted_pixel, guide)
    found = densify(
        slc,
        np.isfinite(selected_noise) & ~is_copy(leak_share, np.exp(-selected_noise / 2), 1),
        ground,
        network=network,
        cells=tile.outer("cell"),
        estimator=context.estimator(sensitivities, arc_variance),
    )
    inner = (..., *tile.trim("cell"))
    own = Seeds(seed_pixel=seeds.seed_pixel[inner], seed_noise=seeds.seed_noise[inner])
    found = with_unconfirmed_seeds(found, slc, ground, own, tile.inner("cell"))
    return pool_tile(found, tile, guide)
