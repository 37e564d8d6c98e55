"""Unwrapping a network of points in space and time."""

from dataclasses import dataclass

import numpy as np

from cubesar._errors import CubesarError
from cubesar._kernels.arcs import build_arcs, closing_arcs, label_clusters
from cubesar._kernels.cycles import ArcSeries, unwrap_dates, unwrap_pairs
from cubesar._kernels.estimators import ArcEstimator
from cubesar._kernels.temporal import phase_variance

_NEIGHBOURS = 8
# A wrong peak of the search is off by two radians RMS or more; a slip on one date by far less.
CLOSURE_TOLERANCE = 0.7


@dataclass(frozen=True)
class Network:
    """An unwrapped network. Each tied point's phase is ``common + series`` and a constant.

    Attributes
    ----------
    tied
        Indices of the points in the chosen cluster.
    untied
        Indices of the points in other clusters, and ``untied_cluster`` their labels from 1.
    series
        Radians, shaped (dates, tied), with zero mean over dates and over points.
    arcs
        The arcs that passed, as indices into ``tied``.
    variance
        Of each tied point on each date, as the estimator weighted it.
    """

    tied: np.ndarray
    untied: np.ndarray
    untied_cluster: np.ndarray
    series: np.ndarray
    common: np.ndarray
    arcs: np.ndarray
    variance: np.ndarray


def unwrap_points(
    phasors: np.ndarray,
    positions: np.ndarray,
    estimator: ArcEstimator,
    wanted: np.ndarray | None,
    pairs: np.ndarray | None = None,
    flow: bool = True,
) -> Network:
    """Unwrap the largest cluster of points, or the one nearest to the position ``wanted``.

    With ``pairs``, those interferograms are unwrapped and inverted, and not each date on its own.
    Without ``flow``, the least-squares solution is only made congruent.
    """
    points, found, variance = _reliable_arcs(phasors, positions, estimator)
    cluster = label_clusters(found.arcs, points.size)
    if wanted is None:
        chosen = np.bincount(cluster).argmax()
    else:
        chosen = cluster[np.linalg.norm(positions[points] - wanted, axis=1).argmin()]
    inside = cluster == chosen
    kept, tied = inside[found.arcs[0]], points[inside]
    arcs = (np.cumsum(inside) - 1)[found.arcs[:, kept]]
    found = ArcSeries(arcs, found.series[:, kept], found.variance[kept])
    arguments = phasors[:, tied], positions[tied], found, estimator.unwrapper.model
    series, common = (
        unwrap_dates(*arguments) if pairs is None else unwrap_pairs(*arguments, pairs, flow)
    )
    others = np.unique(cluster[~inside], return_inverse=True)[1] + 1
    return Network(tied, points[~inside], others, series, common, arcs, variance[:, inside])


def _reliable_arcs(
    phasors: np.ndarray, positions: np.ndarray, estimator: ArcEstimator
) -> tuple[np.ndarray, ArcSeries, np.ndarray]:
    """Points, the arcs between them that are coherent and close, and the points' variances."""
    model = estimator.unwrapper.model
    points = np.arange(len(positions))
    # Bad points stand between good ones, so the arcs are drawn again without them.
    for _ in range(3):
        if points.size < 3:
            break
        arcs = build_arcs(positions[points], _NEIGHBOURS)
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
        raise CubesarError(
            "Found no network of stable points: nothing in this stack is more coherent than "
            "noise. Check that the images are coregistered and flattened, and that bperp belongs "
            "to these dates. With few dates, a larger search.false_alarm may find some."
        )
    found = ArcSeries(renumbered.reshape(2, -1), series[:, closes], variance[closes])
    return points, found, of_points[:, connected]
