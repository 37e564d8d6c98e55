"""Filtering and unwrapping whole interferograms."""

import numpy as np
import whirlwind
from scipy.ndimage import uniform_filter

from cubesar._kernels.core.phase import to_phasor

_FILTER_PATCH = 32
_COHERENCE_WINDOW = 5


def local_coherence(interferogram: np.ndarray) -> np.ndarray:
    """A stand-in where there is no coherence: how steady the fringes are around each pixel."""
    known = np.isfinite(interferogram) & (interferogram != 0)
    phasor = np.where(known, to_phasor(np.angle(np.where(known, interferogram, 1))), 0)
    slopes = (phasor * np.roll(phasor, 1, axis).conj() for axis in (0, 1))
    steady = sum(np.abs(uniform_filter(slope, _COHERENCE_WINDOW)) for slope in slopes) / 2
    return np.where(known, np.sqrt(steady), np.nan).astype(np.float32)


def unwrap_image(
    interferogram: np.ndarray,
    coherence: np.ndarray,
    model: np.ndarray,
    looks: float,
    strength: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Filter and unwrap what a ``model`` phase leaves, and put the model back.

    Also returns which pixels lie in another connected region than the largest. Their cycles are
    unknown, so their phase is NaN.
    """
    known = np.isfinite(interferogram) & (interferogram != 0) & (coherence > 0)
    if known.sum() < 4:
        return np.full(known.shape, np.nan, np.float32), np.zeros(known.shape, bool)
    model, coherence = np.nan_to_num(model), np.where(known, coherence, 0).astype(np.float32)
    residual = coherence * to_phasor(np.angle(np.where(known, interferogram, 1)) - model)
    if strength and min(known.shape) >= _FILTER_PATCH:
        residual = whirlwind.goldstein(residual, strength, _FILTER_PATCH) * known
    phase, regions = whirlwind.unwrap(
        residual, coherence.clip(max=0.99), min(max(looks, 1), 300), known
    )
    sizes = np.bincount(regions.ravel().astype(np.intp), minlength=2)
    apart = (regions > 0) & (regions != 1 + sizes[1:].argmax())
    return np.where(known & ~apart, phase + model, np.nan).astype(np.float32), apart
