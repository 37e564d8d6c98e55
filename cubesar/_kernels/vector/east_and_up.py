"""East and up from the lines of sight of finished results, cell by cell and date by date."""

from collections.abc import Sequence

import numpy as np

from cubesar._kernels.core.records import Record
from cubesar._kernels.vector.cell_means import TrackSeries
from cubesar._kernels.vector.estimation import MIN_DIVERSITY

# A first date has no variance at all. This, in m² or (m/yr)², keeps its weight finite, and is far
# below what any radar measures.
_LEAST_VARIANCE = 1e-12


class CellMotion(Record):
    """The variables of these names in a vector result. Cells run along the last axis."""

    east: np.ndarray
    up: np.ndarray
    east_std: np.ndarray
    up_std: np.ndarray
    east_velocity: np.ndarray
    up_velocity: np.ndarray
    east_velocity_std: np.ndarray
    up_velocity_std: np.ndarray
    track_count: np.ndarray
    quality_flags: np.ndarray


def solve_cells(tracks: Sequence[TrackSeries]) -> CellMotion:
    """Solve d = sight_east · east + sight_up · up by weighted least squares, for shared dates.

    One track alone is taken to see vertical motion only. A flagged track is used, and hands on its
    flags, only where the trusted ones do not suffice.
    """
    # Tracks, the dates and then the velocity, cells.
    data = np.array([np.vstack([x.displacement, x.velocity]) for x in tracks], float)
    std = np.array([np.vstack([x.displacement_std, x.velocity_std]) for x in tracks], float)
    sight = np.array([[x.sight_east, x.sight_up] for x in tracks], float).swapaxes(0, 1)
    flags = np.array([x.quality_flags for x in tracks])
    used = np.isfinite(data[:, 0])
    if len(tracks) == 1:
        motion, motion_std = (np.array([np.nan * x[0], x[0] / sight[1]]) for x in (data, std))
    else:
        trusted = used & (flags == 0)
        used = np.where(tells_east_from_up(sight, trusted), trusted, used)
        known = used[:, None] & np.isfinite(data + std)
        motion, motion_std = _least_squares(sight[:, :, None], data, std, known)
    is_solved = np.isfinite(motion[1, 0])
    return CellMotion(
        east=motion[0, :-1],
        up=motion[1, :-1],
        east_std=motion_std[0, :-1],
        up_std=motion_std[1, :-1],
        east_velocity=motion[0, -1],
        up_velocity=motion[1, -1],
        east_velocity_std=motion_std[0, -1],
        up_velocity_std=motion_std[1, -1],
        track_count=used.sum(axis=0),
        quality_flags=np.bitwise_or.reduce(flags * used, axis=0) * is_solved,
    )


def tells_east_from_up(sight: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Whether the used sights, shaped (2, tracks, …), have a large second singular value."""
    east_east, east_up, up_up = _normal_matrix(sight, used.astype(float))
    least = (east_east + up_up) / 2 - np.hypot((east_east - up_up) / 2, east_up)
    return least > MIN_DIVERSITY**2


def _normal_matrix(sight: np.ndarray, weight: np.ndarray) -> list[np.ndarray]:
    east, up = np.nan_to_num(sight)
    return [(weight * product).sum(axis=0) for product in (east**2, east * up, up**2)]


def _least_squares(
    sight: np.ndarray, data: np.ndarray, std: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    weight = np.where(known, 1 / (std**2 + _LEAST_VARIANCE), 0)
    east_east, east_up, up_up = _normal_matrix(sight, weight)
    determinant = np.where(tells_east_from_up(sight, known), east_east * up_up - east_up**2, np.nan)
    east, up = np.nan_to_num(sight)
    gain = weight * np.array([up_up * east - east_up * up, east_east * up - east_up * east])
    gain /= determinant
    motion = (gain * np.where(known, data, 0)).sum(axis=1)
    return motion, np.sqrt(((gain * np.where(known, std, 0)) ** 2).sum(axis=1))
