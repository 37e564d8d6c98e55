"""The search of arcs for DEM error and velocity, in ±99 m and ±40 mm/yr, over 60 dates."""

from functools import partial

import numpy as np
import xarray as xr
from depsi.arc_estimation import periodogram
from spurt.links import GridSearchLinearModel

from benchmarks.measure import fastest, require
from cubesar._kernels.core.phase import to_phasor
from cubesar._kernels.core.phase_model import DEM_ERROR, PhaseModel
from cubesar._kernels.temporal.coherence_search import Search
from cubesar._simulate.scenes import acquisitions
from tests.scenes.models import phase_model

LIMITS, STEPS = np.array([0.04, 99]), np.array([0.002, 3])
ARCS, SHARED_ARCS, BATCH = 200_000, 1000, 2000


def cubesar(model: PhaseModel, phase: np.ndarray, steps: np.ndarray | None) -> np.ndarray:
    search, found = Search(model.design, LIMITS, 1e-5, steps), []
    for start in range(0, phase.shape[1], BATCH):
        part = phase[:, start : start + BATCH]
        coarse = search.coarse(to_phasor(part))[0]
        found.append(search.refine(part, np.ones(part.shape, bool), coarse).parameters)
    return np.hstack(found)


def depsi(model: PhaseModel, phase: np.ndarray) -> np.ndarray:
    """Its phase is positive away from the sensor, and its search spans twice each ``std``."""
    to_phase = np.broadcast_to(model.column(DEM_ERROR) / model.wavenumber, phase.T.shape)
    dims = ("space", "time")
    arcs = xr.Dataset(
        {
            "phase": (dims, -phase.T.astype(float)),
            "h2ph": (dims, to_phase.astype(float)),
            "years": ("time", (model.days - model.days.mean()) / 365.25),
        },
        attrs={"wavelength": model.wavelength},
    )
    found = periodogram(arcs, "phase", "h2ph", "years", 1, LIMITS[1] / 2, LIMITS[0] / 2)
    return np.array([found[3], found[2]])


def spurt(model: PhaseModel, phase: np.ndarray) -> np.ndarray:
    ranges = tuple(slice(-x, x + step / 2, step) for x, step in zip(LIMITS, STEPS, strict=True))
    search = GridSearchLinearModel(model.design.astype(float), ranges)
    return np.transpose([search.estimate_model(arc)[0] for arc in phase.T])


def main() -> None:
    rng = np.random.default_rng(0)
    view = acquisitions("radarsat", rng)
    days = (view.time[:60] - view.time[0]) / np.timedelta64(1, "D")
    across = view.wavelength * view.slant_range * np.sin(np.radians(view.incidence))
    model = phase_model(days, view.wavelength, 4 * np.pi * view.bperp[:60] / across, LIMITS)
    truth = rng.uniform(-0.9, 0.9, (2, ARCS)) * LIMITS[:, None]
    # From quiet arcs to those that no search can get right.
    phase = model.predict(truth) + rng.normal(0, rng.uniform(0.3, 1.5, ARCS), (60, ARCS))
    phase = np.angle(to_phasor(phase))

    def correct(found: np.ndarray) -> float:
        """The share that lie on the true peak."""
        return (
            model.predict(found[:, :SHARED_ARCS] - truth[:, :SHARED_ARCS]).std(axis=0) < 1
        ).mean()

    for grid, steps in (("its own grid", None), ("the peers' grid", STEPS)):
        seconds, found = fastest(partial(cubesar, model, phase, steps))
        rate = ARCS / seconds
        print(f"cubesar on {grid}: {rate:,.0f} arcs per CPU-second, {correct(found):.1%} correct")
    for peer in (depsi, spurt):
        seconds, theirs = fastest(partial(peer, model, phase[:, :SHARED_ARCS]), 1)
        speed = SHARED_ARCS / seconds
        print(f"{peer.__name__}: {speed:,.0f}, {correct(theirs):.1%}; {rate / speed:,.0f} times")
        require(correct(found) >= correct(theirs) - 0.002)
