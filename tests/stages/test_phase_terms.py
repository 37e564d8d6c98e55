"""The phase model's terms are known by name, so that one list decides them."""

import numpy as np
import pytest

import cubesar
from cubesar._kernels.core.phase_model import Term
from cubesar._stages import context
from tests.scenes.points import mountains
from tests.support.helpers import error_from_reference, reference_of, run

USUAL_TERMS = context.phase_terms


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        (cubesar.hiraps, {"separation.ramps": "whole"}),
        (cubesar.ps, {"arcs.estimator": "bayes"}),
        (cubesar.ps, {"arcs.estimator": "bootstrap"}),
        (cubesar.ipta, {"arcs.estimator": "periodogram"}),
    ],
)
def test_the_order_of_the_terms_does_not_matter(monkeypatch, method, settings):
    stack = mountains(0, extent=1500, spacing=(15, 20))[0]
    usual = method(stack, settings).compute()
    monkeypatch.setattr(context, "phase_terms", lambda *given: USUAL_TERMS(*given)[::-1])
    reversed_ = method(stack, settings).compute()
    assert reference_of(reversed_) == reference_of(usual)
    # Rounding differs, and tips a few weak points.
    assert (reversed_.is_ps != usual.is_ps).sum() < 0.01 * usual.is_ps.sum()
    for name, limit in {"velocity": 2e-5, "dem_error": 0.02, "displacement": 1e-4}.items():
        assert abs(reversed_[name] - usual[name]).quantile(0.98) < limit
    assert abs(reversed_.aps - usual.aps).mean() < 0.01


@pytest.mark.parametrize("settings", [{}, {"arcs.weights": "spatial"}])
def test_a_further_term_is_added_in_one_place(monkeypatch, town, settings):
    stack, truth = town
    settings = {**settings, "search.max_thermal_dilation": 0}
    rng, years = np.random.default_rng(0), (stack.time - stack.time[0]).dt.days.values / 365.25
    kelvin = 11 * np.sin(2 * np.pi * years) + rng.normal(0, 3.5, years.size)
    thermal = Term("swelling", 4 * np.pi / stack.wavelength * kelvin, 0.0012)
    swells = (rng.random(truth.scr.shape) < 0.2) & (truth.scr.values > 3)
    dilation = swells * rng.choice([-1, 1], swells.shape) * rng.uniform(0.0007, 0.001, swells.shape)
    stack = stack.assign(slc=stack.slc * np.exp(1j * thermal.phase[:, None, None] * dilation))
    assert run(stack, settings).is_ps.values[swells].mean() < 0.5

    monkeypatch.setattr(context, "phase_terms", lambda *given: [*USUAL_TERMS(*given), thermal])
    result = run(stack, settings)
    assert result.is_ps.values[swells].mean() > 0.98
    # The displacement keeps the thermal motion, and the velocity is free of it.
    truth = truth.assign(
        displacement=truth.displacement + (kelvin - kelvin[0])[:, None, None] * dilation
    )
    assert np.nanstd(error_from_reference(result, truth, "displacement")[:, swells]) < 0.003
    assert np.nanstd(error_from_reference(result, truth, "velocity")[swells]) < 0.0005
