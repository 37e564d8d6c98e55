"""The sensor's impulse response along one axis, found from the images themselves.

Processors weight their band with a generalised Hamming window, α + (1 − α) · cos(2πf / β), over a
share β of the sampling rate. Speckle's correlation at two lags gives α and β.
"""

from dataclasses import dataclass

import numpy as np

_WINDOWS, _BANDS = np.linspace(0.5, 1, 26), np.linspace(0.2, 1, 161)
# Pixels that are less correlated than this, at both lags, are independent.
_LEAST_CORRELATION = 0.05
# A correlation that no window gives within this is that of a shared signal, as in interferograms.
_MOST_MISFIT = 0.1


@dataclass(frozen=True)
class Response:
    """A window's coefficient α, and its ``band`` β."""

    window: float
    band: float

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        """The amplitude at distances from a scatterer, which is one at its peak."""
        lag, side = self.band * pixels, (1 - self.window) / (2 * self.window)
        return np.sinc(lag) + side * (np.sinc(lag - 1) + np.sinc(lag + 1))

    @property
    def null(self) -> float:
        """The half-width of the main lobe, in pixels."""
        return float(np.sqrt(self.window / (2 * self.window - 1 + 1e-9)).clip(max=2)) / self.band

    def sidelobes(self, reach: int) -> np.ndarray:
        """At 0 to ``reach`` pixels from the brightest: sidelobes' largest share of its power."""
        distance = np.arange(0, reach + 4, 0.05)
        power = (self(distance) / self(np.array(0.5))) ** 2 * (distance > self.null)
        beyond = np.maximum.accumulate(power[::-1])[::-1]
        lags = np.arange(reach + 1)
        return np.interp(lags - 0.5, distance, beyond) * (lags > max(self.null - 0.5, 1))


def fit_response(correlation: np.ndarray) -> np.ndarray:
    """α and β for the correlations at lags of one and two pixels; NaN if there is no response."""
    window, band = (x.ravel() for x in np.meshgrid(_WINDOWS, _BANDS))
    # Speckle's spectrum is the window's square: a constant and two cosines.
    weights = [window**2 + (1 - window) ** 2 / 2, window * (1 - window), (1 - window) ** 2 / 4]
    lag = band * np.array([[1], [2]])
    modelled = sum(weights[abs(n)] * np.sinc(lag + n) for n in range(-2, 3)) / weights[0]
    misfit = np.linalg.norm(modelled - correlation[:, None], axis=0)
    if not (misfit.min() < _MOST_MISFIT and correlation[0] > _LEAST_CORRELATION):
        return np.full(2, np.nan)
    return np.array([window[misfit.argmin()], band[misfit.argmin()]])
