"""Unwrapping a network of points in space and time."""

from dataclasses import dataclass

import numpy as np

from cubesar._kernels.network.arcs import build_arcs, closing_arcs, label_clusters, local_spread
from cubesar._kernels.network.spatial_unwrapping import ArcSeries, unwrap_dates, unwrap_pairs
from cubesar._kernels.temporal.arc_estimators import ArcEstimator
from cubesar._kernels.temporal.unwrapper import phase_variance

NEIGHBOURS = 8
# A wrong peak of the search is off by two radians RMS or more; a slip on one date by far less.
CLOSURE_TOLERANCE = 0.7


@dataclass(frozen=True)
class Network:
    """Unwrapped points. Each has the phase ``series``, its cluster's ``common``, and a constant.

    Attributes
    ----------
    points, cluster
        Indices of the points that passed, and the connected cluster of each.
    series
        Radians, shaped (dates, points), with zero mean over dates and over each cluster.
    common
        Radians, shaped (dates, clusters).
    variance
        Of each point on each date, as the estimator weighted it.
    spread
        Of velocity and DEM error on the arcs around each point.
    """

    points: np.ndarray
    cluster: np.ndarray
    series: np.ndarray
    common: np.ndarray
    variance: np.ndarray
    spread: np.ndarray


def unwrap_points(
    phasors: np.ndarray,
    positions: np.ndarray,
    estimator: ArcEstimator,
    pairs: np.ndarray | None = None,
    flow: bool = True,
) -> Network:
    """Unwrap each cluster of points.

    With ``pairs``, those interferograms are unwrapped and inverted, and not each date on its own.
    Without ``flow``, the least-squares solution is only made congruent.
    """
    if not (reliable := _reliable_arcs(phasors, positions, estimator)):
        none, empty = np.zeros(0, int), np.zeros((len(phasors), 0), np.float32)
        return Network(none, none, empty, empty, empty, empty[:2])
    (points, found, variance), model = reliable, estimator.unwrapper.model
    cluster = label_clusters(found.arcs, points.size)
    series, common = (
        np.zeros((len(phasors), n), np.float32) for n in (points.size, cluster.max() + 1)
    )
    for label in range(cluster.max() + 1):
        inside = cluster == label
        kept, own = inside[found.arcs[0]], points[inside]
        arcs = (np.cumsum(inside) - 1)[found.arcs[:, kept]]
        arguments = (
            phasors[:, own],
            positions[own],
            ArcSeries(arcs, found.series[:, kept], found.variance[kept]),
            model,
        )
        series[:, inside], common[:, label] = (
            unwrap_dates(*arguments) if pairs is None else unwrap_pairs(*arguments, pairs, flow)
        )
    spread = local_spread(found.arcs, model.split(series)[0], points.size)
    return Network(points, cluster, series, common, variance, spread)


def _reliable_arcs(
    phasors: np.ndarray, positions: np.ndarray, estimator: ArcEstimator
) -> tuple[np.ndarray, ArcSeries, np.ndarray] | None:
    """Points, the arcs between them that are coherent and close, and the points' variances."""
    model = estimator.unwrapper.model
    points = np.arange(len(positions))
    # Bad points stand between good ones, so the arcs are drawn again without them.
    for _ in range(3):
        if points.size < 3:
            break
        arcs = build_arcs(positions[points], NEIGHBOURS)
        fit, of_points = estimator.network(phasors.take(points, axis=1), positions[points], arcs)
        arcs, series = arcs[:, fit.index], model.predict(fit.parameters) + fit.residual
        series -= series.mean(axis=0)
        variance = phase_variance(fit.coherence[fit.index], len(phasors)) + 0.01
        radians = model.split(series)[0] * model.design.std(axis=0)[:, None]
        closes = closing_arcs(arcs, radians, 1 / variance, points.size, CLOSURE_TOLERANCE)
        connected, renumbered = np.unique(arcs[:, closes], return_inverse=True)
        settled = connected.size > 0.99 * points.size
        points = points[connected]
        if settled:
            break
    if points.size < 3:
        return None
    found = ArcSeries(renumbered.reshape(2, -1), series[:, closes], variance[closes])
    return points, found, of_points[:, connected]
