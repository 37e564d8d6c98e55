"""HiRAPS with distributed scatterers, whose phases are linked, among its points."""

import xarray as xr

from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings import SettingsLike
from cubesar._methods.flow import announced
from cubesar._methods.point_methods import point_flow


def psds(
    stack: xr.Dataset, settings: SettingsLike = None, *, preset: str | None = None
) -> xr.Dataset:
    """Measure ground motion at persistent and at distributed scatterers, such as fields.

    The phases of homogeneous pixels are linked, as `link_phases` does, and the linked pixels join
    the points in every stage of `hiraps`. Nothing is computed until the result is saved or loaded.

    Parameters
    ----------
    stack
        A coregistered, flattened stack. Without amplitude, all pixels count as homogeneous.
    settings
        A `Settings`, or a mapping such as ``{"linking.window": 150}``.
    preset
        There is none for this method.

    Returns
    -------
    xarray.Dataset
        A lazy result, as from `hiraps`. ``scatterer_kind`` is 1 at points, and 2 at the one pixel
        of each stride that stands for the distributed scatterer around it.

    Examples
    --------
    >>> import cubesar
    >>> stack, truth = cubesar.simulate("paper")
    >>> cubesar.psds(stack).scatterer_kind.flag_meanings
    'none point distributed'
    """
    return announced(point_flow(stack, "psds", method_settings("psds", preset, settings)))
