"""What all pixels share, estimated from a sample: noise, events and a typical covariance."""

import numpy as np

from cubesar._errors import CubesarError
from cubesar._kernels.core.records import Record
from cubesar._kernels.vector import estimation
from cubesar._kernels.vector.estimation import Design
from cubesar._kernels.vector.observations import (
    ObservationIndex,
    Observations,
    pixel_design,
    usable_subsets,
)

# The median of |x| for a standard normal x.
_MEDIAN_PER_STD = 0.6745
# Metres. It keeps the weights of noiseless data finite.
_NOISE_FLOOR = 1e-4
# An event must add this much log evidence to the median of so many pixels. Of 576 pixels of the
# simulated volcano, the worst 40 gained 55 from a step, 6 from a slow onset, and −12 without
# motion. The worst 160 reached beyond the source, and gained only 6 from the step.
_EVENT_PIXELS, _EVENT_EVIDENCE = 40, 15.0
# Dates are compared on every fifth prior, for speed; on the volcano all priors chose alike.
_PRIOR_STRIDE = 5


class SceneStatistics(Record):
    """The variables of these names in a vector result; the covariance is a square matrix."""

    noise_level: np.ndarray
    is_after_event: np.ndarray
    covariance: np.ndarray


def scene_statistics(
    index: ObservationIndex, sample: Observations, events: np.ndarray, solution: str
) -> SceneStatistics:
    """The covariance is K Kᵀ, for the gain K from data of unit noise (Wortham 2014, Eq. 6.20)."""
    noise = estimate_noise(index, sample)
    design, data = _most_complete(index, sample, noise, events)
    if solution == "learned":
        if not events.size:
            design = detect_event(design, data)
        gain = estimation.smooth_gain(design)
    else:
        gain = estimation.minimum_norm_gain(design)
    gain[~np.repeat(design.resolved, index.years.size)] = np.nan
    return SceneStatistics(
        noise_level=noise,
        is_after_event=np.isin(np.arange(index.years.size), design.events),
        covariance=gain @ gain.T,
    )


def estimate_noise(index: ObservationIndex, sample: Observations) -> np.ndarray:
    """Each dataset's noise σ on one date, from how far dates lie off their neighbours' line.

    For a date at the share s of the way between them, that has the variance σ²(1 + s² + (1 − s)²).
    """
    noise = np.full(index.track.size, np.nan)
    for dataset in range(noise.size):
        own = index.dataset == dataset
        years, values = index.years[index.date[own]], sample.displacement[own]
        share = ((years[1:-1] - years[:-2]) / (years[2:] - years[:-2]))[:, None]
        residual = values[1:-1] - (1 - share) * values[:-2] - share * values[2:]
        residual /= np.sqrt(1 + share**2 + (1 - share) ** 2)
        subset = sample.subset[own]
        residual = residual[(subset[1:-1] == subset[:-2]) & (subset[1:-1] == subset[2:])]
        if residual.size:
            # The median is blind to events, and to the few pixels that move fast.
            noise[dataset] = np.median(np.abs(residual)) / _MEDIAN_PER_STD
    if np.isnan(noise).all():
        raise CubesarError(
            "No track has three dates that its pairs connect, so its noise is unknown."
        )
    return np.where(np.isnan(noise), np.nanmax(noise), noise).clip(_NOISE_FLOOR)


def detect_event(design: Design, data: np.ndarray) -> Design:
    """Add the event of most evidence at the pixels that a trend fits worst, if it has enough."""
    whitened = design.contrasts @ data
    response = design.response.reshape(len(whitened), -1)
    misfit = ((whitened - response @ estimation.smooth_gain(design) @ whitened) ** 2).sum(axis=0)
    worst = data[:, np.argsort(-misfit, kind="stable")[:_EVENT_PIXELS]]
    # A rate needs two dates on either side.
    options = [design.with_event(date) for date in range(2, design.years.size - 1)]
    if not options:
        return design
    best = max(options, key=lambda option: estimation.evidence(option, worst, _PRIOR_STRIDE).sum())
    gained = np.median(estimation.evidence(best, worst) - estimation.evidence(design, worst))
    return best if gained > _EVENT_EVIDENCE else design


def _most_complete(
    index: ObservationIndex, sample: Observations, noise: np.ndarray, events: np.ndarray
) -> tuple[Design, np.ndarray]:
    """The design of a central pixel with most data, and the data of all pixels with those dates."""
    subsets = usable_subsets(index, sample)
    gaps = subsets.sum(axis=0)
    complete = np.flatnonzero(gaps == gaps.min())
    pixel = complete[complete.size // 2]
    design = pixel_design(index, sample, pixel, noise, events)
    if not design.is_solvable:
        raise CubesarError(
            "The tracks do not overlap, or all look from nearly one direction, so east and up "
            "cannot be told apart. Give an ascending and a descending track of the same ground."
        )
    alike = (subsets == subsets[:, [pixel]]).all(axis=0)
    return design, sample.displacement[np.ix_(design.observation, alike)].astype(float)
