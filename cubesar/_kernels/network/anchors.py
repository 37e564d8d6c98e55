"""Choosing the pixel that all motion is measured against."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from cubesar._errors import CubesarError
from cubesar._kernels.core.grids import Patch
from cubesar._kernels.core.phase import PhaseModel

# A pixel noisier than this, in rad², is named as an alternative only if there is no other.
_GOOD_NOISE = 0.6
_FAR = 1e7


def anchor_merit(
    pixels: np.ndarray, noise: np.ndarray, valid: np.ndarray, wanted: np.ndarray, patch: Patch
) -> np.ndarray:
    """Rank pixels: the quietest first, or else the user's, and then good ones near to it."""
    noise = noise + 10 * (1 - valid.mean(axis=0))
    if np.isnan(wanted).any():
        return -noise
    distance = np.linalg.norm(patch.metres(pixels - wanted[:, None]), axis=1)
    return -distance - _FAR * ((noise > _GOOD_NOISE) & (distance > 0))


def anchor_motion(series: np.ndarray, model: PhaseModel) -> tuple[np.ndarray, np.ndarray]:
    """The velocity of each series, and how much it wanders beside that."""
    parameters, residual = model.split(series)
    return parameters[0], gaussian_filter1d(residual, 3, axis=0).std(axis=0)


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
        np.log(0.03 - merit)
        + 0.3 * np.log(field_variance)
        + 0.5 * oddness / (np.percentile(oddness, 25) + 5e-4)
        + 0.5 * wander / (np.median(wander) + 0.05)
        + 0.5 * off_centre / (off_centre.mean() + 1)
    )
    return int(cost.argmin())


def wanted_anchor(pixels: np.ndarray, merit: np.ndarray, patience: float, box: np.ndarray) -> int:
    """The anchor at the user's pixel.

    Failing that, the pixel is refused if a good one lies within ``patience`` metres; farther
    from any, a later round may still find it, and the best anchor stands in. The message counts
    in the user's pixels, of which each here holds ``box``.
    """
    best = int(merit.argmax())
    if merit[best] < 0 and -merit[best] <= patience:
        row, column = pixels[:, best].astype(int) * box
        raise CubesarError(
            "The reference pixel is not a stable point. "
            f"The nearest good one is {-merit[best] % _FAR:.0f} m away: use "
            f"reference.azimuth={row} and reference.range={column}."
        )
    return best
