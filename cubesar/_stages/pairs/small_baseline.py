"""Unwrapping pairs, and inverting them into a series per date."""

from functools import partial
from math import prod, sqrt

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.capacity import block_bytes
from cubesar._cubes.ground import GEOMETRY, image_dims
from cubesar._cubes.pairs import as_pairs, dates_of
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError
from cubesar._kernels.core.compiled import one_blas_thread
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import TWO_PI, combine_dates, sum_dates
from cubesar._kernels.pairs import inversion
from cubesar._kernels.pairs.interferometry import local_coherence, unwrap_image

# Where a cube does not say how many looks it has.
_USUAL_LOOKS = 20
_F4 = np.empty((0, 0, 0), np.float32)


def unwrap_interferograms(pairs: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Filter and unwrap each interferogram; then again, less each pixel's rate and DEM error.

    Parameters
    ----------
    pairs
        A pairs cube with ``interferogram``. Each image is unwrapped whole, in one task.
    settings
        The section ``sbas`` applies.

    Returns
    -------
    xarray.Dataset
        The pairs, lazily, with ``unwrapped_phase`` in radians, and with ``coherence`` estimated
        from the fringes if they had none. The phase is NaN in regions that could not be joined to
        the largest; ``is_untied`` marks pixels that this befell in most pairs.
    """
    pairs, settings = as_pairs(pairs), as_settings(settings)
    if "interferogram" not in pairs:
        raise CubesarError("These pairs are unwrapped already: they have no 'interferogram'.")
    dims, whole = pairs["interferogram"].dims, (1, -1, -1)
    images = _usable(pairs, "interferogram").rechunk(whole)
    if "coherence" in pairs:
        coherence = da.asarray(pairs["coherence"].data).rechunk(whole)
    else:
        coherence = da.map_blocks(_coherence, images, meta=_F4)
    looks = float(pairs.attrs.get("looks", _USUAL_LOOKS)) if "coherence" in pairs else _USUAL_LOOKS

    def unwrap(model: da.Array) -> da.Array:
        kernel = partial(_unwrap, looks, settings.sbas.filter_strength)
        both = da.map_blocks(
            kernel,
            images,
            coherence,
            model.rechunk(whole),
            new_axis=0,
            chunks=(2, *images.chunks),
            meta=_F4[None],
        )
        return both.rechunk((2, 1, *_tile(pairs, settings)))

    phase, apart = unwrap(da.zeros_like(coherence))
    if settings.sbas.unwrap_twice:
        days = (pairs["second_time"] - pairs["first_time"]).values / np.timedelta64(1, "D")
        bperp = pairs["bperp"].variable if "bperp" in pairs else xr.Variable("pair", 0 * days)
        baselines = bperp.mean([dim for dim in bperp.dims if dim != "pair"]).chunk(-1).data
        by_pixel = _from_datum(phase, coherence.rechunk(phase.chunks))
        model = da.blockwise(
            partial(_rate_and_height, days), "pyx", by_pixel, "pyx", baselines, "p", meta=_F4
        )
        phase, apart = unwrap(model)
    made = {"unwrapped_phase": (dims, phase), "coherence": (dims, coherence.rechunk(phase.chunks))}
    return describe(pairs.assign(made | {"is_untied": (dims[1:], apart.mean(axis=0) > 0.5)}))


def invert_pairs(pairs: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Repair wrong cycles by loop closure, and invert each pixel's own pairs into a series.

    Parameters
    ----------
    pairs
        A pairs cube with ``unwrapped_phase``.
    settings
        The section ``sbas`` applies.

    Returns
    -------
    xarray.Dataset
        Lazy. ``series`` is the phase of each date in radians, signed as in a stack, with DEM error
        and atmosphere, from the first date and the most coherent pixel; it is NaN at pixels that
        fail the tests. ``temporal_coherence`` is that of the pairs' residuals. ``subset`` numbers
        the connected sets of dates, and ``is_bridged`` marks dates that no pair of the pixel joins
        to the first. ``repaired_pairs`` counts the wrong cycles that were found.
    """
    pairs, settings = as_pairs(pairs), as_settings(settings)
    if "unwrapped_phase" not in pairs:
        raise CubesarError("These pairs are wrapped: pass them to cubesar.unwrap_interferograms.")
    (dates, ends), image, chunks = dates_of(pairs), image_dims(pairs), (-1, *_tile(pairs, settings))
    days = (dates - dates[0]) / np.timedelta64(1, "D")
    phase = _usable(pairs, "unwrapped_phase").rechunk(chunks)
    known = "coherence" in pairs
    coherence = (
        da.asarray(pairs["coherence"].data).rechunk(chunks) if known else da.ones_like(phase)
    )
    layers = da.map_blocks(
        partial(_invert, settings, ends, days),
        _from_datum(phase, coherence),
        coherence,
        chunks=(2 * dates.size + 3, *phase.chunks[1:]),
        meta=_F4,
    )
    every = np.ones((ends.shape[1], 1), bool)
    subset = np.unique(inversion.subsets(every, ends, dates.size)[:, 0], return_inverse=True)[1]
    kept = [name for name in (*GEOMETRY, "spatial_ref", "is_untied") if name in pairs.variables]
    cube = pairs[[*kept, "unwrapped_phase"]].drop_dims("pair").assign_coords(time=dates)
    if "bperp" in pairs.variables:
        # By the same inversion, so that DEM error is bridged across a gap as the phase is.
        operator = inversion.invert_pairs(np.eye(ends.shape[1]), np.ones(1), ends, days)
        cube["bperp"] = (xr.Variable(("time", "pair"), operator) * pairs["bperp"].variable).sum(
            "pair", skipna=False
        )
    cube = cube.assign(
        series=(("time", *image), layers[: dates.size]),
        is_bridged=(("time", *image), layers[dates.size : -3] > 0),
        temporal_coherence=(image, layers[-3]),
        series_noise=(image, layers[-2]),
        repaired_pairs=(image, layers[-1].astype(np.int32)),
        subset=("time", subset.astype(np.int32)),
    )
    return describe(cube)


def _tile(pairs: xr.Dataset, settings: Settings) -> tuple[int, int]:
    series = 8 * pairs.sizes["pair"]
    total = series * prod(pairs.sizes[dim] for dim in image_dims(pairs))
    side = max(int(sqrt(block_bytes(settings, total) / series)), 8)
    return side, side


def _usable(pairs: xr.Dataset, name: str) -> da.Array:
    variable = pairs[name].variable
    if "mask" in pairs.variables:
        variable = variable.where(pairs["mask"].variable.fillna(0) != 0).transpose(*variable.dims)
    return da.asarray(variable.data)


def _from_datum(phase: da.Array, coherence: da.Array) -> da.Array:
    """Each pair less its value at the pixel that has most pairs, and then the best coherence."""
    phase, coherence = (x.rechunk({0: -1}) for x in (phase, coherence))
    best = da.map_blocks(_best_pixel, phase, coherence, chunks=(len(phase) + 3, 1, 1), meta=_F4)
    datum = da.blockwise(
        _best_of_blocks,
        "p",
        best,
        "pyx",
        concatenate=True,
        adjust_chunks={"p": len(phase)},
        meta=np.empty(0, np.float32),
    )
    return phase - datum[:, None, None]


def _best_pixel(
    phase: np.ndarray, coherence: np.ndarray, block_info: dict | None = None
) -> np.ndarray:
    known = np.isfinite(flat(phase))
    merit = known.sum(axis=0) + sum_dates(np.nan_to_num(flat(coherence)) * known) / (len(phase) + 1)
    row, column = np.divmod(merit.argmax(), phase.shape[2])
    assert block_info is not None
    top, left = (start for start, _ in block_info[0]["array-location"][1:])
    return np.append(phase[:, row, column], [left + column, top + row, -merit.max()]).astype("f4")[
        :, None, None
    ]


def _best_of_blocks(best: np.ndarray) -> np.ndarray:
    # Equal merits go to the first pixel of the scene, whatever the blocks.
    return flat(best)[:-3, np.lexsort(flat(best)[-3:])[0]]


def _coherence(image: np.ndarray) -> np.ndarray:
    return local_coherence(image[0])[None]


def _unwrap(looks: float, strength: float, *images: np.ndarray) -> np.ndarray:
    interferogram, coherence, model = (image[0] for image in images)
    return np.array(unwrap_image(interferogram, coherence, model, looks, strength), np.float32)[
        :, None
    ]


def _rate_and_height(days: np.ndarray, phase: np.ndarray, baselines: np.ndarray) -> np.ndarray:
    """The least-squares phase of a rate and a DEM error, over each pixel's own pairs."""
    design = np.column_stack([days, np.nan_to_num(baselines)])
    design /= np.linalg.norm(design, axis=0) + 1e-30
    known = np.isfinite(flat(phase))
    products = (design[:, :, None] * design[:, None]).reshape(-1, 4).T
    normal = combine_dates(products, known).T.reshape(-1, 2, 2) + np.float32(1e-4) * np.eye(
        2, dtype="f4"
    )
    side = combine_dates(design.T, np.nan_to_num(flat(phase))).T[..., None]
    with one_blas_thread():
        fitted = np.linalg.solve(normal, side)[..., 0].T
    return combine_dates(design, fitted).reshape(phase.shape)


def _invert(
    settings: Settings, ends: np.ndarray, days: np.ndarray, phase: np.ndarray, coherence: np.ndarray
) -> np.ndarray:
    # An interferogram is first less second.
    chosen, change, coherence = settings.sbas, -flat(phase).astype(np.float32), flat(coherence)
    known = np.isfinite(change)
    cycles = inversion.repair_cycles(change, ends, days) if chosen.repair_loops else 0 * known
    change -= TWO_PI * cycles
    weight = inversion.coherence_weight(coherence) if chosen.weighted else np.ones(1)
    series = inversion.invert_pairs(change, weight, ends, days)
    residual = np.nan_to_num(inversion.misfit(change, series, ends))
    count = np.where(known.any(axis=0), known.sum(axis=0), np.nan).astype(np.float32)
    closure = np.hypot(*(sum_dates(f(residual) * known) for f in (np.cos, np.sin))) / count
    mean_coherence = sum_dates(np.nan_to_num(coherence) * known) / count
    repaired = np.count_nonzero(cycles, axis=0)
    kept = (count >= len(change) / 2) & (repaired <= count / 5)
    kept &= (closure >= chosen.min_temporal_coherence) & (mean_coherence >= chosen.min_coherence)
    bridged = (inversion.subsets(known, ends, days.size) > 0) & kept
    noise = (
        0.01 + sum_dates(residual**2) / count + 0.02 / inversion.coherence_weight(mean_coherence)
    )
    layers = [
        np.where(kept, series, np.nan),
        bridged,
        closure.clip(max=1)[None],
        noise[None],
        repaired[None],
    ]
    return np.vstack(layers).astype(np.float32).reshape(-1, *phase.shape[1:])
