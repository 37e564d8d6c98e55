"""Kriging the unwrapped points to a fine grid of nodes."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.layout import HALO_CELLS, Layout
from cubesar._blocks.mapping import Tile, map_tiles
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.variables import require
from cubesar._kernels.atmosphere.fields import ControlField, NodeField, node_field
from cubesar._kernels.atmosphere.variogram import Variogram
from cubesar._kernels.scatterers.thermal import Thermal
from cubesar._kernels.selection.pooling import NodePoints
from cubesar._stages.context import Context, Sensitivities


def krige_field(
    network: xr.Dataset, settings: SettingsLike = None, *, detail: bool = True
) -> xr.Dataset:
    """Krige the phase of the points to nodes some tens of metres apart.

    Parameters
    ----------
    network
        The output of `unwrap_network`.
    settings
        Give every stage the same settings.
    detail
        If false, use only the point of each cell. That is faster, and enough to find candidates.

    Returns
    -------
    xarray.Dataset
        The network, lazily, with ``field_phase`` (atmosphere and nonlinear motion, in radians),
        its ``field_variance`` in rad², and ``field_velocity`` in m/yr.
    """
    require(network, "cell_series", "unwrap_network")
    context, layout = Context.of(network, as_settings(settings)), Layout.of(network)
    # Whole cells of nodes, and one more cell to interpolate the control field at the outermost.
    down, across = (
        (HALO_CELLS - 1) * cell // node * detail
        for cell, node in zip(layout.cell, layout.node, strict=True)
    )
    neighbours = context.settings.screens.neighbours if detail else 0
    task = partial(_krige_field, context, neighbours)
    return map_tiles(task, network, {"node": (down, across), "cell": (HALO_CELLS, HALO_CELLS)})


def _krige_field(
    context: Context,
    neighbours: int,
    tile: Tile,
    *,
    points: NodePoints,
    control: ControlField,
    variogram: Variogram,
    cell_height: np.ndarray,
    stratification: np.ndarray,
    cell_dilation: np.ndarray,
    temperature: np.ndarray,
    sensitivities: Sensitivities,
) -> NodeField:
    model = context.model(sensitivities)
    return node_field(
        points,
        control,
        variogram,
        cell_height=cell_height,
        stratification=stratification,
        patches=tile.patches,
        target=tile.inner("node"),
        model=model,
        cell_dilation=cell_dilation,
        thermal=Thermal.of(model, temperature),
        neighbours=neighbours,
    )
