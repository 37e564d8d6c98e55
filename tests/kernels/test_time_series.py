"""Steps and error bars of single series, against noise of known kinds."""

import numpy as np
import pytest

from cubesar._kernels.core.phase_model import DEM_ERROR, VELOCITY, PhaseModel, Term
from cubesar._kernels.deformation.time_series import SeriesAnalysis
from cubesar._kernels.temporal.unwrapper import Fit

DAYS, COUNT, NOISE = 12.0 * np.arange(90), 600, 0.3
GAPPED = np.append(DAYS[:45], DAYS[45:] + 1000)
DATES = np.arange(90)[:, None]


def measured(series, days=DAYS, valid=None):
    """A series' absent dates are filled with its line, as the search leaves them."""
    terms = [Term(VELOCITY, days / 365.25, 1), Term(DEM_ERROR, 0 * days, 1)]
    model = PhaseModel(days, 4 * np.pi, terms, np.zeros((2, 0), int))
    valid = np.ones(days.size, bool) if valid is None else valid
    slope, offset = np.polyfit(days[valid], series[valid], 1)
    line, valid = days[:, None] * slope + offset, np.repeat(valid[:, None], COUNT, axis=1)
    residual, zero = ((series - line) * valid).astype("f4"), np.zeros(series.shape, "f4")
    noise = (residual**2).sum(axis=0) / valid.sum(axis=0) / valid.mean(axis=0)
    unused = {"coherence": zero[0], "index": zero[0], "parameters": zero, "ambiguous": zero[0] > 0}
    fit = Fit(residual=residual, valid=valid, **unused)
    analysis = SeriesAnalysis(model, np.ones(days.size), np.zeros(0, int), 0)
    return analysis.measure(line + residual, noise, zero, zero, zero > 0, fit=fit)


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal(0, NOISE, (DAYS.size, COUNT))


@pytest.mark.parametrize("date", [3, 20, 50, 87])
@pytest.mark.parametrize("spike", [0, 2 * np.pi])
def test_a_step_is_found_sized_and_dated_beside_a_season(noise, date, spike):
    season = np.sin(2 * np.pi * DAYS / 365.25)[:, None]
    shapes = measured(noise + season - 3.0 * (date <= DATES) + spike * (DATES == 70))[1]
    assert (shapes.step_index == date).mean() > 0.95
    assert np.nanmedian(shapes.step_size) == pytest.approx(-3, rel=0.1)


def test_spikes_of_a_whole_cycle_make_no_step(noise):
    rng, each = np.random.default_rng(1), np.arange(COUNT)
    date = rng.integers(0, 89, COUNT)
    noise[date, each] += 2 * np.pi
    noise[date + 1, each] -= 2 * np.pi * (each % 2)
    noise[rng.integers(0, 90, COUNT), each] -= 2 * np.pi
    assert (measured(noise)[1].step_index >= 0).mean() < 0.01


def test_a_dip_that_ends_suddenly_makes_no_step(noise):
    before = np.linspace(20, 70, COUNT).round() - DATES
    dip = -4 * (1 - before / 9).clip(0) * (before > 0)
    assert (measured(noise + dip)[1].step_index >= 0).mean() < 0.05


def test_a_season_that_ends_suddenly_makes_no_step(noise):
    drying = (DAYS[:, None] / 365.25 + np.linspace(0, 1, COUNT)) % 1
    assert (measured(noise - 4 * drying**2)[1].step_index >= 0).mean() < 0.03


@pytest.mark.parametrize("days", [DAYS, GAPPED])
@pytest.mark.parametrize("wander", [0, 0.1])
def test_velocity_std_covers_noise_that_wanders(noise, days, wander):
    steps = np.random.default_rng(1).normal(0, wander, noise.shape)
    walk = np.cumsum(steps * np.sqrt(np.diff(days, prepend=0) / 12)[:, None], axis=0)
    motion = measured(noise + walk, days)[0]
    covered = (abs(motion.velocity) < 1.96 * motion.velocity_std).mean()
    assert (0.75 if wander else 0.93) < covered < 0.98


@pytest.mark.parametrize("valid", [DAYS < 400, abs(DAYS - 540) > 300])
def test_velocity_std_follows_where_the_absent_dates_lie(noise, valid):
    motion = measured(noise, valid=valid)[0]
    assert np.median(motion.velocity_std) == pytest.approx(motion.velocity.std(), rel=0.15)
