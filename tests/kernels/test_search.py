import numpy as np
import pytest

from cubesar import CubesarError
from cubesar._kernels.core.phase import short_pairs, unit_phasors
from cubesar._kernels.temporal.coherence_search import Search
from tests.scenes.models import phase_model
from tests.scenes.points import PHOENIX

DAYS = (PHOENIX.date - PHOENIX.date[0]).dt.days.to_numpy(float)
LIMITS = np.array([0.03, 30.0])


def design(dates=66):
    days, height_phase = DAYS[:dates], PHOENIX.bperp_m.to_numpy()[:dates] * 6.5e-4
    return phase_model(days, 0.0566, height_phase, LIMITS).design


def peak_of(search, phase):
    start = search.coarse(np.exp(1j * phase))[0]
    return search.refine(phase.astype("f4"), np.ones(phase.shape, bool), start)


def test_finds_the_peak_that_a_plain_fine_search_finds():
    rng = np.random.default_rng(0)
    true = rng.uniform(-0.95, 0.95, (2, 200)) * LIMITS[:, None]
    phase = design() @ true + rng.uniform(0, 7, 200) + rng.normal(0, 0.8, (66, 200))
    grid = np.reshape(np.meshgrid(*(np.linspace(-x, x, 301) for x in LIMITS)), (2, -1))
    plain = abs(np.exp(-1j * design() @ grid).T @ np.exp(1j * phase)) / 66
    peak = peak_of(Search(design(), LIMITS, 1e-5), phase)
    assert (abs(peak.parameters - grid[:, plain.argmax(axis=0)]).T < LIMITS / 150).all()
    np.testing.assert_allclose(peak.coherence, plain.max(axis=0), atol=2e-3)


@pytest.mark.parametrize("dates", [7, 20, 66])
def test_noise_passes_at_about_the_false_alarm_rate(dates):
    search = Search(design(dates), LIMITS, 2e-3)
    noise = np.random.default_rng(dates).uniform(-np.pi, np.pi, (dates, 100_000))
    rate = search.significant(peak_of(search, noise).coherence, np.full(100_000, dates)).mean()
    assert 0.5e-3 < rate < 2.6e-3


def test_the_coarse_grid_discards_no_significant_series():
    rng, search = np.random.default_rng(1), Search(design(), LIMITS, 1e-5)
    true = rng.uniform(-1, 1, (2, 20_000)) * LIMITS[:, None]
    phase = design() @ true + rng.normal(0, 1.1, (66, 20_000))
    _, coarse, count = search.coarse(np.exp(1j * phase))
    significant = search.significant(peak_of(search, phase).coherence, count)
    assert 0.2 < significant.mean() < 0.8
    assert search.promising(coarse, count)[significant].mean() > 0.999


def test_an_absurd_grid_is_refused():
    with pytest.raises(CubesarError, match="grid points"):
        Search(design() * [1, 1000], LIMITS, 1e-5)


def test_zero_nan_and_infinity_are_no_data():
    samples = np.array([[0, np.nan, complex(1, np.inf), 3j]], np.complex64)
    np.testing.assert_allclose(
        unit_phasors(samples, np.full((1, 4), np.pi / 2)), [[0, 0, 0, 1]], atol=1e-6
    )


def test_short_pairs_bridge_a_gap_and_put_every_pair_in_a_loop():
    days = np.array([0.0, 12, 24, 36, 400, 412, 424, 436])
    pairs = set(map(tuple, short_pairs(days).T.tolist()))
    assert {(i, i + k) for k in (1, 2) for i in range(8 - k)} | {(0, 3), (4, 7)} == pairs
