"""Thermal dilation: motion in proportion to temperature, which structures have and ground lacks."""

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import expit

from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.masked_fit import MaskedFit
from cubesar._kernels.core.phase import sum_dates
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.core.records import Record
from cubesar._kernels.deformation.motion import annual_terms

# The squared deviations at which a point gets the term: noise has four deviations once in 16,000.
_OF_POINTS = 16.0
# To leave it in the field costs more than to take out a little atmosphere, so less will do there.
_OF_CELLS, _OF_NODES = 9.0, 4.0
# An annual cycle explains the series better if it gains this many variances, for one more term.
_ANNUAL_GAIN = 6.0
# In rad². However quiet a point is, the field that it is measured against errs by about this much.
_LEAST_VARIANCE = 0.03
# The ground's own share in the seasons is the median over so many cells to either side, which no
# structure fills; and it takes so many cells.
GROUND_CELLS, _LEAST_CELLS = 2, 5
# Radians RMS by which the first fields' share in the seasons may err. Empirical.
_ROUGH_FIELD = 0.15
# The term needs residuals to be judged by.
_LEAST_FREEDOM = 4


class Dilation(Record):
    """Of each series, in metres per kelvin.

    Attributes
    ----------
    value
        Zero where the evidence does not pay for the term.
    variance
        Where it is zero, this covers what the series may hide.
    doubt
        The mean square of what the value gets wrong, given that most points have none.
    """

    value: np.ndarray
    variance: np.ndarray
    doubt: np.ndarray


class Thermal:
    """The test for the term, given each date's temperature in kelvin or degrees Celsius."""

    def __init__(self, model: PhaseModel, temperature: np.ndarray) -> None:
        self.model = model
        self.phase = (model.wavenumber * (temperature - temperature.mean())).astype(np.float32)
        self._columns = np.column_stack([model.design, self.phase])

    @classmethod
    def of(cls, model: PhaseModel, temperature: np.ndarray) -> "Thermal | None":
        """None if the temperature is unknown, or does not vary."""
        return cls(model, temperature) if np.ptp(temperature) > 0 else None

    def test(self, series: np.ndarray, valid: np.ndarray, least: float = _OF_POINTS) -> Dilation:
        """For radians shaped (dates, n). Ground that swells with the seasons lacks the weather."""
        fit = MaskedFit(self._columns, valid)
        coefficients, residual = fit(series)
        value, squares = coefficients[-1], sum_dates(residual**2)
        noise = np.maximum(squares / fit.freedom, _LEAST_VARIANCE)
        # Slow motion that is left in the residual can mimic the seasons far better than noise can.
        slow = (sum_dates(residual[1:] * residual[:-1]) / (noise * fit.freedom)).clip(0, 0.9)
        variance = noise * fit.variances[-1] * (1 + slow) / (1 - slow)
        # Student's law, brought to the Gaussian scale: few dates know their own noise poorly.
        gain = fit.freedom * np.log1p(value**2 / variance / fit.freedom)
        gain *= fit.freedom >= _LEAST_FREEDOM
        if (annual := annual_terms(self.model.days)).size:
            seasonal = MaskedFit(np.hstack([self.model.design, annual]), valid)(series)[1]
            gain *= squares - sum_dates(seasonal**2) < _ANNUAL_GAIN * noise
        passed, hidden = gain > least, variance + value**2
        return Dilation(
            value=value * passed,
            variance=np.where(passed, variance, hidden),
            doubt=np.where(passed, variance, expit((gain - least) / 2) * hidden),
        )

    def is_structure(self, residual: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Which series, against a field that is still rough, do not speak for the ground."""
        return np.abs(self.test(residual, valid, _OF_CELLS).value) * self.phase.std() > _ROUGH_FIELD

    def of_nodes(self, series: np.ndarray) -> np.ndarray:
        """The radians of dilation in what nodes add to the control field."""
        return self.phase[:, None] * self.test(series, np.isfinite(series), _OF_NODES).value

    def of_cells(self, series: np.ndarray, height: np.ndarray) -> np.ndarray:
        """The radians of dilation in a grid of unwrapped series, against the cells around."""
        known, side = np.isfinite(series[0]), 2 * GROUND_CELLS + 1
        series, valid = np.nan_to_num(series), np.ones(flat(series).shape, bool)
        coefficients, residual = MaskedFit(self._columns, valid)(flat(series))
        own = np.where(known, coefficients[-1].reshape(known.shape), np.nan)
        padded = np.pad(own, GROUND_CELLS, constant_values=np.nan)
        around = np.lib.stride_tricks.sliding_window_view(padded, (side, side))
        count = np.isfinite(around).sum(axis=(2, 3))
        tested = known & (count >= _LEAST_CELLS)
        if not tested.any():
            return np.zeros(series.shape, np.float32)

        def against_mean(values: np.ndarray) -> np.ndarray:
            total = values * known
            for axis in (-2, -1):
                total = convolve1d(total, np.ones(side), axis, mode="constant")
            return values[..., tested] - total[..., tested] / count[tested]

        apart = against_mean(residual.reshape(series.shape))
        apart += self.phase[:, None] * (own[tested] - np.nanmedian(around[tested], axis=(1, 2)))
        # The delay that follows the terrain has seasons and weather too.
        if (rise := np.nan_to_num(against_mean(np.where(known, height, 0)))).any():
            apart -= np.outer(apart @ rise / (rise @ rise), rise)
        dilation = np.zeros(known.shape, np.float32)
        dilation[tested] = self.test(apart, np.isfinite(apart), _OF_CELLS).value
        return self.phase[:, None, None] * dilation
