"""The sensor's impulse response, by which one scatterer lights several pixels."""

from functools import partial

import dask.array as da
import numpy as np
from scipy.ndimage import convolve1d

# Sentinel-1's Hamming coefficient, and the shares of the azimuth and range bands that it fills.
_HAMMING, _BANDS = 0.75, (0.67, 0.88)
# Pixels each way. Under 0.4 % of the response's power lies farther out.
_REACH = 16


def through_sensor(images: da.Array, *, as_power: bool = False) -> da.Array:
    """Images convolved with the response, or powers with its square. Clutter keeps its power."""
    taps = [_taps(band) ** (2 if as_power else 1) for band in _BANDS]
    depth = (0,) * (images.ndim - 2) + tuple(min(_REACH, size) for size in images.shape[-2:])
    blurred = images.map_overlap(partial(_convolve, taps), depth, "none", dtype=images.dtype)
    # A last block that is narrower than the reach was joined to its neighbour.
    return blurred.rechunk(images.chunks)


def _taps(band: float) -> np.ndarray:
    """The Fourier transform of a Hamming window over a share of the band."""
    lag = band * np.arange(-_REACH, _REACH + 1)
    taps = _HAMMING * np.sinc(lag) + (1 - _HAMMING) / 2 * (np.sinc(lag - 1) + np.sinc(lag + 1))
    return taps / np.linalg.norm(taps)


def _convolve(taps: list[np.ndarray], block: np.ndarray) -> np.ndarray:
    down = convolve1d(block, taps[0], axis=-2, mode="constant")
    return convolve1d(down, taps[1], axis=-1, mode="constant")
