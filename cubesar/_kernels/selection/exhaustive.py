"""The published HiRAPS selection: every pair of pixels within a radius, searched for DEM error.

A pair's coherence is the largest |Σₖ exp(j(Δφₖ − Aₖ · h))| / K over the heights h, for the K
interferograms k (Yang's dissertation, 3.1).
"""

from typing import NamedTuple

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.core.matrix_product import aligned_zeros, multiply

# The published step of the search, in metres.
HEIGHT_STEP = 0.5
# The coarse grid may lower a peak to this share of the threshold. Any lower, and noise passes.
_COARSE_SHARE = 0.5
# More than single precision can lower a coherence by.
_ROUNDING = 1e-3
# One product takes a group of pixels at two heights, and a batch of their neighbours.
_GROUP_PIXELS, _BATCH = 16, 48


class _Heights(NamedTuple):
    """Cosines and sines of two grids, and the coarse power that makes the fine one worth trying."""

    coarse: np.ndarray
    fine: np.ndarray
    floor: float


def best_partner(
    pairs: np.ndarray,
    inner: tuple[slice, slice],
    spacing: tuple[float, float],
    height_phase: np.ndarray,
    *,
    radius: float,
    max_dem_error: float,
    threshold: float,
) -> np.ndarray:
    """Each ``inner`` pixel's highest coherence with another, or zero below ``threshold``.

    ``pairs`` holds phasors shaped (pairs, rows, columns), and ``height_phase`` their radians per
    metre. The answer is that of a plain search in steps of `HEIGHT_STEP`.

    A coarse grid finds the pairs worth that search. Let f(h) be the real part of the mean phasor,
    turned so that it equals the coherence at the peak h₀. It is level there and curves by at most
    the variance of ``height_phase``, so the coherence at h₀ + δ is lower by at most
    δ² · variance / 2. A peak at an end of the range is on the coarse grid itself.
    """
    centred = height_phase.astype(float) - height_phase.mean()
    half = int(max_dem_error / HEIGHT_STEP) if centred.any() else 0
    reach = half * HEIGHT_STEP
    coarse = coarse_heights(centred.std(), reach, threshold)
    floor = threshold - ((coarse[1] - coarse[0]) / 2) ** 2 * centred.var() / 2 - _ROUNDING
    fine = np.outer(centred, HEIGHT_STEP * np.arange(-half, half + 1))
    # A group is as near a square as a power of two allows.
    down = round(np.log2(_GROUP_PIXELS * spacing[1] / spacing[0]) / 2)
    down = int(np.clip(2.0**down, 1, _GROUP_PIXELS))
    by_pixel = np.moveaxis(np.concatenate([pairs.real, pairs.imag]), 0, -1)
    best = _scan(
        np.ascontiguousarray(by_pixel, np.float32),
        np.array([inner[0].start, inner[0].stop, inner[1].start, inner[1].stop]),
        np.array([down, _GROUP_PIXELS // down]),
        np.array(spacing, float) / radius,
        _Heights(
            coarse=np.array([f(np.outer(coarse, centred)) for f in (np.cos, np.sin)], np.float32),
            fine=np.array([np.cos(fine), np.sin(fine)], np.float32),
            floor=float(floor * len(pairs)) ** 2,
        ),
    )[inner]
    return best * (best >= threshold)


def coarse_heights(spread: float, reach: float, threshold: float) -> np.ndarray:
    """An even number of heights within ± ``reach``, for a phase of ``spread`` rad/m RMS."""
    loss = (1 - _COARSE_SHARE) * threshold
    return np.linspace(-reach, reach, 1 + (int(np.ceil(reach * spread / np.sqrt(2 * loss))) | 1))


@compiled
def _scan(
    pixels: np.ndarray, inner: np.ndarray, group: np.ndarray, scale: np.ndarray, heights: _Heights
) -> np.ndarray:
    """Group by group, and batch by batch of its neighbours; no arc is ever stored."""
    coarse, fine, floor = heights
    best = np.zeros(pixels.shape[:2], np.float32)
    width = 2 * _GROUP_PIXELS
    terms = pixels.shape[2]
    turned = aligned_zeros(coarse.shape[1] * terms * width).reshape(-1, 2, terms, width)
    batch = np.zeros((_BATCH, terms), np.float32)
    sums = aligned_zeros(2 * _BATCH * width).reshape(2, _BATCH, width)
    power = aligned_zeros(_BATCH * width).reshape(_BATCH, width)
    for top in range(inner[0], inner[1], group[0]):
        for left in range(inner[2], inner[3], group[1]):
            bottom, right = min(top + group[0], inner[1]), min(left + group[1], inner[3])
            across = right - left
            members = (bottom - top) * across
            turned[:] = 0
            for i in range(members):
                _turn(pixels[top + i // across, left + i % across], coarse, turned, i)
            others = _neighbours((top, bottom, left, right), inner, scale, best.shape)
            for start in range(0, len(others), _BATCH):
                part = others[start : start + _BATCH]
                for j in range(len(part)):
                    source, target = pixels[part[j, 0], part[j, 1]], batch[j]
                    for k in range(source.size):
                        target[k] = source[k]
                if not _coarse_power(batch, turned, sums, power.ravel(), floor):
                    continue
                for j in range(len(part)):
                    for i in range(members):
                        if max(power[j, i], power[j, _GROUP_PIXELS + i]) < floor:
                            continue
                        y, x = part[j, 0], part[j, 1]
                        row, column = top + i // across, left + i % across
                        if 0 < ((y - row) * scale[0]) ** 2 + ((x - column) * scale[1]) ** 2 <= 1:
                            # In one order, so that both ends of a pair round alike in any block.
                            if (y, x) < (row, column):
                                coherence = _plain(pixels[y, x], pixels[row, column], fine)
                            else:
                                coherence = _plain(pixels[row, column], pixels[y, x], fine)
                            best[row, column] = max(best[row, column], coherence)
                            best[y, x] = max(best[y, x], coherence)
    return best


@compiled
def _coarse_power(
    batch: np.ndarray, turned: np.ndarray, sums: np.ndarray, power: np.ndarray, floor: float
) -> int:
    """Fill in the highest power of each arc, over every other height; count those worth more."""
    real, imag = sums[0].ravel(), sums[1].ravel()
    power[:] = 0
    for heights in range(len(turned)):
        multiply(batch, turned[heights, 0], sums[0])
        multiply(batch, turned[heights, 1], sums[1])
        for i in range(power.size):
            value = real[i] * real[i] + imag[i] * imag[i]
            power[i] = value if value > power[i] else power[i]
    count = 0
    for i in range(power.size):
        count += power[i] >= floor
    return count


@compiled
def _turn(pixel: np.ndarray, coarse: np.ndarray, turned: np.ndarray, member: int) -> None:
    """Per height, the columns whose products with another pixel are the real and imaginary sums."""
    count = coarse.shape[2]
    for height in range(coarse.shape[1]):
        reals, imags = turned[height // 2, 0], turned[height // 2, 1]
        column = height % 2 * _GROUP_PIXELS + member
        for k in range(count):
            cosine, sine = coarse[0, height, k], coarse[1, height, k]
            real = pixel[k] * cosine - pixel[count + k] * sine
            imag = pixel[k] * sine + pixel[count + k] * cosine
            reals[k, column], reals[count + k, column] = real, imag
            imags[k, column], imags[count + k, column] = imag, -real


@compiled
def _neighbours(
    group: tuple[int, int, int, int], inner: np.ndarray, scale: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """The pixels in reach of a group, less those of earlier groups, which have met it already."""
    top, bottom, left, right = group
    down, across = int(1 / scale[0]) + 1, int(1 / scale[1]) + 1
    found = np.empty(((bottom - top + 2 * down) * (right - left + 2 * across), 2), np.int64)
    count = 0
    for y in range(max(top - down, 0), min(bottom + down, shape[0])):
        for x in range(max(left - across, 0), min(right + across, shape[1])):
            dy, dx = max(top - y, y - bottom + 1, 0), max(left - x, x - right + 1, 0)
            inside = y >= inner[0] and inner[2] <= x < inner[3]
            earlier = inside and (y < top or (y < bottom and x < left))
            if (dy * scale[0]) ** 2 + (dx * scale[1]) ** 2 <= 1 and not earlier:
                found[count, 0], found[count, 1] = y, x
                count += 1
    return found[:count]


@compiled
def _plain(one: np.ndarray, other: np.ndarray, fine: np.ndarray) -> float:
    """The highest coherence of one arc on the fine grid."""
    count, heights = fine.shape[1], fine.shape[2]
    reals, imags = np.zeros(heights, np.float32), np.zeros(heights, np.float32)
    for k in range(count):
        real = one[k] * other[k] + one[count + k] * other[count + k]
        imag = one[count + k] * other[k] - one[k] * other[count + k]
        cosine, sine = fine[0, k], fine[1, k]
        for height in range(heights):
            reals[height] += real * cosine[height] - imag * sine[height]
            imags[height] += real * sine[height] + imag * cosine[height]
    power = np.float32(0)
    for height in range(heights):
        power = max(power, reals[height] * reals[height] + imags[height] * imags[height])
    return np.sqrt(power) / count
