"""The coherence search, or periodogram (Yang's dissertation, 2.3.1).

It maximises the temporal coherence γ(p) = |Σₜ exp(j(φ(t) − A(t) · p))| / N over the parameters p:
as one matrix product over a coarse grid, and then by Gauss-Newton steps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter

from cubesar._errors import CubesarError
from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.core.matrix_product import aligned_zeros, multiply
from cubesar._kernels.core.phase import (
    TWO_PI,
    combine_dates,
    cosine_and_sine,
    sum_dates,
    to_phasor,
    wrap,
)
from cubesar._kernels.temporal.false_alarm import coherence_threshold

# Hundreds of times the usual grid; only wrong units or limits lead to more.
_MAX_GRID = 200_000
# So many series meet so many grid points at a time, and their sums stay in the first cache.
_SERIES, _POINTS = 64, 12
# So many are refined at a time, for the same reason.
_BATCH = 256
# From half a grid step away, three steps reach the peak of a plain fine search (see the tests).
_NEWTON_STEPS = 3
# Half a step off in two terms loses cos(0.5 · √2) = 0.76 of a peak. Beyond that bound, which
# assumes the worst on every date at once, refining would only add noise to the work.
_LEAST_KEPT_BY_GRID = 0.75
# Damps a Newton step where the weights leave a term all but undetermined. Empirical.
_DAMPING = 0.02
# Side lobes of the dates' own ambiguity function that are this high can rival the true peak: the
# grid lowers that to 0.75, and noise adds the rest. So many on either side are tried.
_SIDE_LOBE, _MOST_SIDE_LOBES = 0.5, 4


@dataclass(frozen=True)
class Peak:
    """The best parameters of each series, with the wrapped residual (zero where data lack)."""

    parameters: np.ndarray
    offset: np.ndarray
    coherence: np.ndarray
    residual: np.ndarray


class Search:
    """Finds the parameters that make series of phasors most coherent.

    Parameters
    ----------
    design
        Radians per unit of each parameter, shaped (dates, parameters).
    limits
        Each parameter is sought within ± its limit.
    false_alarm
        The chance that a series of pure noise is `significant`.
    steps
        Of the grid. By default they follow from the design.
    """

    def __init__(
        self,
        design: np.ndarray,
        limits: np.ndarray,
        false_alarm: float = 1e-5,
        steps: np.ndarray | None = None,
    ) -> None:
        self.design = (design - design.mean(axis=0)).astype(np.float32)
        spread = self.design.std(axis=0)
        self.limits = np.where(spread > 0, limits, 0).astype(np.float32)
        # Grid points lie at most one radian RMS apart, and each covers half a step either way.
        halves = (
            np.ceil(self.limits * (spread if steps is None else 1 / steps) - 0.5)
            .clip(0)
            .astype(int)
        )
        if np.prod(2.0 * halves + 1) > _MAX_GRID:
            raise CubesarError(
                f"The search would need more than {_MAX_GRID:,} grid points. Check that bperp and "
                "slant_range are in metres, or lower search.max_dem_error or search.max_velocity."
            )
        steps = self.limits / (halves + 0.5)
        axes = [np.arange(-half, half + 1) * step for half, step in zip(halves, steps, strict=True)]
        grid = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))
        self._axes = axes
        # The grid is symmetric about zero: one cosine and one sine serve two opposite points.
        half_grid = grid[:, grid.shape[1] // 2 :]
        self._grid = np.stack([half_grid, -half_grid], axis=2).reshape(len(axes), -1)
        phase = (self.design @ half_grid).T
        self._steering = np.stack([np.cos(phase), np.sin(phase)], axis=1).reshape(-1, len(design))
        self._steering = self._steering.astype(np.float32, order="C")
        self._newton = np.linalg.pinv(self.design.astype(float)) * len(design)
        worst_miss = np.abs(self.design * steps / 2).sum(axis=1)
        self.kept_by_grid = max(float(np.cos(worst_miss).mean()), _LEAST_KEPT_BY_GRID)
        counts = np.arange(len(design) + 1)
        self.level = coherence_threshold(self.design, self.limits, false_alarm, counts)
        # A series that lacks most dates no longer has the design that its level assumes.
        self.threshold = np.where(counts >= len(design) / 2, self.level, np.inf)

    def cap_threshold(self, coherence: float, false_alarm: float) -> None:
        """Ask for no more than ``coherence``, unless noise would then pass above this rate."""
        counts = np.arange(self.threshold.size)
        loosest = coherence_threshold(self.design, self.limits, false_alarm, counts)
        self.set_threshold(np.minimum(self.level, np.maximum(loosest, coherence)))

    def set_threshold(self, coherence: np.ndarray | float) -> None:
        """Set the threshold, in place of that from the false-alarm rate."""
        self.level = np.broadcast_to(coherence, self.level.shape)
        self.threshold = np.where(np.isfinite(self.threshold), self.level, np.inf)

    @cached_property
    def side_lobes(self) -> np.ndarray:
        """How far from any peak its highest rivals lie, shaped (parameters, rivals).

        Gaps and seasons in the dates make them: they are peaks of |Σ exp(jA(t) · δ)| / N.
        """
        # Two peaks in the search lie within twice its limits of each other.
        axes = [
            np.linspace(-2 * limit, 2 * limit, 4 * axis.size + 1 if axis.size > 1 else 1)
            * (axis.size > 1)
            for limit, axis in zip(self.limits, self._axes, strict=True)
        ]
        grid = np.array(np.meshgrid(*axes, indexing="ij"), np.float32)
        height = np.abs(sum(to_phasor(np.tensordot(row, grid, 1)) for row in self.design))
        is_peak = (height == maximum_filter(height, 3)) & (height > _SIDE_LOBE * len(self.design))
        lobes = grid[:, is_peak][:, np.argsort(-height[is_peak], kind="stable")]
        return lobes[:, (self.design @ lobes).std(axis=0) > 2][:, : 2 * _MOST_SIDE_LOBES]

    def local_peaks(self, phasors: np.ndarray, count: int) -> np.ndarray:
        """The grid points of the highest local peaks, shaped (parameters, peaks, series)."""
        grid = np.array(np.meshgrid(*self._axes, indexing="ij"), np.float32)
        points = grid.reshape(len(grid), -1)
        steering, count = to_phasor(-self.design @ points), min(count, points.shape[1])
        best = []
        for start in range(0, phasors.shape[1], 256):
            power = np.abs(phasors[:, start : start + 256].T.astype(np.complex64) @ steering)
            cube, lower = power.reshape(-1, *grid.shape[1:]), np.zeros(power.shape, bool)
            for axis in range(1, cube.ndim):
                rises, beaten = np.diff(cube, axis=axis) > 0, lower.reshape(cube.shape)
                beaten.swapaxes(0, axis)[:-1] |= rises.swapaxes(0, axis)
                beaten.swapaxes(0, axis)[1:] |= ~rises.swapaxes(0, axis)
            best.append(np.argpartition(-power * ~lower, count - 1, axis=1)[:, :count])
        return points[:, np.vstack(best).T]

    def coarse(self, phasors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The best grid point, its coherence, and the count of dates with data, per series."""
        interleaved = np.ascontiguousarray(phasors, np.complex64).view(np.float32)
        index, power, count = _best_on_grid(self._steering, interleaved)
        coherence = np.sqrt(power) / np.maximum(count, 1).astype(np.float32)
        return self._grid[:, index].astype(np.float32), coherence, count

    def significant(self, coherence: np.ndarray, count: np.ndarray) -> np.ndarray:
        """Whether noise is unlikely to reach each coherence."""
        return coherence > self.threshold[count]

    def promising(self, coarse_coherence: np.ndarray, count: np.ndarray) -> np.ndarray:
        """Whether refining could make each series `significant`."""
        return coarse_coherence > self.kept_by_grid * self.threshold[count]

    def refine(self, phase: np.ndarray, valid: np.ndarray, start: np.ndarray) -> Peak:
        """Climb from ``start`` to the nearest peak. ``valid`` is a mask, or weights."""
        uneven = None if valid.dtype == bool else self._weighting(valid)
        phase, weight = (np.ascontiguousarray(x, np.float32) for x in (phase, valid))
        rows = np.vstack([np.ones(len(phase)), self._newton]).astype(np.float32)
        parameters = start
        for step in range(_NEWTON_STEPS + 1):
            guess = np.ascontiguousarray(parameters, np.float32)
            cosine, sine = _phasor_sums(phase, weight, self.design, guess, rows)
            real, imag = cosine[0], sine[0]
            power = np.maximum(real**2 + imag**2, 1e-6)
            if step < _NEWTON_STEPS:
                slope = sine[1:] * real - cosine[1:] * imag
                if uneven is not None:
                    slope = (uneven * slope).sum(axis=1)
                limits = self.limits[:, None]
                parameters = np.clip(parameters + slope / power, -limits, limits)
        residual = phase - combine_dates(self.design, parameters)
        coherence = np.minimum(np.sqrt(power) / np.maximum(sum_dates(weight), 1), 1)
        offset = np.arctan2(imag, real)
        return Peak(parameters, offset, coherence, wrap(residual - offset) * (valid > 0))

    def _weighting(self, weight: np.ndarray) -> np.ndarray:
        """What turns a Newton step for equal weights into one for these: (terms, terms, n)."""
        total, terms = sum_dates(weight).clip(1e-9), self.design.shape[1]
        inverse = self._newton / len(weight)
        products = (inverse[:, None] * self.design.T).reshape(terms**2, -1) * len(weight)
        moment = combine_dates(products, weight).reshape(terms, terms, -1) / total
        left, right = (combine_dates(x, weight) / total for x in (self._newton, self.design.T))
        damping = np.float32(_DAMPING) * np.eye(terms, dtype="f4")[..., None]
        normal = moment - left[:, None] * right + damping
        if terms != 2:
            return np.linalg.inv(normal.transpose(2, 0, 1)).transpose(1, 2, 0)
        # The closed form is far faster.
        (a, b), (c, d) = normal
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)


@compiled
def _phasor_sums(
    phase: np.ndarray,
    weight: np.ndarray,
    design: np.ndarray,
    parameters: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """``rows`` times the weighted cosines, and sines, of what the parameters leave of the phase."""
    sums = np.zeros((2, len(rows), phase.shape[1]), np.float32)
    left, cosine, sine = np.empty((3, _BATCH), np.float32)
    for start in range(0, phase.shape[1], _BATCH):
        for date in range(len(phase)):
            own, weights = phase[date, start : start + _BATCH], weight[date, start:]
            for i in range(own.size):
                left[i] = own[i]
            for term in range(len(parameters)):
                factor, values = design[date, term], parameters[term, start:]
                for i in range(own.size):
                    left[i] -= factor * values[i]
            for i in range(own.size):
                real, imag = cosine_and_sine(left[i] * np.float32(1 / TWO_PI))
                cosine[i], sine[i] = real * weights[i], imag * weights[i]
            for row in range(len(rows)):
                factor, reals, imags = rows[row, date], sums[0, row, start:], sums[1, row, start:]
                for i in range(own.size):
                    reals[i] += factor * cosine[i]
                    imags[i] += factor * sine[i]
    return sums


@compiled
def _best_on_grid(
    steering: np.ndarray, phasors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    dates, total = phasors.shape[0], phasors.shape[1] // 2
    padded = -(-total // _SERIES) * _SERIES
    index, count = np.zeros(padded, np.int32), np.zeros(padded, np.int32)
    power = aligned_zeros(padded)
    series = aligned_zeros(dates * 2 * _SERIES).reshape(dates, -1)
    sums = aligned_zeros(4 * _POINTS * _SERIES).reshape(2 * _POINTS, -1)
    for start in range(0, total, _SERIES):
        best, where, present = power[start:], index[start:], count[start:]
        for date in range(dates):
            source = phasors[date, 2 * start : 2 * (start + _SERIES)]
            for i in range(source.size // 2):
                real, imag = source[2 * i], source[2 * i + 1]
                series[date, i], series[date, _SERIES + i] = real, imag
                present[i] += np.int32((real != 0) | (imag != 0))
        for first in range(0, len(steering) // 2, _POINTS):
            part = steering[2 * first : 2 * (first + _POINTS)]
            multiply(part, series, sums)
            _keep_best(sums, len(part) // 2, first, best, where)
    return index[:total], power[:total], count[:total]


@compiled
def _keep_best(
    sums: np.ndarray, points: int, first: int, best: np.ndarray, where: np.ndarray
) -> None:
    """A grid point and its opposite have two rows of sums: real parts, then imaginary ones."""
    half = np.uintp(sums.shape[1] // 2)
    for point in range(points):
        cosine, sine = np.uintp(2 * point), np.uintp(2 * point + 1)
        label = np.int32(2 * (first + point))
        for i in range(half):
            real = sums[cosine, i] + sums[sine, half + i]
            imag = sums[cosine, half + i] - sums[sine, i]
            plus = real * real + imag * imag
            real = sums[cosine, i] - sums[sine, half + i]
            imag = sums[cosine, half + i] + sums[sine, i]
            minus = real * real + imag * imag
            higher, kept = max(plus, minus), where[i]
            own = np.int32(label + 1) if minus > plus else label
            where[i] = own if higher > best[i] else kept
            best[i] = max(higher, best[i])
