"""The accuracy targets, with default settings, as means over draws of independent scenes."""

import functools

import numpy as np
import pandas as pd
import pytest

import cubesar
from tests.scenes.points import draw
from tests.support.helpers import WITH_STD, measures, reference_of, run

DRAWS = {"paper": 8, "city": 6, "sentinel": 3}
TARGETS = {
    "paper": {
        "aps": 0.235,
        "velocity": 0.33e-3,
        "dem_error": 0.36,
        "series": 0.8e-3,
        "missed": 0.01,
    },
    "city": {"aps": 0.27, "velocity": 0.38e-3, "dem_error": 0.5, "series": 1.5e-3, "missed": 0.02},
    "sentinel": {"aps": 0.28, "velocity": 0.55e-3, "missed": 0.02},
}


@functools.cache
def measured(kind):
    scenes = (draw(kind, seed) for seed in range(DRAWS[kind]))
    return pd.DataFrame([measures(run(stack), truth) for stack, truth in scenes]).mean()


@pytest.mark.parametrize("kind", TARGETS)
def test_targets(kind):
    for name, limit in (TARGETS[kind] | {"false": 0.005}).items():
        assert measured(kind)[name] <= limit, name


@pytest.mark.parametrize("kind", ["paper", "city"])
@pytest.mark.parametrize("name", WITH_STD)
def test_error_bars_are_honest(kind, name):
    assert measured(kind)[f"{name}_covered"] >= 0.88
    assert measured(kind)[f"{name}_square"] >= 0.5**2


@pytest.mark.parametrize("kind", TARGETS)
def test_steady_ground_gets_no_steps(kind):
    assert measured(kind)["steps"] < 0.01


def test_kriging_uncertainty_is_a_fair_part_of_the_error():
    assert 0.2 < measured("city")["kriging_share"] < 1


def test_uncertainty_grows_with_distance_from_the_reference():
    result = run(draw("paper", 0)[0])
    distance = np.hypot(*(np.indices(result.is_ps.shape).T - reference_of(result)).T)
    for std in (result.velocity_std, result.dem_error_std, result.displacement_std[-1]):
        assert np.nanmean(std.values[distance > 45]) > 1.4 * np.nanmean(std.values[distance < 12])


def _is_seen(result):
    return (result.time >= result.first_time_seen) & (result.time <= result.last_time_seen)


def test_the_result_explains_the_phase_in_the_documented_signs(town, town_result):
    stack, result = town[0], town_result
    per_metre = stack.bperp / (stack.slant_range * np.sin(np.radians(stack.incidence)))
    path = result.displacement + per_metre * result.dem_error
    rest = stack.slc * np.exp(-1j * (result.aps + 4 * np.pi / stack.wavelength * path))
    rest = rest.values[:, (result.is_ps & _is_seen(result).all("time")).values]
    assert abs(np.angle(rest * rest[0].conj())).max() < 0.01


def test_the_result_keeps_its_contract(town_result):
    result, at = town_result, reference_of(town_result)
    assert np.isfinite(result.aps).all()
    for name in (*WITH_STD, *(f"{name}_std" for name in WITH_STD)):
        known = _is_seen(result) if "time" in result[name].dims else result.is_ps
        assert (result[name].notnull() == known).all(), name
        assert (result[name].values[(..., *at)] == 0).all(), name
    first = result.time == result.first_time_seen
    assert (result.displacement.values[first] == 0).all()
    assert _is_seen(result).all("time").sum() > 0.999 * result.is_ps.sum()
    assert 0 <= result.temporal_coherence.min() < result.temporal_coherence.max() <= 1
    assert all("long_name" in variable.attrs for variable in result.data_vars.values())
    assert all("units" in result[name].attrs for name in result if result[name].dtype.kind != "M")
    defaults = cubesar.Settings(candidates={"selector": "field"})
    assert cubesar.Settings.model_validate_json(result.settings) == defaults
