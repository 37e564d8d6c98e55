import numpy as np
import pytest

import cubesar


def test_the_phase_is_the_truth():
    stack, truth = (cube.compute() for cube in cubesar.simulate("paper", size=(4500, 600)))
    per_metre = stack.bperp / (stack.slant_range * np.sin(np.radians(stack.incidence)))
    path = truth.displacement + per_metre * truth.dem_error
    rest = stack.slc * np.exp(-1j * (4 * np.pi / stack.wavelength * path + truth.aps))
    coherence = abs((rest / abs(rest)).mean("time")).values
    assert coherence[truth.scr > 0].min() > 0.9999
    assert coherence[truth.scr == 0].mean() < 0.15
    assert float((truth.scr > 0).mean()) == pytest.approx(0.05, abs=0.006)


def test_the_city_has_its_stated_statistics():
    stack, truth = (cube.compute() for cube in cubesar.simulate("city"))
    amplitude = abs(stack.slc) / abs(stack.slc).mean(["azimuth", "range"])
    steady_per_km2 = float((amplitude.std("time") < 0.25 * amplitude.mean("time")).sum()) / 25
    assert 13 < steady_per_km2 < 25
    assert float(truth.velocity.min()) == pytest.approx(-0.024, abs=5e-4)
    calm = truth.aps.values[~stack.time.dt.month.isin([7, 8, 9])]
    assert calm.std(axis=(1, 2)).mean() == pytest.approx(0.45, abs=0.04)
    # A spectrum of exponent 8/3 is a structure function of exponent 5/3, here across two blocks.
    near, far = (((calm[:, 256] - calm[:, 256 - lag]) ** 2).mean() for lag in (8, 32))
    assert np.log(far / near) / np.log(4) == pytest.approx(5 / 3, abs=0.2)


@pytest.mark.parametrize("scene", ["sentinel", "event", "mountain"])
def test_each_scene_can_be_solved(scene):
    stack, truth = cubesar.simulate(scene, seed=1, size=(3000, 3000))
    errors = cubesar.score(cubesar.hiraps(stack.compute()), truth)
    assert errors["aps"] < 0.3
    assert errors["missed"] < 0.02


def test_the_score_sees_each_kind_of_error(town):
    truth = town[1]
    rng, shape = np.random.default_rng(0), truth.aps.shape
    result = truth.assign(
        aps=truth.aps + rng.normal(0, 0.1, shape) + rng.normal(size=(66, 1, 1)),
        velocity=truth.velocity + 0.01 + rng.normal(0, 2e-4, shape[1:]),
        dem_error=truth.dem_error + rng.normal(0, 2, shape[1:]),
        displacement=truth.displacement + rng.normal(0, 1e-3, shape),
        is_ps=truth.azimuth + 0 * truth.scr < 120,
    )
    expected = {"aps": 0.141, "velocity": 2e-4, "dem_error": 2, "series": 1e-3, "missed": 0.25}
    expected["false"] = float((truth.scr[:120] == 0).mean())
    assert cubesar.score(result, truth) == pytest.approx(expected, rel=0.1)
