"""What a point's own noise adds to the variance of its velocity.

Soil, plants and changing scatterers make noise that wanders, and that does not average out over
the dates as white noise does. So the noise is white, plus either a random walk or speckle that
renews itself within weeks. The slowest modes of the point's residual show how strong.
"""

import numpy as np

from cubesar._kernels.core.phase import combine_dates, sum_dates
from cubesar._kernels.deformation.motion import annual_terms

# The strengths that are weighed: the walk's variance in the slowest mode, over the white noise's.
# A weaker walk cannot be seen. Empirical.
_RATIOS = np.append(0, np.geomspace(10, 3e4, 8))
# The chance that a point's noise wanders at all, and the power with which stronger walks are less
# likely. Empirical.
_PRIOR, _RATIO_DECAY = 0.25, 0.25
# The same for speckle: its variance over the white noise's, a chance that equals that noise's,
# and the days in which it forgets itself, as fields do in C band.
_SPECKLE_RATIOS, _SPECKLE_PRIOR, _SPECKLE_DAYS = np.array([0.5, 1.5, 5.0]), 0.75, 45.0
# Only the quietest speckle passes as points, so its residual understates it so many times.
# Empirical.
_SELECTED = 2.0
# Faster modes than these hold too little of a walk to be worth their time. Empirical.
_MODES = 15
# A residual is wrapped around its line, so beyond this variance in rad² it hides much of the noise.
# Real points then scatter about their neighbours as if the variance grew with the exponential of
# this multiple of the excess, up to so much excess. Empirical.
_UNWRAPPED_VARIANCE, _WRAPPING, _MOST_WRAPPED = 0.7, 1.6, 1.2


class VelocityNoise:
    """For a velocity that is the sum of a series times ``weights``.

    ``fitted`` are the shapes, as columns, that are no noise: the model's terms and known events.
    """

    def __init__(self, days: np.ndarray, weights: np.ndarray, fitted: np.ndarray) -> None:
        shapes = np.column_stack([np.ones(days.size), fitted, annual_terms(days)])
        beside = np.eye(days.size) - shapes @ np.linalg.pinv(shapes)
        walk = np.minimum.outer(days, days)
        strengths, modes = np.linalg.eigh(beside @ walk @ beside)
        count = min(_MODES, max(days.size - shapes.shape[1], 0) // 2)
        self._modes = modes.T[::-1][:count]
        self._fast_modes = days.size - shapes.shape[1] - count
        ratios = _RATIOS / max(strengths[-1], 1e-9)
        self._white = float(weights @ weights)
        speckle = np.exp(-np.abs(np.subtract.outer(days, days)) / _SPECKLE_DAYS)
        slow = np.einsum("mi,ij,mj->m", self._modes, speckle, self._modes)
        # The white noise is measured in the fast modes, which hold some of the speckle too.
        in_fast = (np.trace(beside @ speckle) - slow.sum()) / max(self._fast_modes, 1)
        shares = _SPECKLE_RATIOS / (1 + _SPECKLE_RATIOS * in_fast)
        variance = 1 + np.vstack(
            [np.outer(ratios, strengths[::-1][:count]), np.outer(shares, slow - in_fast)]
        )
        growth = np.append(
            ratios * (weights @ walk @ weights) / self._white,
            _SELECTED * shares * (weights @ speckle @ weights / self._white - in_fast),
        )
        of_walks = _RATIOS[1:] ** -_RATIO_DECAY
        of_speckle = np.full(shares.size, _SPECKLE_PRIOR / shares.size)
        prior = np.hstack([1 - _PRIOR, _PRIOR * of_walks / of_walks.sum(), of_speckle])
        # White noise and the walks; white noise and the speckle.
        self._families = np.arange(ratios.size), np.append(0, ratios.size + np.arange(shares.size))
        self._precision = 1 / variance
        self._log_prior = (np.log(prior) - np.log(variance).sum(axis=1) / 2).astype(np.float32)
        self._log_growth = np.log1p(growth.clip(0))
        self._times = ((days - days.mean()) / days.std()).astype(np.float32)

    def variance(self, residual: np.ndarray, valid: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """From a residual shaped (dates, n), which counts where ``valid``, and its variance."""
        share = (sum_dates(valid) / len(valid)).clip(1e-3)
        total = sum_dates(residual**2)
        variance = noise * self._white * self._lost_leverage(valid)
        if len(self._modes):
            energy = combine_dates(self._modes, residual) ** 2
            fast = (total - sum_dates(energy)).clip(1e-9) / self._fast_modes
            odds = self._log_prior[:, None] - combine_dates(self._precision, energy / fast) / 2
            # Few dates hardly tell a walk from speckle, so the one that matters more is taken.
            growth = np.maximum(*(self._growth(odds[rows], rows) for rows in self._families))
            variance += fast / share**2 * self._white * growth
        wrapped = (total / (share * len(valid)) - _UNWRAPPED_VARIANCE).clip(0, _MOST_WRAPPED)
        return variance * np.exp(_WRAPPING * wrapped)

    def _growth(self, log_odds: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The geometric mean, or the faint chance of a strong walk would widen every error bar."""
        odds = np.exp(log_odds - log_odds.max(axis=0))
        return np.expm1(combine_dates(self._log_growth[None, rows], odds)[0] / sum_dates(odds))

    def _lost_leverage(self, valid: np.ndarray) -> np.ndarray:
        """The variance of a slope through the valid dates, over that through all."""
        count, first, second = combine_dates(self._times ** np.arange(3)[:, None], valid)
        return len(valid) / (second - first**2 / count.clip(1)).clip(1e-3)
