"""Unwrapping steep motion on dense points, before the network of cells would alias it."""

from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout
from cubesar._blocks.mapping import Halo, Tile, boxed, map_districts, map_tiles
from cubesar._cubes.settings import Settings
from cubesar._cubes.variables import VARIABLES
from cubesar._kernels.core.grids import block_means, flat, interpolate_at
from cubesar._kernels.core.phase import to_phasor
from cubesar._kernels.core.records import Record, variable_names
from cubesar._kernels.guide.blending import blend
from cubesar._kernels.guide.dense_network import DensePoints
from cubesar._kernels.guide.steep_motion import Guide, district_guide
from cubesar._kernels.guide.structures import without_structures
from cubesar._kernels.scatterers.thermal import Thermal
from cubesar._kernels.temporal.presence import SHARING_CELLS, shared_absence
from cubesar._stages.context import Context, Sensitivities
from cubesar._stages.points.searches import wide_model


class CellGuide(Record):
    """The mean of the guide over each cell, and the dates that hide the scatterers around it."""

    cell_guide: np.ndarray
    cell_absence: np.ndarray


class _DistrictGuides(Record):
    district_guide: np.ndarray


class _GuidedSeeds(Record):
    cell_phasor: np.ndarray
    anchor_offset: np.ndarray


def guide_seeds(seeds: xr.Dataset, settings: Settings) -> xr.Dataset:
    """Replace the dense points by the guide, and take that out of the seeds."""
    layout, dense = Layout.of(seeds), variable_names(DensePoints)
    if not settings.search.follow_motion:
        return without_guide(seeds.drop_vars(dense))
    task = partial(_district_guide, Context.of(seeds, settings))
    cube = map_districts(task, seeds, {"node": layout.in_nodes(layout.district_halo)})
    cube = map_districts(_blend, cube, {"district": (1, 1)})
    # Tiles read it, and a district's part is far larger than they need.
    tiles = layout.tiles("node")
    cube = cube.assign({name: cube[name].chunk(tiles) for name in variable_names(Guide)})
    halo: Halo = {"node": layout.in_nodes((SHARING_CELLS, SHARING_CELLS))}
    return map_tiles(_guide_seeds, cube, halo).drop_vars([*dense, "district_guide"])


def without_guide(cube: xr.Dataset) -> xr.Dataset:
    """The cube with a guide of zero."""
    layout = Layout.of(cube)
    for name in variable_names(Guide, CellGuide):
        spec = VARIABLES[name]
        assert spec.level
        chunks = (*((cube.sizes[dim],) for dim in spec.leading), *layout.chunks(spec.level))
        zeros = da.zeros(tuple(map(sum, chunks)), dtype=spec.dtype, chunks=chunks)
        cube = cube.assign({name: (spec.dims(layout.pixel_dims), zeros, spec.attrs)})
    return cube


def _district_guide(
    context: Context,
    tile: Tile,
    *,
    points: DensePoints,
    temperature: np.ndarray,
    sensitivities: Sensitivities,
) -> _DistrictGuides:
    nodes, model = tile.outer("node"), context.model(sensitivities)
    if not context.settings.screens.stratified:
        points = replace(points, dense_height=0 * points.dense_height)
    if thermal := Thermal.of(model, temperature):
        points = without_structures(points, nodes, wide_model(context, model, thermal))
    guide = district_guide(points, nodes, tile.inner("cell").width, model, context.events)
    return _DistrictGuides(district_guide=boxed((nodes, guide)))


def _blend(tile: Tile, *, district_guide: np.ndarray, height_phase: np.ndarray) -> Guide:
    return blend(
        district_guide.ravel().tolist(),
        tile.inner("node"),
        tile.layout.patch("node"),
        tile.layout.in_nodes(tile.layout.district_halo),
        len(height_phase),
    )


def _guide_seeds(
    tile: Tile,
    *,
    guide_phase: np.ndarray,
    dense_phase: np.ndarray,
    cell_phasor: np.ndarray,
    anchor_offset: np.ndarray,
    anchor_pixel: np.ndarray,
) -> tuple[_GuidedSeeds, CellGuide]:
    nodes, cells, pixels = tile.outer("node"), tile.inner("cell"), flat(anchor_pixel)
    pixels = np.where(np.isfinite(pixels), pixels, cells.pixels())
    at_seeds = interpolate_at(guide_phase, nodes, pixels).reshape(cell_phasor.shape)
    means = block_means(guide_phase[:, *tile.trim("node")], tile.inner("node"), cells)
    around = replace(tile, halo={"cell": (SHARING_CELLS, SHARING_CELLS)})
    absence = shared_absence(dense_phase, nodes, around.outer("cell"))[:, *around.trim("cell")]
    return _GuidedSeeds(
        cell_phasor=np.multiply(cell_phasor, to_phasor(-at_seeds)),
        anchor_offset=anchor_offset + at_seeds,
    ), CellGuide(cell_guide=means, cell_absence=absence)
