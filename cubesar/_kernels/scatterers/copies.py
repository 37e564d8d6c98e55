"""Telling a scatterer's own pixel from the others that it lights, and where in that pixel it lies.

The response is separable, so each row and each column is a problem of its own. A pixel is lit by
the brighter one beside it if the complex ratios of three pixels in line are those of one scatterer.
A second scatterer has a phase of its own, and breaks that pattern.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.core.records import Record
from cubesar._kernels.scatterers.covariances import LAGS
from cubesar._kernels.scatterers.response import Response

# The standard deviation, in pixels, of a position that may be anywhere in its pixel.
ANYWHERE = 12**-0.5
# Positions are tried so many pixels apart.
_STEP = 0.04
# Beside the response's own tolerance, ratios may stray by so many deviations of their noise.
_DEVIATIONS = 2.5
# No pixel that has less of its intensity from a neighbour passes any search because of it.
_LEAST_SHARE = 0.1
# A pixel is a copy unless its steady power is this many times what leaks into it. Empirical.
_OWN_POWER = 1.3
# Pixels of position for each unit of the response's tolerance, which no noise explains. Empirical.
_STD_PER_TOLERANCE = 0.25


class Peaks(Record):
    """What the pixels around say of each pixel.

    Attributes
    ----------
    leak_share
        The share of its intensity that a brighter pixel's main lobe or sidelobes explain.
    peak_offset, peak_offset_std
        Along each axis, in pixels: where a scatterer in it lies.
    """

    leak_share: np.ndarray
    peak_offset: np.ndarray
    peak_offset_std: np.ndarray


def find_peaks(
    intensity: np.ndarray,
    covariance: np.ndarray,
    responses: list[Response | None],
    *,
    dates: int,
    reach: tuple[int, int],
) -> Peaks:
    """From `centred` covariances. Sidelobes are followed for ``reach`` pixels along each axis."""
    peaks = independent_pixels(intensity.shape)
    for axis, response in enumerate(responses):
        if response is None:
            continue
        # The kernels work along rows, with a margin of no data.
        margin = ((0, 0), (LAGS, LAGS))
        sources = _with_flanks(intensity, responses[1 - axis], 1 - axis)
        power, sources, near, far = (
            np.pad(np.ascontiguousarray(x.swapaxes(axis, 1)), margin)
            for x in (intensity, sources, *covariance[axis])
        )
        if not response.has_phase:
            near, far = (np.abs(x).astype(np.complex64) for x in (near, far))
        place = np.arange(0.5, min(-0.5, 1 - response.null) - _STEP / 2, -_STEP)
        ratios = response(np.array([[1], [-1], [2]]) - place) / response(place)
        share = np.maximum(
            _main_lobes(power, (near, far), ratios.astype(np.float32), dates, response.tolerance),
            _sidelobes(power, sources, response.sidelobes(reach[axis]).astype(np.float32)),
        )
        found = share, *_positions(power, near, response, dates)
        share, offset, std = (x[:, LAGS:-LAGS].swapaxes(axis, 1) for x in found)
        np.maximum(peaks.leak_share, share, out=peaks.leak_share)
        peaks.peak_offset[axis], peaks.peak_offset_std[axis] = offset, std
    return peaks


def independent_pixels(shape: tuple[int, ...]) -> Peaks:
    """No pixel lights another, and so none shows where its scatterer lies."""
    return Peaks(
        leak_share=np.zeros(shape, np.float32),
        peak_offset=np.zeros((2, *shape), np.float32),
        peak_offset_std=np.full((2, *shape), ANYWHERE, np.float32),
    )


def is_copy(
    leak_share: np.ndarray, coherence: np.ndarray, presence: np.ndarray | float
) -> np.ndarray:
    """Whether pixels are steady only by what leaks into them.

    The squared coherence is about the steady share of a pixel's intensity, on the share
    ``presence`` of the dates.
    """
    return coherence**2 * presence < _OWN_POWER * leak_share


def sharpened(
    offset: np.ndarray, std: np.ndarray, coherence: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Positions free of the clutter, which draws them to the centre by its share of intensity."""
    steady = np.maximum(coherence**2, 0.3)
    variance = (std / steady) ** 2
    trust = np.where(std < ANYWHERE, ANYWHERE**2 / (ANYWHERE**2 + variance), 0)
    return (trust * offset / steady).clip(-0.5, 0.5), ANYWHERE * np.sqrt(1 - trust)


def _with_flanks(intensity: np.ndarray, across: Response | None, axis: int) -> np.ndarray:
    """A squint turns sidelobes into the next line, as far as the main lobe reaches."""
    if across is None:
        return intensity
    flank = np.float32(across(np.array(0.75)) ** 2)
    return np.maximum(intensity, flank * maximum_filter1d(intensity, 3, axis))


def _positions(
    power: np.ndarray, near: np.ndarray, response: Response, dates: int
) -> tuple[np.ndarray, np.ndarray]:
    """The difference of the two neighbours' ratios gives the position, and the rest its doubt."""
    own = np.where(power > 0, power, np.inf)
    after, before = near / own, np.roll(near, 1, 1).conj() / own
    place = np.arange(-0.5, 0.501, _STEP / 2)
    later, earlier = (response(side - place) / response(place) for side in (1, -1))
    difference = np.maximum.accumulate(later - earlier)
    offset = np.interp((after - before).real, difference, place)
    misfit = ((after + before).real - np.interp(offset, place, later + earlier)) ** 2
    misfit += after.imag**2 + before.imag**2
    unexplained = (
        (np.roll(power, 1, 1) + np.roll(power, -1, 1)) / own - abs(after) ** 2 - abs(before) ** 2
    )
    slope = np.interp(offset, place, np.gradient(difference, place).clip(0.1))
    std = np.hypot(
        np.sqrt(misfit + unexplained.clip(0) / (2 * dates)) / slope,
        _STD_PER_TOLERANCE * response.tolerance,
    )
    is_seen = (after != 0) & (before != 0)
    return offset * is_seen, np.where(is_seen, np.minimum(std, ANYWHERE), ANYWHERE)


@compiled
def _main_lobes(
    power: np.ndarray,
    covariance: tuple[np.ndarray, np.ndarray],
    ratios: np.ndarray,
    dates: int,
    tolerance: float,
) -> np.ndarray:
    """``ratios`` are a lone scatterer's: of this pixel, the one opposite, and the one beyond."""
    share, (near, far) = np.zeros(power.shape, np.float32), covariance
    for row in range(len(power)):
        for pixel in range(LAGS, power.shape[1] - LAGS):
            for side in (1, -1):
                source = pixel - side
                own, bright = power[row, pixel], power[row, source]
                if not 0 < own < bright:
                    continue
                # A conjugate is as far from a real ratio, so the order of a pair does not matter.
                ratio = near[row, min(pixel, source)] / bright
                leak = (ratio.real**2 + ratio.imag**2) * bright / own
                if leak < _LEAST_SHARE:
                    continue
                opposite = near[row, min(source, source - side)] / bright
                beyond = far[row, min(source, pixel + side)] / bright
                noise = own * (1 - leak) / (dates * bright)
                limit = tolerance**2 + _DEVIATIONS**2 * noise
                for place in range(ratios.shape[1]):
                    first = (ratio.real - ratios[0, place]) ** 2 + ratio.imag**2
                    # A scatterer further on may spoil one of the other two.
                    second = min(
                        (opposite.real - ratios[1, place]) ** 2 + opposite.imag**2,
                        (beyond.real - ratios[2, place]) ** 2 + beyond.imag**2,
                    )
                    if first + second < limit:
                        share[row, pixel] = max(share[row, pixel], leak)
                        break
    return share


@compiled
def _sidelobes(power: np.ndarray, sources: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    leak = np.zeros(power.shape, np.float32)
    for row in range(len(power)):
        for lag in range(1, min(envelope.size, power.shape[1])):
            for target, source in (
                (leak[row, lag:], sources[row]),
                (leak[row], sources[row, lag:]),
            ):
                for i in range(power.shape[1] - lag):
                    target[i] = max(target[i], envelope[lag] * source[i])
    return np.minimum(leak, power) / (power + np.float32(1e-30))
