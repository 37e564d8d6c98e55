"""Interferograms, and the choice of a single reference date."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.tasks import element_at
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.stack import as_stack, days_since_first
from cubesar._cubes.variables import describe
from cubesar._kernels.core.phase import central_date, short_pairs
from cubesar._stages.context import height_phase


def interferograms(stack: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Form one connected set of interferograms: by default, of the short-span pairs.

    The methods form these pairs inside their kernels; this stage is for looking at them.

    Parameters
    ----------
    stack
        A stack.
    settings
        ``pairs.network`` and ``pairs.max_span``, in days, apply. Single-reference pairs include
        the reference with itself.

    Returns
    -------
    xarray.Dataset
        A lazy pairs cube. ``interferogram`` is ``first * conj(second)``, so positive phase is
        range increase, and NaN without data. ``bperp`` is second minus first, in metres.
    """
    stack, settings = as_stack(stack), as_settings(settings)
    dated = {name: stack[name].variable for name in ("slc", "bperp") if name in stack.variables}
    dated["slc"] = dated["slc"].chunk({"time": -1})
    dated["time"] = stack["time"].variable.to_base_variable()
    if settings.pairs.network == "single":
        second = {name: xr.Variable(("pair", *x.dims[1:]), x.data) for name, x in dated.items()}
        index = reference_index(stack, height_phase(stack))
        chosen = xr.Variable("pair", da.arange(stack.sizes["time"], chunks=-1) == index)
        first = {
            name: x.where(chosen, 0).sum("pair", skipna=False)
            for name, x in second.items()
            if name != "time"
        }
        first["time"] = xr.Variable((), date_at(stack, index)).set_dims(chosen.sizes)
    else:
        span = np.inf if settings.pairs.network == "all" else settings.pairs.max_span
        first, second = (
            {name: x.isel(time=xr.Variable("pair", ends)) for name, x in dated.items()}
            for ends in short_pairs(days_since_first(stack["time"]), span)
        )
    product = second["slc"].conj() * first["slc"]
    made = {"interferogram": product.where(product != 0)}
    if "bperp" in dated:
        made["bperp"] = second["bperp"] - first["bperp"]
    pairs = stack.drop_dims("time").assign({name: (x.dims, x.data) for name, x in made.items()})
    return describe(pairs.assign_coords(first_time=first["time"], second_time=second["time"]))


def reference_index(stack: xr.Dataset, phase: xr.Variable) -> da.Array:
    """The index of the best single reference date, lazily, from the phase of DEM error."""
    days = days_since_first(stack["time"])
    return da.blockwise(
        partial(_central, days), "", phase.chunk(-1).data, "t", concatenate=True, meta=np.array(0)
    )


def date_at(stack: xr.Dataset, index: da.Array) -> da.Array:
    """The date of a lazy index."""
    return element_at(stack["time"].values.astype("M8[ns]"), index)


def _central(days: np.ndarray, phase: np.ndarray) -> np.ndarray:
    return np.array(central_date(days - days.mean(), phase))
