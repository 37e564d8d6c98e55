"""Inverting unwrapped pairs into a series per date."""

from operator import attrgetter

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.lazy_records import LazyRecords
from cubesar._cubes.ground import GEOMETRY, image_dims
from cubesar._cubes.pairs import as_pairs, dates_of
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.variables import VARIABLES, describe
from cubesar._errors import CubesarError
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.records import Record, concatenate, variable_names
from cubesar._kernels.pairs.inversion import inversion_operator, network_subsets
from cubesar._kernels.pairs.pixel_series import Network, PixelSeries, Rules, invert_pixels
from cubesar._stages.pairs.network_editing import edit_network
from cubesar._stages.pairs.pair_arrays import Store, tiled_images, unstored
from cubesar._stages.pairs.pair_survey import network_of, rules_of, survey_pairs
from cubesar._stages.pairs.pair_unwrapping import unwrapped_and_tied
from cubesar._stages.points.reference import wanted_pixel

# The inversion holds a score of arrays of all pairs. With so many values each, they stay in cache.
_BATCH_VALUES = 200_000


class _Block(Record):
    pixels: PixelSeries
    is_untied: np.ndarray


def invert_pairs(pairs: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Repair wrong cycles by loop closure, and invert each pixel's own pairs into a series.

    Parameters
    ----------
    pairs
        A pairs cube with ``unwrapped_phase``.
    settings
        The sections ``sbas`` and ``reference`` apply. Only `sbas` corrects for fading signals.

    Returns
    -------
    xarray.Dataset
        Lazy. ``series`` is the phase of each date in radians, signed as in a stack, with DEM error
        and atmosphere, from the first date and from one very coherent pixel. It is NaN at pixels
        that fail the tests, and on dates that no coherent pair of the pixel reaches.
        ``series_variance`` is its noise in rad², and ``temporal_coherence`` that of the pairs'
        residuals. ``subset`` numbers the connected sets of dates, and ``is_bridged`` marks dates
        that no pair of the pixel joins to its first. ``repaired_pairs`` counts the wrong cycles
        that were found, and ``pair_status`` says why a pair was left out, or is zero.
    """
    settings = as_settings(settings, {"sbas.correct_fading": False})
    pairs = edit_network(as_pairs(pairs), settings)
    if "unwrapped_phase" not in pairs:
        raise CubesarError("These pairs are wrapped: pass them to cubesar.unwrap_interferograms.")
    pairs = unwrapped_and_tied(pairs, settings, unstored)
    return inverted(pairs, settings, wanted_pixel(pairs, settings), unstored)


def inverted(
    pairs: xr.Dataset, settings: Settings, wanted: xr.Variable, store: Store
) -> xr.Dataset:
    """The series of the ground that is tied to the ``wanted`` pixel, or else of the most."""
    found, images = (
        store("Survey", survey_pairs(pairs, settings, wanted)),
        tiled_images(pairs, settings),
    )
    blocks = LazyRecords(
        _invert_block,
        constant=da.asarray(found["pair_constant"].data)[:, None, None],
        main=da.asarray(found["main_component"].data)[:, None, None],
        fading=da.asarray(found["scene_fading"].data) * settings.sbas.correct_fading,
        network=network_of(pairs.assign(found.variables)),
        rules=rules_of(settings),
        **images,
    )
    dates, date_indices = dates_of(pairs)
    kept = [name for name in (*GEOMETRY, "spatial_ref") if name in pairs.variables]
    cube = pairs[[*kept, "unwrapped_phase"]].drop_dims("pair").assign_coords(time=dates)
    if "bperp" in pairs.variables:
        # By the same inversion, so that DEM error is bridged across a gap as the phase is.
        days = (dates - dates[0]) / np.timedelta64(1, "D")
        operator = xr.Variable(("time", "pair"), inversion_operator(date_indices, days))
        cube["bperp"] = (operator * pairs["bperp"].variable).sum("pair", skipna=False)
    image, tiles = image_dims(pairs), images["phase"].chunks[1:]
    for name in variable_names(PixelSeries):
        spec = VARIABLES[name]
        chunks = (dates.size, *tiles) if spec.leading else tiles
        cube[name] = spec.dims(image), blocks.pick(attrgetter(f"pixels.{name}"), chunks, spec.dtype)
    cube["is_untied"] = image, blocks.pick(lambda x: x.is_untied, tiles, bool)
    if "is_untied" in pairs:
        cube["is_untied"] = cube["is_untied"] | pairs["is_untied"].variable
    cube["subset"] = "time", network_subsets(date_indices, dates.size)
    cube["pair_status"] = found["pair_status"]
    ends = {name: pairs[name].variable for name in ("first_time", "second_time")}
    return store("Inversion", describe(cube.assign_coords(ends)))


def _invert_block(
    phase: np.ndarray,
    coherence: np.ndarray,
    component: np.ndarray,
    *,
    constant: np.ndarray,
    main: np.ndarray,
    fading: np.ndarray,
    network: Network,
    rules: Rules,
) -> _Block:
    # An interferogram is first less second.
    change = -flat(phase).astype(np.float32) - flat(constant).astype(np.float32)
    change[flat(component != main) | np.isinf(change)] = np.nan
    step = max(_BATCH_VALUES // len(change), 64)
    found = concatenate(
        [
            invert_pixels(change[:, part], flat(coherence)[:, part], network, rules, fading)
            for part in (np.s_[x : x + step] for x in range(0, change.shape[1], step))
        ]
    )
    images = {name: x.reshape(*x.shape[:-1], *phase.shape[1:]) for name, x in vars(found).items()}
    apart = ((component != main) & (component > 0)).sum(axis=0) > len(phase) / 2
    return _Block(
        pixels=PixelSeries(**images), is_untied=apart & np.isnan(images["series"]).all(axis=0)
    )
