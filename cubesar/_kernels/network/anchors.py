"""Choosing the pixel that all motion is measured against."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from cubesar._errors import CubesarError
from cubesar._kernels.core.grids import Patch
from cubesar._kernels.core.phase_model import VELOCITY, PhaseModel
from cubesar._kernels.network.spatial_unwrapping import SLOW_DATES

# A pixel noisier than this, in rad², is named as an alternative only if there is no other.
# It is a coherence of 0.74, just above the published threshold.
_GOOD_NOISE = 0.6
# Metres: more than any scene, so that every noisy pixel ranks after every good one.
_FAR = 1e7
# In rad² for lacking all dates. The reference's gaps become every point's, so one in a hundred
# already costs as much as a good point's noise.
_GAP_PENALTY = 10
# The cost of a reference is the log of its noise, and these multiples of the log of the field's
# variance, and of its odd velocity, its wander and its distance from the centre over their usual
# values. They only choose among good points. Empirical.
_FIELD_COST, _MOTION_COST, _CENTRE_COST = 0.3, 0.5, 0.5
# Noise (rad²), velocity (m/yr) and wander (rad) below these make no reference better. Empirical.
_SMALL_NOISE, _SMALL_VELOCITY, _SMALL_WANDER = 0.03, 5e-4, 0.05


def anchor_merit(
    pixels: np.ndarray, noise: np.ndarray, valid: np.ndarray, wanted: np.ndarray, patch: Patch
) -> np.ndarray:
    """Rank pixels: the quietest first, or else the user's, and then good ones near to it."""
    noise = noise + _GAP_PENALTY * (1 - valid.mean(axis=0))
    if np.isnan(wanted).any():
        return -noise
    distance = np.linalg.norm(patch.metres(pixels - wanted[:, None]), axis=1)
    return -distance - _FAR * ((noise > _GOOD_NOISE) & (distance > 0))


def anchor_motion(series: np.ndarray, model: PhaseModel) -> tuple[np.ndarray, np.ndarray]:
    """The velocity of each series, and how much it wanders beside that."""
    parameters, residual = model.fit(series)
    wander = gaussian_filter1d(residual, SLOW_DATES, axis=0).std(axis=0)
    return parameters[model.row(VELOCITY)], wander


def best_anchor(
    velocity: np.ndarray,
    wander: np.ndarray,
    field_variance: np.ndarray,
    positions: np.ndarray,
    merit: np.ndarray,
) -> int:
    """The anchor that is quiet, well surrounded, central, and moves as most of the scene does."""
    # Still ground is where velocities crowd most. The median may lie on the flank of a bowl.
    ordered, quarter = np.sort(velocity), max(len(merit) // 4, 1)
    start = (ordered[quarter:] - ordered[:-quarter]).argmin()
    oddness = np.abs(velocity - ordered[start + quarter // 2])
    off_centre = ((positions - positions.mean(axis=0)) ** 2).sum(axis=1)
    cost = (
        np.log(_SMALL_NOISE - merit)
        + _FIELD_COST * np.log(field_variance)
        + _MOTION_COST * oddness / (np.percentile(oddness, 25) + _SMALL_VELOCITY)
        + _MOTION_COST * wander / (np.median(wander) + _SMALL_WANDER)
        + _CENTRE_COST * off_centre / (off_centre.mean() + 1)
    )
    return int(cost.argmin())


def wanted_anchor(pixels: np.ndarray, merit: np.ndarray, radius: float, box: np.ndarray) -> int:
    """The anchor at the user's pixel.

    Failing that, the pixel is refused if a good one lies within ``radius`` metres; farther
    from any, a later round may still find it, and the best anchor stands in. The message counts
    in the user's pixels, of which each here holds ``box``.
    """
    best = int(merit.argmax())
    if merit[best] < 0 and -merit[best] <= radius:
        row, column = pixels[:, best].astype(int) * box
        raise CubesarError(
            "The reference pixel is not a stable point. "
            f"The nearest good one is {-merit[best] % _FAR:.0f} m away: use "
            f"reference.azimuth={row} and reference.range={column}."
        )
    return best
