import numpy as np
import pytest
from scipy.spatial.distance import cdist

from cubesar._kernels.atmosphere.kriging import Samples, krige
from cubesar._kernels.atmosphere.variogram import Variogram, binned, fit_variogram, near_pairs
from cubesar._kernels.core.grids import Patch, interpolate, interpolate_at


def power_law(strength, nugget):
    return Variogram(variogram_strength=strength, variogram_nugget=nugget, variogram_exponent=1.5)


def textbook(positions, values, noise, target, strength):
    """Ordinary kriging with a Lagrange multiplier: the estimate and its variance."""
    gamma = strength * (cdist(np.vstack([positions, target]), positions) / 1000) ** 1.5
    system = np.ones((len(noise) + 1,) * 2)
    system[:-1, :-1], system[-1, -1] = gamma[:-1] - np.diag(noise), 0
    side = np.append(gamma[-1], 1)
    weights = np.linalg.solve(system, side)
    return weights[:-1] @ values, weights @ side


def test_matches_the_textbook_system_and_plain_deletion():
    rng = np.random.default_rng(0)
    positions, noise = rng.uniform(0, 900, (15, 2)), rng.uniform(0.01, 0.4, 15)
    values, strength = rng.normal(size=(3, 15)), np.array([9.0, 0.1, 1.0])
    targets = positions + rng.uniform(-40, 40, (15, 2))
    samples = Samples(positions=positions, values=values, noise=noise / 2)
    variogram = power_law(2 * strength, np.full(3, 2.0))
    kriged = krige(samples, targets, variogram, own=np.arange(15), neighbours=20)
    for date, point in np.ndindex(3, 15):
        full = textbook(positions, values[date], noise, targets[point], 2 * strength[date])
        rest = (np.delete(x, point, axis=0) for x in (positions, values[date], noise))
        left_out = textbook(*rest, positions[point], 2 * strength[date])[0]
        found = kriged.value[date, point], kriged.variance[date, point]
        assert found == pytest.approx(full, abs=1e-4)
        assert kriged.loo_residual[date, point] == pytest.approx(
            values[date, point] - left_out, abs=1e-4
        )


def test_corrections_fade_away_from_their_points():
    targets = np.column_stack([[0.0, 100, 300, 501], np.zeros(4)])
    variogram = power_law(np.ones(1), np.ones(1))
    samples = Samples(positions=np.zeros((1, 2)), values=np.ones((1, 1)), noise=np.full(1, 1e-4))
    value = krige(samples, targets, variogram, own=np.full(4, -1), neighbours=8, fade=250).value[0]
    assert value[0] > 0.99
    assert (np.diff(value) < 0).all()
    assert value[-1] == 0


def test_the_variogram_of_a_known_field_is_recovered():
    rng = np.random.default_rng(1)
    positions, noise = rng.uniform(0, 5000, (900, 2)), rng.uniform(0.005, 0.1, 900)
    gamma = (cdist(positions, positions) / 1000) ** 1.4
    to_origin = (np.hypot(*positions.T) / 1000) ** 1.4
    field = np.linalg.cholesky(to_origin + to_origin[:, None] - gamma) @ rng.normal(size=(900, 30))
    strength = np.tile([0.2, 2.0], 15)
    values = (field * np.sqrt(strength) + rng.normal(size=(900, 30)) * np.sqrt(noise)[:, None]).T
    fitted = fit_variogram([binned(near_pairs(positions, values, noise))])
    assert fitted.exponent == pytest.approx(1.4, abs=0.11)
    assert np.median(fitted.variogram_strength / strength) == pytest.approx(1, abs=0.15)
    assert np.median(fitted.variogram_nugget) == pytest.approx(1, abs=0.15)


def test_interpolation_reproduces_a_plane_to_the_edges():
    coarse, fine = Patch((2, 1), (4, 5), (6, 3), (1, 1)), Patch((12, 3), (24, 15), (1, 1), (1, 1))
    plane, expected = ([0.5, -2] @ patch.pixels() for patch in (coarse, fine))
    plane = plane.reshape(coarse.shape)
    np.testing.assert_allclose(interpolate(plane, coarse, fine).ravel(), expected, atol=1e-4)
    np.testing.assert_allclose(interpolate_at(plane, coarse, fine.pixels()), expected, atol=1e-4)
