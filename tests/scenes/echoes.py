"""Raw echoes from exact Earth-fixed ranges, with ALOS's parameters. No code is the processor's."""

from dataclasses import dataclass, replace

import numba
import numpy as np
import xarray as xr
from scipy import fft

from tests.scenes.orbits import Circle, length, passing, to_xyz

LIGHT, WAVELENGTH, SAMPLING, CHIRP_RATE, DURATION = 299_792_458.0, 0.2360571, 16e6, -5.185e11, 27e-6
PRF, ANTENNA, RANGE = 2150.538, 8.9, 860e3
PLACE = (34.0, -118.0)
CENTRE = to_xyz(*PLACE, 0)
# Delays are laid down this much finer than the samples, before the chirp is applied.
FINER = 8


def track(ascending=True, side=1):
    return passing(*PLACE, RANGE, ascending, side)


def displaced(orbit: Circle, across=0.0, closer=0.0, drift=(0, 0, 0)):
    """Another pass, up across the line of sight and towards the scene, and not quite parallel."""
    _, sight, up = orbit.axes(CENTRE)
    return replace(orbit, shift=tuple(across * up + closer * sight), drift=drift)


@dataclass(frozen=True)
class Pass:
    orbit: Circle
    day: int = 0
    side: int = 1
    centroid: float = 0.0
    pulses: int = 8192
    samples: int = 640
    prf: float = PRF
    sampling: float = SAMPLING
    chirp_rate: float = CHIRP_RATE
    late: float = 0.0

    def record(self, targets, strengths=1.0, tell_centroid=True):
        """The beam is on the scene's centre at the middle pulse. ``late`` is a clock's error."""
        middle = -self.centroid * WAVELENGTH * RANGE / (2 * 7170**2)
        seconds = middle + (np.arange(self.pulses) - self.pulses / 2) / self.prf
        spacing, chirp_samples = LIGHT / (2 * self.sampling), round(DURATION * self.sampling)
        near = (
            length(CENTRE - self.orbit.position(0.0)) - spacing * (self.samples - chirp_samples) / 2
        )
        size = FINER * fft.next_fast_len(self.samples + 2 * chirp_samples)
        time = np.arange(FINER * chirp_samples) / (FINER * self.sampling) - DURATION / 2
        chirp = fft.fft(np.exp(1j * np.pi * self.chirp_rate * time**2), size).astype("c8")
        # A receiver's filter, and then only every so many samples are needed.
        kept = np.rint(fft.fftfreq(size // FINER) * (size // FINER)).astype(int)
        targets = np.reshape(targets, (-1, 3))
        strengths = np.broadcast_to(strengths, len(targets)).astype(complex)
        echo = np.empty((self.pulses, self.samples), np.complex64)
        for part in np.array_split(np.arange(self.pulses), self.pulses // 256):
            states = self.orbit.position(seconds[part]), self.orbit.velocity(seconds[part])
            spikes = _spikes(
                *states,
                targets,
                strengths,
                self.centroid,
                near - spacing * chirp_samples,
                spacing / FINER,
                size,
            )
            lines = fft.ifft((fft.fft(spikes) * chirp)[:, kept])
            echo[part] = lines[:, chirp_samples : chirp_samples + self.samples]

        def dates(seconds):
            start = np.datetime64("2007-01-03T06:00", "ns") + np.timedelta64(self.day, "D")
            return start + np.rint(1e9 * seconds).astype("m8[ns]")

        nodes = np.arange(-180.0, 181, 60)
        raw = xr.Dataset(
            {
                "echo": (("pulse", "sample"), echo),
                "pulse_time": ("pulse", dates(seconds + self.late)),
                "orbit_position": (("orbit_time", "axis"), self.orbit.position(nodes)),
                "orbit_velocity": (("orbit_time", "axis"), self.orbit.velocity(nodes)),
            },
            {"orbit_time": dates(nodes)},
            {
                "wavelength": WAVELENGTH,
                "sampling_rate": self.sampling,
                "chirp_rate": self.chirp_rate,
                "pulse_duration": DURATION,
                "near_range": near,
                "antenna_length": ANTENNA,
                "look_side": "right" if self.side > 0 else "left",
            },
        )
        return raw.assign(doppler_centroid=self.centroid) if tell_centroid else raw


@numba.njit(nogil=True, fastmath=True)
def _spikes(positions, velocities, targets, strengths, centroid, near, spacing, size):
    """Each target's delay and phase, within a beam that is a wavelength over the antenna wide."""
    spikes = np.zeros((len(positions), size), np.complex64)
    turns = np.exp(-2j * np.pi * np.arange(4097) / 4096)
    for pulse in range(len(positions)):
        (px, py, pz), (vx, vy, vz) = positions[pulse], velocities[pulse]
        speed = np.sqrt(vx * vx + vy * vy + vz * vz)
        for n in range(len(targets)):
            x, y, z = targets[n, 0] - px, targets[n, 1] - py, targets[n, 2] - pz
            distance = np.sqrt(x * x + y * y + z * z)
            doppler = 2 * (x * vx + y * vy + z * vz) / (distance * WAVELENGTH)
            place = (distance - near) / spacing
            if abs(doppler - centroid) < speed / ANTENNA and 0 <= place < size - 1:
                cycles = 2 * distance / WAVELENGTH
                value = strengths[n] * turns[int((cycles - np.floor(cycles)) * 4096 + 0.5)]
                first = int(place)
                spikes[pulse, first] += value * (first + 1 - place)
                spikes[pulse, first + 1] += value * (place - first)
    return spikes
