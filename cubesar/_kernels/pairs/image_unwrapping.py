"""Filtering and unwrapping whole interferograms."""

import numpy as np
import whirlwind
from scipy.ndimage import uniform_filter

from cubesar._kernels.core.compiled import one_blas_thread
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import combine_dates, to_phasor
from cubesar._kernels.core.records import Record

# A larger patch tells fringes from noise better, but smooths the signal: on the simulated meadow,
# 16, 32 and 64 pixels left 0.21, 0.26 and 0.34 rad of error, and none a wrong cycle.
_FILTER_PATCH = 32
# Of 3, 5 and 9 pixels, 5 gave the meadow's lake the least false coherence: 0.52, 0.44 and 0.56.
_COHERENCE_WINDOW = 5
# A coherence of one would claim a phase without noise, and whirlwind's costs end at 300 looks.
_MAX_COHERENCE, _MAX_LOOKS = 0.99, 300
# Keeps a design of unit columns solvable without baselines, or without data.
_RIDGE = np.float32(1e-4)


class UnwrappedImage(Record):
    """The ``phase`` is NaN outside the largest connected component, where cycles are unknown."""

    phase: np.ndarray
    is_disconnected: np.ndarray


def local_coherence(interferogram: np.ndarray) -> np.ndarray:
    """A stand-in for coherence: √|⟨exp(i Δφ)⟩|, of the phase steps Δφ between neighbours.

    Even fringes do not lower it. The root is taken as each step holds the noise of two pixels.
    """
    known = np.isfinite(interferogram) & (interferogram != 0)
    phasor = np.where(known, to_phasor(np.angle(np.where(known, interferogram, 1))), 0)
    steps = (phasor * np.roll(phasor, 1, axis).conj() for axis in (0, 1))
    mean = sum(np.abs(uniform_filter(step, _COHERENCE_WINDOW)) for step in steps) / 2
    return np.where(known, np.sqrt(mean), np.nan).astype(np.float32)


def unwrap_image(
    interferogram: np.ndarray,
    coherence: np.ndarray,
    model: np.ndarray,
    *,
    looks: float,
    filter_strength: float,
) -> UnwrappedImage:
    """φ = model + unwrap(filter(γ exp(i (ψ − model)))), for wrapped phase ψ and coherence γ.

    The Goldstein filter and the unwrapping, by minimum-cost flow, are whirlwind's.
    """
    known = np.isfinite(interferogram) & (interferogram != 0) & (coherence > 0)
    # The smallest loop has four pixels.
    if known.sum() < 4:
        no_phase = np.full(known.shape, np.nan, np.float32)
        return UnwrappedImage(phase=no_phase, is_disconnected=np.zeros_like(known))
    model, coherence = np.nan_to_num(model), np.where(known, coherence, 0).astype(np.float32)
    residual = coherence * to_phasor(np.angle(np.where(known, interferogram, 1)) - model)
    if filter_strength and min(known.shape) >= _FILTER_PATCH:
        residual = whirlwind.goldstein(residual, filter_strength, _FILTER_PATCH) * known
    phase, component = whirlwind.unwrap(
        residual, coherence.clip(max=_MAX_COHERENCE), min(max(looks, 1), _MAX_LOOKS), known
    )
    sizes = np.bincount(component.ravel().astype(np.intp), minlength=2)
    is_disconnected = (component > 0) & (component != 1 + sizes[1:].argmax())
    phase = np.where(known & ~is_disconnected, phase + model, np.nan).astype(np.float32)
    return UnwrappedImage(phase=phase, is_disconnected=is_disconnected)


def linear_model_phase(phase: np.ndarray, bperp: np.ndarray, span: np.ndarray) -> np.ndarray:
    """The phase a·span + b·bperp of a rate and a DEM error, by least squares at each pixel."""
    design = np.column_stack([span, np.nan_to_num(bperp)])
    design /= np.linalg.norm(design, axis=0) + 1e-30
    products = (design[:, :, None] * design[:, None]).reshape(-1, 4).T
    normal = combine_dates(products, np.isfinite(flat(phase))).T.reshape(-1, 2, 2)
    right_side = combine_dates(design.T, np.nan_to_num(flat(phase))).T[..., None]
    with one_blas_thread():
        fitted = np.linalg.solve(normal + _RIDGE * np.eye(2, dtype="f4"), right_side)[..., 0].T
    return combine_dates(design, fitted).reshape(phase.shape)
