"""The part of each date's delay that grows with the height of the terrain."""

from dataclasses import dataclass

import numpy as np

from cubesar._kernels.core.phase import PhaseModel
from cubesar._kernels.deformation.motion import annual_terms, weigh_evidence

# Refractivity near the ground changes by some tens of parts per million: metres per metre.
_TYPICAL_DELAY_GRADIENT = 4e-5


@dataclass(frozen=True)
class Regression:
    """Radians per metre of height on each date, and their weight beside other regressions.

    DEM errors and turbulence fit the relief by chance: ``chance`` and ``chance_dem`` are the
    variances that they leave in it.
    """

    gradient: np.ndarray
    information: float
    chance: np.ndarray
    chance_dem: float


def regress_on_height(
    series: np.ndarray, height: np.ndarray, arcs: np.ndarray, lengths: np.ndarray, model: PhaseModel
) -> Regression | None:
    """Regress series shaped (dates, points) along arcs, where turbulence is least."""
    rise = np.nan_to_num(height[arcs[1]] - height[arcs[0]])
    weight = 1 / (lengths + np.median(lengths)) ** (5 / 3)
    if not (information := weight @ rise**2) > 0:
        return None
    change = series[:, arcs[1]] - series[:, arcs[0]]
    parameters, residual = model.split(change)
    return Regression(
        change @ (weight * rise) / information,
        information,
        _regression_variance(residual, rise, weight, arcs),
        _regression_variance(parameters[1:], rise, weight, arcs)[0],
    )


def stratified_delay(parts: list[Regression], model: PhaseModel) -> np.ndarray:
    """Radians per metre of height on each date, from the regressions of all districts.

    Seasonal change counts as atmosphere; a trend that stands out from the scatter stays motion.
    """
    if not parts:
        return np.zeros(model.days.size)
    share = np.array([part.information for part in parts])
    share /= share.sum()
    gradient = share @ np.array([part.gradient for part in parts])
    chance = share**2 @ np.array([part.chance for part in parts])
    chance_dem = share**2 @ np.array([part.chance_dem for part in parts])

    design = np.column_stack([np.ones(gradient.size), model.design, annual_terms(model.days)])
    inverse = np.linalg.pinv(design)
    freedom = gradient.size - design.shape[1]
    scatter = ((gradient - design @ inverse @ gradient) ** 2).sum() / freedom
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
