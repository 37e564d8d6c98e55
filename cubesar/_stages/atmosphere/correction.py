"""The stack without its atmosphere."""

import numpy as np
import xarray as xr

from cubesar._cubes.stack import as_stack
from cubesar._cubes.variables import require
from cubesar._errors import CubesarError


def remove_screens(stack: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """Take a result's screens out of its stack, to use the stack in other tools.

    Parameters
    ----------
    stack
        The stack that the result came from.
    result
        The result of any method on that stack.

    Returns
    -------
    xarray.Dataset
        The stack, lazily, with ``slc * exp(-1j * aps)``. Motion and DEM error stay in it.
    """
    require(result, "aps", "hiraps")
    stack = as_stack(stack)
    slc, aps = stack["slc"].variable, result["aps"].variable
    if dict(aps.sizes) != dict(slc.sizes) or (stack["time"].values != result["time"].values).any():
        raise CubesarError("The result is not from this stack: their dates or their grids differ.")
    aps = aps.transpose(*slc.dims).chunk({"time": -1})
    corrected = slc.chunk(aps.chunksizes) * np.exp(np.complex64(-1j) * aps)
    return stack.assign(slc=slc.copy(data=corrected.data))
