import numpy as np
import pytest

from cubesar._kernels.guide.gaps import motion_across
from cubesar._kernels.guide.slips import without_slips
from cubesar._kernels.network.mesh import Mesh

RNG = np.random.default_rng(0)
POSITIONS, NOISE = RNG.uniform(0, 1000, (400, 2)), RNG.normal(0, 0.25, (30, 400))
LOBE, DATES = POSITIONS[:, 0] > 750, np.arange(30)[:, None]


def mended(series):
    return without_slips(series, Mesh.of(POSITIONS, 200), np.full(400, 0.06))


def test_a_whole_cycle_all_around_a_region_is_undone():
    np.testing.assert_allclose(mended(NOISE + 2 * np.pi * LOBE * (DATES >= 12)), NOISE, atol=1e-5)


@pytest.mark.parametrize(
    "motion",
    [
        4.0 * LOBE * (DATES >= 12),
        np.pi * LOBE * DATES,
        0.02 * POSITIONS[:, 0] * (DATES >= 12),
    ],
    ids=["a jump that the phase shows", "steady", "smooth"],
)
def test_motion_is_no_slip(motion):
    np.testing.assert_array_equal(mended(NOISE + motion), NOISE + motion)


def test_the_rates_beside_a_gap_ignore_what_was_lost_across_it():
    days = np.append(12 * np.arange(15), 468 + 12 * np.arange(15))
    rate = 1e-4 * (POSITIONS[:, 0] - POSITIONS[:, 0].mean())
    lost = 2 * np.pi * RNG.integers(-3, 4, 400) * (DATES >= 15)
    guesses = motion_across(days[:, None] * rate + lost, days, POSITIONS)
    assert list(guesses) == [15]
    np.testing.assert_allclose(guesses[15][0], 300 * rate, atol=1e-3)
