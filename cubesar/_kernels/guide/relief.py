"""Keeping the delay that follows height out of the guide: its seasons would pass for motion."""

from dataclasses import replace

import numpy as np

from cubesar._kernels.atmosphere.lasting_change import lasting_change
from cubesar._kernels.atmosphere.stratification import TYPICAL_DELAY_GRADIENT
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import combine_dates, to_phasor
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.guide.dense_network import DensePoints, SampleArcs
from cubesar._kernels.temporal.unwrapper import consecutive

# Radians. Where the usual delay puts less than this along the arcs, it makes none of them steep.
_HARMLESS = 0.1
# Steps of Gauss and Newton. Each unwraps the arcs of somewhat greater rise.
_STEPS = 5


def has_relief(points: DensePoints, sample: SampleArcs, model: PhaseModel) -> bool:
    """Whether the delay matters along the sampled arcs."""
    largest = np.abs(_rise(points, sample)).max(initial=0)
    return bool(largest * TYPICAL_DELAY_GRADIENT * model.wavenumber > _HARMLESS)


def without_stratified_delay(
    points: DensePoints, sample: SampleArcs, model: PhaseModel, events: np.ndarray
) -> DensePoints:
    """The points less the white and seasonal change that follows height along the sampled arcs."""
    rise, pairs = _rise(points, sample), consecutive(sample.phasors)
    change = np.zeros((len(pairs), 1), np.float32)
    for _ in range(_STEPS):
        misfit = (pairs * to_phasor(-change * rise)).imag
        change += combine_dates(rise[None] / (rise @ rise), misfit.T.copy()).T
    gradient = np.append(0, change.cumsum())
    gradient -= lasting_change(gradient, model, events).motion
    above = np.nan_to_num(points.dense_height - np.nanmean(points.dense_height))
    delay = (gradient - gradient.mean()).astype(np.float32)[:, None, None] * above
    return replace(points, dense_phase=points.dense_phase - delay)


def _rise(points: DensePoints, sample: SampleArcs) -> np.ndarray:
    first, second = flat(points.dense_height)[sample.index[sample.arcs]]
    return np.nan_to_num(second - first)
