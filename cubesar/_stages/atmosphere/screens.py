"""Separating the kriged field into atmospheric screens and motion."""

from functools import partial
from math import ceil

import numpy as np
import xarray as xr

from cubesar._blocks.layout import HALO_CELLS, Layout, node_average
from cubesar._blocks.mapping import Tile, map_districts, map_scene, map_tiles
from cubesar._cubes.settings import SettingsLike, as_settings
from cubesar._cubes.variables import require
from cubesar._kernels.atmosphere.anomalies import Anomalies, doubtful_detail
from cubesar._kernels.atmosphere.ramps import fit_ramps
from cubesar._kernels.atmosphere.separation import (
    STEP_FALSE_ALARM,
    Evidence,
    Separation,
    separate_band,
    separate_scales,
    triangular_atmosphere,
)
from cubesar._kernels.core.grids import Patch, block_means, flat, interpolate, moving_average
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.core.records import Record, variable_names
from cubesar._kernels.deformation.motion import MotionBasis
from cubesar._kernels.deformation.steps import StepTest
from cubesar._stages.context import Context, Sensitivities

# The fewest that make a network. With fewer, a district's field only interpolates the groups.
_LEAST_POINTS = 3


class _Control(Record):
    control_phase: np.ndarray
    control_parameters: np.ndarray
    cell_guide: np.ndarray
    cell_series: np.ndarray
    sensitivities: Sensitivities


class _CellScreens(Record):
    control_screen: np.ndarray
    control_steps: np.ndarray
    control_doubt: np.ndarray


class _Variances(Record):
    fine_variance: np.ndarray
    date_variance: np.ndarray


class _DistrictVariances(Record):
    district_fine_variance: np.ndarray
    district_variance: np.ndarray


class _Ramps(Record):
    ramp: np.ndarray


class _GroupMeans(Record):
    group_phase: np.ndarray


class _GroupScreens(Record):
    group_screen: np.ndarray
    group_steps: np.ndarray
    group_variance: np.ndarray


class _Screens(Record):
    screen: np.ndarray
    screen_doubt: np.ndarray


def separate_screens(field: xr.Dataset, settings: SettingsLike = None) -> xr.Dataset:
    """Take the atmosphere out of the field, and leave the motion that the data support.

    Parameters
    ----------
    field
        The output of `krige_field`.
    settings
        Give every stage the same settings.

    Returns
    -------
    xarray.Dataset
        The field, lazily, with the ``screen`` of each date on the nodes, in radians.
    """
    require(field, "field_phase", "krige_field")
    context = Context.of(field, as_settings(settings))
    layout = Layout.of(field)
    if layout.patch("district").size == 1:
        coarse = map_scene(partial(_separate_cells, context), field)
    else:
        coarse = _by_district(field, context)
    reach = node_average(context.settings, layout.cell, layout.spacing) / 2
    down, across = (ceil(reach / (n * m)) for n, m in zip(layout.node, layout.spacing, strict=True))
    task = partial(_separate_nodes, context)
    return map_tiles(task, coarse, {"node": (down, across), "cell": (HALO_CELLS, HALO_CELLS)})


def _by_district(field: xr.Dataset, context: Context) -> xr.Dataset:
    """The means of groups of cells are separated in one task, and what they leave by district."""
    cube = map_districts(partial(_group_means, context), field)
    cube = map_scene(partial(_separate_groups, context), cube)
    halo = Layout.of(field).district_halo
    cube = map_districts(partial(_separate_district, context), cube, {"cell": halo})
    working = variable_names(_GroupMeans, _GroupScreens, _DistrictVariances)
    return map_scene(_mean_variances, cube).drop_vars(working)


def _separate_cells(
    context: Context, tile: Tile, *, control: _Control, cell_pixel: np.ndarray
) -> tuple[_CellScreens, _Variances, _Ramps]:
    cells, model = tile.inner("cell"), context.model(control.sensitivities)
    ramp = _ramps(context, model, control.cell_series, cell_pixel, cells)
    phase = _control_phase(context, control) - _planes(ramp, cells, tile)
    found = _separate(context, model, phase, control.cell_series)
    screen = _averaged(context, found.atmosphere, tile)
    doubt = Anomalies(found.atmosphere, model.wavenumber).doubtful(found.undecided)
    return (
        _CellScreens(control_screen=screen, control_steps=found.steps, control_doubt=doubt),
        _Variances(fine_variance=found.variances[0], date_variance=found.variances.sum(axis=0)),
        _Ramps(ramp=ramp),
    )


def _group_means(context: Context, tile: Tile, *, control: _Control) -> _GroupMeans:
    phase = _control_phase(context, control)
    return _GroupMeans(group_phase=block_means(phase, tile.inner("cell"), tile.inner("group")))


def _separate_groups(
    context: Context,
    tile: Tile,
    *,
    group_phase: np.ndarray,
    group_series: np.ndarray,
    group_pixel: np.ndarray,
    sensitivities: Sensitivities,
) -> tuple[_GroupScreens, _Ramps]:
    groups, model = tile.inner("group"), context.model(sensitivities)
    ramp = _ramps(context, model, group_series, group_pixel, groups)
    found = _separate(context, model, group_phase - _planes(ramp, groups, tile), group_series)
    return _GroupScreens(
        group_screen=found.atmosphere,
        group_steps=found.steps,
        group_variance=found.variances.sum(axis=0),
    ), _Ramps(ramp=ramp)


def _separate_district(
    context: Context, tile: Tile, *, control: _Control, group_phase: np.ndarray, wide: _GroupScreens
) -> tuple[_CellScreens, _DistrictVariances]:
    cells, groups, series = tile.outer("cell"), tile.layout.patch("group"), control.cell_series
    rest = _control_phase(context, control) - interpolate(group_phase, groups, cells)
    screen = interpolate(wide.group_screen, groups, cells)
    steps = flat(wide.group_steps)[:, groups.containing(cells.pixels())].reshape(rest.shape)
    fine = total = np.full(len(rest), np.nan)
    model, doubt = context.model(control.sensitivities), np.zeros(cells.shape, bool)
    if np.isfinite(series[0]).sum() >= _LEAST_POINTS:
        widest = tile.layout.group[0] / tile.layout.cell[0]
        found = _separate(context, model, rest, series, widest)
        screen, steps = screen + found.atmosphere, steps | found.steps
        fine, total = found.variances[0], found.variances.sum(axis=0) + wide.group_variance
        doubt = Anomalies(screen, model.wavenumber).doubtful(found.undecided)
    inner = (slice(None), *tile.trim("cell"))
    screen = _averaged(context, screen, tile)
    return _CellScreens(
        control_screen=screen[inner], control_steps=steps[inner], control_doubt=doubt[inner[1:]]
    ), _DistrictVariances(
        district_fine_variance=fine[:, None, None], district_variance=total[:, None, None]
    )


def _mean_variances(tile: Tile, *, districts: _DistrictVariances) -> _Variances:
    known = np.isfinite(districts.district_variance[0])
    return _Variances(
        fine_variance=districts.district_fine_variance[:, known].mean(axis=1),
        date_variance=districts.district_variance[:, known].mean(axis=1),
    )


def _control_phase(context: Context, control: _Control) -> np.ndarray:
    """The control field; for the learned separation, with the phase of the model's terms."""
    phase, model = control.control_phase, context.model(control.sensitivities)
    if context.settings.separation.model == "triangular":
        return phase
    phase = phase + control.cell_guide
    return phase + model.predict(flat(control.control_parameters)).reshape(phase.shape)


def _ramps(
    context: Context, model: PhaseModel, series: np.ndarray, pixels: np.ndarray, patch: Patch
) -> np.ndarray:
    if (kind := context.settings.separation.ramps) == "none":
        return np.zeros((model.days.size, 2))
    tied = np.isfinite(series[0])
    ramp = fit_ramps(series[:, tied], patch.metres(pixels[:, tied]), model)
    return model.fit(ramp)[1] if kind == "detrended" else ramp


def _separate(
    context: Context,
    model: PhaseModel,
    phase: np.ndarray,
    series: np.ndarray,
    widest: float = np.inf,
) -> Separation:
    separation = context.settings.separation
    if separation.model == "learned":
        return separate_scales(phase, series, model, context.events, widest)
    screen = triangular_atmosphere(flat(phase), model, separation.filter_length)
    return Separation(
        atmosphere=screen.reshape(phase.shape),
        steps=np.zeros(phase.shape, bool),
        variances=np.ones((1, len(phase))),
    )


def _averaged(context: Context, screen: np.ndarray, tile: Tile) -> np.ndarray:
    if not _averages_cells(context, tile):
        return screen
    return moving_average(screen, tile.outer("cell"), context.settings.screens.average or 0)


def _separate_nodes(
    context: Context,
    tile: Tile,
    *,
    field_phase: np.ndarray,
    control_phase: np.ndarray,
    of_cells: _CellScreens,
    fine_variance: np.ndarray,
    ramp: np.ndarray,
    sensitivities: Sensitivities,
) -> _Screens:
    """Add what the nodes hold beyond the cells, separated one node at a time."""
    model, separation = context.model(sensitivities), context.settings.separation
    cells, nodes = tile.outer("cell"), tile.outer("node")
    detail = flat(field_phase - interpolate(control_phase, cells, nodes))
    if separation.model == "triangular":
        fine = triangular_atmosphere(detail, model, separation.filter_length)
    else:
        test = StepTest(MotionBasis(model, fine_variance, context.events), STEP_FALSE_ALARM)
        hints = flat(of_cells.control_steps)[:, cells.containing(nodes.pixels())]
        fine = separate_band(detail, test, Evidence(hints))[0]
    coarse = interpolate(of_cells.control_screen, cells, nodes)
    screen = coarse if _averages_cells(context, tile) else coarse + fine.reshape(coarse.shape)
    if width := node_average(context.settings, tile.layout.cell, tile.layout.spacing):
        screen = moving_average(screen, nodes, width)
    doubt = of_cells.control_doubt.ravel()[cells.containing(nodes.pixels())]
    if separation.model == "learned":
        doubt |= doubtful_detail(fine, fine_variance, model.wavenumber)
    return _Screens(
        screen=(screen + _planes(ramp, nodes, tile))[:, *tile.trim("node")],
        screen_doubt=doubt.reshape(nodes.shape)[tile.trim("node")],
    )


def _averages_cells(context: Context, tile: Tile) -> bool:
    """Whether the screens are averaged so widely that the nodes add nothing."""
    on_nodes = node_average(context.settings, tile.layout.cell, tile.layout.spacing)
    return bool(context.settings.screens.average) and not on_nodes


def _planes(ramp: np.ndarray, patch: Patch, tile: Tile) -> np.ndarray:
    y, x = patch.metres(patch.pixels() - np.divide(tile.layout.shape, 2)[:, None]).T
    return (ramp[:, :1] * y + ramp[:, 1:] * x).astype(np.float32).reshape(-1, *patch.shape)
