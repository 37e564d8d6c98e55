"""The control field: the unwrapped points, less the delay that follows height, kriged to all cells.

Each district sums up its own points; only those sums, and the means of groups of cells, meet in
one task.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout
from cubesar._blocks.mapping import Arrays, Tile, boxed, map_districts, map_scene
from cubesar._errors import CubesarError
from cubesar._kernels.atmosphere.fields import control_field
from cubesar._kernels.atmosphere.stratification import (
    Regression,
    regress_on_height,
    stratified_delay,
)
from cubesar._kernels.atmosphere.variogram import Lags, Variogram, binned, fit_variogram, near_pairs
from cubesar._kernels.core.grids import flat
from cubesar._kernels.network.arcs import build_arcs, untie
from cubesar._kernels.selection.pooling import Groups
from cubesar._stages.context import Context

_CLOSE = tuple(f"close_{part}" for part in ("lag", "noise", "semivariance", "count"))
_POINTS = ("cell_total", "cell_pixel", "cell_noise", "cell_height", "height_phase")
_LEVEL = ("mean_series", "stratification", "mean_height")
_VARIOGRAM = tuple(f"variogram_{part}" for part in ("strength", "nugget", "exponent"))
GROUPS = tuple(f"group_{part}" for part in ("series", "pixel", "noise"))
_FIELD = (
    *(f"cell_{part}" for part in ("series", "surprise", "leverage")),
    *(f"control_{part}" for part in ("phase", "variance", "velocity", "dem_error")),
)


@dataclass(frozen=True)
class _Sums:
    count: int
    series: np.ndarray
    heights: np.ndarray
    regression: Regression | None


def fit_control_field(cube: xr.Dataset, context: Context) -> xr.Dataset:
    """Replace the unwrapped ``cell_total`` by the field. Its mean joins the common phase."""
    cube = map_districts(partial(_sum_points, context), cube, _POINTS, ["district_sums"])
    cube = map_scene(partial(_level, context), cube, ["district_sums", "height_phase"], _LEVEL)
    inputs = (*_POINTS, *_LEVEL)
    cube = map_districts(
        partial(_sum_lags, context), cube, (*inputs, *_CLOSE), ["district_lags", *GROUPS]
    )
    cube = map_scene(_fit_variogram, cube, ["district_lags"], _VARIOGRAM)
    kernel, halo = partial(_krige_cells, context), Layout.of(cube).district_halo
    cube = map_districts(kernel, cube, (*inputs, *_VARIOGRAM), _FIELD, {"cell": halo}, whole=GROUPS)
    cube["common_phase"] = cube["mean_series"].copy(
        data=cube["mean_series"].data + (cube["common_phase"].data if "common_phase" in cube else 0)
    )
    return cube.drop_vars(["cell_total", "mean_series", "district_sums", "district_lags"])


def _points(arrays: Arrays) -> tuple[np.ndarray, ...]:
    """The cells with a point, and those points' series, pixels, noise and heights."""
    index = np.flatnonzero(np.isfinite(arrays["cell_total"][0]) & np.isfinite(arrays["cell_noise"]))
    series, pixels, noise, height = (flat(arrays[name])[..., index] for name in _POINTS[:4])
    if "mean_series" in arrays:
        rise = np.nan_to_num(height - arrays["mean_height"]).astype(np.float32)
        series = series - arrays["mean_series"][:, None] - np.outer(arrays["stratification"], rise)
    return index, series, pixels, noise, height


def _sum_points(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    index, series, pixels, _, height = _points(arrays)
    known, regression = height[np.isfinite(height)], None
    if context.settings.screens.stratified and known.size > 2:
        positions = untie(tile.inner("cell").metres(pixels))
        arcs = build_arcs(positions, 8)
        lengths = np.linalg.norm(positions[arcs[1]] - positions[arcs[0]], axis=1)
        regression = regress_on_height(series, height, arcs, lengths, context.model(arrays))
    heights = np.array([known.sum(), known.size])
    return {
        "district_sums": boxed(
            _Sums(index.size, series.sum(axis=1, dtype=float), heights, regression)
        )
    }


def _level(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    sums = arrays["district_sums"].ravel().tolist()
    if (count := sum(x.count for x in sums)) < 3:
        raise CubesarError(
            "Next to no pixel is coherent enough for SBAS. Raise sbas.resolution, lower "
            "sbas.min_coherence, or use the method hiraps for point scatterers."
        )
    total, known = np.sum([x.heights for x in sums], axis=0) * context.settings.screens.stratified
    regressions = [x.regression for x in sums if x.regression]
    return {
        "mean_series": sum(x.series for x in sums) / count,
        "stratification": stratified_delay(regressions, context.model(arrays)),
        "mean_height": total / max(known, 1),
    }


def _sum_lags(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    index, series, pixels, noise, _ = _points(arrays)
    paired = index[arrays["close_count"].ravel()[index] > 0]
    lags = [Lags(*(flat(arrays[name])[..., paired] for name in _CLOSE))]
    if index.size > 1:
        residual = context.model(arrays).split(series)[1]
        lags.insert(0, near_pairs(tile.inner("cell").metres(pixels), residual, noise))
    groups = Groups(pixels, noise, tile.inner("group"))
    means = (groups.mean(series), groups.mean(pixels), groups.noise)
    return dict(zip(GROUPS, map(groups.place, means), strict=True)) | {
        "district_lags": boxed([binned(x) for x in lags if x.count.size])
    }


def _fit_variogram(arrays: Arrays, tile: Tile) -> Arrays:
    variogram = fit_variogram([x for sets in arrays["district_lags"].flat for x in sets])
    parts = variogram.strength, variogram.nugget, np.array(variogram.exponent)
    return dict(zip(_VARIOGRAM, parts, strict=True))


def _krige_cells(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    """Beyond the halo, groups stand in for their points, so that gaps are spanned."""
    points, outer = _points(arrays)[1:4], tile.outer("cell")
    groups = [flat(arrays[name]) for name in GROUPS]
    far = np.isfinite(groups[2]) & ~outer.holds(groups[1])
    series, pixels, noise = (
        np.concatenate([own, group[..., far]], axis=-1)
        for own, group in zip(points, groups, strict=True)
    )
    strength, nugget, exponent = (arrays[name] for name in _VARIOGRAM)
    return control_field(
        *(series, pixels, noise, Variogram(strength, nugget, float(exponent))),
        *(tile.inner("cell"), context.model(arrays), context.settings.screens.neighbours),
    )
