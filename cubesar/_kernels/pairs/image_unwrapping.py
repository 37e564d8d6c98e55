"""Filtering and unwrapping whole interferograms."""

from itertools import pairwise, product
from math import ceil

import numpy as np
import whirlwind
from scipy.ndimage import distance_transform_edt, uniform_filter

from cubesar._kernels.core.phase import combine_dates, sum_dates, to_phasor, wrap
from cubesar._kernels.pairs.components import Components, join_components

# A larger patch tells fringes from noise better, but smooths the signal: on the simulated meadow,
# 16, 32 and 64 pixels left 0.21, 0.26 and 0.34 rad of error, and none a wrong cycle.
_FILTER_PATCH = 32
# Of 3, 5 and 9 pixels, 5 gave the meadow's lake the least false coherence: 0.52, 0.44 and 0.56.
_COHERENCE_WINDOW = 5
# Weak ground whose pixels agree with each other is surer than each alone. What they share of their
# coherence, up to the second value, counts so many times. Noise shares a fifth, and gains nothing.
_NEIGHBOURS_GAIN, _WEAK = 2.5, 0.2
# A coherence of one would claim a phase without noise, and whirlwind's costs end at 300 looks.
_MAX_COHERENCE, _MAX_LOOKS = 0.99, 300
# Keeps a design of unit columns solvable without baselines, or without data.
_RIDGE = np.float32(1e-4)
# Whirlwind holds some hundred bytes a pixel, so larger images go in tiles of at most so many pixels
# a side. They overlap by enough for the filter's patches and for many crossings.
TILE_SIDE, _OVERLAP = 2048, 64
# Smaller components are noise that happens to be smooth.
_LEAST_COMPONENT = 12
# `local_coherence` gives noise about 0.45, as the sample coherence of so many looks reaches.
LOCAL_LOOKS = 8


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
) -> Components:
    """The wrapped phase ψ with the cycles of model + unwrap(filter(γ exp(i (ψ − model)))).

    γ is the coherence. The Goldstein filter and the unwrapping, by minimum-cost flow, are
    whirlwind's. The filter only decides cycles, as it would smear local motion and the edges of
    fields. Large images are unwrapped tile by tile, and joined where the tiles agree.
    """
    whole = Components(
        phase=np.full(coherence.shape, np.nan, np.float32),
        label=np.zeros(coherence.shape, np.int32),
    )
    crossings, count = [], 0
    for down, across in product(*map(_tiles, coherence.shape)):
        arrays = (x[down, across] for x in (interferogram, coherence, model))
        own = _unwrap_tile(*arrays, looks=looks, filter_strength=filter_strength)
        phase, label = whole.phase[down, across], whole.label[down, across]
        number, count = np.where(own.label > 0, own.label + count, 0), count + int(own.label.max())
        both = (label > 0) & (number > 0)
        crossings.append((label[both], number[both], (own.phase - phase)[both]))
        # Each tile keeps the half of an overlap that is nearer its middle.
        new = np.s_[_OVERLAP // 2 * (down.start > 0) :, _OVERLAP // 2 * (across.start > 0) :]
        phase[new], label[new] = own.phase[new], number[new]
    first, second, change = map(np.concatenate, zip(*crossings, strict=True))
    if not change.size:
        return whole
    return join_components(whole, first, second, change, np.ones(change.size))


def _tiles(size: int) -> list[slice]:
    count = max(ceil((size - _OVERLAP) / (TILE_SIDE - _OVERLAP)), 1)
    starts = np.linspace(0, size - _OVERLAP, count + 1).astype(int).clip(0)
    return [slice(start, stop + _OVERLAP) for start, stop in pairwise(starts)]


def _unwrap_tile(
    interferogram: np.ndarray,
    coherence: np.ndarray,
    model: np.ndarray,
    *,
    looks: float,
    filter_strength: float,
) -> Components:
    known = np.isfinite(interferogram) & (interferogram != 0) & (coherence > 0)
    if known.sum() < _LEAST_COMPONENT:
        return Components(phase=np.full(known.shape, np.nan), label=np.zeros(known.shape, np.int32))
    coherence = np.where(known, coherence, 0).astype(np.float32)
    wrapped = np.angle(np.where(known, interferogram, 1))
    residual = coherence * to_phasor(wrapped - model)
    shared = np.abs(uniform_filter(residual, _COHERENCE_WINDOW))
    coherence = np.maximum(coherence, _NEIGHBOURS_GAIN * np.minimum(shared, _WEAK) * known)
    if filter_strength and min(known.shape) >= _FILTER_PATCH:
        residual = whirlwind.goldstein(residual, filter_strength, _FILTER_PATCH) * known
    smooth, label = whirlwind.unwrap(
        residual,
        coherence.clip(max=_MAX_COHERENCE),
        min(max(looks, 1), _MAX_LOOKS),
        known,
        bridge=False,
        min_size_px=_LEAST_COMPONENT,
    )
    phase = smooth + model + wrap(wrapped - smooth - model)
    return Components(phase=np.where(label > 0, phase, np.nan), label=label.astype(np.int32))


def model_design(span: np.ndarray, bperp: np.ndarray) -> np.ndarray:
    """The phase of a rate and of a DEM error in each pair, as columns."""
    design = np.column_stack([span, np.nan_to_num(bperp)])
    return design / (np.linalg.norm(design / span[:, None], axis=0) + 1e-30)


def fit_model(phase: np.ndarray, design: np.ndarray, span: np.ndarray) -> np.ndarray:
    """The two parameters of `model_design` for phase shaped (pairs, n); NaN with few pairs.

    Each pair counts by its rate, so that the long ones, which lose cycles first, do not rule.
    """
    design, known = design / span[:, None], np.isfinite(phase)
    products = (design[:, :, None] * design[:, None]).reshape(-1, 4).T
    normal = combine_dates(products, known).T.reshape(-1, 2, 2)
    right_side = combine_dates(design.T / span, np.nan_to_num(phase)).T[..., None]
    fitted = np.linalg.solve(normal + _RIDGE * np.eye(2, dtype="f4"), right_side)[..., 0].T
    return np.where(3 * sum_dates(known) >= len(phase), fitted, np.nan)


def without_holes(parameters: np.ndarray) -> np.ndarray:
    """Images of parameters, filled from the nearest pixel, so that the model has no cliffs."""
    if (unknown := np.isnan(parameters[0])).all():
        return np.zeros_like(parameters)
    return parameters[:, *distance_transform_edt(unknown, None, False, True)]
