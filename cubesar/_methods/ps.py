"""Classic persistent scatterers, as in Yang's dissertation, 2.3.1."""

import xarray as xr

from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings import SettingsLike
from cubesar._methods.flow import announced
from cubesar._methods.point_methods import point_flow


def ps(
    stack: xr.Dataset, settings: SettingsLike = None, *, preset: str | None = None
) -> xr.Dataset:
    """Measure ground motion with screens from the pixels of steadiest amplitude.

    Amplitudes are calibrated, and pixels selected by their dispersion. A redundant network of arcs
    is searched for DEM error and velocity, and integrated. The screens are kriged from it, and
    every pixel is then searched.

    Parameters
    ----------
    stack
        A coregistered, flattened stack with amplitude.
    settings
        A `Settings`, or a mapping such as ``{"arcs.estimator": "bayes"}``.
    preset
        ``"paper"`` uses the published settings: a dispersion of 0.25, a triangular filter and a
        2 km average.

    Returns
    -------
    xarray.Dataset
        A lazy result, as from `hiraps`.
    """
    return announced(point_flow(stack, "ps", method_settings("ps", preset, settings)))
