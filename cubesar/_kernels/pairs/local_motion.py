"""Sharp, local change, which is kept out of the screens because weather is smooth."""

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from cubesar._kernels.core.phase import MEDIAN_DEVIATION, combine_dates
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.pairs.datum import median_known

# A pixel is compared with a ring of this radius in pixels, which lies outside a patch of 5 × 5.
_RING_PIXELS = 6
# Change is broad if its mean over a square of this radius is over this share of it, which a patch
# of 5 × 5 cannot reach. The ring lies on the flank of broad change and would take only its peak. So
# it is left whole to the separation, with all lesser change within a ring of it.
_BROAD_PIXELS, _BROAD_SHARE = 4, 0.35
REACH_PIXELS = 2 * _RING_PIXELS + _BROAD_PIXELS
# It must stand out by so many of its own deviations, and by so many metres. Empirical.
_DEVIATIONS, _LEAST_SIZE = 3.0, 0.003


def local_change(series: np.ndarray, model: PhaseModel, reach: int) -> np.ndarray:
    """The radians by which pixels stand out of their ring and their own trend; else zero.

    ``series`` is shaped (dates, rows, columns). Only what lasts counts, or what comes on the first
    or the last date and so may yet last. The rest may be a storm. No pixel depends on one that
    is farther than ``reach``.
    """
    ring, broad = (max(size * reach // REACH_PIXELS, 1) for size in (_RING_PIXELS, _BROAD_PIXELS))
    padded = np.pad(series, ((0, 0), (ring, ring), (ring, ring)), constant_values=np.nan)
    rows, columns = np.nonzero(np.isfinite(series[0]))
    slant = round(ring / np.sqrt(2))
    offsets = np.array([(ring, 0), (0, ring), (slant, slant), (slant, -slant)]).T[:, None]
    places = np.array([rows, columns])[..., None] + ring
    local = np.empty((rows.size, len(series)), np.float32)
    for date, image in enumerate(padded):
        one, other = image[*(places + offsets)], image[*(places - offsets)]
        # Opposite pixels cancel a slope. At an edge, one side must do.
        around = median_known((one + other) / 2)
        edge = np.isnan(around)
        around[edge] = median_known(np.hstack([one[edge], other[edge]]))
        local[:, date] = np.nan_to_num(series[date, rows, columns] - around)
    days, local = model.days, _without_own_terms(local, model)
    lag = max(len(days) // 3, 1)
    rates = (local[:, lag:] - local[:, :-lag]) / (days[lag:] - days[:-lag])
    local -= np.median(rates, axis=1, keepdims=True) * (days - days.mean())
    local -= np.median(local, axis=1, keepdims=True)
    deviation = np.median(np.abs(local), axis=1, keepdims=True) / MEDIAN_DEVIATION
    sign = np.sign(local) * (
        np.abs(local) > np.maximum(_DEVIATIONS * deviation, _LEAST_SIZE * model.wavenumber)
    )
    beside = np.pad(sign, ((0, 0), (1, 1)), "edge")
    lasts = (sign != 0) & ((sign == beside[:, 2:]) | (sign == beside[:, :-2]))
    whole, found = np.zeros((2, *series.shape), np.float32)
    whole[:, rows, columns], found[:, rows, columns] = local.T, (local * lasts).T
    around = uniform_filter(whole, 2 * broad + 1, mode="constant", axes=(1, 2))
    energy = (found**2).sum(axis=0)
    is_broad = (found * around).sum(axis=0) > _BROAD_SHARE * energy
    return found * (energy > maximum_filter(energy * is_broad, 2 * ring + 1))


def _without_own_terms(local: np.ndarray, model: PhaseModel) -> np.ndarray:
    """Less DEM error, fitted on the inner dates so that a jump at either end does not tilt it."""
    design = np.column_stack([model.design, np.ones(len(model.design))])
    parameters = combine_dates(np.linalg.pinv(design[1:-1]), local.T[1:-1])
    return local - model.predict(parameters[model.scatterer_terms], model.scatterer_terms).T
