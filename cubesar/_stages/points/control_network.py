"""Unwrapping the control network: by district, and then joined."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout
from cubesar._blocks.mapping import Tile, boxed, map_districts, map_scene
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.variables import require
from cubesar._kernels.core.grids import flat, scatter
from cubesar._kernels.core.records import Record
from cubesar._kernels.network.arcs import jitter
from cubesar._kernels.network.clusters import unwrap_points
from cubesar._kernels.network.districts import District, join, summarise, weak_parts
from cubesar._stages.atmosphere.control_field import fit_control_field
from cubesar._stages.context import Context, Sensitivities
from cubesar._stages.points.temperature import without_dilation


class _Districts(Record):
    district_network: np.ndarray


class _Summaries(Record):
    district_summary: np.ndarray


class _Joined(Record):
    district_offsets: np.ndarray
    common_phase: np.ndarray
    arc_variance: np.ndarray
    cluster_jumps: np.ndarray


class _TiedCells(Record):
    cell_total: np.ndarray
    cell_cluster: np.ndarray
    cell_tie: np.ndarray
    cell_variance: np.ndarray
    cell_prior: np.ndarray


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
    context = Context.of(points, as_settings(settings))
    cube = unwrap_clusters(points, context, untied=False)
    return fit_control_field(cube.drop_vars("cluster_jumps"), context)


def unwrap_clusters(points: xr.Dataset, context: Context, untied: bool) -> xr.Dataset:
    """Add ``cell_total``: of the tied cluster, or also of the ``untied``, off by whole cycles."""
    halo = Layout.of(points).district_halo
    cube = map_districts(partial(_unwrap_district, context), points, {"cell": halo})
    cube = map_districts(_summarise, cube, {"district": (1, 1)})
    cube = map_districts(partial(_tie_district, untied), map_scene(_join, cube))
    cube = cube.drop_vars(["district_network", "district_summary", "district_offsets"])
    return without_dilation(cube, context)


def _unwrap_district(
    context: Context,
    tile: Tile,
    *,
    cell_phasor: np.ndarray,
    cell_pixel: np.ndarray,
    cell_noise: np.ndarray,
    sensitivities: Sensitivities,
    wanted_pixel: np.ndarray,
) -> _Districts:
    cells, settings = tile.outer("cell"), context.settings
    index = np.flatnonzero(np.isfinite(cell_noise))
    pixels, estimator = flat(cell_pixel)[:, index], context.estimator(sensitivities)
    flow = settings.network.unwrapping == "flow"
    by_date = flow and settings.pairs.network is None
    pairs = estimator.unwrapper.model.pair_network(settings.pairs.network or "short")
    network = unwrap_points(
        flat(cell_phasor).take(index, axis=1),
        jitter(cells.metres(pixels)),
        estimator,
        None if by_date else pairs,
        flow,
    )
    pixels = pixels[:, network.points]
    district = District(
        index=tile.index or (0, 0),
        network=network,
        cells=tile.layout.patch("cell").containing(pixels),
        own=tile.inner("cell").holds(pixels),
        distance=np.linalg.norm(cells.metres(pixels - wanted_pixel[:, None]), axis=1),
    )
    return _Districts(district_network=boxed(district))


def _summarise(tile: Tile, *, district_network: np.ndarray) -> _Summaries:
    own = district_network[tile.trim("district")].item()
    return _Summaries(district_summary=boxed(summarise(own, district_network.ravel().tolist())))


def _join(tile: Tile, *, district_summary: np.ndarray, wanted_pixel: np.ndarray) -> _Joined:
    found = join(district_summary.ravel().tolist(), not np.isnan(wanted_pixel).any())
    parts = np.empty(district_summary.shape, object)
    for index in np.ndindex(parts.shape):
        parts[index] = found.offset[index], found.label[index]
    return _Joined(
        district_offsets=parts,
        cluster_jumps=np.array(found.jump),
        common_phase=found.common,
        arc_variance=2 * found.variance,
    )


def _tie_district(
    untied: bool, tile: Tile, *, district_network: np.ndarray, district_offsets: np.ndarray
) -> _TiedCells:
    district, (offset, labels) = district_network.item(), district_offsets.item()
    network, cells = district.network, tile.inner("cell")
    row, column = np.divmod(district.cells, tile.layout.patch("cell").shape[1])
    index = (row - cells.start[0]) * cells.shape[1] + column - cells.start[1]
    label = labels[network.cluster]
    tied = district.own & ((label == 0) | untied)
    total = network.series + offset[:, network.cluster]
    return _TiedCells(
        cell_tie=weak_parts(district, tile.layout.patch("cell"), cells),
        cell_total=scatter(total[:, tied], index[tied], cells, np.nan),
        cell_cluster=scatter(label[district.own], index[district.own], cells, 0),
        cell_variance=scatter(network.variance[:, tied], index[tied], cells, np.nan),
        cell_prior=scatter(network.spread[:, tied], index[tied], cells, np.nan),
    )
