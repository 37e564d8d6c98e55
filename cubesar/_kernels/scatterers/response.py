"""The sensor's impulse response along one axis, found from the images themselves.

Processors weight their band with a generalised Hamming window, α + (1 − α) · cos(2πf / β), over a
share β of the sampling rate. Speckle's correlation at two lags gives α and β.
"""

from dataclasses import dataclass, replace

import numpy as np

_WINDOWS, _BANDS = np.linspace(0.5, 1, 26), np.linspace(0.2, 1, 161)
# Pixels that are less correlated than this, at both lags, are independent.
_LEAST_CORRELATION = 0.05
# A correlation that no window gives within this is not that of a response alone.
_MOST_MISFIT = 0.1
# The phase between pixels is lost if it shows under this share of what their amplitudes do. Those
# give the band alone, and the window is then taken as Sentinel-1's.
_KEPT_BY_PHASE, _USUAL_WINDOW = 0.7, 0.75
# Single pairs show no lower correlation than this.
_LEAST_BY_AMPLITUDE = 0.2
# Real scatterers are not points. Ratios of pixels may stray from the response by this much at
# least, and by this multiple of the skew of a scene's cleaner peaks. Empirical.
_LEAST_TOLERANCE, _SKEWS, CLEANER_SHARE = 0.08, 4.0, 0.2
# Without phase the skew is unknown. This is the tolerance that Sentinel-1 has over a real city.
_CITY_TOLERANCE = 0.3


@dataclass(frozen=True)
class Response:
    """A window's coefficient α, and its ``band`` β.

    Real scatterers follow it within a ``tolerance``, as a share of their peak. In a stack made of
    interferograms, or on a map, the phase between pixels is not the response's: not ``has_phase``.
    """

    window: float
    band: float
    tolerance: float = _LEAST_TOLERANCE
    has_phase: bool = True

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        """The amplitude at distances from a scatterer, which is one at its peak."""
        lag, side = self.band * pixels, (1 - self.window) / (2 * self.window)
        amplitude = np.sinc(lag) + side * (np.sinc(lag - 1) + np.sinc(lag + 1))
        return amplitude if self.has_phase else np.abs(amplitude)

    @property
    def null(self) -> float:
        """The half-width of the main lobe, in pixels."""
        return float(np.sqrt(self.window / (2 * self.window - 1 + 1e-9)).clip(max=2)) / self.band

    def sidelobes(self, reach: int) -> np.ndarray:
        """At 0 to ``reach`` pixels from the brightest: sidelobes' largest share of its power."""
        distance = np.arange(0, reach + 4, 0.05)
        # Resampling smooths an image as a deeper window would, and leaves its sidelobes.
        own = replace(self, window=max(self.window, _USUAL_WINDOW))
        power = (own(distance) / own(np.array(0.5))) ** 2 * (distance > own.null)
        beyond = np.maximum.accumulate(power[::-1])[::-1]
        lags = np.arange(reach + 1)
        return np.interp(lags - 0.5, distance, beyond) * (lags > max(own.null - 0.5, 1))


def fit_response(correlation: np.ndarray, coherence: np.ndarray, skew: float) -> Response | None:
    """From the usual values of `CellCorrelations` along an axis; None if pixels are independent."""
    # Stable ground and few dates raise the coherence of both lags alike.
    by_amplitude = np.sqrt(max(coherence[0] - coherence[1], 0) / (1.001 - coherence[1]))
    window, band = (x.ravel() for x in np.meshgrid(_WINDOWS, _BANDS))
    misfit = np.linalg.norm(_correlations(window, band) - correlation[:, None], axis=0)
    least = max(_LEAST_CORRELATION, _KEPT_BY_PHASE * by_amplitude)
    if misfit[best := misfit.argmin()] < _MOST_MISFIT and correlation[0] > least:
        return Response(window[best], band[best], max(_LEAST_TOLERANCE, _SKEWS * skew))
    if by_amplitude < _LEAST_BY_AMPLITUDE:
        return None
    best = np.abs(_correlations(np.array(_USUAL_WINDOW), _BANDS)[0] - by_amplitude).argmin()
    return Response(_USUAL_WINDOW, _BANDS[best], _CITY_TOLERANCE, has_phase=False)


def _correlations(window: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Of speckle at both lags. Its spectrum is the window's square: a constant and two cosines."""
    weights = [window**2 + (1 - window) ** 2 / 2, window * (1 - window), (1 - window) ** 2 / 4]
    lag = band * np.array([[1], [2]])
    return sum(weights[abs(n)] * np.sinc(lag + n) for n in range(-2, 3)) / weights[0]
