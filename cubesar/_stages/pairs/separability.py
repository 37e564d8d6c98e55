"""Whether motion keeps its direction, by principal components (Wortham 2014, 6.5.2)."""

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._cubes.variables import COMPONENTS
from cubesar._errors import CubesarError
from cubesar._kernels.vector.direction import principal_components


def separability(motion: xr.Dataset) -> xr.Dataset:
    """Test whether motion is one pattern in space times one function of time.

    If the first mode holds nearly all the variance, every place keeps its direction, and
    ``vector.direction`` may be constrained. Select the dates before or after an event first.

    Parameters
    ----------
    motion
        A vector result, or the stations of `read_gnss`. Only dates that all stations have are used,
        and of a result only the series that are whole.

    Returns
    -------
    xarray.Dataset
        For each ``mode``, strongest first, its ``share`` of the variance and its unit ``history``.
        It is computed at once.
    """
    if not set(COMPONENTS) <= set(motion.data_vars):
        raise CubesarError("This takes a vector result or GNSS stations, with east, north and up.")
    series = motion[list(COMPONENTS)]
    if "station" in series.dims:
        series = series.dropna("time")
    # Less their mean, two dates always have a single mode.
    if series.sizes["time"] < 3:
        raise CubesarError("Fewer than three dates are common to all series.")
    images = (
        da.asarray(series[name].transpose("time", ...).data).astype(float) for name in COMPONENTS
    )
    centred = (da.nan_to_num(image - image.mean(axis=0)) for image in images)
    covariance = sum(da.tensordot(x, x, [range(1, x.ndim)] * 2) for x in centred)
    share, history = principal_components(np.asarray(covariance))
    modes = {
        "share": ("mode", share, {"units": "1", "long_name": "share of variance"}),
        "history": (("mode", "time"), history, {"units": "1", "long_name": "function of time"}),
    }
    return xr.Dataset(modes, {"time": series["time"].values})
