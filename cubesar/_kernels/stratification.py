"""The part of each date's delay that grows with the height of the terrain."""

import numpy as np

from cubesar._kernels.motion import annual_terms, weigh_evidence
from cubesar._kernels.phase import PhaseModel

# Refractivity near the ground changes by some tens of parts per million: metres per metre.
_TYPICAL_DELAY_GRADIENT = 4e-5


def stratified_delay(
    series: np.ndarray, height: np.ndarray, arcs: np.ndarray, lengths: np.ndarray, model: PhaseModel
) -> np.ndarray:
    """Radians per metre of height on each date, from series shaped (dates, points).

    The regression runs along arcs, where little turbulence can pass for relief. Seasonal change
    counts as atmosphere; a trend that stands out from the scatter of the dates stays motion.
    """
    rise = np.nan_to_num(height[arcs[1]] - height[arcs[0]])
    weight = 1 / (lengths + np.median(lengths)) ** (5 / 3)
    information = weight @ rise**2
    if not information > 0:
        return np.zeros(len(series))
    change = series[:, arcs[1]] - series[:, arcs[0]]
    gradient = change @ (weight * rise) / information

    design = np.column_stack([np.ones(len(series)), model.design, annual_terms(model.days)])
    inverse = np.linalg.pinv(design)
    freedom = len(series) - design.shape[1]
    scatter = ((gradient - design @ inverse @ gradient) ** 2).sum() / freedom
    # DEM errors and velocities of the points fit the relief by chance; weigh that chance per date.
    parameters, residual = model.split(change)
    chance = _regression_variance(residual, rise, weight, arcs)
    chance_dem = _regression_variance(parameters[1:], rise, weight, arcs)[0]
    trend = inverse[1] @ gradient
    evidence = trend**2 / (scatter * inverse[1] @ inverse[1] + 1e-30)
    gradient -= weigh_evidence(np.array(evidence), 1)[1] * trend * design[:, 1]
    along_baselines = inverse[2] @ gradient
    expected = scatter * inverse[2] @ inverse[2]
    gradient -= along_baselines * model.design[:, 1] * chance_dem / (chance_dem + expected + 1e-30)
    # Where the relief is too low to tell, the gradients are no larger than chance, and vanish.
    spread = max(gradient.var() - 2 * chance.mean(), 0)
    spread = min(spread, (_TYPICAL_DELAY_GRADIENT * model.wavenumber) ** 2)
    return (gradient - gradient.mean()) * spread / (spread + chance + 1e-30)


def _regression_variance(
    change: np.ndarray, rise: np.ndarray, weight: np.ndarray, arcs: np.ndarray
) -> np.ndarray:
    """The variance of the gradient. Arcs repeat one another, so only the points count."""
    information = weight @ rise**2
    left = change - np.outer(change @ (weight * rise) / information, rise)
    independent = max(int(arcs.max()) / 4, 1)
    return left**2 @ weight / information / independent
