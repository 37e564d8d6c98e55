"""Speckle that changes slowly, as that of fields does, and so passes for a scatterer.

Its bright spells look like lives, and its drift looks like motion. Both functions take complex
samples shaped (dates, n) that are free of the phase that was fitted on the ``valid`` dates.
"""

import numpy as np

from cubesar._kernels.core.phase import sum_dates

# Clutter changes slowly if consecutive dates agree by so many deviations. Its brighter spells
# seldom have so many times the intensity of the other dates. Empirical.
_SPELL_DEVIATIONS, _SPELL_CONTRAST = 1.5, 6.0
# Speckle has a dispersion of 0.52, and a scatterer of twice its clutter's power has this. Only
# pixels above it can be speckle.
SPECKLE_DISPERSION = 0.4
# The same deviations for a whole series; and the log of the chance below which it is no speckle,
# for a search of some hundred trials at a rate of 10⁻⁵. Empirical.
_SERIES_DEVIATIONS, _LOG_CHANCE = 2.0, -16.0


def is_bright_spell(samples: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Which lives are only a bright spell of such speckle."""
    inside, outside = sum_dates(valid).clip(1), sum_dates((samples != 0) & ~valid).clip(1)
    power = samples.real**2 + samples.imag**2
    contrast = sum_dates(power * valid) / inside / (sum_dates(power * ~valid) / outside + 1e-30)
    deviations = _clutter(samples, valid)[0] * np.sqrt(2 * (inside + outside))
    return (deviations > _SPELL_DEVIATIONS) & (contrast < _SPELL_CONTRAST)


def may_be_speckle(samples: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Which series are no steadier than such speckle may be by chance.

    Over n independent dates, its mean exceeds s times its variance with the chance (1 + s)¹⁻ⁿ.
    """
    count = sum_dates(valid).clip(1)
    correlation, ratio = _clutter(samples * valid, valid)
    deviation = 1 / np.sqrt(2 * count)
    # The search has picked the series whose slow changes look most like a scatterer.
    likely = (correlation + deviation).clip(0, 0.99)
    independent = count * (1 - likely) / (1 + likely)
    is_slow = correlation > _SERIES_DEVIATIONS * deviation
    return is_slow & ((1 - independent) * np.log1p(ratio) > _LOG_CHANCE)


def _clutter(samples: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlation of consecutive dates beside the mean, and the mean's power over theirs."""
    count = sum_dates(valid).clip(1)
    lagged = total = steady = np.full_like(count, 1e-35)
    for part in (samples.real, samples.imag):
        mean = sum_dates(part * valid) / count
        left = part - valid * mean
        lagged, total = lagged + sum_dates(left[1:] * left[:-1]), total + sum_dates(left**2)
        steady = steady + mean**2
    return lagged / total, steady * count / total
