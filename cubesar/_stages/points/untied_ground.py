"""Screens and references for the clusters that could not be tied.

They come from a second field, which holds every cluster. The unknown cycles between clusters would
bend the variogram and the screens of the tied ground, so that keeps the field that it has.
"""

import numpy as np
import xarray as xr
from scipy.ndimage import value_indices

from cubesar._blocks.layout import HALO_CELLS
from cubesar._blocks.mapping import Tile, boxed, map_districts, map_scene, map_tiles
from cubesar._cubes.settings import Settings
from cubesar._kernels.core.grids import flat, interpolate_at
from cubesar._kernels.core.records import Record
from cubesar._kernels.deformation.point_results import Reference
from cubesar._kernels.network.regions import jumps_at, main_pieces, spread_labels
from cubesar._kernels.selection.pooling import Anchors
from cubesar._stages.atmosphere.control_field import fit_control_field
from cubesar._stages.atmosphere.node_field import krige_field
from cubesar._stages.atmosphere.screens import separate_screens
from cubesar._stages.context import Context
from cubesar._stages.points.control_network import unwrap_clusters
from cubesar._stages.points.densification import tie_points
from cubesar._stages.points.reference import (
    AnchorMotion,
    AnchorSeries,
    quietest_anchor,
    with_anchor_motion,
)
from cubesar._stages.points.selection import only_points, select_candidates
from cubesar._stages.points.verification import check_continuity


class _Spread(Record):
    cell_cluster: np.ndarray


class _Levelled(Record):
    cell_total: np.ndarray


class _Chosen(Record):
    cell_measured: np.ndarray
    cell_reference: np.ndarray


class _ReferencesHere(Record):
    tile_references: np.ndarray


class _References(Record):
    cluster_references: np.ndarray


def untied_screens(stack: xr.Dataset, screens: xr.Dataset, settings: Settings) -> xr.Dataset:
    """Screens as ``screens`` has them, from all clusters, and each untied one's reference.

    They lack the ``cluster_jumps``, which would leak into the motion near the edge of a cluster.
    """
    context = Context.of(screens, settings)
    first = _every_cluster(only_points(screens, "selected_noise"), context)
    # Anchors are now ranked by their noise, and not by how near the user's pixel they lie.
    first["wanted_pixel"] = xr.Variable("axis", np.full(2, np.nan))
    # So far these clusters have little but their seeds, as no field reached them.
    network = first
    for left in reversed(range(settings.candidates.rounds)):
        if settings.candidates.selector == "field":
            field = krige_field(network, settings, detail=False)
            points = select_candidates(stack, field, settings)
        else:
            points = tie_points(stack, network, settings)
        network = _every_cluster(points, context, levelled=not left)
    network = check_continuity(network, context)
    cube = separate_screens(krige_field(network, settings), settings)
    doubt = cube["node_doubt"] | cube["screen_doubt"]
    cube = with_anchor_motion(cube.assign(node_doubt=doubt), context)
    cube = cube.assign(node_doubt=network["node_doubt"], cell_region=first["cell_cluster"])
    cube = map_tiles(_references_here, map_scene(_choose, cube), {"node": (1, 1)})
    return map_scene(_gather, cube)


def _every_cluster(points: xr.Dataset, context: Context, levelled: bool = False) -> xr.Dataset:
    cube = unwrap_clusters(points, context, untied=True)
    network = fit_control_field(map_districts(_level, cube) if levelled else cube, context)
    return map_tiles(_spread, network, {"cell": (HALO_CELLS, HALO_CELLS)})


def _level(
    tile: Tile, *, cell_total: np.ndarray, cell_cluster: np.ndarray, cluster_jumps: np.ndarray
) -> _Levelled:
    return _Levelled(cell_total=cell_total - jumps_at(cluster_jumps.item(), cell_cluster))


def _spread(tile: Tile, *, cell_cluster: np.ndarray, cell_series: np.ndarray) -> _Spread:
    cells, has_point = tile.outer("cell"), np.isfinite(cell_series[0])
    label = spread_labels(
        cell_cluster, has_point, np.multiply(cells.step, cells.spacing), HALO_CELLS
    )
    return _Spread(cell_cluster=label[tile.trim("cell")])


def _choose(
    tile: Tile,
    *,
    anchors: Anchors,
    motion: AnchorMotion,
    cell_region: np.ndarray,
    cell_cluster: np.ndarray,
    cell_tie: np.ndarray,
) -> _Chosen:
    has_point = np.isfinite(motion.anchor_variance)
    # With its new points a cluster may have come apart, and one reference serves only one piece.
    measured = main_pieces(cell_region, cell_cluster, has_point)
    chosen, sure = np.zeros_like(measured), (~motion.anchor_doubt & (cell_tie == 0)).ravel()
    for label, (index,) in value_indices((measured * has_point).ravel(), ignore_value=0).items():
        among = index[sure[index]] if sure[index].sum() >= 2 else index
        chosen.flat[among[quietest_anchor(anchors, motion, among, tile.inner("cell"))]] = label
    return _Chosen(cell_measured=measured, cell_reference=chosen)


def _references_here(
    tile: Tile,
    *,
    series: AnchorSeries,
    anchors: Anchors,
    screen: np.ndarray,
    cell_reference: np.ndarray,
) -> _ReferencesHere:
    found = {}
    for cell in np.flatnonzero(cell_reference)[:, None]:
        pixel, height = flat(anchors.anchor_pixel)[:, cell], flat(anchors.anchor_height)[cell]
        delay = interpolate_at(screen, tile.outer("node"), pixel) + series.delay.phase(height)
        found[flat(cell_reference)[cell].item()] = Reference(
            reference_pixel=pixel[:, 0],
            reference_series=series.at(cell)[:, 0],
            reference_screen=delay[:, 0],
            reference_noise=flat(anchors.anchor_noise)[cell][0],
            reference_height=height[0],
        )
    return _ReferencesHere(tile_references=boxed(found))


def _gather(tile: Tile, *, tile_references: np.ndarray) -> _References:
    table = {label: x for found in tile_references.flat for label, x in found.items()}
    return _References(cluster_references=np.array(table))
