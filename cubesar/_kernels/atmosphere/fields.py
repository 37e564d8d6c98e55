"""The phase field at its two scales: from the control network, and from the nodes."""

import numpy as np

from cubesar._kernels.atmosphere.kriging import Samples, krige
from cubesar._kernels.atmosphere.variogram import Variogram
from cubesar._kernels.core.grids import Patch, Patches, flat, interpolate, interpolate_at, scatter
from cubesar._kernels.core.phase_model import VELOCITY, PhaseModel
from cubesar._kernels.core.records import Record
from cubesar._kernels.scatterers.thermal import Thermal
from cubesar._kernels.selection.pooling import NodePoints, Pooling

# Node corrections fade over this many cells, and reach twice as far, which a tile's halo covers.
# What is wider than a cell, the control field has already.
_FADE_CELLS = 1.0


class ControlField(Record):
    """The unwrapped point of each cell, and the field that is kriged from those points."""

    cell_series: np.ndarray
    cell_loo_residual: np.ndarray
    cell_leverage: np.ndarray
    control_phase: np.ndarray
    control_variance: np.ndarray
    control_parameters: np.ndarray


class NodeField(Record):
    """The field on the nodes.

    ``node_influence`` is what a node's own point adds to the field there. Without it the field is
    a leave-one-out prediction for that node's pixels, whose variance is ``loo_variance``.
    """

    field_phase: np.ndarray
    field_variance: np.ndarray
    field_velocity: np.ndarray
    node_influence: np.ndarray
    loo_variance: np.ndarray


def control_field(
    series: np.ndarray,
    pixels: np.ndarray,
    noise: np.ndarray,
    *,
    variogram: Variogram,
    cells: Patch,
    model: PhaseModel,
    neighbours: int,
) -> ControlField:
    """Krige the unwrapped series of the control points to the centre of each of ``cells``.

    The model's parameters are kriged apart from the residual, as a typical date is: dates differ
    in their weights, which would bend a straight line.
    """
    inside, dates = np.flatnonzero(cells.holds(pixels)), len(series)
    index = cells.containing(pixels[:, inside])
    parameters, residual = model.fit(series)

    def with_terms(by_date: np.ndarray) -> np.ndarray:
        return np.append(by_date, [np.median(by_date)] * len(parameters))

    kriged = krige(
        Samples(
            positions=cells.metres(pixels), values=np.vstack([residual, parameters]), noise=noise
        ),
        cells.metres(cells.pixels()),
        Variogram(
            variogram_strength=with_terms(variogram.variogram_strength),
            variogram_nugget=with_terms(variogram.variogram_nugget),
            variogram_exponent=variogram.exponent,
        ),
        own=scatter(inside, index, cells, -1).ravel(),
        neighbours=neighbours,
    )
    shape = (-1, *cells.shape)
    return ControlField(
        cell_series=scatter(series[:, inside], index, cells, np.nan),
        cell_loo_residual=kriged.loo_residual[:dates].reshape(shape),
        cell_leverage=kriged.leverage[:dates].reshape(shape),
        control_phase=kriged.value[:dates].reshape(shape),
        control_variance=kriged.variance[:dates].reshape(shape),
        control_parameters=kriged.value[dates:].reshape(shape),
    )


def node_field(
    points: NodePoints,
    control: ControlField,
    variogram: Variogram,
    *,
    cell_height: np.ndarray,
    stratification: np.ndarray,
    patches: Patches,
    target: Patch,
    model: PhaseModel,
    cell_dilation: np.ndarray,
    thermal: Thermal | None,
    neighbours: int,
) -> NodeField:
    """The control field on the nodes of ``target``, plus what it leaves of their points, kriged.

    With no ``neighbours`` the field is the control field alone.
    """
    cells, nodes, pixels = patches.cells, patches.nodes, flat(points.node_pixel)
    index = np.flatnonzero(np.isfinite(pixels[0]))
    parent = cells.containing(pixels[:, index])
    tied = np.isfinite(flat(control.cell_series)[0, parent])
    index, parent = index[tied], parent[tied]
    pixels, noise = pixels[:, index], flat(points.node_noise)[index]

    rise = np.nan_to_num(flat(points.node_height)[index] - flat(cell_height)[parent])
    correction = model.fit(np.nan_to_num(flat(control.cell_series)))[1][:, parent]
    correction += flat(points.node_offset)[:, index] - stratification[:, None] * rise
    correction -= interpolate_at(control.control_phase, cells, pixels)
    if thermal:
        # A cell's dilation is that of only some of its nodes.
        correction += model.fit(flat(cell_dilation))[1][:, parent]
        correction -= model.fit(thermal.of_nodes(correction))[1]

    # How far each node's point has drawn the control field, by way of its cell's mean: for a
    # leverage h and a misfit e, that is e · h / (1 − h).
    pooling = Pooling(pixels, noise, cells)
    leverage = flat(control.cell_leverage)[:, parent]
    misfit = flat(control.cell_loo_residual)[:, parent] * (1 - leverage)
    misfit += correction - pooling.mean(correction)[:, pooling.label]
    leverage = np.minimum(leverage * pooling.share, 0.999)
    influence = leverage / (1 - leverage) * misfit

    targets = target.pixels()
    own = scatter(np.arange(index.size), index, nodes, -1).ravel()[nodes.containing(targets)]
    occupied = np.flatnonzero(own >= 0)
    influence, leverage = (
        scatter(x[:, own[occupied]], occupied, target, 0) for x in (influence, leverage)
    )
    phase = interpolate(control.control_phase, cells, target)
    variance = np.exp(interpolate(np.log(control.control_variance), cells, target))
    loo_variance = variance / (1 - leverage)
    if neighbours:
        fine = krige(
            Samples(positions=nodes.metres(pixels), values=correction, noise=noise),
            nodes.metres(targets),
            variogram,
            own=own,
            neighbours=neighbours,
            fade=_FADE_CELLS * min(np.multiply(cells.step, cells.spacing)),
        )
        coverage, own_share = fine.coverage.reshape(phase.shape), fine.leverage.reshape(phase.shape)
        # The other nodes undo the influence on the control field as far as they cover this one.
        uncovered = np.clip((1 - coverage) / np.maximum(1 - own_share, 1e-3), 0, 1)
        phase += fine.value.reshape(phase.shape)
        influence = influence * uncovered + own_share * fine.loo_residual.reshape(phase.shape)
        variance = coverage * fine.variance.reshape(phase.shape) + (1 - coverage) * variance
        loo_variance = np.minimum(variance / np.maximum(1 - own_share, 1e-3), loo_variance)
    velocity = control.control_parameters[model.row(VELOCITY)]
    return NodeField(
        field_phase=phase,
        field_variance=variance,
        field_velocity=interpolate(velocity, cells, target),
        node_influence=influence,
        loo_variance=loo_variance.mean(axis=0),
    )
