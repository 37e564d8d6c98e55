"""The published ways of selecting pixels, before anything is known of the atmosphere."""

from functools import partial
from math import ceil

import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout, selection_radius
from cubesar._blocks.mapping import Tile, map_scene, map_tiles
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.stack import as_stack
from cubesar._errors import CubesarError
from cubesar._kernels.core.phase import unit_phasors
from cubesar._kernels.core.records import Record
from cubesar._kernels.guide.dense_network import DensePoints, dense_points
from cubesar._kernels.selection import amplitude
from cubesar._kernels.selection.candidates import Seeds, seed_scatterers
from cubesar._kernels.selection.exhaustive import best_partner
from cubesar._kernels.selection.pixel_search import Images
from cubesar._kernels.selection.pooling import NOISE_FLOOR, Ground, PooledPoints
from cubesar._kernels.selection.second_order import has_partner
from cubesar._kernels.temporal.unwrapper import consecutive, phase_variance
from cubesar._stages.context import Context, Sensitivities, with_pixels
from cubesar._stages.points.selection import first_points, guided, pool_seeds, start_cube
from cubesar._stages.points.survey import TileSurvey, survey_tile


class _Selection(Record):
    selected_noise: np.ndarray


class _ImageSums(Record):
    image_sums: np.ndarray


class _Calibration(Record):
    gain: np.ndarray
    mean_intensity: np.ndarray


class _SpectrumSums(Record):
    spectrum_sums: np.ndarray


class _Spectra(Record):
    spectral_centre: np.ndarray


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
    return guided(unguided_points(stack, start_cube(stack, settings), settings), settings)


def unguided_points(stack: xr.Dataset, start: xr.Dataset, settings: Settings) -> xr.Dataset:
    """The first-order points, and the dense points that `guided` takes."""
    cube = with_pixels(start, stack)
    context, layout = Context.of(stack, settings), Layout.of(cube)
    down, across = (ceil(selection_radius(settings) / metres) + 1 for metres in layout.spacing)
    if settings.candidates.selector == "field":
        raise CubesarError("The selector 'field' starts from cubesar.select_seeds.")
    if settings.candidates.selector == "pairs":
        cube = map_tiles(partial(_by_pairs, context), cube, {"pixel": (down, across)})
    else:
        cube = map_scene(_calibrate, map_tiles(_image_sums, cube))
        if settings.candidates.selector == "point_target":
            cube = _point_targets(context, cube, (down, across))
        else:
            cube = map_tiles(partial(_by_dispersion, context), cube)
    return first_points(map_tiles(_first_order, cube), stack, settings, "selected_noise")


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
        cube = map_tiles(_spectrum_sums, cube, {"pixel": halo})
        cube = map_scene(partial(_spectral_centres, spectral), cube)
    cube = map_tiles(partial(_by_target, context), cube, {"pixel": halo})
    return map_tiles(partial(_quality_control, context), cube, {"pixel": quality_halo})


def _by_pairs(
    context: Context, tile: Tile, *, images: Images, height_phase: np.ndarray
) -> _Selection:
    coherence = best_partner(
        consecutive(unit_phasors(images.masked())),
        tile.trim("pixel"),
        tile.layout.spacing,
        np.diff(height_phase),
        radius=context.settings.candidates.pair_radius,
        max_dem_error=context.settings.search.max_dem_error,
        threshold=context.settings.candidates.pair_coherence,
    )
    # An arc of a pair holds four times the noise of one pixel on one date.
    noise = phase_variance(coherence, len(height_phase)) / 4
    return _Selection(selected_noise=np.where(coherence > 0, noise, np.nan))


def _image_sums(tile: Tile, *, images: Images) -> _ImageSums:
    return _ImageSums(image_sums=amplitude.image_sums(images.masked())[..., None, None])


def _calibrate(tile: Tile, *, image_sums: np.ndarray) -> _Calibration:
    if not amplitude.has_amplitude(sums := image_sums.sum(axis=(2, 3))):
        raise CubesarError(
            "This stack has no amplitude, so pixels cannot be selected by it. Use the "
            "method hiraps, which selects by phase."
        )
    gain, intensity = amplitude.calibrate(sums)
    return _Calibration(gain=gain, mean_intensity=np.array(intensity))


def _by_dispersion(context: Context, tile: Tile, *, images: Images, gain: np.ndarray) -> _Selection:
    dispersion = amplitude.mean_and_spread(np.abs(images.masked()) / gain[:, None, None])[1]
    passed = dispersion <= context.settings.candidates.max_dispersion
    return _Selection(selected_noise=np.where(passed, dispersion**2, np.nan))


def _spectrum_sums(tile: Tile, *, images: Images) -> _SpectrumSums:
    sums = amplitude.spectrum_sums(images.masked(), tile.trim("pixel"))
    return _SpectrumSums(spectrum_sums=sums[..., None, None])


def _spectral_centres(required: bool | None, tile: Tile, *, spectrum_sums: np.ndarray) -> _Spectra:
    sums = spectrum_sums.sum(axis=(2, 3))
    if required and (fault := amplitude.spectrum_fault(sums)):
        raise CubesarError(f"The spectrum cannot be split: {fault}, or unset candidates.spectral.")
    return _Spectra(spectral_centre=amplitude.spectral_centres(sums))


def _by_target(
    context: Context,
    tile: Tile,
    *,
    images: Images,
    calibration: _Calibration,
    spectral_centre: np.ndarray,
) -> _Selection:
    slc, chosen, inner = images.masked(), context.settings.candidates, tile.trim("pixel")
    alike = np.zeros(slc.shape[1:])
    if np.isfinite(spectral_centre).all():
        alike = amplitude.spectral_correlation(slc, spectral_centre)
    noise = amplitude.point_targets(
        (np.abs(slc[:, *inner]) / calibration.gain[:, None, None]) ** 2,
        float(calibration.mean_intensity),
        chosen.min_mean_to_sigma,
        alike[inner] >= chosen.min_spectral_correlation,
    )
    return _Selection(selected_noise=noise)


def _quality_control(
    context: Context,
    tile: Tile,
    *,
    images: Images,
    sensitivities: Sensitivities,
    selected_noise: np.ndarray,
) -> _Selection:
    chosen, selected = context.settings.candidates, np.isfinite(selected_noise)
    search = context.estimator(sensitivities).unwrapper.linear_search
    if chosen.quality_deviation:
        search.set_threshold(np.exp(-(chosen.quality_deviation**2) / 2))
    block = tile.outer("pixel")
    passed = has_partner(images.masked(), selected, block, search, chosen.quality_radius)
    return _Selection(selected_noise=np.where(passed, selected_noise, np.nan)[tile.trim("pixel")])


def _first_order(
    tile: Tile,
    *,
    images: Images,
    selected_noise: np.ndarray,
    height: np.ndarray,
    wanted_pixel: np.ndarray,
) -> tuple[PooledPoints, Seeds, DensePoints, TileSurvey]:
    ground = Ground(tile.inner("pixel"), height, wanted_pixel)
    index = np.flatnonzero(np.isfinite(selected_noise))
    noise = selected_noise.ravel()[index].astype(float)
    cell = tile.inner("cell").containing(ground.patch.pixels_at(index))
    ranked = np.lexsort((noise, cell))
    best = ranked[np.unique(cell[ranked], return_index=True)[1]]
    slc, merit = images.masked(), np.nan_to_num(1 / (selected_noise + NOISE_FLOOR))
    dense = dense_points(slc, merit, height, ground.patch, tile.inner("node"))
    seeds = seed_scatterers(slc, ground, index[best], noise[best])
    return *pool_seeds(seeds, tile), dense, survey_tile(slc)
