"""Unwrapping the control network, the one step that sees the whole scene."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.variables import require
from cubesar._kernels.arcs import local_spread, untie
from cubesar._kernels.fields import control_field
from cubesar._kernels.grids import flat, scatter
from cubesar._kernels.network import unwrap_points
from cubesar._kernels.phase import pair_network
from cubesar._kernels.stratification import stratified_delay
from cubesar._kernels.variogram import Lags
from cubesar._stages.context import Context
from cubesar._stages.mapping import Arrays, Tile, map_scene

_CLOSE = tuple(f"close_{part}" for part in ("lag", "noise", "semivariance", "count"))
POINT_INPUTS = (*(f"cell_{part}" for part in ("pixel", "noise", "height")), *_CLOSE, "height_phase")
FIELD_OUTPUTS = (
    *(f"cell_{part}" for part in ("series", "surprise", "leverage")),
    *(f"control_{part}" for part in ("phase", "variance", "velocity", "dem_error")),
    *(f"variogram_{part}" for part in ("strength", "nugget", "exponent")),
    "stratification",
    "mean_height",
)
_INPUTS = (*POINT_INPUTS, "cell_phasor", "wanted_pixel")
_OUTPUTS = (
    *FIELD_OUTPUTS,
    "cell_cluster",
    "cell_variance",
    "cell_prior",
    "arc_variance",
    "common_phase",
)


def unwrap_network(points: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Unwrap the point of each cell into a series per date.

    Arcs between the points are searched for DEM error and velocity. Those that are incoherent or
    fail to close their loops are dropped. Only the reference's cluster is unwrapped.

    Parameters
    ----------
    points
        The output of `select_seeds` or `select_candidates`.
    settings
        Give every stage the same settings.

    Returns
    -------
    xarray.Dataset
        The points, lazily, with ``cell_series`` in radians, and each date's
        ``variogram_strength``: its semivariance at 1 km, in rad².
    """
    require(points, "cell_phasor", "select_seeds")
    kernel = partial(_unwrap_network, Context.of(points, as_settings(settings)))
    return map_scene(kernel, points, _INPUTS, _OUTPUTS)


def _unwrap_network(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    cells = tile.inner("cell")
    index = np.flatnonzero(np.isfinite(arrays["cell_noise"]))
    positions = untie(cells.metres(flat(arrays["cell_pixel"])[:, index]))
    wanted = arrays["wanted_pixel"] * cells.spacing
    estimator, model, settings = context.estimator(arrays), context.model(arrays), context.settings
    flow = settings.network.unwrapping == "flow"
    by_date = flow and settings.pairs.network is None
    network = unwrap_points(
        flat(arrays["cell_phasor"]).take(index, axis=1),
        positions,
        estimator,
        None if np.isnan(wanted).any() else wanted,
        None if by_date else pair_network(model, settings.pairs.network or "short"),
        flow,
    )
    tied = index[network.tied]
    spread = local_spread(network.arcs, model.split(network.series)[0], tied.size)
    return fit_control_field(context, arrays, tile, tied, network.series, network.arcs) | {
        "cell_cluster": scatter(network.untied_cluster, index[network.untied], cells, 0),
        "cell_variance": scatter(network.variance, tied, cells, np.nan),
        "cell_prior": scatter(spread, tied, cells, np.nan),
        "arc_variance": 2 * network.variance.mean(axis=1),
        "common_phase": network.common,
    }


def fit_control_field(
    context: Context,
    arrays: Arrays,
    tile: Tile,
    tied: np.ndarray,
    series: np.ndarray,
    arcs: np.ndarray,
) -> Arrays:
    """The `FIELD_OUTPUTS`, from the unwrapped series of the cells ``tied`` and their arcs."""
    cells, screens, model = tile.inner("cell"), context.settings.screens, context.model(arrays)
    pixels, noise, height = (
        flat(arrays[f"cell_{part}"])[..., tied] for part in ("pixel", "noise", "height")
    )
    gradient, mean_height = np.zeros(len(series)), 0.0
    if screens.stratified and np.isfinite(height).any():
        ends = cells.metres(pixels)[arcs]
        lengths = np.linalg.norm(ends[1] - ends[0], axis=1)
        gradient = stratified_delay(series, height, arcs, lengths, model)
        mean_height = float(np.nanmean(height))
        series = series - np.outer(gradient, np.nan_to_num(height - mean_height)).astype("f4")
    paired = tied[arrays["close_count"].ravel()[tied] > 0]
    close = Lags(*(flat(arrays[name])[..., paired] for name in _CLOSE))
    field = control_field(series, pixels, noise, close, cells, model, screens.neighbours)
    return field | {"stratification": gradient, "mean_height": np.array(mean_height)}
