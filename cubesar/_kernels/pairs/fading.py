"""Fading signals: a drift that only short pairs see, as of moisture or growing plants.

True motion closes every loop. A signal that decorrelates does not, as it adds less to one long pair
than to the short ones that span the same time. It is taken to add β · τ · exp(−τ / T) to a pair of
span τ, and the rate β follows from the residuals of the inversion.
"""

import numpy as np

from cubesar._kernels.core.phase import DAYS_PER_YEAR, MEDIAN_DEVIATION, combine_dates, sum_dates
from cubesar._kernels.core.quality import Flag
from cubesar._kernels.core.records import Record
from cubesar._kernels.pairs.inversion import invert_pairs, misfit

# T in days. A signal that decorrelates in 40 days acts as if T were 50 where much else stays
# coherent, and 130 where little does.
_FADING_DAYS = 90.0
# So where the pairs span less than T, loops show only that there is a bias, and its size errs by
# this multiple of what they suggest. Where they reach twice as far, it errs by this share.
_MODEL_ERRORS = (1.5, 0.3)
# A scene has fading if either test of `scene_fading` shows it by so many deviations.
_DEVIATIONS = 3.5
# Fewer pixels cannot tell that.
_LEAST_PIXELS = 30
# No rate counts as more than so many deviations.
_OUTLIER = 4.0
# The variance of a rate that no loop shows.
_UNKNOWN = 1e12
# A correction is flagged if it may err by more than so many m/yr, and so many metres over all
# dates. Each is about half of the least error that counts as wrong.
_HARMLESS_RATE, _HARMLESS_SIZE = 0.0015, 0.003


class Fading(Record):
    """Each pixel's ``rate`` β in rad/yr and its ``variance``, and the ``series`` of a unit rate.

    ``halves`` are the rates from the early and from the late pairs alone.
    """

    rate: np.ndarray
    variance: np.ndarray
    series: np.ndarray
    halves: np.ndarray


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
    middle = days[pairs].mean(axis=0)
    halves = np.array([middle <= np.median(middle), middle > np.median(middle)])
    return Fading(
        rate=sum_dates(weighted * residual) / information,
        variance=np.where(
            information > 1e-9, sum_dates(weighted**2 * variance) / information**2, _UNKNOWN
        ),
        series=series,
        halves=combine_dates(halves, weighted * residual)
        / combine_dates(halves, weighted * left).clip(1e-9),
    )


def scene_fading(found: Fading, coherence: np.ndarray) -> np.ndarray:
    """From a sample: the usual rate, the variance of the true rates, and a factor on their noise.

    Real loops share their noise in ways that no formula gives. But the two halves of the dates
    share only the signal, and differ only by noise. And only signal makes the rates depend on the
    pixels' mean ``coherence``, which shows much sooner.
    """
    known = found.variance < _UNKNOWN
    if known.sum() < _LEAST_PIXELS:
        return np.array([0, 0, 1.0])
    variance, usual = found.variance[known], np.median(found.rate[known])
    early, late = (x - np.median(x) for x in found.halves[:, known])
    # The noisier pixels would drown the rest, and so would a few on a wrong cycle.
    noise = np.median((early - late) ** 2 / (4 * variance)) / MEDIAN_DEVIATION**2 + 1e-9
    weight = 1 / (variance + np.median(variance))
    limit = _OUTLIER * np.maximum(np.sqrt(2 * noise / weight), np.median(np.abs(early + late)))
    products = weight * early.clip(-limit, limit) * late.clip(-limit, limit)
    about = coherence[known] - np.average(coherence[known], weights=weight)
    terms = weight * about * (early + late).clip(-limit, limit) / 2
    explained = terms.sum() ** 2 / (weight @ about**2 + 1e-30)
    is_real = any(x.sum() > _DEVIATIONS * np.linalg.norm(x) for x in (products, terms, -terms))
    return np.array([usual, is_real * max(products.sum(), explained) / weight.sum(), noise])


def likely_rate(
    found: Fading, scene: np.ndarray, longest: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The posterior rate, given the `scene_fading`; its variance; and the model's share of that."""
    usual, spread, noise = scene
    gain = spread / (spread + noise * found.variance)
    share = np.interp(longest, [_FADING_DAYS, 2 * _FADING_DAYS], _MODEL_ERRORS)
    own = gain * (found.rate - usual)
    of_model = share**2 * (own**2 + spread)
    return usual + own, (1 - gain) * spread + of_model, of_model


def fading_flags(
    doubt: np.ndarray, days: float, velocity_std: np.ndarray | float = 0.0
) -> np.ndarray:
    """For corrections that may err by ``doubt`` m/yr, over so many days.

    Within a third of the ``velocity_std``, a bias changes little of what the error bar covers.
    """
    harmless = max(_HARMLESS_RATE, _HARMLESS_SIZE * DAYS_PER_YEAR / days)
    harmless = np.maximum(harmless, velocity_std / 3)
    return (doubt > harmless) * np.uint16(Flag.FADING_SIGNAL)
