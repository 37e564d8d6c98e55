"""Selecting stable pixels: first against their neighbours, then against the field."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout
from cubesar._blocks.mapping import Tile, map_tiles
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.stack import as_stack, require_dates
from cubesar._cubes.variables import describe, require
from cubesar._kernels.core.grids import Patches, interpolate_at
from cubesar._kernels.core.records import variable_names
from cubesar._kernels.distributed.joining import LinkedSeries, Surroundings
from cubesar._kernels.guide.dense_network import DensePoints, dense_points
from cubesar._kernels.guide.steep_motion import Guide
from cubesar._kernels.scatterers.copies import Peaks
from cubesar._kernels.scatterers.covariances import Covariances
from cubesar._kernels.scatterers.thermal import Thermal
from cubesar._kernels.selection.candidates import (
    Seeds,
    candidates,
    seed_scatterers,
    with_unconfirmed_seeds,
)
from cubesar._kernels.selection.pixel_search import ExpectedPhase, Images
from cubesar._kernels.selection.pooling import Ground, GuideAt, PooledPoints, Scatterers, pool
from cubesar._kernels.selection.seeds import find_seeds
from cubesar._stages.context import Context, Sensitivities, height_phase, with_pixels
from cubesar._stages.distributed.linking import LINKED_HALO, distributed, with_linked
from cubesar._stages.points.guide import CellGuide, guide_seeds
from cubesar._stages.points.reference import wanted_pixel
from cubesar._stages.points.searches import Search, candidate_search
from cubesar._stages.points.survey import Sensor, TileSurvey, survey_tile, surveyed, with_peaks
from cubesar._stages.points.temperature import with_temperature
from cubesar._stages.unflattened import if_flattened


def select_seeds(
    stack: xr.Dataset, settings: SettingsLike = None, *, linked: xr.Dataset | None = None
) -> xr.Dataset:
    """Find the most stable pixel of each cell, from short-span pairs between close pixels.

    Parameters
    ----------
    stack
        A stack. It needs no amplitude.
    settings
        Give every stage the same settings.
    linked
        The output of `link_phases`. Its pixels may be seeds too, and stay with the points in all
        later stages.

    Returns
    -------
    xarray.Dataset
        Lazy points, for `unwrap_network`. ``is_psc`` marks the seeds. ``guide_phase`` is the
        motion, in radians, that is too steep for the cells. All later phases are free of it.
    """
    stack, settings = as_stack(stack), as_settings(settings)
    start = with_linked(start_cube(stack, settings), linked)
    return guided(unguided_seeds(stack, start, settings), settings)


def unguided_seeds(stack: xr.Dataset, start: xr.Dataset, settings: Settings) -> xr.Dataset:
    """The seeds, and the dense points that `guided` takes."""
    cube = with_pixels(start, stack)
    cube = map_tiles(partial(_find_seeds, Context.of(stack, settings)), cube)
    return describe(first_points(cube, stack, settings))


def first_points(
    cube: xr.Dataset, stack: xr.Dataset, settings: Settings, *further: str
) -> xr.Dataset:
    """What `guided` takes, from the first pass over the images."""
    cube = with_temperature(surveyed(cube), stack, Context.of(stack, settings))
    return only_points(cube, *variable_names(DensePoints, Covariances), *further)


def guided(points: xr.Dataset, settings: Settings) -> xr.Dataset:
    """The first points, with the copies of scatterers marked and the guide taken out."""
    return guide_seeds(with_peaks(points, settings), settings)


def select_candidates(
    stack: xr.Dataset,
    field: xr.Dataset,
    settings: SettingsLike = None,
    *,
    linked: xr.Dataset | None = None,
) -> xr.Dataset:
    """Test every pixel against the field of its neighbourhood, and pool those that pass.

    Parameters
    ----------
    stack
        The stack that the field came from.
    field
        The output of `krige_field`.
    settings
        Give every stage the same settings.
    linked
        The output of `link_phases`, in place of any that the field has. Its pixels are tested too,
        and stay with the points in all later stages.

    Returns
    -------
    xarray.Dataset
        Lazy points, for `unwrap_network`. ``is_psc`` marks the candidates.
    """
    require(field, "field_phase", "krige_field")
    task = partial(_find_candidates, Context.of(field, as_settings(settings)))
    cube = with_pixels(with_linked(field, linked), as_stack(stack))
    return only_points(map_tiles(task, cube, {"node": (1, 1), **LINKED_HALO}))


def only_points(cube: xr.Dataset, *further: str) -> xr.Dataset:
    """The variables that a network is made from."""
    names = ["wanted_pixel", *variable_names(Sensitivities, Seeds, PooledPoints, Guide, CellGuide)]
    names += ["temperature", *variable_names(Sensor, Peaks, LinkedSeries)]
    return cube[[name for name in (*names, *further) if name in cube]].assign_coords(
        term=cube["term"]
    )


def start_cube(stack: xr.Dataset, settings: Settings) -> xr.Dataset:
    """What every later stage needs to know of the stack."""
    require_dates(stack, "This method")
    layout = Layout.plan(stack, settings)
    return xr.Dataset(
        {
            "height_phase": if_flattened(height_phase(stack), stack),
            "wanted_pixel": wanted_pixel(stack, settings),
            "temperature": ("time", np.full(stack.sizes["time"], np.nan, np.float32)),
        },
        {"time": stack["time"].variable, "term": Context.of(stack, settings).term_names},
        {"wavelength": float(stack.attrs["wavelength"]), "layout": layout.dumps()},
    )


def pool_seeds(seeds: Scatterers, tile: Tile) -> tuple[PooledPoints, Seeds]:
    """The points of a tile that has one seed in a cell at most."""
    points = pool_tile(seeds, tile)
    anchors = points.anchors
    return points, Seeds(seed_pixel=anchors.anchor_pixel, seed_noise=anchors.anchor_noise)


def pool_tile(scatterers: Scatterers, tile: Tile, guide: GuideAt | None = None) -> PooledPoints:
    """The scatterers of a tile, by node and by cell. Only the anchors get their ``guide`` back."""
    pixels, nodes, cells = tile.inner("pixel"), tile.inner("node"), tile.inner("cell")
    return pool(scatterers, Patches(pixels=pixels, nodes=nodes, cells=cells), guide)


def _find_seeds(
    context: Context,
    tile: Tile,
    *,
    images: Images,
    height: np.ndarray,
    sensitivities: Sensitivities,
    wanted_pixel: np.ndarray,
    linked: LinkedSeries | None,
) -> tuple[PooledPoints, Seeds, DensePoints, TileSurvey]:
    slc, ground = images.masked(), Ground(tile.inner("pixel"), height, wanted_pixel)
    survey, model = survey_tile(slc), context.model(sensitivities)
    if linked:
        slc = distributed(linked, tile, model).as_steady_pixels(slc)
    index, noise, merit = find_seeds(slc, tile.layout.cell, model)
    dense = dense_points(slc, merit, height, ground.patch, tile.inner("node"))
    return *pool_seeds(seed_scatterers(slc, ground, index, noise), tile), dense, survey


def _find_candidates(
    context: Context,
    tile: Tile,
    *,
    images: Images,
    search: Search,
    field: ExpectedPhase,
    loo_variance: np.ndarray,
    temperature: np.ndarray,
    seeds: Seeds,
    wanted_pixel: np.ndarray,
    linked: LinkedSeries | None,
) -> PooledPoints:
    test = candidate_search(context, search.sensitivities)
    guide = partial(interpolate_at, field.guide_phase, tile.outer("node"))
    slc = images.masked()
    ground = Ground(tile.inner("pixel"), search.geometry.height, wanted_pixel, guide)
    strips = search.strips(slc, search.history(slc, tile), field, tile, test)
    if linked:
        own = distributed(linked, tile, test.model)
        around = Surroundings(
            slc=slc,
            geometry=search.geometry,
            field=field,
            patches=tile.patches,
            search=test,
            wanted_pixel=wanted_pixel,
        )
        strips, slc = own.joined(strips, around), own.as_steady_pixels(slc)
    found = candidates(
        strips,
        ground,
        test.model,
        common_phase=field.common_phase,
        loo_variance=loo_variance,
        nodes=tile.outer("node"),
        thermal=Thermal.of(test.model, temperature),
    )
    found = with_unconfirmed_seeds(found, slc, ground, seeds, tile.inner("cell"))
    return pool_tile(found, tile, ground.guide)
