import numpy as np
import pytest

from cubesar._kernels.temporal.noise_variances import SpatialVariance
from tests.scenes.experiments import Star, accepted_by_loops, estimator, is_wrong


def test_weights_and_three_updates_cut_wrong_points_tenfold():
    ratios = []
    for seed in range(10):
        star = Star(seed).tune(0.22)
        flat = star.solve("bayes", "none", 0)[0]
        assert 0.15 < flat / 3135 < 0.3
        ratios.append(flat / max(star.solve("bayes", "spatial", 3)[0], 1))
    assert np.median(ratios) >= 10


def test_a_lone_tower_and_a_lone_moving_point_survive():
    star = Star(0)
    star.level, lone = 0.7, [1000, 2000]
    star.true[:, lone] = [[0, -0.022], [35, 0]]
    star.noise[:, lone] *= 0.6
    fit = estimator(star.model, "bayes", "spatial").fit_network(
        star.phasors(), star.positions, star.arcs
    )[0]
    assert not is_wrong(star.model, fit.parameters, star.true[:, 1:])[np.subtract(lone, 1)].any()


def test_noise_is_not_accepted_on_its_prior():
    star = Star(1)
    star.level = 0.3
    phasors, noise = star.phasors(), np.arange(3136) % 3 == 1
    phasors[:, noise] = np.exp(1j * np.random.default_rng(0).uniform(0, 7, (21, noise.sum())))
    fit = estimator(star.model, "bayes", "spatial", tested=True).fit_network(
        phasors, star.positions, star.arcs
    )[0]
    assert noise[1:][fit.index].sum() <= 1
    assert fit.index.size > 0.95 * (~noise).sum()


def test_variances_follow_the_date_and_the_place():
    rng = np.random.default_rng(0)
    positions = rng.uniform(0, 4000, (2000, 2))
    # Each half of the scene has its own bad dates.
    true = np.where((np.arange(30)[:, None] % 2 == 0) == (positions[:, 0] < 2000), 0.5, 0.05)
    found = SpatialVariance(positions)((rng.normal(size=true.shape) * np.sqrt(true)).astype("f4"))
    assert np.median(found[true == 0.5]) > 2 * np.median(found[true == 0.05])
    assert found.mean() == pytest.approx(true.mean(), rel=0.1)


def test_more_arcs_and_points_pass_the_loops_than_with_the_papers_baselines():
    bayes = accepted_by_loops(0, "bayes", "spatial")
    for other in (
        accepted_by_loops(0, "periodogram"),
        accepted_by_loops(0, "bootstrap", "components"),
    ):
        assert bayes[1] > other[1] > 0.7 * other[0]
        assert bayes[2] > 1.2 * other[2]
    assert bayes[3] < 0.02 * bayes[2]
