"""The observations of several tracks, and the design that each pixel's share of them gives.

A dataset is one track's line-of-sight or along-track series. An observation is one of its dates.
"""

import numpy as np

from cubesar._kernels.core.records import Record
from cubesar._kernels.vector.estimation import Design

# Pixels whose angles round alike share one solution. Half a step is 0.0017 rad, so each angle
# errs by under 0.2 % of the motion.
_ANGLE_STEP = 0.2


class Observations(Record):
    """What some pixels observed.

    Attributes
    ----------
    displacement, subset
        Metres, and the first of the dataset's dates that pairs connect it to: (observations, n).
    incidence, heading
        Degrees, shaped (datasets, n).
    flags, drift_variance
        Of the dataset's own series, and in m²/yr² of its rate, shaped (datasets, n).
    """

    displacement: np.ndarray
    subset: np.ndarray
    incidence: np.ndarray
    heading: np.ndarray
    flags: np.ndarray
    drift_variance: np.ndarray


class ObservationIndex(Record):
    """What each observation is, at any pixel.

    Attributes
    ----------
    years
        Of all dates.
    date, dataset
        Each observation's index into them, and its dataset.
    is_along_track, track, look_side
        Each dataset's kind, its track, and 1 if that looks right or −1 if left.
    """

    years: np.ndarray
    date: np.ndarray
    dataset: np.ndarray
    is_along_track: np.ndarray
    track: np.ndarray
    look_side: np.ndarray


def usable_subsets(index: ObservationIndex, observations: Observations) -> np.ndarray:
    """The subsets, but with each date alone where its dataset lacks the angles."""
    has_angles = np.isfinite(observations.incidence) & np.isfinite(observations.heading)
    alone = np.concatenate([np.arange(count) for count in np.bincount(index.dataset)])
    return np.where(has_angles[index.dataset], observations.subset, alone[:, None])


def pixels_by_design(index: ObservationIndex, observations: Observations) -> list[np.ndarray]:
    """The groups of pixels that have the same subsets and rounded angles."""
    angles = _angle_steps(np.vstack([observations.incidence, observations.heading]))
    patterns = np.vstack([usable_subsets(index, observations), angles])
    label = np.unique(patterns, axis=1, return_inverse=True)[1].ravel()
    return np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])


def pixel_design(
    index: ObservationIndex,
    observations: Observations,
    pixel: int,
    noise: np.ndarray,
    events: np.ndarray,
) -> Design:
    """The design of the observations that a pixel's pairs connect to any other.

    The look vectors are Eq. 6.1 of Wortham (2014), but along the track forwards is positive.
    """
    own = Observations(**{name: x[:, [pixel]] for name, x in vars(observations).items()})
    incidence = np.radians(_angle_steps(own.incidence.ravel()) * _ANGLE_STEP)
    heading = np.radians(_angle_steps(own.heading.ravel()) * _ANGLE_STEP)
    horizontal = index.look_side * np.sin(incidence)
    line_of_sight = [-horizontal * np.cos(heading), horizontal * np.sin(heading), np.cos(incidence)]
    along_track = [np.sin(heading), np.cos(heading), 0 * heading]
    look = np.where(index.is_along_track, along_track, line_of_sight).T
    subset = index.dataset * index.years.size + usable_subsets(index, own).ravel()
    used = np.flatnonzero(np.bincount(subset)[subset] > 1)
    return Design(
        years=index.years,
        observation=used,
        date=index.date[used],
        look=look[index.dataset[used]],
        noise=noise[index.dataset[used]],
        subset=subset[used],
        events=events,
    )


def _angle_steps(degrees: np.ndarray) -> np.ndarray:
    return np.rint(np.nan_to_num(degrees) / _ANGLE_STEP).astype(int)
