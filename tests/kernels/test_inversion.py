import numpy as np
import pytest

from cubesar._kernels.pairs.inversion import invert_pairs, repair_cycles, subsets


def network(dates, neighbours):
    return np.array(
        [(i, j) for i in range(dates) for j in range(i + 1, min(i + 1 + neighbours, dates))]
    ).T


@pytest.mark.parametrize("missing", [0, 0.2, 0.7])
def test_matches_the_svd_of_each_pixels_own_pairs(missing):
    rng, pairs = np.random.default_rng(0), network(14, 4)
    days = np.cumsum(rng.choice([6.0, 12, 96], 14))
    change, weight = (
        rng.normal(0, 5, (pairs.shape[1], 150)),
        rng.uniform(0.003, 20, (pairs.shape[1], 150)),
    )
    change[rng.random(change.shape) < missing] = np.nan
    integral = np.tri(14, 13, -1) * np.diff(days)
    design, found = (
        integral[pairs[1]] - integral[pairs[0]],
        invert_pairs(change, weight, pairs, days),
    )
    for pixel, known in enumerate(np.isfinite(change).T):
        root = np.sqrt(weight[known, pixel])
        velocity = np.linalg.lstsq(
            design[known] * root[:, None], change[known, pixel] * root, rcond=1e-10
        )[0]
        np.testing.assert_allclose(found[:, pixel], integral @ velocity, atol=2e-3)


def test_wrong_cycles_are_found_and_an_undecidable_one_is_left():
    rng, pairs, days = np.random.default_rng(1), network(15, 4), 12.0 * np.arange(15)
    series = rng.normal(0, 9, (15, 500))
    true = np.zeros((pairs.shape[1], 500))
    for _ in range(2):
        true[rng.integers(4, 40, 400), np.arange(400)] = rng.choice([-2, -1, 1], 400)
    change = (
        series[pairs[1]] - series[pairs[0]] + rng.normal(0, 0.25, true.shape) + 2 * np.pi * true
    )
    assert (repair_cycles(change, pairs, days) == true).all(axis=0).mean() > 0.99
    assert not repair_cycles(np.array([[0], [2 * np.pi], [0]]), network(3, 2), days[:3]).any()


def test_subsets_follow_each_pixels_pairs():
    pairs = np.array([[0, 1, 2, 0, 1], [4, 3, 3, 1, 4]])
    valid = np.array([[1, 1, 1, 0, 1], [1, 1, 1, 0, 0], [0, 0, 0, 0, 0]], bool).T
    assert subsets(valid, pairs, 5).T.tolist() == [[0] * 5, [0, 1, 1, 1, 0], [0, 1, 2, 3, 4]]
