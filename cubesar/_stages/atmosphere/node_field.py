"""Kriging the unwrapped points to a fine grid of nodes."""

from functools import partial

import xarray as xr

from cubesar._blocks.layout import HALO_CELLS, Layout
from cubesar._blocks.mapping import Arrays, Tile, map_tiles
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.variables import require
from cubesar._kernels.atmosphere.fields import node_field
from cubesar._stages.context import Context

_INPUTS = (
    *(f"node_{part}" for part in ("offset", "pixel", "noise", "height")),
    *(f"cell_{part}" for part in ("series", "height", "surprise", "leverage")),
    *(f"control_{part}" for part in ("phase", "variance", "velocity")),
    "height_phase",
    "stratification",
    "variogram_strength",
    "variogram_nugget",
    "variogram_exponent",
)
_OUTPUTS = ("field_phase", "field_variance", "field_velocity", "own_pull", "blind_variance")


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
    return map_tiles(
        partial(_krige_field, context, neighbours),
        network,
        _INPUTS,
        _OUTPUTS,
        halo={"node": (down, across), "cell": (HALO_CELLS, HALO_CELLS)},
    )


def _krige_field(context: Context, neighbours: int, arrays: Arrays, tile: Tile) -> Arrays:
    patches = tile.outer("cell"), tile.outer("node"), tile.inner("node")
    return node_field(arrays, *patches, context.model(arrays), neighbours)
