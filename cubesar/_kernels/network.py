"""Unwrapping a network of points in space and time."""

from dataclasses import dataclass

import numpy as np
import whirlwind
from scipy.ndimage import gaussian_filter1d

from cubesar._errors import CubesarError
from cubesar._kernels.arcs import build_arcs, closing_arcs, integrate, label_clusters
from cubesar._kernels.phase import TWO_PI, PhaseModel, to_phasor
from cubesar._kernels.seeds import arc_phasors
from cubesar._kernels.temporal import TemporalUnwrapper, phase_variance

_NEIGHBOURS = 8
_ARCS_PER_BATCH = 4096
# A wrong peak of the search is off by two radians RMS or more; a slip on one date by far less.
_CLOSURE_TOLERANCE = 0.7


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
    """

    tied: np.ndarray
    untied: np.ndarray
    untied_cluster: np.ndarray
    series: np.ndarray
    common: np.ndarray
    arcs: np.ndarray


def unwrap_points(
    phasors: np.ndarray,
    positions: np.ndarray,
    unwrapper: TemporalUnwrapper,
    wanted: np.ndarray | None,
) -> Network:
    """Unwrap the largest cluster of points, or the one nearest to the position ``wanted``."""
    points, arcs, series, variance = _reliable_arcs(phasors, positions, unwrapper)
    cluster = label_clusters(arcs, points.size)
    if wanted is None:
        chosen = np.bincount(cluster).argmax()
    else:
        chosen = cluster[np.linalg.norm(positions[points] - wanted, axis=1).argmin()]
    inside = cluster == chosen
    kept = inside[arcs[0]]
    tied, arcs = points[inside], (np.cumsum(inside) - 1)[arcs[:, kept]]
    guess = integrate(arcs, series[:, kept], 1 / variance[kept] ** 2, tied.size)
    guess = (guess - guess.mean(axis=1, keepdims=True)).astype(np.float32)
    point_variance = np.bincount(arcs.ravel(), np.tile(variance[kept], 2)) / np.bincount(
        arcs.ravel()
    )
    unwrapped, common = _unwrap_dates(
        phasors[:, tied], positions[tied], guess, point_variance / 2, unwrapper.model
    )
    others = np.unique(cluster[~inside], return_inverse=True)[1] + 1
    return Network(tied, points[~inside], others, unwrapped, common, arcs)


def _reliable_arcs(
    phasors: np.ndarray, positions: np.ndarray, unwrapper: TemporalUnwrapper
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points, and the arcs between them that are coherent and close, with series and variance."""
    model = unwrapper.model
    points = np.arange(len(positions))
    # Bad points stand between good ones, so the arcs are drawn again without them.
    for _ in range(3):
        if points.size < 3:
            break
        arcs = build_arcs(positions[points], _NEIGHBOURS)
        passed, series, variance = _fit_arcs(phasors, points[arcs], unwrapper)
        arcs = arcs[:, passed]
        radians = model.split(series)[0] * model.design.std(axis=0)[:, None]
        closes = closing_arcs(arcs, radians, 1 / variance, points.size, _CLOSURE_TOLERANCE)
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
    return points, renumbered.reshape(2, -1), series[:, closes], variance[closes]


def _fit_arcs(
    phasors: np.ndarray, arcs: np.ndarray, unwrapper: TemporalUnwrapper
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    passed, series, coherence = [], [], []
    for start in range(0, arcs.shape[1], _ARCS_PER_BATCH):
        first, second = arcs[:, start : start + _ARCS_PER_BATCH].copy()
        fit = unwrapper.fit(arc_phasors(phasors, first, second))
        passed.append(start + fit.index)
        series.append(unwrapper.model.predict(fit.parameters) + fit.residual)
        coherence.append(fit.coherence[fit.index])
    joined = np.hstack(series)
    variance = phase_variance(np.concatenate(coherence), len(phasors)) + 0.01
    return np.concatenate(passed), joined - joined.mean(axis=0), variance


def _unwrap_dates(
    phasors: np.ndarray,
    positions: np.ndarray,
    guess: np.ndarray,
    variance: np.ndarray,
    model: PhaseModel,
) -> tuple[np.ndarray, np.ndarray]:
    """Make least-squares series differ from the data by whole cycles only.

    Least squares smears a wrong cycle over its neighbours. On dates where that shows, what the
    slow part of the guess leaves is unwrapped again by minimum-cost flow. Each date is unwrapped
    on its own, so an error stays on its date and never becomes a step.
    """
    misfit = phasors * to_phasor(-guess)
    valid = phasors != 0
    common = misfit[:, np.argmin(variance + (~valid).sum(axis=0))]
    for _ in range(3):
        constant = to_phasor(np.angle(common.conj() @ misfit))
        common = to_phasor(np.angle(misfit @ constant.conj()))
    correction = np.angle(misfit * common.conj()[:, None] * constant.conj()) * valid
    series = guess + correction
    residual = model.split(guess)[1]
    slow = guess - residual + gaussian_filter1d(residual, 3, axis=0)
    for date in np.flatnonzero(np.abs(correction).max(axis=1) > 1):
        here = np.flatnonzero(valid[date])
        if here.size < 4:
            continue
        fast = series[date, here] - slow[date, here]
        wrapped = np.angle(to_phasor(fast))
        flow = whirlwind.unwrap_sparse(positions[here], wrapped, variance[here].astype(np.float32))
        cycles = np.rint(np.nan_to_num(flow - fast) / TWO_PI)
        series[date, here] += TWO_PI * (cycles - np.rint(np.median(cycles)))
    mean = series.mean(axis=1)
    series -= mean[:, None]
    return series - series.mean(axis=0), np.angle(common) + mean
