"""The error bars of a finished result against a new reference."""

from collections.abc import Sequence
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._cubes.ground import image_dims, is_reference
from cubesar._cubes.origin import find_reference, origin_index
from cubesar._cubes.settings_text import settings_of
from cubesar._cubes.variables import COMPONENTS
from cubesar._kernels.core.grids import flat
from cubesar._kernels.deformation.rereferencing import (
    Weather,
    from_origin,
    noise_of_mean,
)
from cubesar._kernels.deformation.time_series import SeriesAnalysis
from cubesar._stages.context import Context, Sensitivities, height_phase


def with_error_bars(
    new: xr.Dataset, result: xr.Dataset, area: xr.Dataset | None, origin: int
) -> xr.Dataset:
    """The ``new`` result, from the old one, its points in the new ``area``, and the new date."""
    if "up" in result:
        groups = [(f"{name}_velocity_std", "", f"{name}_std") for name in COMPONENTS]
    else:
        groups = [("velocity_std", "dem_error_std", "displacement_std")]
    weather, dims = _weather(result), image_dims(result)
    for names in groups:
        variance, screen = _variances(result, names, dims), _screen(result, weather, dims)
        added, at_reference = (
            np.zeros(len(variance)),
            weather.old_screen if weather else np.zeros(1),
        )
        if area is not None:
            own, there = (
                x.values
                for x in (_variances(area, names, ("point",)), _screen(area, weather, ("point",)))
            )
            added = noise_of_mean(weather.noise(own, there) if weather else own)
            # Without screens, nothing tells noise from weather, which no mean removes.
            added, at_reference = added * (1 if weather else own.shape[1]), there.mean(axis=1)
        task = partial(
            _new_std,
            weather=weather,
            added=added,
            at_reference=at_reference,
            origins=(origin_index(result), origin),
        )
        lazy = variance.chunk({"layer": -1})
        screens = screen.chunk({"time": -1} | {dim: lazy.chunksizes[dim] for dim in dims})
        std = xr.Variable(
            lazy.dims,
            da.map_blocks(
                task, lazy.data, screens.data, chunks=lazy.chunks, meta=np.empty((0, 0, 0), "f4")
            ),
        )
        if area is not None and area.sizes["point"] == 1:
            std = std.where(~is_reference(new).variable, 0 * std)
        for name, values in zip(names, (std[0], std[1], std[2:]), strict=True):
            if name in result:
                value = new[name.removesuffix("_std")].variable
                new[name] = xr.Variable(("time", *dims)[-values.ndim :], values.data).where(
                    value.notnull()
                )
    return new


def _variances(cube: xr.Dataset, names: Sequence[str], dims: Sequence[str]) -> xr.Variable:
    """Of a velocity, a DEM error and a series, one after the other. What is absent is NaN."""
    series = cube[names[2]].variable.transpose("time", *dims)
    images = [cube[x].variable if x in cube else series[0] * np.nan for x in names[:2]]
    layers = [x.transpose(*dims).set_dims(("time", *dims)) for x in images]
    joined = xr.Variable.concat([*layers, series], "time") ** 2
    return xr.Variable(("layer", *dims), joined.data)


def _screen(cube: xr.Dataset, weather: Weather | None, dims: Sequence[str]) -> xr.Variable:
    name = "aps" if weather else "up" if "up" in cube else "displacement"
    return cube[name].variable.transpose("time", *dims)


def _weather(result: xr.Dataset) -> Weather | None:
    """None where the screen at the old reference is unknown, or not the same for all points."""
    if not {"aps", "turbulence"} <= set(result.variables) or "is_reference" in result:
        return None
    if not (at := find_reference(result)):
        return None
    context = Context.of(result, settings_of(result))
    model = context.model(Sensitivities(height_phase=height_phase(result).values))
    strength = result["turbulence"].values.astype(float) ** 2
    strength = np.where(strength > 0, strength, np.nanmedian(strength))
    screen = result.get(
        "reference_screen", result["aps"].isel(dict(zip(image_dims(result), at, strict=True)))
    )
    return Weather(
        analysis=SeriesAnalysis(model, strength, context.events, 0.0),
        old_screen=screen.values,
        old_origin=origin_index(result),
    )


def _new_std(
    variance: np.ndarray,
    screen: np.ndarray,
    *,
    weather: Weather | None,
    added: np.ndarray,
    at_reference: np.ndarray,
    origins: tuple[int, int],
) -> np.ndarray:
    noise = (weather.noise(flat(variance), flat(screen)) if weather else flat(variance)) + added[
        :, None
    ]
    noise[2:] = from_origin(noise[2:], *origins)
    if weather:
        noise += weather.variances(flat(screen), at_reference, origins[1])
    return np.sqrt(noise).astype(np.float32).reshape(variance.shape)
