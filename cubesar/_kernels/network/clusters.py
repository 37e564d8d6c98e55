"""Unwrapping a network of points in space and time."""

import numpy as np

from cubesar._kernels.core.records import Record
from cubesar._kernels.deformation.cycle_checks import has_doubtful_step
from cubesar._kernels.network.arcs import (
    build_arcs,
    closing_arcs,
    label_clusters,
    lesser_parts,
    local_spread,
)
from cubesar._kernels.network.spatial_unwrapping import ArcSeries, unwrap_dates, unwrap_pairs
from cubesar._kernels.temporal.arc_estimators import ArcEstimator
from cubesar._kernels.temporal.unwrapper import phase_variance

# Each point has arcs to so many nearest others, which puts every arc in several loops. Empirical.
NEIGHBOURS = 8
# A wrong peak of the search is off by two radians RMS or more; a slip on one date by far less.
CLOSURE_TOLERANCE = 0.7
# In rad², so that no arc outweighs all others: that of two points 20 dB above their clutter.
ARC_VARIANCE_FLOOR = 0.01
# The arcs are drawn again until this share of the points stays, at most so many times. Empirical.
_SETTLED_SHARE, _REDRAWINGS = 0.99, 3


class Network(Record):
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
        Of each term's parameter on the arcs around each point.
    part
        The points that sure arcs connect share a label. It is 0 for the most of each cluster.
    """

    points: np.ndarray
    cluster: np.ndarray
    series: np.ndarray
    common: np.ndarray
    variance: np.ndarray
    spread: np.ndarray
    part: np.ndarray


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
    model = estimator.unwrapper.model
    if not (reliable := _reliable_arcs(phasors, positions, estimator)):
        none, empty = np.zeros(0, int), np.zeros((len(phasors), 0), np.float32)
        spread = empty[: len(model.terms)]
        return Network(
            points=none,
            cluster=none,
            series=empty,
            common=empty,
            variance=empty,
            spread=spread,
            part=none,
        )
    points, found, variance, sure = reliable
    cluster = label_clusters(found.arcs, points.size)
    series, common = (
        np.zeros((len(phasors), n), np.float32) for n in (points.size, cluster.max() + 1)
    )
    for label in range(cluster.max() + 1):
        inside = cluster == label
        kept, own = inside[found.arcs[0]], points[inside]
        arcs = (np.cumsum(inside) - 1)[found.arcs[:, kept]]
        part = ArcSeries(positions[own], arcs, found.series[:, kept], found.variance[kept])
        series[:, inside], common[:, label] = (
            unwrap_dates(phasors[:, own], part, model)
            if pairs is None
            else unwrap_pairs(phasors[:, own], part, model, pairs, flow)
        )
    return Network(
        points=points,
        cluster=cluster,
        series=series,
        common=common,
        variance=variance,
        spread=local_spread(found.arcs, model.fit(series)[0], points.size),
        part=lesser_parts(found.arcs, sure, points.size),
    )


def _reliable_arcs(
    phasors: np.ndarray, positions: np.ndarray, estimator: ArcEstimator
) -> tuple[np.ndarray, ArcSeries, np.ndarray, np.ndarray] | None:
    """Points, the arcs between them that are coherent and close, their variances, the sure arcs."""
    model = estimator.unwrapper.model
    points = np.arange(len(positions))
    # Bad points stand between good ones, so the arcs are drawn again without them.
    for _ in range(_REDRAWINGS):
        if points.size < 3:
            break
        arcs = build_arcs(positions[points], NEIGHBOURS)
        fit, of_points = estimator.fit_network(
            phasors.take(points, axis=1), positions[points], arcs
        )
        arcs, series = arcs[:, fit.index], model.predict(fit.parameters) + fit.residual
        series -= series.mean(axis=0)
        variance = phase_variance(fit.coherence[fit.index], len(phasors)) + ARC_VARIANCE_FLOOR
        radians = model.in_radians(model.fit(series)[0])
        closes = closing_arcs(arcs, radians, 1 / variance, points.size, CLOSURE_TOLERANCE)
        connected, renumbered = np.unique(arcs[:, closes], return_inverse=True)
        settled = connected.size > _SETTLED_SHARE * points.size
        points = points[connected]
        if settled:
            break
    if points.size < 3:
        return None
    found = ArcSeries(
        positions[points], renumbered.reshape(2, -1), series[:, closes], variance[closes]
    )
    sure = ~(fit.ambiguous | has_doubtful_step(fit.residual, fit.valid))
    return points, found, of_points[:, connected], sure[closes]
