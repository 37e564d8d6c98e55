"""The error bars of a finished result against a new reference."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._cubes.advice import reader_notes
from cubesar._cubes.ground import image_dims, is_reference
from cubesar._cubes.origin import find_reference, origin_index
from cubesar._cubes.settings_text import settings_of
from cubesar._cubes.variables import COMPONENTS
from cubesar._kernels.core.grids import flat
from cubesar._kernels.deformation.rereferencing import ErrorModel, new_variances, typical
from cubesar._kernels.deformation.time_series import SeriesAnalysis
from cubesar._kernels.temporal.unwrapper import phase_variance
from cubesar._stages.context import Context, Sensitivities, height_phase

_OF_POINTS = ("velocity_std", "dem_error_std", "displacement_std")
# Pixels a side: of the window around the old reference.
_WINDOW = 96
# Older results have only the turbulence. No date counts as calmer than this share of the usual, or
# it alone would set the weather's level.
_CALMEST = 0.25
_UNSPLIT = (
    "The error bars are those against the old reference plus those of the new one, and so too "
    "wide: the screen at the old reference is not among these pixels."
)


def with_error_bars(
    new: xr.Dataset, result: xr.Dataset, area: xr.Dataset | None, origin: int
) -> xr.Dataset:
    """The ``new`` result, from the old one, its points in the new ``area``, and the new date."""
    old, dims = _error_model(result), image_dims(result)
    if "aps" in result and area is not None and not old.analysis:
        new.attrs["notes"] = [*reader_notes(new), _UNSPLIT]
    of_vectors = [(f"{name}_velocity_std", "", f"{name}_std") for name in COMPONENTS]
    for names in of_vectors if "up" in result else [_OF_POINTS]:
        model = replace(old if area is None else _against(area, names, old), origin=origin)
        variance, screen = (x.chunk({x.dims[0]: -1}) for x in _inputs(result, names, dims))
        layers = da.map_blocks(
            partial(_new_std, old, model),
            variance.data,
            screen.data.rechunk((-1, *variance.data.chunks[1:])),
            chunks=variance.data.chunks,
            meta=np.empty((0, 0, 0), np.float32),
        )
        std = xr.Variable(("time", *dims), layers)
        if area is not None and area.sizes["point"] == 1:
            std = std.where(~is_reference(new).variable, 0 * std)
        for name, values in zip(names, (std[0], std[1], std[2:]), strict=True):
            if name in result and (area is not None or "time" in values.dims):
                new[name] = values.where(new[name.removesuffix("_std")].variable.notnull())
        if old.analysis:
            new.attrs["reference_variance"] = model.noise.tolist()
    return new


def _inputs(
    cube: xr.Dataset, names: Sequence[str], dims: Sequence[str]
) -> tuple[xr.Variable, xr.Variable]:
    """The variances, with NaN for what is absent; and the screens, or a stand-in of their shape."""
    series = cube[names[2]].variable.transpose("time", *dims)
    images = [cube[x].variable if x in cube else series[0] * np.nan for x in names[:2]]
    layers = [x.transpose(*dims).set_dims(("time", *dims)) for x in images]
    screen = cube["aps"].variable.transpose("time", *dims) if "aps" in cube else series
    return xr.Variable.concat([*layers, series], "time").astype(float) ** 2, screen


def _error_model(result: xr.Dataset) -> ErrorModel:
    dims, dates = image_dims(result), np.zeros(result.sizes["time"])
    model = ErrorModel(analysis=None, screen=dates, noise=np.zeros(3), origin=origin_index(result))
    has_clusters = "is_reference" in result and int(result["is_reference"].sum()) > 1
    if "aps" not in result or has_clusters or not (at := find_reference(result)):
        return model
    context, pixel = Context.of(result, settings_of(result)), dict(zip(dims, at, strict=True))
    phases = context.model(Sensitivities(height_phase=height_phase(result).values))
    if "date_variance" in result:
        strength = result["date_variance"].values
    else:
        strength = np.nan_to_num(result["turbulence"].values.astype(float)) ** 2
        strength = strength.clip(_CALMEST * np.median(strength) + 1e-9)
    model = replace(
        model,
        analysis=SeriesAnalysis(phases, strength, context.events, 0),
        screen=result.get("reference_screen", result["aps"].isel(pixel)).values,
    )
    if "reference_variance" in result.attrs:
        return replace(model, noise=np.array(result.attrs["reference_variance"], float))
    near = {dim: slice(max(n - _WINDOW // 2, 0), n + _WINDOW // 2) for dim, n in pixel.items()}
    variance, screen = (flat(x.values) for x in _inputs(result.isel(near), _OF_POINTS, dims))
    if not (points := variance[0] > 0).any():
        return model
    noise = typical(model.split(variance[:, points], screen[:, points])[0])
    # That is the noise of each point and the reference together, and their coherences divide it.
    coherence = result["temporal_coherence"].transpose(*dims).fillna(0)
    own = phase_variance(coherence.isel(near).values.ravel()[points], dates.size)
    shared = phase_variance(coherence.isel(pixel).values, dates.size)
    return replace(model, noise=np.median(noise * shared / (shared + own), axis=1))


def _against(area: xr.Dataset, names: Sequence[str], old: ErrorModel) -> ErrorModel:
    """The model whose reference is the mean of these points."""
    variance, screen = (x.values for x in _inputs(area, names, ("point",)))
    noise = typical(old.split(variance, screen)[0]).mean(axis=1)
    # Without screens, nothing tells noise from weather, which no mean removes.
    count = area.sizes["point"] if old.analysis else 1
    return replace(old, screen=screen.mean(axis=1), noise=noise / count)


def _new_std(
    old: ErrorModel, new: ErrorModel, variance: np.ndarray, screen: np.ndarray
) -> np.ndarray:
    found = new_variances(flat(variance), flat(screen), old, new)
    return np.sqrt(found).astype(np.float32).reshape(variance.shape)
