"""Selecting pixels by their amplitude in time, and by their spectrum.

The amplitude dispersion σ / μ is that of Yang's dissertation, 2.3.1. The mean-to-sigma ratio of
intensity and the spectral correlation are those of Manjunath 2008, 3.3.
"""

import numpy as np
from scipy.ndimage import convolve1d

from cubesar._kernels.core.compiled import compiled

# Half the length, in pixels, of the filter that splits a spectrum. Longer is sharper and slower.
SPECTRAL_HALO = 7
# Manjunath's limits: on the mean over sigma of the looks, and on intensity over the mean.
_LOOK_RATIO, _MIN_INTENSITY = 1.2, 0.5
# Lag-one correlation that is this strong row by row must not vanish when the rows are summed.
# It vanishes altogether under a TOPS ramp, and stays whole without one.
_SHAPED_SPECTRUM, _KEPT_IN_SUM = 0.1, 0.6
# Below this lag-one correlation a spectrum is flat: some thousand samples reach it by chance.
_FLAT_SPECTRUM = 0.02
# No speckle agrees this well in phase from one row to the next.
_NO_SPECKLE = 0.95


def image_sums(slc: np.ndarray) -> np.ndarray:
    """Sums over a block for `calibrate`, shaped (4, dates)."""
    return _image_sums(np.ascontiguousarray(slc).view(np.float32)).sum(axis=2)


@compiled
def _image_sums(parts: np.ndarray) -> np.ndarray:
    """By column: amplitude, the pixel's mean amplitude, intensity, and the count with data."""
    dates, columns = parts.shape[0], parts.shape[2] // 2
    sums, sizes = np.zeros((4, dates, columns)), np.empty((dates, columns), np.float32)
    for row in range(parts.shape[1]):
        mean, count = np.zeros(columns, np.float32), np.zeros(columns, np.float32)
        for date in range(dates):
            line, size = parts[date, row], sizes[date]
            for i in range(columns):
                value = np.sqrt(line[2 * i] * line[2 * i] + line[2 * i + 1] * line[2 * i + 1])
                size[i] = value if value < np.inf else np.float32(0)
            for i in range(columns):
                mean[i] += size[i]
                count[i] += np.float32(size[i] > 0)
        mean /= np.maximum(count, np.float32(1))
        for date in range(dates):
            size, amplitude, usual = sizes[date], sums[0, date], sums[1, date]
            power, valid = sums[2, date], sums[3, date]
            for i in range(columns):
                amplitude[i] += size[i]
                power[i] += size[i] * size[i]
            for i in range(columns):
                usual[i] += mean[i] * (size[i] > 0)
                valid[i] += size[i] > 0
    return sums


def has_amplitude(sums: np.ndarray) -> bool:
    """Amplitudes that vary by under 3 % within every date are unit phasors, but for rounding."""
    amplitude, _, power, count = sums
    return bool((power * count > 1.001 * amplitude**2).any())


def calibrate(sums: np.ndarray) -> tuple[np.ndarray, float]:
    """Each date's gain, and the mean calibrated intensity.

    A gain compares a date's pixels with their own means over time, so that bright ground counts
    most, and a date with a smaller footprint is not biased.
    """
    amplitude, usual, power, count = sums
    gain = np.where(count > 0, amplitude / np.maximum(usual, 1e-300), 1)
    return gain, float((power / gain**2).sum() / max(count.sum(), 1))


def mean_and_spread(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over dates with data, and the standard deviation over it; NaN with under half."""
    valid = np.isfinite(values) & (values > 0)
    values, count = np.where(valid, values, 0), valid.sum(axis=0, dtype=np.float32)
    count[count < len(values) / 2] = np.nan
    mean = values.sum(axis=0) / count
    return mean, np.sqrt((((values - mean) * valid) ** 2).sum(axis=0) / (count - 1)) / mean


def spectrum_sums(slc: np.ndarray, inner: tuple[slice, slice]) -> np.ndarray:
    """Sums for `spectral_centres`, shaped (4, dates), from a block with a halo.

    They are the lag-one products of unit phasors along azimuth and along range, the products of
    the former a few columns apart, and the count.
    """
    size = np.abs(slc)
    unit = np.divide(slc, size, out=np.zeros_like(slc), where=np.isfinite(size) & (size > 0))
    unit = np.pad(unit, ((0, 0), (0, 1), (0, SPECTRAL_HALO)))
    down, across = unit[:, 1:] * unit[:, :-1].conj(), unit[..., 1:] * unit[..., :-1].conj()
    gap = SPECTRAL_HALO - 1
    terms = down, across, down[..., gap:] * down[..., :-gap].conj(), unit != 0
    return np.array([term[:, inner[0], inner[1]].sum(axis=(1, 2), dtype=complex) for term in terms])


def spectrum_fault(sums: np.ndarray) -> str | None:
    """Why the azimuth spectrum cannot be split, if it cannot."""
    down, _, local = sums[:3] / np.maximum(sums[3].real, 1)
    if np.abs(down).max() > _NO_SPECKLE:
        return (
            "one date has no phase of its own, so these are interferograms and not images. Use the "
            "coregistered images themselves"
        )
    shaped = np.sqrt(np.maximum(local.real.mean(), 0))
    if shaped > _SHAPED_SPECTRUM and np.abs(down).mean() < _KEPT_IN_SUM * shaped:
        return "its Doppler centroid sweeps along the image, as in TOPS data. Deramp it first"
    return None


def spectral_centres(sums: np.ndarray) -> np.ndarray:
    """Radians per pixel of each date's spectrum along each axis; NaN if it has a fault.

    A flat spectrum has no centre, and any will do.
    """
    lagged = sums[:2] / np.maximum(sums[3].real, 1)
    return (
        np.angle(lagged)
        * (np.abs(lagged) > _FLAT_SPECTRUM)
        * (np.nan if spectrum_fault(sums) else 1)
    )


def spectral_correlation(slc: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """How alike four sub-looks are, over all dates: a quarter for clutter, one for a lone point.

    The looks are the halves of the spectrum along each axis. A short filter forms them, and not
    an FFT, so that the edges of a block do not show.
    """
    lag = np.arange(-SPECTRAL_HALO, SPECTRAL_HALO + 1)
    hilbert = (lag % 2) / np.where(lag == 0, 1, lag) * np.cos(np.pi * lag / (2 * SPECTRAL_HALO + 4))
    hilbert = 1j * hilbert / np.linalg.norm(hilbert)
    total, steady, count = np.zeros((3, *slc.shape[1:]), np.float32)
    for image, centre in zip(np.nan_to_num(slc, posinf=0, neginf=0), centres.T, strict=True):
        looks = [image]
        for axis in (0, 1):
            taps = (hilbert * np.exp(1j * centre[axis] * lag)).astype(np.complex64)
            odd = [convolve1d(look, taps, axis, mode="constant") for look in looks]
            looks = [
                (x + sign * y) / 2 for x, y in zip(looks, odd, strict=True) for sign in (1, -1)
            ]
        power = np.abs(looks) ** 2
        total += np.abs(image) ** 2 / (4 * power.sum(axis=0) + np.float32(1e-30))
        # Capped at 5, so that one date of equal looks does not outweigh all others.
        steady += power.mean(axis=0) / np.maximum(power.std(axis=0), power.mean(axis=0) / 5 + 1e-30)
        count += image != 0
    return total / np.maximum(count, 1) * (steady >= _LOOK_RATIO * count)


def point_targets(
    intensity: np.ndarray, mean_intensity: float, min_ratio: float, by_spectrum: np.ndarray
) -> np.ndarray:
    """The expected phase variance of pixels that pass by mean-to-sigma ratio or by spectrum."""
    mean, spread = mean_and_spread(intensity)
    chosen = ((spread * min_ratio <= 1) | by_spectrum) & (mean >= _MIN_INTENSITY * mean_intensity)
    # Intensity varies twice as much as amplitude, whose dispersion is about the phase's.
    return np.where(chosen, (spread / 2) ** 2, np.nan)
