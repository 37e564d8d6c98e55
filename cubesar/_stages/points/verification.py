"""Checking an unwrapped network for regions on a wrong cycle."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout
from cubesar._blocks.mapping import Tile, map_districts
from cubesar._kernels.core.grids import flat, interpolate_at
from cubesar._kernels.core.phase_model import VELOCITY
from cubesar._kernels.core.records import Record
from cubesar._kernels.network.continuity import beside_tears, discontinuous
from cubesar._kernels.selection.candidates import UNCONFIRMED_NOISE
from cubesar._kernels.selection.pooling import NodePoints
from cubesar._stages.context import Context, Sensitivities


class _Unwrapped(Record):
    points: NodePoints
    cell_series: np.ndarray
    guide_phase: np.ndarray
    guide_doubt: np.ndarray
    sensitivities: Sensitivities


class _Doubt(Record):
    node_doubt: np.ndarray


def check_continuity(network: xr.Dataset, context: Context) -> xr.Dataset:
    """Add ``node_doubt``: where the guide or the unwrapped points leave a cycle in doubt."""
    layout = Layout.of(network)
    halo = layout.district_halo
    task = partial(_check_pairs if "node_is_assumed" in network else _check, context)
    cube = map_districts(task, network, {"cell": halo, "node": layout.in_nodes(halo)})
    return cube.assign(node_doubt=cube["node_doubt"].chunk(layout.tiles("node")))


def _check(context: Context, tile: Tile, *, network: _Unwrapped) -> _Doubt:
    nodes, trend = tile.outer("node"), context.model(network.sensitivities).column(VELOCITY)
    doubt = network.guide_doubt | discontinuous(*_series(context, tile, network), nodes, trend)
    return _Doubt(node_doubt=doubt[tile.trim("node")])


def _check_pairs(
    context: Context, tile: Tile, *, network: _Unwrapped, node_is_assumed: np.ndarray
) -> _Doubt:
    nodes, trend = tile.outer("node"), context.model(network.sensitivities).column(VELOCITY)
    series, pixels = _series(context, tile, network)
    assumed = flat(node_is_assumed)[:, nodes.containing(pixels)]
    doubt = discontinuous(series, pixels, nodes, trend, assumed)
    doubt |= beside_tears(series, pixels, nodes, trend, assumed)
    return _Doubt(node_doubt=doubt[tile.trim("node")])


def _series(context: Context, tile: Tile, network: _Unwrapped) -> tuple[np.ndarray, np.ndarray]:
    """The radians and the pixels of the tied nodes, less the straight lines of their cells."""
    points, cell_series = network.points, flat(network.cell_series)
    index = np.flatnonzero(points.node_noise < UNCONFIRMED_NOISE)
    parent = tile.outer("cell").containing(flat(points.node_pixel)[:, index])
    tied = np.isfinite(cell_series[0, parent])
    index, parent = index[tied], parent[tied]
    own = context.model(network.sensitivities).fit(np.nan_to_num(cell_series))[1]
    series = own.take(parent, axis=1) + flat(points.node_offset).take(index, axis=1)
    pixels = flat(points.node_pixel)[:, index]
    if network.guide_phase.any():
        series += interpolate_at(network.guide_phase, tile.outer("node"), pixels)
    return series, pixels
