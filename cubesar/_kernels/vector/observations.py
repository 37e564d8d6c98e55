"""Solving blocks of pixels whose tracks, dates and geometry differ."""

from dataclasses import dataclass

import numpy as np

from cubesar._errors import CubesarError
from cubesar._kernels.vector import estimation
from cubesar._kernels.vector.direction import constant_direction, reestimate_north
from cubesar._kernels.vector.estimation import Design

# Pixels whose angles round alike share one solution. That errs by under 0.2 % of the motion.
_ANGLE_STEP = 0.2
_NOISE_FLOOR = 1e-4
_EVENT_PIXELS, _EVENT_GAIN = 40, 15.0


@dataclass(frozen=True)
class Rows:
    """The rows of all sets of data, a set being one track's line-of-sight or along-track series.

    A block has layers: the rows' metres, their groups, then each set's incidence and heading.

    Attributes
    ----------
    date, member
        Each row's index into ``years``, and its set.
    along, track
        Whether each set is along the track, and which track it is from.
    side
        Each set's look side: 1 for right, −1 for left.
    """

    years: np.ndarray
    date: np.ndarray
    member: np.ndarray
    along: np.ndarray
    track: np.ndarray
    side: np.ndarray

    def design(
        self, pattern: np.ndarray, noise: np.ndarray, events: np.ndarray
    ) -> tuple[Design, np.ndarray]:
        """The design for one pixel's pattern, and the rows that it uses."""
        group, angles = pattern[: self.date.size], pattern[self.date.size :].reshape(2, -1)
        incidence, heading = np.radians(angles * _ANGLE_STEP)
        across = self.side * np.sin(incidence)
        sight = [-across * np.cos(heading), across * np.sin(heading), np.cos(incidence)]
        look = np.where(self.along, [np.sin(heading), np.cos(heading), 0 * heading], sight).T
        label = self.member * self.years.size + group
        _, inverse, counts = np.unique(label, return_inverse=True, return_counts=True)
        used = np.flatnonzero(counts[inverse] > 1)
        member = self.member[used]
        return Design(
            self.years, self.date[used], look[member], noise[member], label[used], events
        ), used

    def patterns(self, layers: np.ndarray) -> np.ndarray:
        """What decides each pixel's design. Without its angles, a set's dates all stand alone."""
        group, angles = layers[self.date.size : 2 * self.date.size], layers[2 * self.date.size :]
        known = np.isfinite(angles.reshape(2, self.along.size, -1)).all(axis=0)[self.member]
        alone = np.concatenate([np.arange(count) for count in np.bincount(self.member)])[:, None]
        return np.vstack(
            [np.where(known, group, alone), np.rint(np.nan_to_num(angles) / _ANGLE_STEP)]
        ).astype(int)


def solve_block(
    rows: Rows,
    layers: np.ndarray,
    noise: np.ndarray,
    events: np.ndarray,
    solution: str,
    direction: str,
) -> np.ndarray:
    """Displacement and deviation as (2 × 3 × dates, n), and a layer that counts the tracks."""
    result = np.full((2, 3, rows.years.size, layers.shape[1]), np.nan, np.float32)
    tracks = np.zeros((1, layers.shape[1]), np.float32)
    patterns, label = np.unique(rows.patterns(layers), axis=1, return_inverse=True)
    order = np.argsort(label.ravel(), kind="stable")
    for pattern, pixels in zip(
        patterns.T, np.split(order, np.cumsum(np.bincount(label.ravel()))), strict=False
    ):
        design, used = rows.design(pattern, noise, events)
        tracks[:, pixels] = np.unique(rows.track[rows.member[used]]).size
        if not used.size or not design.resolved.any():
            continue
        data = layers[np.ix_(used, pixels)].astype(float)
        if solution == "learned":
            motion, variance = estimation.learned(design, data)
        else:
            gain = estimation.minimum_norm_gain(design)
            motion = (gain @ design.contrasts @ data).reshape(3, -1, pixels.size)
            variance = (gain**2).sum(axis=1).reshape(3, -1, 1) + 0 * motion
        if direction == "constant":
            motion = constant_direction(design, data, motion)
        elif direction == "north" and design.resolved[1]:
            motion = reestimate_north(design, data, motion)
        result[..., pixels] = np.where(
            design.resolved[:, None, None], [motion, np.sqrt(variance)], np.nan
        )
    return np.vstack([result.reshape(-1, layers.shape[1]), tracks])


def learn_noise(rows: Rows, layers: np.ndarray) -> np.ndarray:
    """Each set's noise on one date, from how far dates stray from their two neighbours."""
    noise = np.full(rows.along.size, np.nan)
    for member in range(noise.size):
        own = np.flatnonzero(rows.member == member)
        years, values, group = rows.years[rows.date[own]], layers[own], layers[rows.date.size + own]
        late = ((years[1:-1] - years[:-2]) / (years[2:] - years[:-2]))[:, None]
        stray = (values[1:-1] - (1 - late) * values[:-2] - late * values[2:]) / np.sqrt(
            1 + late**2 + (1 - late) ** 2
        )
        stray = stray[(group[1:-1] == group[:-2]) & (group[1:-1] == group[2:])]
        if stray.size:
            # The median is blind to events, and to the few pixels that move fast.
            noise[member] = np.median(np.abs(stray)) / 0.6745
    if np.isnan(noise).all():
        raise CubesarError(
            "No track has three dates that its pairs connect, so its noise is unknown."
        )
    return np.where(np.isnan(noise), np.nanmax(noise), noise).clip(_NOISE_FLOOR)


def fullest_design(
    rows: Rows, layers: np.ndarray, noise: np.ndarray, events: np.ndarray
) -> tuple[Design, np.ndarray]:
    """The design of a central pixel with most data, and the data of all pixels with those dates."""
    patterns = rows.patterns(layers)
    gaps = patterns[: rows.date.size].sum(axis=0)
    fullest = np.flatnonzero(gaps == gaps.min())
    pattern = patterns[:, fullest[fullest.size // 2]]
    design, used = rows.design(pattern, noise, events)
    if not used.size or not design.resolved.any():
        raise CubesarError(
            "The tracks do not overlap, or all look from nearly one direction, so east and up "
            "cannot be told apart. Give an ascending and a descending track of the same ground."
        )
    alike = (patterns[: rows.date.size] == pattern[: rows.date.size, None]).all(axis=0)
    return design, layers[np.ix_(used, alike)].astype(float)


def find_event(design: Design, data: np.ndarray) -> np.ndarray:
    """The first date after the event that best explains the most restless pixels, if one does."""
    whitened = design.contrasts @ data
    response = design.response.reshape(len(whitened), -1)
    restless = ((whitened - response @ estimation.smooth_gain(design) @ whitened) ** 2).sum(axis=0)
    chosen = np.argsort(-restless, kind="stable")[:_EVENT_PIXELS]
    options = [design.with_event(date) for date in range(2, design.years.size - 1)]
    if not options:
        return design.events
    best = max(
        options, key=lambda option: estimation.evidence(option, data[:, chosen], every=5).sum()
    )
    gain = np.median(
        estimation.evidence(best, data[:, chosen]) - estimation.evidence(design, data[:, chosen])
    )
    return best.events if gain > _EVENT_GAIN else design.events
