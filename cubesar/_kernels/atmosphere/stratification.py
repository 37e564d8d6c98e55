"""The part of each date's delay that grows with the height of the terrain: φ = k · (h − h₀)."""

import numpy as np

from cubesar._kernels.atmosphere.lasting_change import lasting_change
from cubesar._kernels.atmosphere.variogram import TURBULENCE_EXPONENT
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.core.records import Record
from cubesar._kernels.deformation.motion import annual_terms

# Refractivity near the ground changes by some tens of parts per million: metres per metre.
TYPICAL_DELAY_GRADIENT = 4e-5
# Turbulence is smooth, so only one point in so many is an independent sample of it. Empirical.
_POINTS_PER_SAMPLE = 4
# The gradients count as real only where they vary this many times as much as chance. Empirical.
_CHANCE_MARGIN = 2


class StratifiedDelay(Record):
    """Each date's radians per metre of height, k, and the height h₀ at which they vanish."""

    stratification: np.ndarray
    mean_height: np.ndarray

    def phase(self, height: np.ndarray) -> np.ndarray:
        """Radians shaped (dates, n). An unknown height counts as the mean height."""
        rise = np.nan_to_num(height - self.mean_height).astype(np.float32)
        return self.stratification.astype(np.float32)[:, None] * rise


class Regression(Record):
    """Radians per metre of height on each date, and their weight beside other regressions.

    Turbulence and the points' own parameters fit the relief by chance: ``chance``, by date, and
    ``chance_of_terms`` are the variances that they leave in it.
    """

    gradient: np.ndarray
    information: float
    chance: np.ndarray
    chance_of_terms: np.ndarray


def regress_on_height(
    series: np.ndarray, height: np.ndarray, arcs: np.ndarray, lengths: np.ndarray, model: PhaseModel
) -> Regression | None:
    """Regress series shaped (dates, points) along arcs, where turbulence is least.

    It minimises Σ w · (Δφ − k · Δh)², with w the inverse of the turbulence along each arc.
    """
    rise = np.nan_to_num(height[arcs[1]] - height[arcs[0]])
    weight = 1 / (lengths + np.median(lengths)) ** TURBULENCE_EXPONENT
    if not (information := weight @ rise**2) > 0:
        return None
    change = series[:, arcs[1]] - series[:, arcs[0]]
    parameters, residual = model.fit(change)
    return Regression(
        gradient=change @ (weight * rise) / information,
        information=information,
        chance=_regression_variance(residual, rise, weight, arcs),
        chance_of_terms=_regression_variance(parameters[model.scatterer_terms], rise, weight, arcs),
    )


def stratified_delay(
    parts: list[Regression], model: PhaseModel, events: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Radians per metre of height on each date, from the regressions of all districts.

    White and seasonal change counts as atmosphere; change that lasts, or comes at one of the
    ``events``, stays motion. The second array is the part that may be either.
    """
    if not parts:
        return np.zeros(model.days.size), np.zeros(model.days.size)
    share = np.array([part.information for part in parts])
    share /= share.sum()
    gradient = share @ np.array([part.gradient for part in parts])
    chance = share**2 @ np.array([part.chance for part in parts])
    chance_of_terms = np.array([part.chance_of_terms for part in parts]).T @ share**2

    change = lasting_change(gradient, model, events)
    gradient -= change.motion
    design = np.column_stack([np.ones(gradient.size), model.design, annual_terms(model.days)])
    estimators = np.linalg.pinv(design)[1 : 1 + len(model.terms)]
    for row, own in zip(model.scatterer_terms, chance_of_terms, strict=True):
        expected = change.scatter * estimators[row] @ estimators[row]
        gradient -= (
            estimators[row] @ gradient * model.design[:, row] * own / (own + expected + 1e-30)
        )
    # Where the relief is too low to tell, the gradients are no larger than chance, and vanish.
    spread = max(gradient.var() - _CHANCE_MARGIN * chance.mean(), 0)
    spread = min(spread, (TYPICAL_DELAY_GRADIENT * model.wavenumber) ** 2)
    share = spread / (spread + chance + 1e-30)
    return (gradient - gradient.mean()) * share, change.undecided * share


def _regression_variance(
    change: np.ndarray, rise: np.ndarray, weight: np.ndarray, arcs: np.ndarray
) -> np.ndarray:
    """The variance of the gradient. Arcs repeat one another, so only the points count."""
    information = weight @ rise**2
    left = change - np.outer(change @ (weight * rise) / information, rise)
    independent = max(int(arcs.max()) / _POINTS_PER_SAMPLE, 1)
    return left**2 @ weight / information / independent
