"""Unwrapping the interferograms of a pairs cube, and tying their connected components."""

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.lazy_records import LazyRecords
from cubesar._blocks.tasks import as_task
from cubesar._cubes.ground import pixel_spacing
from cubesar._cubes.pairs import as_pairs
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.records import Record
from cubesar._kernels.pairs import image_unwrapping
from cubesar._kernels.pairs.components import Components, tie_components
from cubesar._stages.pairs.network_editing import edit_network
from cubesar._stages.pairs.pair_arrays import (
    Store,
    looks_of,
    masked_images,
    pair_tile,
    ready_for_images,
    ready_for_tiles,
    tiled_images,
    unstored,
)
from cubesar._stages.pairs.pair_survey import ANYWHERE, with_datum
from cubesar._stages.points.reference import wanted_pixel

_WHOLE, _META = (1, -1, -1), np.empty((0, 0, 0), np.float32)


class _Fitted(Record):
    parameters: np.ndarray


def unwrap_interferograms(pairs: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Unwrap each interferogram; then again, less each pixel's rate and DEM error.

    Parameters
    ----------
    pairs
        A pairs cube with ``interferogram``. Each image is unwrapped in one task.
    settings
        The sections ``sbas`` and ``reference`` apply.

    Returns
    -------
    xarray.Dataset
        The pairs, lazily, with ``unwrapped_phase`` in radians, and with ``coherence`` estimated
        from the fringes if they had none. The phase is NaN where it is too noisy to unwrap, and in
        regions that could not be tied to the reference's, or else to the largest. ``is_untied``
        marks the pixels that lie in such a region in most pairs.
    """
    settings = as_settings(settings)
    pairs = edit_network(as_pairs(pairs), settings)
    if "interferogram" not in pairs:
        raise CubesarError("These pairs are unwrapped already: they have no 'interferogram'.")
    cube = unwrap_pairs(pairs, settings, unstored)
    label = cube["connected_component"].variable
    main = with_datum(cube, settings, wanted_pixel(cube, settings))["main_component"].variable
    cube = cube.drop_vars("connected_component").assign(
        interferogram=pairs["interferogram"],
        unwrapped_phase=cube["unwrapped_phase"].where(label == main),
        is_untied=((label != main) & (label > 0)).sum("pair") > cube.sizes["pair"] / 2,
    )
    return describe(cube)


def unwrapped_and_tied(pairs: xr.Dataset, settings: Settings, store: Store) -> xr.Dataset:
    """Pairs of any kind as the inversion takes them."""
    if "unwrapped_phase" not in pairs:
        return unwrap_pairs(pairs, settings, store)
    pairs = pairs.drop_vars("interferogram", errors="ignore")
    if "connected_component" in pairs:
        pairs = ready_for_images(pairs, store)
        tied = LazyRecords(
            _tie,
            phase=_images(pairs, "unwrapped_phase"),
            label=da.asarray(pairs["connected_component"].data).rechunk(_WHOLE),
            spacing=pixel_spacing(pairs),
        )
        pairs = pairs.assign(store("Components", _in_tiles(tied, pairs, settings)).variables)
    return ready_for_tiles(pairs, settings, store)


def unwrap_pairs(pairs: xr.Dataset, settings: Settings, store: Store) -> xr.Dataset:
    """With ``unwrapped_phase`` and ``connected_component`` in place of the ``interferogram``."""
    pairs = pairs.drop_vars(["unwrapped_phase", "connected_component"], errors="ignore")
    pairs = ready_for_images(pairs, store)
    images, dims = _images(pairs, "interferogram"), pairs["interferogram"].dims
    if "coherence" in pairs:
        coherence = da.asarray(pairs["coherence"].data).rechunk(_WHOLE)
    else:
        coherence = da.map_blocks(_local_coherence, images, meta=_META)
        pairs = pairs.assign(effective_looks=float(image_unwrapping.LOCAL_LOOKS))

    def unwrapped(parameters: da.Array, design: da.Array) -> xr.Dataset:
        found = LazyRecords(
            _unwrap_image,
            interferogram=images,
            coherence=coherence,
            parameters=parameters,
            design=design.rechunk((1, -1))[..., None],
            looks=looks_of(pairs),
            spacing=pixel_spacing(pairs),
            filter_strength=settings.sbas.filter_strength,
        )
        return _in_tiles(found, pairs, settings)

    span = (pairs["second_time"] - pairs["first_time"]).values / np.timedelta64(1, "D")
    bperp = pairs["bperp"].variable if "bperp" in pairs else xr.Variable("pair", 0 * span)
    baselines = da.asarray(bperp.mean([dim for dim in bperp.dims if dim != "pair"]).data)
    design = as_task(
        image_unwrapping.model_design, (span.size, 2), float, da.asarray(span), baselines
    )
    new = unwrapped(da.zeros((2, 1, 1)), design)
    new["coherence"] = dims, coherence.rechunk((1, *pair_tile(pairs, settings)))
    if settings.sbas.unwrap_twice:
        new = store("First unwrapping", new)
        parameters = _fitted_model(pairs.assign(new.variables), settings, store, span, design)
        new = new.assign(unwrapped(parameters, design).variables)
    return pairs.drop_vars("interferogram").assign(store("Unwrapping", new).variables)


def _fitted_model(
    pairs: xr.Dataset, settings: Settings, store: Store, span: np.ndarray, design: da.Array
) -> da.Array:
    """Each pixel's rate and DEM error, as two whole images."""
    datum = store("First datum", with_datum(pairs, settings, ANYWHERE))
    images = tiled_images(pairs, settings)
    fitted = LazyRecords(
        _fit_model,
        phase=images["phase"],
        component=images["component"],
        design=design[..., None],
        span=span,
        **{str(name): da.asarray(x.data)[:, None, None] for name, x in datum.items()},
    ).pick(lambda x: x.parameters, (2, *images["phase"].chunks[1:]), np.float32)
    whole = as_task(image_unwrapping.without_holes, fitted.shape, np.float32, fitted)
    stored = store("Rates", xr.Dataset({"model": (("axis", *pairs["coherence"].dims[1:]), whole)}))
    return da.asarray(stored["model"].data).rechunk(-1)


def _images(pairs: xr.Dataset, name: str) -> da.Array:
    return da.asarray(masked_images(pairs, pairs[name].variable).data).rechunk(_WHOLE)


def _in_tiles(found: LazyRecords[Components], pairs: xr.Dataset, settings: Settings) -> xr.Dataset:
    like = pairs["interferogram" if "interferogram" in pairs else "unwrapped_phase"]
    chunks, tiles = ((1,) * len(like), *like.shape[1:]), (1, *pair_tile(pairs, settings))
    phase = found.pick(lambda x: x.phase[None], chunks, np.float32)
    label = found.pick(lambda x: x.label[None], chunks, np.uint32)
    return xr.Dataset(
        {
            "unwrapped_phase": (like.dims, phase.rechunk(tiles)),
            "connected_component": (like.dims, label.rechunk(tiles)),
        }
    )


def _local_coherence(interferogram: np.ndarray) -> np.ndarray:
    return image_unwrapping.local_coherence(interferogram[0])[None]


def _tie(phase: np.ndarray, label: np.ndarray, spacing: tuple[float, float]) -> Components:
    return tie_components(Components(phase=phase[0], label=label[0]), spacing)


def _unwrap_image(
    interferogram: np.ndarray,
    coherence: np.ndarray,
    parameters: np.ndarray,
    design: np.ndarray,
    *,
    looks: np.ndarray,
    spacing: tuple[float, float],
    filter_strength: float,
) -> Components:
    rate, dem_error = design.ravel().astype(np.float32)
    model = np.broadcast_to(rate * parameters[0] + dem_error * parameters[1], coherence.shape[1:])
    found = image_unwrapping.unwrap_image(
        interferogram[0], coherence[0], model, looks=float(looks), filter_strength=filter_strength
    )
    return tie_components(found, spacing)


def _fit_model(
    phase: np.ndarray,
    component: np.ndarray,
    *,
    pair_constant: np.ndarray,
    main_component: np.ndarray,
    design: np.ndarray,
    span: np.ndarray,
) -> _Fitted:
    relative = np.where(component == main_component, phase + pair_constant, np.nan)
    parameters = image_unwrapping.fit_model(flat(relative), design[..., 0], span)
    return _Fitted(parameters=parameters.reshape(2, *phase.shape[1:]))
