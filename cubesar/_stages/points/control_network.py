"""Unwrapping the control network: by district, and then joined."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout
from cubesar._blocks.mapping import Arrays, Tile, boxed, map_districts, map_scene
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.variables import require
from cubesar._kernels.core.grids import flat, scatter
from cubesar._kernels.core.phase import pair_network
from cubesar._kernels.network.arcs import untie
from cubesar._kernels.network.clusters import unwrap_points
from cubesar._kernels.network.districts import District, join, outline
from cubesar._stages.atmosphere.control_field import fit_control_field
from cubesar._stages.context import Context

_INPUTS = ("cell_phasor", "cell_pixel", "cell_noise", "height_phase", "wanted_pixel")
_CELLS = tuple(f"cell_{part}" for part in ("total", "cluster", "variance", "prior"))
_NETWORK, _OUTLINE = ["district_network"], ["district_outline"]


def unwrap_network(points: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Unwrap the point of each cell into a series per date.

    Arcs between the points are searched for DEM error and velocity. Those that are incoherent or
    fail to close their loops are dropped. Only the reference's cluster is unwrapped.

    Parameters
    ----------
    points
        The output of `select_seeds` or `select_candidates`.
    settings
        Give every stage the same settings.

    Returns
    -------
    xarray.Dataset
        The points, lazily, with ``cell_series`` in radians, and each date's
        ``variogram_strength``: its semivariance at 1 km, in rad².
    """
    require(points, "cell_phasor", "select_seeds")
    context, halo = Context.of(points, as_settings(settings)), Layout.of(points).district_halo
    cube = map_districts(
        partial(_unwrap_district, context), points, _INPUTS, _NETWORK, {"cell": halo}
    )
    cube = map_districts(_outline, cube, _NETWORK, _OUTLINE, {"district": (1, 1)})
    cube = map_scene(
        _join, cube, [*_OUTLINE, "wanted_pixel"], ["joint", "common_phase", "arc_variance"]
    )
    cube = map_districts(_tie_district, cube, [*_NETWORK, "joint"], _CELLS)
    return fit_control_field(cube.drop_vars([*_NETWORK, *_OUTLINE, "joint"]), context)


def _unwrap_district(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    cells, settings = tile.outer("cell"), context.settings
    index = np.flatnonzero(np.isfinite(arrays["cell_noise"]))
    pixels = flat(arrays["cell_pixel"])[:, index]
    flow = settings.network.unwrapping == "flow"
    by_date = flow and settings.pairs.network is None
    network = unwrap_points(
        flat(arrays["cell_phasor"]).take(index, axis=1),
        untie(cells.metres(pixels)),
        context.estimator(arrays),
        None if by_date else pair_network(context.model(arrays), settings.pairs.network or "short"),
        flow,
    )
    pixels = pixels[:, network.points]
    district = District(
        tile.index or (0, 0),
        network,
        tile.layout.patch("cell").containing(pixels),
        tile.inner("cell").holds(pixels),
        np.linalg.norm(cells.metres(pixels - arrays["wanted_pixel"][:, None]), axis=1),
    )
    return {"district_network": boxed(district)}


def _outline(arrays: Arrays, tile: Tile) -> Arrays:
    around = arrays["district_network"]
    own = around[tile.trim("district")].item()
    return {"district_outline": boxed(outline(own, around.ravel().tolist()))}


def _join(arrays: Arrays, tile: Tile) -> Arrays:
    outlines = arrays["district_outline"]
    joint = join(outlines.ravel().tolist(), not np.isnan(arrays["wanted_pixel"]).any())
    parts = np.empty(outlines.shape, object)
    for index in np.ndindex(parts.shape):
        parts[index] = joint.offset[index], joint.label[index]
    return {"joint": parts, "common_phase": joint.common, "arc_variance": 2 * joint.variance}


def _tie_district(arrays: Arrays, tile: Tile) -> Arrays:
    district, (offset, labels) = arrays["district_network"].item(), arrays["joint"].item()
    network, cells = district.network, tile.inner("cell")
    row, column = np.divmod(district.cells, tile.layout.patch("cell").shape[1])
    index = (row - cells.start[0]) * cells.shape[1] + column - cells.start[1]
    label = labels[network.cluster]
    tied = district.own & (label == 0)
    total = network.series + offset[:, network.cluster]
    return {
        "cell_total": scatter(total[:, tied], index[tied], cells, np.nan),
        "cell_cluster": scatter(label[district.own], index[district.own], cells, 0),
        "cell_variance": scatter(network.variance[:, tied], index[tied], cells, np.nan),
        "cell_prior": scatter(network.spread[:, tied], index[tied], cells, np.nan),
    }
