"""The control field: the unwrapped points, less the delay that follows height, kriged to all cells.

Each district sums up its own points; only those sums, and the means of groups of cells, meet in
one task.
"""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout
from cubesar._blocks.mapping import Tile, boxed, map_districts, map_scene
from cubesar._errors import CubesarError
from cubesar._kernels.atmosphere.fields import ControlField, control_field
from cubesar._kernels.atmosphere.stratification import (
    Regression,
    StratifiedDelay,
    regress_on_height,
    stratified_delay,
)
from cubesar._kernels.atmosphere.variogram import Lags, Variogram, binned, fit_variogram, near_pairs
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.records import Record
from cubesar._kernels.network.arcs import build_arcs, jitter
from cubesar._kernels.network.clusters import NEIGHBOURS
from cubesar._kernels.selection.pooling import AdjacentNodes, CellPoints, Pooling
from cubesar._stages.context import Context, Sensitivities


class GroupPoints(Record):
    """The mean of the points of each group of cells."""

    group_series: np.ndarray
    group_pixel: np.ndarray
    group_noise: np.ndarray


class _Level(Record):
    """What is taken out of all points before they are kriged."""

    mean_series: np.ndarray
    delay: StratifiedDelay
    undecided_stratification: np.ndarray


class _Points(Record):
    """Points along the last axis, and the flat ``index`` of each one's cell."""

    index: np.ndarray
    series: np.ndarray
    pixels: np.ndarray
    noise: np.ndarray
    height: np.ndarray


class _Unwrapped(Record):
    cell_total: np.ndarray
    cells: CellPoints

    def packed(self, level: _Level | None = None) -> _Points:
        """The cells that have a point, less any level."""
        index = np.flatnonzero(np.isfinite(self.cell_total[0]) & np.isfinite(self.cells.cell_noise))
        series, height = flat(self.cell_total)[:, index], flat(self.cells.cell_height)[index]
        if level:
            series = series - level.mean_series[:, None] - level.delay.phase(height)
        pixels, noise = flat(self.cells.cell_pixel)[:, index], flat(self.cells.cell_noise)[index]
        return _Points(index=index, series=series, pixels=pixels, noise=noise, height=height)


class _Sums(Record):
    count: int
    series: np.ndarray
    height: float
    heights_known: int
    regression: Regression | None


class _DistrictSums(Record):
    district_sums: np.ndarray


class _DistrictLags(Record):
    district_lags: np.ndarray


def fit_control_field(cube: xr.Dataset, context: Context) -> xr.Dataset:
    """Replace the unwrapped ``cell_total`` by the field. Its mean joins the common phase."""
    cube = map_scene(partial(_level, context), map_districts(partial(_sum_points, context), cube))
    cube = map_scene(_fit_variogram, map_districts(partial(_sum_lags, context), cube))
    halo = Layout.of(cube).district_halo
    cube = map_districts(partial(_krige_cells, context), cube, {"cell": halo})
    cube["common_phase"] = cube["mean_series"].copy(
        data=cube["mean_series"].data + (cube["common_phase"].data if "common_phase" in cube else 0)
    )
    return cube.drop_vars(["cell_total", "mean_series", "district_sums", "district_lags"])


def _sum_points(
    context: Context, tile: Tile, *, unwrapped: _Unwrapped, sensitivities: Sensitivities
) -> _DistrictSums:
    points, regression = unwrapped.packed(), None
    known = points.height[np.isfinite(points.height) & context.settings.screens.stratified]
    if known.size > 2:
        positions, model = (
            jitter(tile.inner("cell").metres(points.pixels)),
            context.model(sensitivities),
        )
        arcs = build_arcs(positions, NEIGHBOURS)
        lengths = np.linalg.norm(positions[arcs[1]] - positions[arcs[0]], axis=1)
        regression = regress_on_height(points.series, points.height, arcs, lengths, model)
    sums = _Sums(
        count=points.index.size,
        series=points.series.sum(axis=1, dtype=float),
        height=known.sum(),
        heights_known=known.size,
        regression=regression,
    )
    return _DistrictSums(district_sums=boxed(sums))


def _level(
    context: Context, tile: Tile, *, district_sums: np.ndarray, sensitivities: Sensitivities
) -> _Level:
    sums: list[_Sums] = district_sums.ravel().tolist()
    if (count := sum(x.count for x in sums)) < 3:
        raise CubesarError(
            "Next to no pixel is coherent enough for SBAS, or the scene is under three cells of "
            "network.cell_size. Raise sbas.resolution, lower sbas.min_coherence, or use the method "
            "hiraps for point scatterers."
        )
    regressions = [x.regression for x in sums if x.regression]
    height = sum(x.height for x in sums) / max(sum(x.heights_known for x in sums), 1)
    gradient, undecided = stratified_delay(
        regressions, context.model(sensitivities), context.events
    )
    return _Level(
        mean_series=np.sum([x.series for x in sums], axis=0) / count,
        delay=StratifiedDelay(stratification=gradient, mean_height=np.array(height)),
        undecided_stratification=undecided,
    )


def _sum_lags(
    context: Context,
    tile: Tile,
    *,
    unwrapped: _Unwrapped,
    level: _Level,
    adjacent: AdjacentNodes,
    sensitivities: Sensitivities,
) -> tuple[_DistrictLags, GroupPoints]:
    points = unwrapped.packed(level)
    paired = points.index[adjacent.close_count.ravel()[points.index] > 0]
    shortest = Lags(
        lag=flat(adjacent.close_lag)[paired],
        noise=flat(adjacent.close_noise)[paired],
        semivariance=flat(adjacent.close_semivariance)[:, paired],
        count=flat(adjacent.close_count)[paired],
    )
    lags = [shortest]
    if points.index.size > 1:
        residual = context.model(sensitivities).fit(points.series)[1]
        lags.insert(0, near_pairs(tile.inner("cell").metres(points.pixels), residual, points.noise))
    groups = Pooling(points.pixels, points.noise, tile.inner("group"))
    means = GroupPoints(
        group_series=groups.place(groups.mean(points.series)),
        group_pixel=groups.place(groups.mean(points.pixels)),
        group_noise=groups.place(groups.noise),
    )
    return _DistrictLags(district_lags=boxed([binned(x) for x in lags if x.count.size])), means


def _fit_variogram(tile: Tile, *, district_lags: np.ndarray) -> Variogram:
    return fit_variogram([x for sets in district_lags.flat for x in sets])


def _krige_cells(
    context: Context,
    tile: Tile,
    *,
    unwrapped: _Unwrapped,
    level: _Level,
    groups: GroupPoints,
    variogram: Variogram,
    sensitivities: Sensitivities,
) -> ControlField:
    """Beyond the halo, groups stand in for their points, so that gaps are spanned."""
    points, centres = unwrapped.packed(level), flat(groups.group_pixel)
    far = np.isfinite(flat(groups.group_noise)) & ~tile.outer("cell").holds(centres)
    return control_field(
        np.hstack([points.series, flat(groups.group_series)[:, far]]),
        np.hstack([points.pixels, centres[:, far]]),
        np.hstack([points.noise, flat(groups.group_noise)[far]]),
        variogram=variogram,
        cells=tile.inner("cell"),
        model=context.model(sensitivities),
        neighbours=context.settings.screens.neighbours,
    )
