"""Interferograms of the short-span pairs."""

import xarray as xr

from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.stack import as_stack, days_since_first
from cubesar._cubes.variables import describe
from cubesar._kernels.phase import short_pairs


def interferograms(stack: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Form the interferograms of the short-span pairs, which make one connected set.

    The methods form these pairs inside their kernels; this stage is for looking at them.

    Parameters
    ----------
    stack
        A stack.
    settings
        ``pairs.max_span``, in days, applies.

    Returns
    -------
    xarray.Dataset
        A lazy pairs cube. ``interferogram`` is ``first * conj(second)``, so positive phase is
        range increase, and NaN without data. ``bperp`` is second minus first, in metres.
    """
    stack = as_stack(stack)
    indices = short_pairs(days_since_first(stack["time"]), as_settings(settings).pairs.max_span)
    dated = stack[[name for name in ("slc", "bperp") if name in stack.variables]].reset_coords()
    dated["slc"] = dated["slc"].chunk({"time": -1})
    first, second = (dated.isel(time=xr.Variable("pair", index)) for index in indices)
    product = first["slc"].variable * second["slc"].variable.conj()
    pairs = stack.drop_dims("time").assign(
        interferogram=product.where(product != 0).drop_encoding()
    )
    pairs["interferogram"].attrs = {}
    if "bperp" in dated:
        pairs["bperp"] = second["bperp"].variable - first["bperp"].variable
    times = {"first_time": first["time"].variable, "second_time": second["time"].variable}
    return describe(pairs.assign_coords(times))
