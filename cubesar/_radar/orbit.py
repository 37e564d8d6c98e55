"""Orbits from state vectors."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from cubesar._errors import CubesarError

# A cubic through two vectors a minute apart is 0.3 m off; through four, under a millimetre.
_SUPPORT = 4


class Orbit:
    """Earth-fixed position by time, from Hermite polynomials through the nearest vectors.

    ``seconds`` count from ``epoch``. ``source`` names the orbit in messages.
    """

    def __init__(
        self,
        epoch: np.datetime64,
        seconds: ArrayLike,
        position: ArrayLike,
        velocity: ArrayLike,
        source: object,
    ) -> None:
        self.epoch, self.source = epoch.astype("M8[ns]"), str(source)
        self.seconds, first = np.unique(np.asarray(seconds, float), return_index=True)
        self.states = np.array([position, velocity], float).reshape(2, -1, 3)[:, first]
        if self.seconds.size < 2 or not np.isfinite(self.states + self.seconds[:, None]).all():
            raise CubesarError(f"The orbit of {source} needs two state vectors, with no gaps.")
        # From below the ground to 1,600 km above it, which catches kilometres given for metres.
        if not (abs(np.linalg.norm(self.states[0], axis=1) - 7e6) < 1e6).all():
            raise CubesarError(f"The orbit of {source} is not in Earth-fixed metres.")
        self._curve = _hermite(self.seconds, *self.states)

    @classmethod
    def at_times(
        cls, times: ArrayLike, position: ArrayLike, velocity: ArrayLike, source: object
    ) -> "Orbit":
        """An orbit whose vectors have dates."""
        times = np.asarray(times, "M8[ns]")
        epoch = times[0] if times.size else np.datetime64("NaT", "ns")
        return cls(epoch, (times - epoch) / np.timedelta64(1, "s"), position, velocity, source)

    def position(self, seconds: ArrayLike) -> np.ndarray:
        """Metres."""
        return self._curve(seconds)

    def velocity(self, seconds: ArrayLike) -> np.ndarray:
        """Metres per second."""
        return self._curve(seconds, 1)

    def acceleration(self, seconds: ArrayLike) -> np.ndarray:
        """Metres per second squared."""
        return self._curve(seconds, 2)

    def since_epoch(self, time: ArrayLike) -> np.ndarray:
        """Dates as this orbit's seconds."""
        return (np.asarray(time, "M8[ns]") - self.epoch) / np.timedelta64(1, "s")

    def require(self, seconds: ArrayLike) -> None:
        """Refuse times that lie beyond the vectors by more than their interval."""
        slack, seconds = np.median(np.diff(self.seconds)), np.asarray(seconds)
        if ((seconds < self.seconds[0] - slack) | (seconds > self.seconds[-1] + slack)).any():
            raise CubesarError(f"The orbit of {self.source} does not pass over the whole scene.")


def _hermite(seconds: np.ndarray, position: np.ndarray, velocity: np.ndarray) -> PPoly:
    count, step = min(_SUPPORT, seconds.size), np.diff(seconds)[:, None]
    starts = np.clip(np.arange(step.size) - (count - 1) // 2, 0, seconds.size - count)
    nodes, powers = starts[:, None] + np.arange(count), np.arange(2 * count)
    scaled = ((seconds[nodes] - seconds[:-1, None]) / step)[..., None]
    system = np.concatenate([scaled**powers, powers * scaled ** (powers - 1).clip(0)], axis=1)
    values = [position[nodes] - position[:-1, None], velocity[nodes] * step[..., None]]
    terms = np.linalg.solve(system, np.concatenate(values, axis=1)) / (step**powers)[..., None]
    terms[:, 0] += position[:-1]
    return PPoly(terms.transpose(1, 0, 2)[::-1], seconds)
