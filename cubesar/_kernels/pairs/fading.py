"""Fading signals: a drift that only short pairs see, as of moisture or growing plants.

True motion closes every loop. A signal that decorrelates does not, as it adds less to one long pair
than to the short ones that span the same time. It is taken to add β · τ · exp(−τ / T) to a pair of
span τ, and the rate β follows from the residuals of the inversion.
"""

import numpy as np

from cubesar._kernels.core.phase import DAYS_PER_YEAR, sum_dates
from cubesar._kernels.core.records import Record
from cubesar._kernels.pairs.inversion import invert_pairs, misfit

# T in days. A signal that decorrelates in 40 days acts as if T were 50 where much else stays
# coherent, and 130 where little does.
_FADING_DAYS = 90.0
# So a correction errs by about this share of itself if the pairs span less than T, and by this
# share if they reach twice as far.
_MODEL_ERRORS = (0.6, 0.3)
# A scene has fading if its rates scatter this many times as much, in variance, as noise explains.
# Real loops share their noise, so a little more than one shows nothing. Empirical.
_BEYOND_NOISE = 1.5
# Fewer pixels cannot tell that.
_LEAST_PIXELS = 30


class Fading(Record):
    """Each pixel's ``rate`` β in rad/yr and its ``variance``, and the ``series`` of a unit rate."""

    rate: np.ndarray
    variance: np.ndarray
    series: np.ndarray


def measure_fading(
    residual: np.ndarray,
    weight: np.ndarray,
    variance: np.ndarray,
    pairs: np.ndarray,
    days: np.ndarray,
) -> Fading:
    """By regressing the residuals on those that a unit rate leaves. Absent pairs weigh nothing."""
    span = days[pairs[1]] - days[pairs[0]]
    unit = (span / DAYS_PER_YEAR * np.exp(-span / _FADING_DAYS)).astype(np.float32)[:, None]
    series = invert_pairs(np.broadcast_to(unit, weight.shape), weight, pairs, days)
    left = misfit(unit, series, pairs)
    weighted = weight * left
    # Without loops nothing is left, and the rate is unknown.
    information = sum_dates(weighted * left).clip(1e-9)
    return Fading(
        rate=sum_dates(weighted * residual) / information,
        variance=np.where(
            information > 1e-9, sum_dates(weighted**2 * variance) / information**2, 1e12
        ),
        series=series,
    )


def scene_fading(rate: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The usual rate of a sample of pixels, and the variance of the true rates about it."""
    if rate.size < _LEAST_PIXELS:
        return np.zeros(2)
    # The noisier pixels would drown the rest.
    usual, weight = np.median(rate), 1 / (variance + np.median(variance))
    scatter = np.average(((rate - usual) ** 2).clip(max=25 / weight), weights=weight)
    noise = np.average(variance, weights=weight)
    return np.array([usual, scatter - noise if scatter > _BEYOND_NOISE * noise else 0])


def likely_rate(
    found: Fading, scene: np.ndarray, longest: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The posterior rate, given the `scene_fading`; its variance; and the model's share of that."""
    usual, spread = scene
    gain = spread / (spread + found.variance)
    share = np.interp(longest, [_FADING_DAYS, 2 * _FADING_DAYS], _MODEL_ERRORS)
    own = gain * (found.rate - usual)
    return usual + own, (1 - gain) * spread + (share * own) ** 2, (share * own) ** 2
