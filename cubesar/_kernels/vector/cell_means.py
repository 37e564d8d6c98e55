"""Averaging the points of one finished result into the cells of a map."""

from collections.abc import Sequence

import numpy as np

from cubesar._kernels.core.records import Record, concatenate


class TrackSeries(Record):
    """What one track measured at some points or cells, which run along the last axis.

    Attributes
    ----------
    displacement, displacement_std
        Metres towards the sensor, shaped (dates, n).
    velocity, velocity_std
        Metres per year.
    sight_east, sight_up
        Two parts of the unit vector from the ground to the sensor.
    quality_flags
        As in a result.
    """

    displacement: np.ndarray
    displacement_std: np.ndarray
    velocity: np.ndarray
    velocity_std: np.ndarray
    sight_east: np.ndarray
    sight_up: np.ndarray
    quality_flags: np.ndarray


class CellSums(Record):
    """Sums over groups of points. A group is the trusted points of a cell, or its flagged ones.

    Attributes
    ----------
    group
        Twice the cell's index, plus one if the points are flagged.
    by_date
        Of 1, the displacement beside the point's own line, and its std: (3, dates, groups).
    by_point
        Of 1, the velocity, its square, its std, and the sight's east and up: (6, groups).
    quality_flags
        The flags of any of the points.
    """

    group: np.ndarray
    by_date: np.ndarray
    by_point: np.ndarray
    quality_flags: np.ndarray


def sum_points(points: TrackSeries, cell: np.ndarray, years: np.ndarray) -> CellSums:
    """The sums of points that lie in these cells. ``years`` count from the track's first date."""
    velocity = points.velocity.astype(float)
    beside_line = points.displacement - years[:, None] * velocity
    known = np.isfinite(beside_line + points.displacement_std)
    by_point = (velocity, velocity**2, points.velocity_std, points.sight_east, points.sight_up)
    return _grouped(
        CellSums(
            group=2 * cell + (points.quality_flags > 0),
            by_date=np.where(known, np.array([known, beside_line, points.displacement_std]), 0),
            by_point=np.array([np.ones(cell.size), *by_point]),
            quality_flags=points.quality_flags,
        )
    )


def cell_means(parts: Sequence[CellSums], wanted: np.ndarray, years: np.ndarray) -> TrackSeries:
    """The mean of each ``wanted`` cell's trusted points; without any, that of its flagged ones.

    The series is the mean line plus the mean of what lies beside each point's own line, so it does
    not jump when a point lacks a date. Neighbours share their weather and their reference, so the
    std is the points' mean one, and does not fall with their number. Another track sees other
    scatterers, which adds the standard error of the points' velocities. ``wanted`` must ascend.
    """
    by_date, by_point = np.zeros((3, years.size, wanted.size)), np.zeros((6, wanted.size))
    flags = np.zeros(wanted.size, np.uint16)
    if parts:
        sums = _grouped(concatenate(parts))
        cell, best = np.unique(sums.group // 2, return_index=True)
        _, here, there = np.intersect1d(wanted, cell, assume_unique=True, return_indices=True)
        best = best[there]
        by_date[..., here], by_point[:, here] = sums.by_date[..., best], sums.by_point[:, best]
        flags[here] = sums.quality_flags[best]
    beside_line, std = by_date[1:] / np.where(by_date[0] > 0, by_date[0], np.nan)
    count = np.where(by_point[0] > 0, by_point[0], np.nan)
    velocity, square, velocity_std, east, up = by_point[1:] / count
    sampling = np.sqrt((square - velocity**2).clip(0) / (count - 1).clip(1))
    return TrackSeries(
        displacement=beside_line + years[:, None] * velocity,
        displacement_std=np.hypot(std, years[:, None] * sampling),
        velocity=velocity,
        velocity_std=np.hypot(velocity_std, sampling),
        sight_east=east,
        sight_up=up,
        quality_flags=flags,
    )


def _grouped(sums: CellSums) -> CellSums:
    order = np.argsort(sums.group, kind="stable")
    group, starts = np.unique(sums.group[order], return_index=True)
    return CellSums(
        group=group,
        by_date=np.add.reduceat(sums.by_date[..., order], starts, axis=-1),
        by_point=np.add.reduceat(sums.by_point[:, order], starts, axis=-1),
        quality_flags=np.bitwise_or.reduceat(sums.quality_flags[order], starts),
    )
