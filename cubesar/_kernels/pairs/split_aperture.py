"""Multiple-aperture interferometry (Wortham 2014, 2.5.2 and 6.3)."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from cubesar._errors import CubesarError
from cubesar._kernels.core.phase import TWO_PI
from cubesar._kernels.core.records import Record
from cubesar._kernels.pairs.interferometry import multilooked_pairs
from cubesar._kernels.selection.amplitude import spectrum_fault, spectrum_sums

# The processed band is where the power is above this share of its peak; it must clear the noise
# outside the band. On windowed speckle, 0.01 gave at most 8 % less scatter, and 0.3 a fifth more.
_BAND_EDGE = 0.12
# A flat band that fills a share w of the spectrum has a lag-one correlation of sinc(w). Below
# this one, w exceeds 98 % and there is no centroid to find.
_FLAT_SPECTRUM = 0.02
# The biweight's cut-off is six median residuals, or 4σ. With a simulated ramp and a moving strip,
# 3 to 12 did equally well and 24 let the strip in. The fit had settled after five steps.
_BIWEIGHT_CUTOFF, _BIWEIGHT_STEPS = 6, 10


class AzimuthSpectrum(Record):
    """A strip's sums over its columns: the power of all dates, and its `spectrum_sums`."""

    power: np.ndarray
    lag_products: np.ndarray


class SubBands(Record):
    """Masks of the two looks, and each frequency from the centroid in cycles per pixel."""

    forward: np.ndarray
    backward: np.ndarray
    frequency: np.ndarray


class AlongTrackPairs(Record):
    """The two looks' interferograms, and the shift and its standard deviation in pixels."""

    forward: np.ndarray
    backward: np.ndarray
    shift: np.ndarray
    shift_std: np.ndarray


def azimuth_spectrum(slc: np.ndarray) -> AzimuthSpectrum:
    """Σ|FFT(s)|² along azimuth, and the sums that tell whether the spectrum can be split."""
    spectrum = fft.fft(np.nan_to_num(slc, posinf=0, neginf=0), axis=1)
    whole = slice(0, slc.shape[1]), slice(0, slc.shape[2])
    return AzimuthSpectrum(
        power=(np.abs(spectrum) ** 2).sum(axis=(0, 2), dtype=float),
        lag_products=spectrum_sums(slc, whole),
    )


def checked_power(power: np.ndarray, lag_products: np.ndarray) -> np.ndarray:
    """The scene's power spectrum, unless it cannot be split."""
    if fault := spectrum_fault(lag_products):
        raise CubesarError(f"MAI cannot use this stack: {fault}.")
    return power


def sub_bands(power: np.ndarray, squint: float) -> SubBands:
    """Two bands, ``1 - squint`` of the whole band wide, that lie ``squint`` of it apart."""
    frequency = fft.fftfreq(power.size)
    # Smoothing over 1/64 of the spectrum, and a percentile for its peak, keep speckle and single
    # lines from setting the edges, which they blur by under 1 % of the spectrum.
    smooth = uniform_filter1d(power, 2 * (power.size // 128) + 1, mode="wrap")
    width = float((smooth > _BAND_EDGE * np.percentile(smooth, 90)).mean())
    correlation = power @ np.exp(1j * TWO_PI * frequency) / power.sum()
    centroid = np.angle(correlation) / TWO_PI if abs(correlation) > _FLAT_SPECTRUM else 0.0
    frequency = (frequency - centroid + 0.5) % 1 - 0.5
    centre, half_width = squint * width / 2, (1 - squint) * width / 2
    return SubBands(
        forward=np.abs(frequency - centre) < half_width,
        backward=np.abs(frequency + centre) < half_width,
        frequency=frequency,
    )


def along_track_pairs(
    slc: np.ndarray, power: np.ndarray, pairs: np.ndarray, looks: tuple[int, int], squint: float
) -> AlongTrackPairs:
    """Shift = arg(forward · backward*) / (2π Δf), for looks Δf cycles per pixel apart (Eq. 6.3).

    The phase has the deviation √((1 − γ²) / N) / γ, for N independent looks (Eq. 6.8).
    """
    bands = sub_bands(power, squint)
    known = np.isfinite(slc) & (slc != 0)
    spectrum = fft.fft(np.where(known, slc, 0), axis=1)
    forward, backward = (
        multilooked_pairs(fft.ifft(spectrum * band[:, None], axis=1) * known, pairs, looks)
        for band in (bands.forward, bands.backward)
    )
    # A windowed spectrum brings the bands' centres of power closer than their middles.
    forward_centre, backward_centre = (
        (power * band) @ bands.frequency / (power @ band)
        for band in (bands.forward, bands.backward)
    )
    per_pixel = TWO_PI * (forward_centre - backward_centre)
    bandwidth = (power @ bands.forward) ** 2 / (power**2 @ bands.forward) / power.size
    coherence = (forward.coherence + backward.coherence) / 2
    phase_std = np.sqrt((1 - coherence**2) / max(looks[0] * looks[1] * bandwidth, 1)) / coherence
    return AlongTrackPairs(
        forward=forward.interferogram,
        backward=backward.interferogram,
        shift=np.angle(forward.interferogram * backward.interferogram.conj()) / per_pixel,
        shift_std=phase_std / per_pixel,
    )


def flatten_shift(shift: np.ndarray, shift_std: np.ndarray, height: np.ndarray) -> np.ndarray:
    """One image less a·row + b·column + c·height, fitted with Tukey's biweight. Its mean stays."""
    known = np.isfinite(shift) & np.isfinite(shift_std)
    # With under five pixels for each of its four unknowns, the fit would follow the noise.
    if known.sum() < 20:
        return shift
    height = height.astype(float) - (np.nanmean(height) if np.isfinite(height).any() else 0)
    terms = np.nan_to_num(np.array([*np.indices(shift.shape), height], float))
    terms -= terms[:, known].mean(axis=1)[:, None, None]
    design, values = np.column_stack([*terms[:, known], np.ones(known.sum())]), shift[known]
    # Adding the median keeps a few pixels of overestimated coherence from ruling the fit.
    precision = 1 / (shift_std[known] + np.median(shift_std[known]) + 1e-9)
    root_biweight = np.ones(values.size)
    for _ in range(_BIWEIGHT_STEPS):
        weight = precision * root_biweight
        fitted = np.linalg.lstsq(design * weight[:, None], values * weight)[0]
        # Moving ground stands out from the fit, and is dropped from it.
        residual = np.abs(values - design @ fitted) * precision
        cutoff = _BIWEIGHT_CUTOFF * np.median(residual) + 1e-12
        root_biweight = (1 - (residual / cutoff) ** 2).clip(0)
    return (shift - np.tensordot(fitted[: len(terms)], terms, 1)).astype(np.float32)
