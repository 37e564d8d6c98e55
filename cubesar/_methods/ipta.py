"""Point target analysis, as in Manjunath's dissertation, 3.3 to 3.5."""

import xarray as xr

from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings import SettingsLike
from cubesar._methods.flow import announced
from cubesar._methods.point_methods import point_flow


def ipta(
    stack: xr.Dataset, settings: SettingsLike = None, *, preset: str | None = None
) -> xr.Dataset:
    """Measure ground motion by interferometric point target analysis.

    Pixels are selected by steady intensity or by alike sub-looks, and checked in pairs. Each is
    regressed against the local references of the patches around it, twice over. The baselines are
    refined on still ground.

    Parameters
    ----------
    stack
        A coregistered, flattened stack with amplitude.
    settings
        A `Settings`, or a mapping such as ``{"arcs.estimator": "bayes"}``.
    preset
        ``"paper"`` uses the published settings: pairs within 0.7 rad, a triangular filter, and
        whole ramps, which takes any tilt of the scene out of the motion.

    Returns
    -------
    xarray.Dataset
        A lazy result, as from `hiraps`.
    """
    return announced(point_flow(stack, "ipta", method_settings("ipta", preset, settings)))
