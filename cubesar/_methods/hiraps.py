"""HiRAPS: high-resolution atmospheric phase screens (Buckley and Yang)."""

import xarray as xr

from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings import SettingsLike
from cubesar._methods.flow import announced
from cubesar._methods.point_methods import point_flow


def hiraps(
    stack: xr.Dataset, settings: SettingsLike = None, *, preset: str | None = None
) -> xr.Dataset:
    """Map the atmosphere of each date in fine detail, remove it, and measure ground motion.

    Nothing is computed until the result is saved or loaded.

    Parameters
    ----------
    stack
        A coregistered, flattened stack, in any order and chunking. It needs no amplitude.
    settings
        A `Settings`, or a mapping such as ``{"search.max_dem_error": 80}``.
    preset
        ``"paper"`` runs the method as published, testing every pair of pixels within 350 m.

    Returns
    -------
    xarray.Dataset
        On the stack's grid: ``aps`` in radians at every pixel, and at the points ``is_ps``,
        ``displacement`` in metres and ``velocity`` in m/yr towards the sensor and ``dem_error`` in
        metres, each relative to the reference pixel and with its ``_std``.

    Raises
    ------
    CubesarError
        If the stack or a setting cannot be used. What only the pixels can show, such as an
        unstable reference, is raised on computing.

    Examples
    --------
    >>> import cubesar
    >>> stack, truth = cubesar.simulate("paper")
    >>> result = cubesar.hiraps(stack).compute()
    >>> bool((result.is_ps == (truth.scr > 0)).mean() > 0.999)
    True
    """
    return announced(point_flow(stack, "hiraps", method_settings("hiraps", preset, settings)))
