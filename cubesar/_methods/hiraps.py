"""HiRAPS: high-resolution atmospheric phase screens (Buckley and Yang), by the fast route."""

import warnings
from collections.abc import Callable

import xarray as xr

from cubesar._cubes.advice import stack_warnings
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._errors import CubesarWarning
from cubesar._stages.kriging import krige_field
from cubesar._stages.measurement import measure_points
from cubesar._stages.network import unwrap_network
from cubesar._stages.reference import choose_reference
from cubesar._stages.screens import separate_screens
from cubesar._stages.selection import select_candidates, select_seeds

# Takes a label and a lazy cube, and returns an equal cube. The runner computes and stores it.
Checkpoint = Callable[[str, xr.Dataset], xr.Dataset]


def hiraps(stack: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Map the atmosphere of each date in fine detail, remove it, and measure ground motion.

    Nothing is computed until the result is saved or loaded.

    Parameters
    ----------
    stack
        A coregistered, flattened stack, in any order and chunking. It needs no amplitude.
    settings
        A `Settings`, or a mapping such as ``{"search.max_dem_error": 80}``.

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
    result = hiraps_flow(stack, as_settings(settings), lambda label, cube: cube)
    for message in stack_warnings(result):
        warnings.warn(message, CubesarWarning, stacklevel=2)
    return result


def hiraps_flow(stack: xr.Dataset, settings: Settings, checkpoint: Checkpoint) -> xr.Dataset:
    """The stages of HiRAPS, with a checkpoint wherever the whole scene must be done first."""
    points = checkpoint("Seeds", select_seeds(stack, settings))
    network = checkpoint("Seed network", unwrap_network(points, settings))
    rounds = settings.candidates.rounds
    for done in range(1, rounds + 1):
        field = krige_field(network, settings, detail=False)
        points = checkpoint(f"Candidates {done}", select_candidates(stack, field, settings))
        network = choose_reference(unwrap_network(points, settings), settings, done == rounds)
        network = checkpoint(f"Network {done}", network)
    screens = checkpoint("Screens", separate_screens(krige_field(network, settings), settings))
    return measure_points(stack, screens, settings)
