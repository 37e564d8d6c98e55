"""The phase field at its two scales: from the control network, and from the nodes."""

import numpy as np

from cubesar._kernels.atmosphere.kriging import krige
from cubesar._kernels.atmosphere.variogram import Variogram
from cubesar._kernels.core.grids import Patch, flat, interpolate, interpolate_at, scatter
from cubesar._kernels.core.phase import PhaseModel
from cubesar._kernels.selection.pooling import Groups

Arrays = dict[str, np.ndarray]

# Node corrections fade over this many cells, and reach twice as far.
_FADE_CELLS = 1.0


def control_field(
    series: np.ndarray,
    pixels: np.ndarray,
    noise: np.ndarray,
    variogram: Variogram,
    cells: Patch,
    model: PhaseModel,
    neighbours: int,
) -> Arrays:
    """Krige the unwrapped series of the control points to the centre of each of ``cells``.

    Velocity and DEM error are kriged apart from the residual: dates differ in their weights,
    which would bend a straight line.
    """
    positions, inside = cells.metres(pixels), np.flatnonzero(cells.holds(pixels))
    index = cells.containing(pixels[:, inside])
    parameters, residual = model.split(series)
    strength, nugget = (
        np.append(x, [np.median(x)] * 2) for x in (variogram.strength, variogram.nugget)
    )
    kriged = krige(
        positions,
        np.vstack([residual, parameters]),
        noise,
        cells.metres(cells.pixels()),
        scatter(inside, index, cells, -1).ravel(),
        Variogram(strength, nugget, variogram.exponent),
        neighbours,
    )
    shape = (-1, *cells.shape)
    return {
        "cell_series": scatter(series[:, inside], index, cells, np.nan),
        "control_phase": kriged.value[:-2].reshape(shape),
        "control_velocity": kriged.value[-2].reshape(cells.shape),
        "control_dem_error": kriged.value[-1].reshape(cells.shape),
        "control_variance": kriged.variance[:-2].reshape(shape),
        "cell_surprise": kriged.surprise[:-2].reshape(shape),
        "cell_leverage": kriged.leverage[:-2].reshape(shape),
    }


def node_field(
    arrays: Arrays, cells: Patch, nodes: Patch, target: Patch, model: PhaseModel, neighbours: int
) -> Arrays:
    """The field on the nodes of ``target``, from points and control field on wider patches.

    ``own_pull`` is what a node's own point adds to the field there; without it the field is an
    independent prediction for that node's pixels. With no ``neighbours`` the field is the control
    field alone.
    """
    pixels = flat(arrays["node_pixel"])
    index = np.flatnonzero(np.isfinite(pixels[0]))
    parent = cells.containing(pixels[:, index])
    tied = np.isfinite(flat(arrays["cell_series"])[0, parent])
    index, parent = index[tied], parent[tied]
    pixels, noise = pixels[:, index], flat(arrays["node_noise"])[index]

    rise = np.nan_to_num(flat(arrays["node_height"])[index] - flat(arrays["cell_height"])[parent])
    correction = model.split(np.nan_to_num(flat(arrays["cell_series"])))[1][:, parent]
    correction += flat(arrays["node_offset"])[:, index] - arrays["stratification"][:, None] * rise
    correction -= interpolate_at(arrays["control_phase"], cells, pixels)

    # How far each node's point has drawn the control field, by way of its cell's mean.
    groups = Groups(pixels, noise, cells)
    leverage = flat(arrays["cell_leverage"])[:, parent]
    misfit = flat(arrays["cell_surprise"])[:, parent] * (1 - leverage)
    misfit += correction - groups.mean(correction)[:, groups.label]
    leverage = np.minimum(leverage * groups.share, 0.999)
    pull = leverage / (1 - leverage) * misfit

    targets = target.pixels()
    own = scatter(np.arange(index.size), index, nodes, -1).ravel()[nodes.containing(targets)]
    occupied = np.flatnonzero(own >= 0)
    pull, leverage = (scatter(x[:, own[occupied]], occupied, target, 0) for x in (pull, leverage))
    phase = interpolate(arrays["control_phase"], cells, target)
    variance = np.exp(interpolate(np.log(arrays["control_variance"]), cells, target))
    blind_variance = variance / (1 - leverage)
    if neighbours:
        fine = krige(
            nodes.metres(pixels),
            correction,
            noise,
            nodes.metres(targets),
            own,
            Variogram(
                arrays["variogram_strength"],
                arrays["variogram_nugget"],
                float(arrays["variogram_exponent"]),
            ),
            neighbours,
            fade=_FADE_CELLS * min(np.multiply(cells.step, cells.spacing)),
        )
        coverage, own_share = fine.coverage.reshape(phase.shape), fine.leverage.reshape(phase.shape)
        # The other nodes undo the pull on the control field as far as they cover this one.
        uncovered = np.clip((1 - coverage) / np.maximum(1 - own_share, 1e-3), 0, 1)
        phase += fine.value.reshape(phase.shape)
        pull = pull * uncovered + own_share * fine.surprise.reshape(phase.shape)
        variance = coverage * fine.variance.reshape(phase.shape) + (1 - coverage) * variance
        blind_variance = np.minimum(variance / np.maximum(1 - own_share, 1e-3), blind_variance)
    return {
        "field_phase": phase,
        "field_variance": variance,
        "field_velocity": interpolate(arrays["control_velocity"], cells, target),
        "own_pull": pull,
        "blind_variance": blind_variance.mean(axis=0),
    }
