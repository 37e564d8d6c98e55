"""From an acquisition's own image to the stack's grid (Wortham 2014, 3.5 and 4.5.2)."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from cubesar._kernels.core.phase import to_phasor
from cubesar._kernels.core.records import Record
from cubesar._radar.acquisition import MotionCompensation
from cubesar._radar.compression import Bands
from cubesar._radar.geometry_polynomial import GeometryPolynomial, height_limits
from cubesar._radar.look_geometry import Ground
from cubesar._radar.plan import RadarGrid
from cubesar._radar.sinc import TAPS, resample_image

# The pixels of a correlation window, and the most by which it may be off: a quarter of it, so that
# most of two windows still overlaps. Larger windows are surer, and fewer fit a scene.
WINDOW, MAX_OFFSET = (64, 32), (16, 8)
# This bounds the work.
_WINDOWS_PER_BLOCK = (32, 8)
# Of 300 simulated windows of speckle, none peaked above 0.09 without coherence, and all passed
# this at a coherence of 0.5.
_LEAST_PEAK = 0.15
# Windows 20 dB below the brightest few hold only noise, or the sidelobes of those.
_LEAST_POWER = 0.01
# So many must lie within so many pixels of the median. Chance peaks spread over the whole search
# area, so they rarely do; stricter limits would give up on scenes of low coherence.
_LEAST_WINDOWS, _AGREEMENT = 4, 0.25
# A smaller shift, in pixels, is not applied: it costs under 0.1 % of coherence, as sinc(shift).
_LEAST_SHIFT = 0.02
# Rows at a time, which bounds the memory.
_STRIP = 64


class Registration(Record):
    """Where each pixel of the grid, at any height, lies in an acquisition's image.

    The polynomials give its ``line``, its ``slant_range``, and the metres of phase to take out,
    which is the topographic correction. The image's columns start at ``first_range``, and
    ``patches`` are the lines of each of its patches.
    """

    geometry: MotionCompensation
    bands: Bands
    first_range: float
    patches: list[slice]
    line: GeometryPolynomial
    slant_range: GeometryPolynomial
    topographic_path: GeometryPolynomial

    @classmethod
    def solve(
        cls,
        geometry: MotionCompensation,
        bands: Bands,
        grid: RadarGrid,
        ground: Ground,
        *,
        first_range: float,
        patches: list[slice],
    ) -> "Registration":
        """From the orbits."""
        radar = geometry.acquisition
        lead = geometry.time_to_broadside(bands.beam, geometry.mid_range)

        def focused_at(row: np.ndarray, column: np.ndarray, height: np.ndarray) -> np.ndarray:
            target = geometry.locate(
                ground(row, column, height), bands.doppler, bands.doppler_width
            )
            line = (target.seconds - lead - radar.start) * radar.prf
            grid_range = grid.first[1] + grid.step[1] * column
            return np.array([line, target.slant_range, target.phase_range - grid_range])

        fit = GeometryPolynomial.fit(focused_at, grid.shape, height_limits(radar.orbit))
        line, slant_range, path = fit.require_converged().split()
        return cls(
            geometry=geometry,
            bands=bands,
            first_range=first_range,
            patches=patches,
            line=line,
            slant_range=slant_range,
            topographic_path=path,
        )

    def sampler(
        self, image: np.ndarray, corner: tuple[int, int]
    ) -> Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
        """A function of rows, columns and heights, from the window of the image at ``corner``."""
        radar, per_metre = self.geometry.acquisition, 2 / self.geometry.acquisition.wavelength
        ranges = self.first_range + radar.spacing * (corner[1] + np.arange(image.shape[1]))
        along, across = self._carriers(ranges)
        base = np.zeros((len(image) + 2 * TAPS, image.shape[1]), np.complex64)
        base[TAPS:-TAPS] = image * to_phasor(-2 * np.pi * (across % 1))
        base[TAPS:-TAPS] *= to_phasor(-2 * np.pi * (along * np.arange(len(image)) % 1))[:, None]

        lines = np.arange(len(image))
        line_shifts = self._line_shifts(lines + corner[0], float(ranges.mean()))

        def sample(rows: np.ndarray, columns: np.ndarray, height: np.ndarray) -> np.ndarray:
            line, own, extra = (
                x.evaluate(rows, columns, np.nan_to_num(height))
                for x in (self.line, self.slant_range, self.topographic_path)
            )
            recorded = (line > -1) & (line < radar.shape[0]) & np.isfinite(height)
            line -= corner[0]
            cycles = per_metre * extra + along * line + np.interp(own, ranges, across)
            line += np.interp(line, lines, line_shifts)
            column = (own - ranges[0]) / radar.spacing
            values = resample_image(base.view(np.float32), line + TAPS, column, cycles)
            return values.view(np.complex64) * recorded

        return sample

    def _line_shifts(self, lines: np.ndarray, centre: float) -> np.ndarray:
        """The lines by which a squinted target moves, as its filter suits its patch's middle."""
        radar = self.geometry.acquisition
        middles = np.array([(x.start + x.stop) / 2 for x in self.patches])
        planned = radar.seconds(middles[lines // self.patches[0].stop])
        rate_error = self.geometry.doppler_rate_error(radar.seconds(lines), planned, centre)
        return rate_error * self.geometry.time_to_broadside(self.bands.doppler, centre) * radar.prf

    def _carriers(self, ranges: np.ndarray) -> tuple[float, np.ndarray]:
        """Cycles per line; and the cycles at each range, from compensation, squint and the band."""
        geometry, radar, bands = self.geometry, self.geometry.acquisition, self.bands
        squint2 = (radar.wavelength * bands.doppler / 2) ** 2 / geometry.effective_speed2(
            radar.middle, geometry.mid_range
        )
        metres = geometry.true_range(radar.middle, ranges) - ranges * (1 + squint2 / 2)
        across = (
            2 * metres / radar.wavelength
            + bands.range_centre / radar.sampling_rate * ranges / radar.spacing
        )
        return bands.doppler / radar.prf, across * bands.centred


def resample_block(
    registration: Registration,
    image: np.ndarray,
    height: np.ndarray,
    offset: np.ndarray,
    *,
    block: tuple[slice, slice],
    corner: tuple[int, int],
) -> np.ndarray:
    """A block of the stack. ``offset`` is the pixels by which the orbits misplace this date."""
    sample, (rows, columns) = registration.sampler(image, corner), (np.r_[x] for x in block)
    offset = np.nan_to_num(offset)
    strips = (slice(top, top + _STRIP) for top in range(0, rows.size, _STRIP))
    return np.vstack([sample(rows[x] + offset[0], columns + offset[1], height[x]) for x in strips])


def window_amplitudes(
    registration: Registration,
    image: np.ndarray,
    height: np.ndarray,
    *,
    block: tuple[slice, slice],
    corner: tuple[int, int],
) -> np.ndarray:
    """Small windows spread over a block, at half-pixel steps, as amplitude has twice the band."""
    sample = registration.sampler(image, corner)
    tops, lefts = (
        np.linspace(0, size - side, min(size // side, most)).astype(int)
        for size, side, most in zip(height.shape, WINDOW, _WINDOWS_PER_BLOCK, strict=True)
    )
    rows, columns = (
        (x[:, None] + np.arange(0, side, 0.5)).ravel()
        for x, side in zip((tops, lefts), WINDOW, strict=True)
    )
    values = sample(
        rows + block[0].start,
        columns + block[1].start,
        height[np.ix_(rows.astype(int), columns.astype(int))],
    )
    shape = (2 * WINDOW[0], 2 * WINDOW[1])
    return (
        np.abs(values)
        .reshape(tops.size, shape[0], lefts.size, shape[1])
        .swapaxes(1, 2)
        .reshape(-1, *shape)
    )


def fine_offset(windows: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The rows and columns by which windows lie beyond the reference's; NaN unless most agree.

    Each window's offset maximises the cross-correlation of amplitudes, refined by a parabola
    through the logarithms at the peak. The result is their median, as one constant shift.
    """
    windows, reference = (x - x.mean(axis=(1, 2), keepdims=True) for x in (windows, reference))
    power = np.sqrt(
        (windows**2).sum(axis=(1, 2), dtype=float) * (reference**2).sum(axis=(1, 2), dtype=float)
    )
    match = fft.irfft2(fft.rfft2(windows) * fft.rfft2(reference).conj())
    down, across = (np.arange(-2 * most, 2 * most + 1) for most in MAX_OFFSET)
    searched = match[:, down[:, None], across].reshape(len(match), down.size * across.size)
    bright = power > _LEAST_POWER * np.sort(power)[-_LEAST_WINDOWS:][0]
    found = np.flatnonzero(bright & (searched.max(axis=1) > _LEAST_PEAK * power))
    if found.size < _LEAST_WINDOWS:
        return np.full(2, np.nan)
    row, column = np.divmod(searched[found].argmax(axis=1), across.size)
    peak = np.array([down[row], across[column]])
    offsets = peak.astype(float)
    for axis, step in enumerate(np.eye(2, dtype=int)[..., None]):
        before, top, after = (
            np.log(match[found, *(peak + n * step)].clip(1e-30)) for n in (-1, 0, 1)
        )
        offsets[axis] += (after - before) / (2 * (2 * top - before - after) + 1e-12)
    offsets /= 2
    median = np.median(offsets, axis=1)
    agrees = (np.abs(offsets - median[:, None]) < _AGREEMENT).all(axis=0)
    if agrees.sum() < max(found.size / 2, _LEAST_WINDOWS):
        return np.full(2, np.nan)
    # Where the orbits are as good as the windows, they are left alone. The standard error of a
    # median is √(π/2) times that of a mean.
    error = 1.25 * offsets[:, agrees].std(axis=1) / np.sqrt(agrees.sum())
    return np.where(np.abs(median) > np.maximum(3 * error, _LEAST_SHIFT), median, 0)
