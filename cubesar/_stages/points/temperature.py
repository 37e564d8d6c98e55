"""Each date's temperature, given or learned; and keeping thermal dilation out of the field."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.mapping import Tile, boxed, map_districts, map_scene, map_tiles
from cubesar._cubes.ground import crs_of, image_dims, to_degrees
from cubesar._cubes.stack import year_fraction
from cubesar._cubes.temperature import given_temperature
from cubesar._kernels.core.records import Record, concatenate
from cubesar._kernels.guide.dense_network import DensePoints
from cubesar._kernels.scatterers.learned_temperature import learn_temperature, seasonal_arcs
from cubesar._kernels.scatterers.thermal import GROUND_CELLS, Thermal
from cubesar._stages.context import Context, Sensitivities

# The hemisphere is taken from about this many samples along each axis.
_LATITUDE_SAMPLES = 4


class _Arcs(Record):
    tile_arcs: np.ndarray


class _Learned(Record):
    temperature: np.ndarray


class _Ground(Record):
    cell_total: np.ndarray
    cell_dilation: np.ndarray


def with_temperature(cube: xr.Dataset, stack: xr.Dataset, context: Context) -> xr.Dataset:
    """The dense points with the stack's temperature, or else with what they show of it."""
    if not context.settings.search.max_thermal_dilation:
        return cube
    if (given := given_temperature(stack)) is not None:
        return cube.assign(temperature=("time", given.astype(np.float32)))
    cube = map_tiles(partial(_find_arcs, context), cube, {"node": (1, 1)})
    task = partial(_learn, context, year_fraction(stack["time"]))
    return map_scene(task, cube.assign(is_southern=_is_southern(stack)))


def without_dilation(network: xr.Dataset, context: Context) -> xr.Dataset:
    """Move what structures add to ``cell_total`` into ``cell_dilation``."""
    halo = (GROUND_CELLS, GROUND_CELLS)
    return map_districts(partial(_ground, context), network, {"cell": halo})


def _is_southern(stack: xr.Dataset) -> xr.Variable:
    if image_dims(stack) == ("y", "x"):
        centre = (stack[dim].values.mean() for dim in "yx")
        return xr.Variable((), to_degrees(crs_of(stack), *centre)[0] < 0)
    if "latitude" not in stack.variables:
        return xr.Variable((), False)
    latitude = stack["latitude"].variable
    step = {dim: max(size // _LATITUDE_SAMPLES, 1) for dim, size in latitude.sizes.items()}
    latitude = latitude.isel({dim: slice(None, None, n) for dim, n in step.items()})
    return xr.Variable((), (latitude.where(abs(latitude) <= 90, 0).sum() < 0).data)


def _find_arcs(
    context: Context, tile: Tile, *, points: DensePoints, sensitivities: Sensitivities
) -> _Arcs:
    search, model = context.settings.search, context.model(sensitivities)
    highest = max(search.max_height, search.max_dem_error)
    arcs = seasonal_arcs(points, tile.outer("node"), tile.inner("node"), model, highest)
    return _Arcs(tile_arcs=boxed(arcs))


def _learn(
    context: Context,
    of_year: float,
    tile: Tile,
    *,
    tile_arcs: np.ndarray,
    is_southern: np.ndarray,
    sensitivities: Sensitivities,
) -> _Learned:
    arcs, model = concatenate(tile_arcs.ravel().tolist()).best(), context.model(sensitivities)
    return _Learned(temperature=learn_temperature(arcs, model, of_year + 0.5 * bool(is_southern)))


def _ground(
    context: Context,
    tile: Tile,
    *,
    cell_total: np.ndarray,
    cell_height: np.ndarray,
    temperature: np.ndarray,
    sensitivities: Sensitivities,
) -> _Ground:
    thermal, inner = (
        Thermal.of(context.model(sensitivities), temperature),
        (..., *tile.trim("cell")),
    )
    dilation = thermal.of_cells(cell_total, cell_height) if thermal else np.zeros_like(cell_total)
    return _Ground(cell_total=(cell_total - dilation)[inner], cell_dilation=dilation[inner])
