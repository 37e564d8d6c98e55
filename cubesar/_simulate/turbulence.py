"""Atmosphere that can be evaluated anywhere, so that any block can be drawn on its own."""

import numpy as np

_WAVES = 384
# In one dimension the spectrum falls with exponent 8/3, so variance per octave falls with 5/3.
_OCTAVE_EXPONENT = 5 / 3


class Turbulence:
    """An isotropic fractal surface, as a sum of plane waves between two wavelengths in metres."""

    def __init__(self, rng: np.random.Generator, shortest: float, longest: float) -> None:
        fraction = (np.arange(_WAVES) + rng.random(_WAVES)) / _WAVES
        wavelength = shortest * (longest / shortest) ** fraction
        direction = rng.uniform(0, 2 * np.pi, _WAVES)
        self._wavenumbers = 2 * np.pi / wavelength * [np.cos(direction), np.sin(direction)]
        amplitude = (wavelength / longest) ** (_OCTAVE_EXPONENT / 2)
        self._amplitude = amplitude * rng.rayleigh(size=_WAVES)
        self._phase = rng.uniform(0, 2 * np.pi, _WAVES)

    def __call__(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The surface on the grid of positions ``y`` by ``x``, in metres."""
        down = (np.outer(y, self._wavenumbers[0]) + self._phase).astype(np.float32)
        across = np.outer(self._wavenumbers[1], x).astype(np.float32)
        amplitude = self._amplitude.astype(np.float32)
        return (amplitude * np.cos(down)) @ np.cos(across) - (amplitude * np.sin(down)) @ np.sin(
            across
        )


def bubbles(
    rng: np.random.Generator, extent: tuple[float, float], y: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Summer convection, in radians: 0.3 Gaussian bubbles per km² over a scene of ``extent``."""
    count = rng.poisson(0.3 * extent[0] * extent[1] / 1e6)
    radius, height = rng.uniform(250, 600, count), rng.normal(0, 1.8, count)
    down, across = (
        np.exp(-(((position[:, None] - rng.uniform(0, size, count)) / radius) ** 2) / 2)
        for position, size in zip((y, x), extent, strict=True)
    )
    return (down * height) @ across.T
