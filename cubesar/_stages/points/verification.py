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


class _Doubt(Record):
    node_doubt: np.ndarray


def check_continuity(network: xr.Dataset, context: Context, from_pairs: bool = False) -> xr.Dataset:
    """Add ``node_doubt``: where the guide or the unwrapped points leave a cycle in doubt."""
    layout = Layout.of(network)
    halo = layout.district_halo
    task = partial(_check, context, from_pairs)
    cube = map_districts(task, network, {"cell": halo, "node": layout.in_nodes(halo)})
    return cube.assign(node_doubt=cube["node_doubt"].chunk(layout.tiles("node")))


def _check(
    context: Context,
    from_pairs: bool,
    tile: Tile,
    *,
    points: NodePoints,
    cell_series: np.ndarray,
    guide_phase: np.ndarray,
    guide_doubt: np.ndarray,
    sensitivities: Sensitivities,
) -> _Doubt:
    nodes, model = tile.outer("node"), context.model(sensitivities)
    index = np.flatnonzero(points.node_noise < UNCONFIRMED_NOISE)
    parent = tile.outer("cell").containing(flat(points.node_pixel)[:, index])
    tied = np.isfinite(flat(cell_series)[0, parent])
    index, parent = index[tied], parent[tied]
    own = model.fit(np.nan_to_num(flat(cell_series)))[1]
    series = own.take(parent, axis=1) + flat(points.node_offset).take(index, axis=1)
    pixels = flat(points.node_pixel)[:, index]
    if guide_phase.any():
        series += interpolate_at(guide_phase, nodes, pixels)
    doubt = guide_doubt | discontinuous(series, pixels, nodes, model.column(VELOCITY))
    if from_pairs:
        doubt |= beside_tears(series, pixels, nodes, model.column(VELOCITY))
    return _Doubt(node_doubt=doubt[tile.trim("node")])
