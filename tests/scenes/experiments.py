"""The papers' experiments, rebuilt. The tests and ``benchmarks/published.py`` share them."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from cubesar._kernels.network.arcs import build_arcs, closing_arcs
from cubesar._kernels.temporal.arc_estimators import ArcEstimator
from cubesar._kernels.temporal.unwrapper import TemporalUnwrapper
from tests.scenes.models import phase_model
from tests.scenes.points import DIMS, fractal

ERS_HEIGHT_PHASE = 4 * np.pi / 0.0566 / (850e3 * np.sin(np.radians(23)))
LOS_ANGELES = pd.read_csv(
    Path(__file__).with_name("los_angeles_ers_dates.csv"), parse_dates=["date"]
)


def ers_model(rng):
    """21 dates, so 20 interferograms, in six years."""
    days = 35.0 * np.sort(rng.choice(63, 21, replace=False))
    return phase_model(
        days - days[0], 0.0566, ERS_HEIGHT_PHASE * rng.normal(0, 400, 21), (0.03, 40)
    )


def estimator(model, name, weights="none", updates=3, tested=False):
    unwrapper = TemporalUnwrapper(model, 1e-5, nonlinear=False, persistent=False)
    return ArcEstimator(
        unwrapper=unwrapper, name=name, weights=weights, updates=updates, tested=tested
    )


def is_wrong(model, found, true):
    return model.predict(found - true).std(axis=0) > 1.5


class Star:
    """Caro Cuenca's 3,136 points, each joined to one quiet point; noise differs by date."""

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 4])
        self.model = ers_model(rng)
        self.positions = np.indices((56, 56)).reshape(2, -1).T * [200 / 56, 500 / 56]
        self.arcs = np.array([np.zeros(3135, int), np.arange(1, 3136)])
        self.true = np.array([np.zeros(3136), rng.normal(0, 5, 3136)], np.float32)
        self.screens = np.array(
            [0.15 * fractal(rng, (56, 56), (3.6, 9)).ravel() for _ in range(21)]
        )
        self.noise = rng.uniform(0.3, 1.7, (21, 1)) * rng.normal(size=(21, 3136))
        self.true[:, 0] = self.noise[:, 0] = 0
        self.level = 1.0

    def tune(self, share):
        """Set the noise so that an unweighted search with a flat prior gets this share wrong."""
        low, high = 0.1, 3.0
        for _ in range(8):
            self.level = (low + high) / 2
            too_many = self.solve("bayes", "none", 0)[0] > share * 3135
            low, high = (low, self.level) if too_many else (self.level, high)
        return self

    def phasors(self):
        return np.exp(
            1j * (self.model.predict(self.true) + self.screens + self.level * self.noise)
        ).astype("c8")

    def solve(self, *how):
        """The count of wrong points, and the seconds that it took."""
        phasors, start = self.phasors(), time.perf_counter()
        fit = estimator(self.model, *how).fit_network(phasors, self.positions, self.arcs)[0]
        seconds = time.perf_counter() - start
        return int(is_wrong(self.model, fit.parameters, self.true[:, 1:]).sum()), seconds


def accepted_by_loops(seed, *how):
    """Table III: first-order arcs that close, and second-order points whose three ties agree.

    Returns the arcs, those accepted, the points accepted rightly, and those accepted wrongly.
    """
    rng, first, second = np.random.default_rng([seed, 5]), 450, 6000
    model, positions = ers_model(rng), rng.uniform(0, [10e3, 15e3], (first + second, 2))
    uplift = sum(
        v * np.exp(-((positions - at) ** 2).sum(axis=1) / 8e6)
        for v, at in ((5e-3, 3e3), (3e-3, 8e3))
    )
    true = np.array([uplift, rng.normal(0, 5, first + second)], np.float32)
    quality = np.append(rng.uniform(0.3, 0.7, first), rng.uniform(0.4, 1.2, second))
    noise = rng.uniform(0.3, 1.7, (21, 1)) * quality * rng.normal(size=(21, first + second))
    phasors = np.exp(1j * (model.predict(true) + noise)).astype("c8")

    chosen, arcs = estimator(model, *how), build_arcs(positions[:first], 8)
    fit, variance = chosen.fit_network(phasors[:, :first], positions[:first], arcs)
    scale = model.design.std(axis=0)[:, None]
    closes = closing_arcs(arcs, fit.parameters * scale, np.ones(arcs.shape[1]), first, 0.7)

    # As in the paper, every method ties to one and the same first-order solution: here the truth.
    to = KDTree(positions[:first]).query(positions[first:], 3)[1].ravel()
    ties = phasors[:, first:].repeat(3, axis=1) * phasors[:, to].conj()
    spread = np.sqrt((fit.parameters[:, closes] ** 2).mean(axis=1, keepdims=True)) * np.ones(
        to.size
    )
    tied = ArcEstimator(**vars(chosen) | {"date_variance": 2 * variance.mean(axis=1)})
    found = tied.fit_arcs(
        ties, None if chosen.plain else 1 / (2 * variance[:, to]), spread
    ).parameters
    found = (found + true[:, to]).reshape(2, -1, 3)
    agree = np.linalg.norm(np.ptp(found, axis=2) * scale, axis=0) < 1.4
    wrong = is_wrong(model, found.mean(axis=2).astype("f4"), true[:, first:])
    return arcs.shape[1], int(closes.sum()), int((agree & ~wrong).sum()), int((agree & wrong).sum())


def tunnel(seed):
    """ERS over Los Angeles: a trough of σ 100 m settles by 12 to 25 mm in the gap of 1994."""
    rng, shape, spacing = np.random.default_rng([seed, 6]), (500, 100), (4.0, 20.0)
    dates, bperp = LOS_ANGELES.date.to_numpy(), LOS_ANGELES.bperp_m.to_numpy()
    y, x = np.indices(shape) * np.reshape(spacing, (2, 1, 1))
    depth = (0.012 + 0.013 * x / 2000) * np.exp(-(((y - 1000) / 100) ** 2) / 2)
    moved = -depth * (dates > np.datetime64("1994-08-01"))[:, None, None]
    scr = rng.lognormal(0.5, 1, shape) * (rng.random(shape) < 0.15)
    aps = np.array([rng.uniform(0.3, 0.6) * fractal(rng, shape, spacing) for _ in dates])
    phase = (
        4 * np.pi / 0.0566 * moved
        + aps
        + ERS_HEIGHT_PHASE * bperp[:, None, None] * rng.uniform(-15, 15, shape)
    )
    clutter = rng.normal(0, 0.5**0.5, (*aps.shape, 2)) @ [1, 1j]
    stack = xr.Dataset(
        {
            "slc": (DIMS, ((np.sqrt(scr) + clutter) * np.exp(1j * phase)).astype("c8")),
            "bperp": ("time", bperp),
            "slant_range": 850e3,
            "incidence": 23.0,
        },
        {"time": dates},
        {"wavelength": 0.0566, "azimuth_spacing": spacing[0], "range_spacing": spacing[1]},
    )
    return stack, depth, scr


# The cells must resolve the trough: its depth is up to 1.8 times the quarter wavelength.
TUNNEL_SETTINGS = {"network.cell_size": 64, "screens.spacing": 16}


def settlement(result, depth, scr):
    """True and measured settlement across the gap, in metres, at good points on the axis."""
    series = result.displacement.values
    jump = series[:8].mean(axis=0) - series[8:16].mean(axis=0)
    axis = (depth > 0.95 * depth.max(axis=0)) & (scr > 1.5)
    return depth[axis], jump[axis] - np.nanmedian(jump[depth < 1e-4])
