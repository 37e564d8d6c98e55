"""Multiple-aperture interferometry (Wortham 2014, 2.5.2 and 6.3)."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from cubesar._kernels.core.phase import TWO_PI
from cubesar._kernels.pairs.interferometry import multilooked_pairs

# The processed band is where the power is above this share of its peak.
_BAND_EDGE = 0.12


def azimuth_power(slc: np.ndarray) -> np.ndarray:
    """The azimuth power spectrum of a strip, summed over dates and columns."""
    return (np.abs(fft.fft(np.nan_to_num(slc, posinf=0, neginf=0), axis=1)) ** 2).sum(
        axis=(0, 2), dtype=float
    )


def sub_bands(power: np.ndarray, squint: float) -> np.ndarray:
    """The forward and the backward band, and each frequency from the centroid in cycles per pixel.

    The bands are ``1 - squint`` of the whole band wide, and lie ``squint`` of it apart.
    """
    frequency = fft.fftfreq(power.size)
    smooth = uniform_filter1d(power, 2 * (power.size // 128) + 1, mode="wrap")
    width = float((smooth > _BAND_EDGE * np.percentile(smooth, 90)).mean())
    turn = power @ np.exp(1j * TWO_PI * frequency) / power.sum()
    # A flat spectrum has no centre to find.
    centroid = np.angle(turn) / TWO_PI if abs(turn) > 0.02 else 0.0
    offset = (frequency - centroid + 0.5) % 1 - 0.5
    reach = (1 - squint) * width / 2
    bands = [np.abs(offset - side * squint * width / 2) < reach for side in (1, -1)]
    return np.array([*bands, offset])


def along_track(
    slc: np.ndarray, power: np.ndarray, pairs: np.ndarray, looks: tuple[int, int], squint: float
) -> np.ndarray:
    """The forward and backward interferograms, the shift in pixels, and its deviation, stacked."""
    *bands, offset = sub_bands(power, squint)
    known = np.isfinite(slc) & (slc != 0)
    spectrum = fft.fft(np.where(known, slc, 0), axis=1)
    (forward, one), (backward, other) = (
        multilooked_pairs(
            fft.ifft(spectrum * band[:, None].astype("f4"), axis=1) * known, pairs, looks
        )
        for band in bands
    )
    # A windowed spectrum brings the bands' centres of power closer than their middles.
    centres = [(power * band) @ offset / (power @ band) for band in bands]
    per_pixel = TWO_PI * (centres[0] - centres[1])
    independent = looks[0] * looks[1] * (power @ bands[0]) ** 2 / (power**2 @ bands[0]) / power.size
    coherence = (one + other) / 2
    deviation = np.sqrt((1 - coherence**2) / max(independent, 1)) / coherence
    shift = np.angle(forward * backward.conj())
    return np.array([forward, backward, shift / per_pixel, deviation / per_pixel], np.complex64)


def without_distortion(shift: np.ndarray, deviation: np.ndarray, height: np.ndarray) -> np.ndarray:
    """One image less its ramp and its part that follows height, fitted robustly. Its mean stays."""
    known = np.isfinite(shift) & np.isfinite(deviation)
    if known.sum() < 20:
        return shift
    terms = np.array([*np.indices(shift.shape), height], float)
    terms[2] -= np.nanmean(height) if np.isfinite(height).any() else 0
    terms = np.nan_to_num(terms)
    terms -= terms[:, known].mean(axis=1)[:, None, None]
    design, values = np.column_stack([*terms[:, known], np.ones(known.sum())]), shift[known]
    precision = 1 / (deviation[known] + np.median(deviation[known]) + 1e-9)
    trust = np.ones(values.size)
    for _ in range(10):
        weight = precision * trust
        fitted = np.linalg.lstsq(design * weight[:, None], values * weight)[0]
        # Moving ground stands out from the fit, and is dropped from it.
        residual = np.abs(values - design @ fitted) * precision
        trust = (1 - (residual / (6 * np.median(residual) + 1e-12)) ** 2).clip(0)
    return (shift - np.tensordot(fitted[:3], terms, 1)).astype(np.float32)
