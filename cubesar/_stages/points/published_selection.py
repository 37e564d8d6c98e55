"""The published ways of selecting pixels, before anything is known of the atmosphere."""

from functools import partial
from math import ceil

import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout, selection_radius
from cubesar._blocks.mapping import Arrays, Tile, map_scene, map_tiles
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.stack import as_stack
from cubesar._errors import CubesarError
from cubesar._kernels.core.phase import unit_phasors
from cubesar._kernels.selection import amplitude
from cubesar._kernels.selection.exhaustive import best_partner
from cubesar._kernels.selection.second_order import has_partner
from cubesar._kernels.temporal.unwrapper import consecutive, phase_variance
from cubesar._stages.context import Context, masked, with_pixels
from cubesar._stages.points.selection import CARRIED, POINTS, SEEDS, pool_seeds, start_cube

_IMAGES = ("slc", "mask", "height_phase")
_SELECTED = ["selected_noise"]


def select_points(stack: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Select pixels by a published criterion, and make the best of each cell a first-order point.

    Parameters
    ----------
    stack
        A stack.
    settings
        ``candidates.selector`` is ``pairs``, ``point_target``, or by default ``dispersion``.

    Returns
    -------
    xarray.Dataset
        Lazy points, for `unwrap_network` and then `tie_points`. ``selected_noise`` is the expected
        phase variance of each selected pixel in rad², and NaN elsewhere.
    """
    stack, settings = as_stack(stack), as_settings(settings)
    cube = with_pixels(start_cube(stack, settings), stack)
    context, layout = Context.of(stack, settings), Layout.of(cube)
    down, across = (ceil(selection_radius(settings) / metres) + 1 for metres in layout.spacing)
    if settings.candidates.selector == "field":
        raise CubesarError("The selector 'field' starts from cubesar.select_seeds.")
    if settings.candidates.selector == "pairs":
        cube = map_tiles(
            partial(_by_pairs, context), cube, _IMAGES, _SELECTED, {"pixel": (down, across)}
        )
    else:
        cube = map_tiles(_image_sums, cube, _IMAGES, ["image_sums"])
        cube = map_scene(_calibrate, cube, ["image_sums"], ["gain", "mean_intensity"])
        if settings.candidates.selector == "point_target":
            cube = _point_targets(context, cube, (down, across))
        else:
            cube = map_tiles(partial(_by_dispersion, context), cube, (*_IMAGES, "gain"), _SELECTED)
    inputs = (*_IMAGES, *_SELECTED, "height", "wanted_pixel")
    return map_tiles(_first_order, cube, inputs, POINTS + SEEDS)[
        [*CARRIED, *SEEDS, *POINTS, *_SELECTED]
    ]


def _point_targets(context: Context, cube: xr.Dataset, quality_halo: tuple[int, int]) -> xr.Dataset:
    spectral, geocoded = context.settings.candidates.spectral, "y" in cube["slc"].dims
    if spectral and geocoded:
        raise CubesarError(
            "The spectrum of a geocoded stack cannot be split: its axes are not azimuth and range. "
            "Unset candidates.spectral."
        )
    halo = (amplitude.SPECTRAL_HALO, amplitude.SPECTRAL_HALO)
    if spectral is False or geocoded:
        cube["spectral_centre"] = (("axis", "time"), np.full((2, cube.sizes["time"]), np.nan))
    else:
        cube = map_tiles(_spectrum_sums, cube, _IMAGES, ["spectrum_sums"], {"pixel": halo})
        cube = map_scene(
            partial(_spectral_centres, spectral), cube, ["spectrum_sums"], ["spectral_centre"]
        )
    inputs = (*_IMAGES, "gain", "mean_intensity", "spectral_centre")
    cube = map_tiles(partial(_by_target, context), cube, inputs, _SELECTED, {"pixel": halo})
    kernel = partial(_quality_control, context)
    return map_tiles(kernel, cube, (*_IMAGES, *_SELECTED), _SELECTED, {"pixel": quality_halo})


def _by_pairs(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    slc, chosen = masked(arrays)["slc"], context.settings.candidates
    coherence = best_partner(
        consecutive(unit_phasors(slc)),
        tile.trim("pixel"),
        tile.layout.spacing,
        np.diff(arrays["height_phase"]),
        chosen.pair_radius,
        context.settings.search.max_dem_error,
        chosen.pair_coherence,
    )
    noise = phase_variance(coherence, len(slc)) / 4
    return {"selected_noise": np.where(coherence > 0, noise, np.nan)}


def _image_sums(arrays: Arrays, tile: Tile) -> Arrays:
    return {"image_sums": amplitude.image_sums(masked(arrays)["slc"])[..., None, None]}


def _calibrate(arrays: Arrays, tile: Tile) -> Arrays:
    gain, intensity = amplitude.calibrate(arrays["image_sums"].sum(axis=(2, 3)))
    return {"gain": gain, "mean_intensity": np.array(intensity)}


def _by_dispersion(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    calibrated = np.abs(masked(arrays)["slc"]) / arrays["gain"][:, None, None]
    dispersion = amplitude.mean_and_spread(calibrated)[1]
    passed = dispersion <= context.settings.candidates.max_dispersion
    return {"selected_noise": np.where(passed, dispersion**2, np.nan)}


def _spectrum_sums(arrays: Arrays, tile: Tile) -> Arrays:
    sums = amplitude.spectrum_sums(masked(arrays)["slc"], tile.trim("pixel"))
    return {"spectrum_sums": sums[..., None, None]}


def _spectral_centres(required: bool | None, arrays: Arrays, tile: Tile) -> Arrays:
    sums = arrays["spectrum_sums"].sum(axis=(2, 3))
    if required and (fault := amplitude.spectrum_fault(sums)):
        raise CubesarError(f"The spectrum cannot be split: {fault}, or unset candidates.spectral.")
    return {"spectral_centre": amplitude.spectral_centres(sums)}


def _by_target(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    slc, chosen, inner = masked(arrays)["slc"], context.settings.candidates, tile.trim("pixel")
    alike = np.zeros(slc.shape[1:])
    if np.isfinite(arrays["spectral_centre"]).all():
        alike = amplitude.spectral_correlation(slc, arrays["spectral_centre"])
    noise = amplitude.point_targets(
        (np.abs(slc[:, *inner]) / arrays["gain"][:, None, None]) ** 2,
        float(arrays["mean_intensity"]),
        chosen.min_mean_to_sigma,
        alike[inner] >= chosen.min_spectral_correlation,
    )
    return {"selected_noise": noise}


def _quality_control(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    chosen, noise = context.settings.candidates, arrays["selected_noise"]
    search = context.estimator(arrays).unwrapper.line
    if chosen.quality_deviation:
        search.demand(np.exp(-(chosen.quality_deviation**2) / 2))
    slc, block = masked(arrays)["slc"], tile.outer("pixel")
    passed = has_partner(slc, np.isfinite(noise), block, search, chosen.quality_radius)
    return {"selected_noise": np.where(passed, noise, np.nan)[tile.trim("pixel")]}


def _first_order(arrays: Arrays, tile: Tile) -> Arrays:
    index = np.flatnonzero(np.isfinite(arrays["selected_noise"]))
    noise = arrays["selected_noise"].ravel()[index].astype(float)
    cell = tile.inner("cell").containing(tile.inner("pixel").pixels()[:, index])
    ranked = np.lexsort((noise, cell))
    best = ranked[np.unique(cell[ranked], return_index=True)[1]]
    return pool_seeds(masked(arrays), tile, index[best], noise[best])
