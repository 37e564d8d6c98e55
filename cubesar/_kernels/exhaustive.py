"""The published HiRAPS selection: every pair of pixels within a radius, searched for DEM error."""

import numpy as np

from cubesar._kernels.compiled import compiled

# The published step of the search, in metres.
HEIGHT_STEP = 0.5
# The coarse grid may lower a peak to this share of the threshold. Any lower, and noise passes.
_COARSE_SHARE = 0.5
_ROUNDING = 1e-3
_GROUP_PIXELS, _BATCH = 16, 192


def best_partner(
    pairs: np.ndarray,
    inner: tuple[slice, slice],
    spacing: tuple[float, float],
    height_phase: np.ndarray,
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
    loss = (1 - _COARSE_SHARE) * threshold
    intervals = int(np.ceil(reach * centred.std() / np.sqrt(2 * loss)))
    coarse = np.linspace(-reach, reach, intervals + 1)
    floor = threshold - (reach / max(intervals, 1)) ** 2 * centred.var() / 2 - _ROUNDING
    fine = np.outer(centred, HEIGHT_STEP * np.arange(-half, half + 1))
    down = int(np.clip(round(np.sqrt(_GROUP_PIXELS * spacing[1] / spacing[0])), 1, _GROUP_PIXELS))
    by_pixel = np.moveaxis(np.concatenate([pairs.real, pairs.imag]), 0, -1)
    best = _scan(
        np.ascontiguousarray(by_pixel, np.float32),
        np.array([inner[0].start, inner[0].stop, inner[1].start, inner[1].stop]),
        np.array([down, _GROUP_PIXELS // down]),
        np.array(spacing, float) / radius,
        np.array([f(np.outer(coarse, centred)) for f in (np.cos, np.sin)], np.float32),
        np.array([np.cos(fine), np.sin(fine)], np.float32),
        float(floor * len(pairs)) ** 2,
    )[inner]
    return best * (best >= threshold)


@compiled
def _scan(
    pixels: np.ndarray,
    inner: np.ndarray,
    group: np.ndarray,
    scale: np.ndarray,
    coarse: np.ndarray,
    fine: np.ndarray,
    floor: float,
) -> np.ndarray:
    """One matrix product per group of pixels and batch of neighbours; no arc is ever stored."""
    best = np.zeros(pixels.shape[:2], np.float32)
    heights = coarse.shape[1]
    turned = np.zeros((group[0] * group[1] * heights * 2, pixels.shape[2]), np.float32)
    batch = np.zeros((_BATCH, pixels.shape[2]), np.float32)
    sums = np.empty((len(turned), _BATCH), np.float32)
    power = np.empty(_BATCH, np.float32)
    for top in range(inner[0], inner[1], group[0]):
        for left in range(inner[2], inner[3], group[1]):
            bottom, right = min(top + group[0], inner[1]), min(left + group[1], inner[3])
            width = right - left
            members = (bottom - top) * width
            for i in range(members):
                rows = turned[2 * heights * i : 2 * heights * (i + 1)]
                _turn(pixels[top + i // width, left + i % width], coarse, rows)
            others = _neighbours(top, bottom, left, right, inner, scale, best.shape)
            for start in range(0, len(others), _BATCH):
                part = others[start : start + _BATCH]
                for j in range(len(part)):
                    source = pixels[part[j, 0], part[j, 1]]
                    for k in range(source.size):
                        batch[j, k] = source[k]
                np.dot(turned, batch.T, sums)
                for i in range(members):
                    power[:] = 0
                    for height in range(heights):
                        real, imag = (
                            sums[2 * (heights * i + height)],
                            sums[2 * (heights * i + height) + 1],
                        )
                        for j in range(_BATCH):
                            value = real[j] * real[j] + imag[j] * imag[j]
                            power[j] = value if value > power[j] else power[j]
                    row, column = top + i // width, left + i % width
                    for j in range(len(part)):
                        if power[j] < floor:
                            continue
                        y, x = part[j, 0], part[j, 1]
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
def _turn(pixel: np.ndarray, coarse: np.ndarray, rows: np.ndarray) -> None:
    """Per height, the rows whose products with another pixel are the real and imaginary sums."""
    count = coarse.shape[2]
    for height in range(coarse.shape[1]):
        for k in range(count):
            cosine, sine = coarse[0, height, k], coarse[1, height, k]
            real = pixel[k] * cosine - pixel[count + k] * sine
            imag = pixel[k] * sine + pixel[count + k] * cosine
            rows[2 * height, k], rows[2 * height, count + k] = real, imag
            rows[2 * height + 1, k], rows[2 * height + 1, count + k] = imag, -real


@compiled
def _neighbours(
    top: int,
    bottom: int,
    left: int,
    right: int,
    inner: np.ndarray,
    scale: np.ndarray,
    shape: tuple[int, ...],
) -> np.ndarray:
    """The pixels in reach of a group, less those of earlier groups, which have met it already."""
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
