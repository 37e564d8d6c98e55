import numpy as np

from cubesar._kernels.network.arcs import build_arcs, closing_arcs, integrate
from cubesar._kernels.network.clusters import unwrap_points
from cubesar._kernels.temporal.arc_estimators import ArcEstimator
from cubesar._kernels.temporal.unwrapper import TemporalUnwrapper
from tests.scenes.models import phase_model


def test_closure_drops_wrong_arcs():
    rng = np.random.default_rng(0)
    arcs, values = build_arcs(rng.uniform(0, 1000, (300, 2)), 8), rng.normal(0, 10, (2, 300))
    differences = values[:, arcs[1]] - values[:, arcs[0]]
    wrong = rng.random(arcs.shape[1]) < 0.05
    differences[0, wrong] += rng.choice([-6, -3, 3, 6], wrong.sum())
    closes = closing_arcs(arcs, differences, np.ones(wrong.size), 300, 0.7)
    assert not closes[wrong].any()
    assert closes[~wrong].mean() > 0.99
    found = integrate(arcs[:, closes], differences[:, closes], np.ones(closes.sum()), 300)
    np.testing.assert_allclose(found, values - values[:, :1], atol=1e-8)


def test_unwraps_many_fringes_and_leaves_out_noise():
    rng, days = np.random.default_rng(1), 12.0 * np.arange(50)
    model = phase_model(days, 0.055, rng.normal(0, 0.2, 50), (0.06, 50))
    positions = rng.uniform(0, 5000, (500, 2))
    ramps = rng.normal(0, 1e-3, (50, 2)) @ positions.T
    # So steep that some long arcs lose a cycle on this date.
    ramps[7] = 14 * np.exp(-((positions - 2500) ** 2).sum(axis=1) / 2e6)
    parameters = np.array([2e-5 * positions[:, 0], rng.uniform(-15, 15, 500)])
    true = ramps + model.predict(parameters) + rng.normal(0, 0.2, (50, 500))
    phase = true + rng.uniform(0, 7, 500) + rng.uniform(0, 7, (50, 1))
    phase[:, :50] = rng.uniform(0, 7, (50, 50))
    unwrapper = TemporalUnwrapper(model, 1e-5, nonlinear=True, persistent=False)
    network = unwrap_points(
        np.exp(1j * phase).astype("c8"), positions, ArcEstimator(unwrapper=unwrapper)
    )
    np.testing.assert_array_equal(network.points, np.arange(50, 500))
    error = network.series - true[:, 50:]
    error = error - np.median(error, axis=0)
    assert (abs(error - np.median(error, axis=1, keepdims=True)) > 0.01).mean() < 5e-4
