"""Solving blocks of pixels whose tracks, dates and geometry differ."""

import numpy as np

from cubesar._kernels.core.quality import Flag
from cubesar._kernels.core.records import Record
from cubesar._kernels.vector import estimation
from cubesar._kernels.vector.direction import constant_direction, reestimate_north
from cubesar._kernels.vector.observations import (
    ObservationIndex,
    Observations,
    pixel_design,
    pixels_by_design,
)

# Where the data begin later than so many dates, the level of a series is assumed.
_LEAD_DATES = 4


class PixelMotion(Record):
    """The variables of these names in a vector result, for one block."""

    east: np.ndarray
    north: np.ndarray
    up: np.ndarray
    east_std: np.ndarray
    north_std: np.ndarray
    up_std: np.ndarray
    track_count: np.ndarray
    quality_flags: np.ndarray


def solve_pixels(
    index: ObservationIndex,
    observations: Observations,
    image: tuple[int, ...],
    *,
    noise: np.ndarray,
    events: np.ndarray,
    solution: str,
    direction: str,
) -> PixelMotion:
    """Apply the estimator ``solution`` and the constraint ``direction``, once for each design."""
    count = observations.displacement.shape[1]
    motion, std = np.full((2, 3, index.years.size, count), np.nan, np.float32)
    track_count, flags = np.zeros(count, np.int32), np.zeros(count, np.uint16)
    estimate = estimation.model_average if solution == "learned" else estimation.minimum_norm
    for pixels in pixels_by_design(index, observations):
        design = pixel_design(index, observations, pixels[0], noise, events)
        track_count[pixels] = np.unique(index.track[index.dataset[design.observation]]).size
        if not design.is_solvable:
            continue
        flags[pixels] = _doubts(index, design, observations.flags[:, pixels])
        data = observations.displacement[np.ix_(design.observation, pixels)].astype(float)
        found, variance = estimate(design, data)
        if solution == "learned":
            variance += _drift(index, design, observations.drift_variance[:, pixels])
        if direction == "constant":
            found = constant_direction(design, data, found)
        elif direction == "north" and design.resolved.all():
            found = reestimate_north(design, data, found)
        resolved = _resolved_dates(index, design)[..., None]
        if not resolved[2, :_LEAD_DATES].any():
            flags[pixels] |= Flag.WEAK_TIE.value
        # The first date stays the origin of the series.
        resolved[:, 0, 0] = design.resolved
        motion[..., pixels] = np.where(resolved, found, np.nan)
        std[..., pixels] = np.where(resolved, np.sqrt(variance), np.nan)
    east, north, up = motion.reshape(3, -1, *image)
    east_std, north_std, up_std = std.reshape(3, -1, *image)
    return PixelMotion(
        east=east,
        north=north,
        up=up,
        east_std=east_std,
        north_std=north_std,
        up_std=up_std,
        track_count=track_count.reshape(image),
        quality_flags=flags.reshape(image),
    )


def _doubts(index: ObservationIndex, design: estimation.Design, flags: np.ndarray) -> np.ndarray:
    """The flags of some pixels, from the datasets that their design uses."""
    used = np.unique(index.dataset[design.observation])
    # Each subset beyond a dataset's first is held by the other tracks and the prior alone.
    is_split = np.unique(design.subset).size > used.size
    return np.bitwise_or.reduce(flags[used]) | is_split * Flag.WEAK_TIE.value


def _resolved_dates(index: ObservationIndex, design: estimation.Design) -> np.ndarray:
    """Which components the data give on each date, shaped (3, dates). Elsewhere only priors speak.

    A dataset counts on a date if the pixel has its last own date up to it, or its next.
    """
    used, row = np.unique(index.dataset[design.observation], return_index=True)
    has, dates = (
        np.isin(np.arange(index.date.size), design.observation),
        np.arange(index.years.size),
    )
    counts = np.zeros((used.size, dates.size), bool)
    for number, own in enumerate(index.dataset == used[:, None]):
        before = np.searchsorted(index.date[own], dates, "right") - 1
        beside = np.array([before, np.searchsorted(index.date[own], dates)])
        counts[number] = has[own][beside.clip(0, own.sum() - 1)].any(axis=0)
    patterns, label = np.unique(counts, axis=1, return_inverse=True)
    resolved = [estimation.resolved_by(design.look[row[x]]) for x in patterns.T]
    return np.transpose(resolved)[:, label.ravel()]


def _drift(index: ObservationIndex, design: estimation.Design, of_rates: np.ndarray) -> np.ndarray:
    """The variance of each component and date that errors in the datasets' rates give.

    The noise of pairs adds up from date to date, and the priors would take that for motion.
    """
    used, row = np.unique(index.dataset[design.observation], return_index=True)
    weight = 1 / design.noise[row]
    gain = np.linalg.pinv(design.look[row] * design.resolved * weight[:, None]) * weight
    return (gain**2 @ of_rates[used])[:, None] * index.years[:, None] ** 2
