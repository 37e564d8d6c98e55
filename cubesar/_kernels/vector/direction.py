"""Holding the direction of motion constant between events (Wortham 2014, 6.5 and 6.6)."""

import numpy as np

from cubesar._kernels.vector.estimation import Design

# On the simulated volcano, 24 alternations changed the errors by under 1 % from those of 8.
_ALTERNATIONS = 8
# Pixels whose normal matrices are in memory at once.
_BATCH = 256


def principal_components(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 6.29, from XᵀX: each mode's share of the variance and its history, strongest first."""
    variance, history = np.linalg.eigh(covariance)
    variance = variance[::-1].clip(0)
    return variance / variance.sum(), history.T[::-1]


def reestimate_north(design: Design, data: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """Eq. 6.32 to 6.36: north as the mean of its best multiples of east and of up, per period."""
    velocity, periods = _velocities(design, motion)
    east_velocity, _, up_velocity = velocity
    system = np.tensordot(design.to_metres, design.response, 1) @ design.integral
    east, north, up = np.moveaxis(system, 1, 0)
    north_data = (
        design.to_metres @ design.contrasts @ data - east @ east_velocity - up @ up_velocity
    )
    guesses = []
    for known in (east_velocity, up_velocity):
        shapes = periods[..., None] * known
        columns = north @ shapes
        normal = np.einsum("pcn,qcn->npq", columns, columns) + 1e-12 * np.eye(len(periods))
        ratio = np.linalg.solve(normal, np.einsum("pcn,cn->np", columns, north_data)[..., None])[
            ..., 0
        ]
        guesses.append((shapes * ratio.T[:, None]).sum(axis=0))
    return np.array([motion[0], design.integral @ np.mean(guesses, axis=0), motion[2]])


def constant_direction(design: Design, data: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """Eq. 6.26: one direction per period and one speed per interval, by alternating least squares.

    Each step lowers the weighted misfit plus the norm of the velocities. The unconstrained
    ``motion`` gives the start, and the scale of the norm in each interval.
    """
    velocity, periods = _velocities(design, motion)
    system = design.response @ design.integral
    normal = np.einsum("cki,clj->klij", system, system)
    right_side = np.einsum("cki,cn->nki", system, design.contrasts @ data)
    velocity = velocity.transpose(2, 0, 1)
    for start in range(0, len(velocity), _BATCH):
        part = slice(start, start + _BATCH)
        velocity[part] = _alternate(
            normal, right_side[part], velocity[part], periods, np.diff(design.years)
        )
    return design.integral @ velocity.transpose(1, 2, 0)


def _velocities(design: Design, motion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Velocities between dates, and which intervals each period has; an event opens its period."""
    period = np.searchsorted(design.events - 1, np.arange(design.years.size - 1), "right")
    velocity = np.diff(motion, axis=1) / np.diff(design.years)[:, None]
    return velocity, np.equal.outer(np.unique(period), period) * 1.0


def _alternate(
    normal: np.ndarray,
    right_side: np.ndarray,
    velocity: np.ndarray,
    periods: np.ndarray,
    intervals: np.ndarray,
) -> np.ndarray:
    count, size = len(periods), intervals.size
    power = (velocity**2).sum(axis=1)
    # The median lets an interval move that the unconstrained solution left still.
    ridge = 1 / (power + np.median(power, axis=1, keepdims=True) + 1e-8)
    moved = velocity * intervals
    direction = np.linalg.eigh(np.einsum("nki,nli,pi->npkl", moved, moved, periods))[1][..., -1]
    for _ in range(_ALTERNATIONS):
        axes = np.einsum("npk,pi->nki", direction, periods)
        matrix = sum(
            axes[:, k, :, None] * axes[:, j, None] * normal[k, j] for k, j in np.ndindex(3, 3)
        )
        matrix = matrix + (ridge * (axes**2).sum(axis=1) + 1e-12)[:, None] * np.eye(size)
        speed = np.linalg.solve(matrix, (axes * right_side).sum(axis=1)[..., None])[..., 0]
        shapes = speed[:, None] * periods
        matrix = np.einsum("npi,klij,nqj->npkql", shapes, normal, shapes, optimize=True)
        damping = np.repeat((shapes**2 * ridge[:, None]).sum(axis=2) + 1e-12, 3, axis=1)
        matrix = matrix.reshape(-1, 3 * count, 3 * count) + damping[:, None] * np.eye(3 * count)
        projected = np.einsum("npi,nki->npk", shapes, right_side).reshape(-1, 3 * count, 1)
        direction = np.linalg.solve(matrix, projected).reshape(-1, count, 3)
    return np.einsum("npk,npi->nki", direction, shapes)
