"""Range-Doppler focusing of one patch, with motion compensation (Wortham 2014, 3.4 and 4.5)."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from cubesar._kernels.core.compiled import vectorised
from cubesar._kernels.core.phase import to_phasor
from cubesar._kernels.core.records import Record
from cubesar._radar.acquisition import MotionCompensation
from cubesar._radar.ellipsoid import SPEED_OF_LIGHT
from cubesar._radar.sinc import TAPS, resample_line

# Pulses that are compressed at a time, so that they stay in the processor's cache.
_BATCH = 32


class Bands(Record):
    """What is kept of an acquisition: the centre and width in Hz, in range and in Doppler.

    The range band is that of the echoes, and the Doppler band that after compensation, as is the
    centroid of the ``beam``. ``window`` is a Kaiser window's beta. Unless ``centred``, kernels
    ignore the carriers.
    """

    range_centre: float
    range_width: float
    doppler: float
    doppler_width: float
    beam: float
    window: float
    centred: bool

    def weights(self, offset: np.ndarray, width: float) -> np.ndarray:
        """The window at frequencies from the centre of a band."""
        inside = 1 - (2 * offset / width) ** 2
        return np.i0(self.window * np.sqrt(inside.clip(0))) / np.i0(self.window) * (inside >= 0)


class Patch(Record):
    """The ``lines`` and ``ranges`` to focus, from the echoes' ``pulses`` and ``samples``.

    Line n holds the targets that cross the beam's centre at pulse n. ``half_aperture`` is
    in pulses, and ``migration`` the columns by which an echo may lie beyond its target.
    """

    lines: slice
    ranges: np.ndarray
    pulses: slice
    samples: slice
    half_aperture: int
    migration: int

    @property
    def length(self) -> int:
        """Of the azimuth transform: just so long that no echo wraps round into the lines."""
        beyond = max(self.lines.start - self.pulses.start, self.pulses.stop - self.lines.stop)
        return fft.next_fast_len(
            self.lines.stop - self.lines.start + self.half_aperture + beyond, True
        )


class _RangeLine(NamedTuple):
    """Where a line's ``targets`` lie across the track, and the ranges of an echo's samples."""

    targets: np.ndarray
    added_cycles: np.ndarray
    first_range: float
    spacing: float


class _DopplerTerms(NamedTuple):
    """What the azimuth filter needs of each Doppler line."""

    weights: np.ndarray
    closing_speed2: np.ndarray
    cycles: np.ndarray


class _RangeTerms(NamedTuple):
    """What it needs of each column. The two scales are per metre of migration."""

    true_range: np.ndarray
    inverse_speed2: np.ndarray
    columns_per_metre: np.ndarray
    cycles_per_metre: np.ndarray
    carrier: np.ndarray


def doppler_centroid(echo: np.ndarray) -> complex:
    """Σ echo[n + 1] · conj(echo[n]), whose phase is the centroid in radians per pulse.

    That autocorrelation is the Fourier transform of the Doppler spectrum, at a lag of one pulse.
    """
    echo = np.nan_to_num(echo)
    # A receiver's offset would pull it towards zero.
    echo = echo - echo.mean()
    return complex(np.einsum("ps,ps->p", echo[1:], echo[:-1].conj()).sum(dtype=complex))


def focus_patch(
    echo: np.ndarray, patch: Patch, geometry: MotionCompensation, bands: Bands
) -> np.ndarray:
    """The image. A target on the surface has the phase of its range from the reference circle."""
    radar, step = geometry.acquisition, geometry.acquisition.spacing
    ranges = patch.ranges[0] + step * np.arange(-TAPS, patch.ranges.size + patch.migration + TAPS)
    middle = float(radar.seconds((patch.lines.start + patch.lines.stop) / 2))
    true_range, per_metre = geometry.true_range(middle, ranges), 2 / radar.wavelength
    # The range carrier that compensation brings (Eq. 4.18) stays out until migration is corrected.
    carrier = per_metre * (true_range - ranges) * bands.centred

    data = np.zeros((patch.length, ranges.size), np.complex64)
    sensors = geometry.sensor(radar.seconds(np.r_[patch.pulses])).cross_track.T.copy()
    matched = _range_filter(geometry, bands, echo.shape[1])
    lines = np.zeros((_BATCH, matched.size), np.complex64)
    range_line = _RangeLine(
        targets=geometry.targets(ranges),
        added_cycles=-per_metre * ranges - carrier,
        first_range=radar.near_range + step * (patch.samples.start - TAPS),
        spacing=step,
    )
    for first in range(0, len(echo), _BATCH):
        part = slice(first, min(first + _BATCH, len(echo)))
        compressed = _compress(echo[part], lines[: part.stop - first], matched)
        _compensate(
            _interleaved(compressed), sensors[part], range_line, per_metre, _interleaved(data[part])
        )

    data = fft.fft(data, axis=0, overwrite_x=True)
    offset = (fft.fftfreq(len(data), 1 / radar.prf) - bands.doppler + radar.prf / 2) % radar.prf
    offset -= radar.prf / 2
    own, doppler = slice(TAPS, TAPS + patch.ranges.size), bands.doppler + offset
    range_scale = geometry.range_scale(middle, patch.ranges)
    by_line = _DopplerTerms(
        weights=bands.weights(offset, bands.doppler_width).astype(np.float32),
        closing_speed2=(radar.wavelength * doppler / 2) ** 2,
        # A delay to the beam's centre, and the π/4 of a chirp's spectrum by stationary phase.
        cycles=doppler * geometry.time_to_broadside(bands.beam, geometry.mid_range) + 1 / 8,
    )
    by_column = _RangeTerms(
        # The first focus correction (Eq. 3.42): the history is that of the true range.
        true_range=true_range[own],
        inverse_speed2=1 / geometry.effective_speed2(middle, patch.ranges),
        columns_per_metre=1 / (range_scale * step),
        # The second (Eq. 3.46) takes out the carrier's phase along the migration. A centred kernel
        # has not put that in.
        cycles_per_metre=per_metre * (1 - 1 / range_scale) * (not bands.centred),
        carrier=carrier[own],
    )
    _migrate_and_match(_interleaved(data), by_line, by_column, per_metre)
    image = fft.ifft(data[:, : patch.ranges.size], axis=0, overwrite_x=True)
    first = patch.lines.start - patch.pulses.start
    image = image[first : first + patch.lines.stop - patch.lines.start]
    # Each line is turned as if it had had a filter of its own, so that patches leave no step.
    centre = float(patch.ranges.mean())
    lag2 = (
        geometry.time_to_broadside(bands.doppler, centre) ** 2
        + geometry.time_to_broadside(bands.doppler_width, centre) ** 2 / 12
    )
    mean_migration = geometry.effective_speed2(middle, centre) * lag2 / (2 * centre)
    rate_error = geometry.doppler_rate_error(radar.seconds(np.r_[patch.lines]), middle, centre)
    return image * to_phasor(2 * np.pi * per_metre * rate_error * mean_migration)[:, None]


def _interleaved(values: np.ndarray) -> np.ndarray:
    return values.view(np.float32)


def _range_filter(geometry: MotionCompensation, bands: Bands, samples: int) -> np.ndarray:
    radar = geometry.acquisition
    size = fft.next_fast_len(samples + 2 * TAPS, True)
    time = np.arange(radar.chirp_samples) / radar.sampling_rate - radar.pulse_duration / 2
    replica = fft.fft(np.exp(1j * np.pi * radar.chirp_rate * time**2), size) / time.size
    frequency = fft.fftfreq(size, 1 / radar.sampling_rate)
    # Secondary range compression, for the mean square of the Doppler: centre² + width² / 12.
    squint2 = (bands.doppler**2 + bands.doppler_width**2 / 12) * radar.wavelength**2 / 4
    squint2 /= geometry.effective_speed2(radar.middle, geometry.mid_range)
    coupling = 2 * geometry.mid_range * radar.wavelength * squint2 / SPEED_OF_LIGHT**2
    weights = bands.weights(frequency - bands.range_centre, bands.range_width)
    return (replica.conj() * weights * np.exp(-1j * np.pi * coupling * frequency**2)).astype("c8")


def _compress(echo: np.ndarray, lines: np.ndarray, matched: np.ndarray) -> np.ndarray:
    """The compressed pulses, with room for a kernel before their first sample."""
    lines[:] = 0
    lines[:, TAPS : TAPS + echo.shape[1]] = echo
    spectrum = fft.fft(lines, overwrite_x=True)
    # One sample without data spoils all of its line's spectrum.
    if not np.isfinite(spectrum[:, 0]).all():
        return _compress(np.nan_to_num(echo, posinf=0, neginf=0), lines, matched)
    spectrum *= matched
    return fft.ifft(spectrum, overwrite_x=True)


@vectorised
def _compensate(
    compressed: np.ndarray,
    sensors: np.ndarray,
    line: _RangeLine,
    per_metre: float,
    result: np.ndarray,
) -> None:
    """Resample each pulse to the ranges from the circle, and correct its phase (Eq. 3.33, 3.36).

    result(R) = compressed(R') exp(4πi (R' − R) / λ), less the carrier, where R' is the true range.
    """
    targets, added_cycles = line.targets, line.added_cycles
    positions, cycles = np.empty((2, added_cycles.size))
    for pulse in range(len(compressed)):
        out, left = sensors[pulse]
        for i in range(positions.size):
            true_range = np.sqrt((targets[0, i] - out) ** 2 + (targets[1, i] - left) ** 2)
            positions[i] = (true_range - line.first_range) / line.spacing
            cycles[i] = per_metre * true_range + added_cycles[i]
        resample_line(compressed[pulse], positions, cycles, result[pulse])


@vectorised
def _migrate_and_match(
    data: np.ndarray, by_line: _DopplerTerms, by_column: _RangeTerms, per_metre: float
) -> None:
    """Correct the range migration of each Doppler line, and apply the azimuth filter, in place.

    With D = √(1 − (λ f / 2 v)²), the echo of true range R lies at R / D, and the filter is
    exp(4πi R (D − 1) / λ). Eq. 3.45 is the first order of that migration.
    """
    weights, true_range = by_line.weights, by_column.true_range
    positions, cycles = np.empty((2, true_range.size))
    source = np.empty(data.shape[1], np.float32)
    for line in range(len(data)):
        if weights[line] == 0:
            data[line] = 0
            continue
        for i in range(source.size):
            source[i] = data[line, i] * weights[line]
        for i in range(positions.size):
            cosine = np.sqrt(1 - by_line.closing_speed2[line] * by_column.inverse_speed2[i])
            migration = true_range[i] * (1 / cosine - 1)
            positions[i] = TAPS + i + migration * by_column.columns_per_metre[i]
            cycles[i] = (
                by_line.cycles[line]
                + by_column.carrier[i]
                - migration * by_column.cycles_per_metre[i]
            )
            cycles[i] += per_metre * true_range[i] * (cosine - 1)
        resample_line(source, positions, cycles, data[line])
