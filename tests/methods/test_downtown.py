"""Towers, a bridge and scatterers that come and go."""

import numpy as np
import pytest

import cubesar
from tests.scenes.downtown import downtown
from tests.scenes.hard_ground import each_verdict, hard_ground, verdicts
from tests.support.helpers import assert_same_result, error_from_reference, reference_of, run

pytestmark = pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
SMALL = {"extent": 1400, "towers": 10}


@pytest.fixture(scope="module")
def scene():
    return downtown(1)


@pytest.fixture(scope="module")
def result(scene):
    return run(scene[0])


@pytest.fixture(scope="module")
def small():
    return downtown(2, **SMALL)


def judged(truth, kind):
    return truth[kind].values & (truth.scr.values >= 3)


def test_the_targets_with_temperature(scene, result):
    truth = scene[1]
    for kind, right in {"is_tall": 0.85, "is_bridge": 0.85, "is_temporary": 0.85}.items():
        shares = verdicts(result, truth, judged(truth, kind))
        assert shares["right"] >= right
        assert shares["silently wrong"] <= 0.01
    error = error_from_reference(result, truth, "thermal_dilation")
    for kind in ("is_tall", "is_bridge"):
        assert np.nanmedian(abs(error[judged(truth, kind)])) < 5e-5
    tall = judged(truth, "is_tall") & result.is_ps.values
    assert (abs(error) < 1.96 * result.thermal_dilation_std.values)[tall].mean() > 0.85
    assert np.median(abs(error_from_reference(result, truth, "dem_error")[tall])) < 3
    assert result.is_ps.sum() <= 1.3 * (result.is_ps & (truth.scr > 0)).sum()


@pytest.mark.parametrize(("method", "gain"), [("hiraps", 3), ("ps", 0.3)])
def test_a_new_calibration_ends_no_life(small, method, gain):
    stack, truth = small
    factor = np.where(np.arange(stack.time.size) < 40, 1, gain).astype("f4")[:, None, None]
    result = getattr(cubesar, method)(stack.assign(slc=stack.slc * factor)).compute()
    lasting = (result.is_ps & (truth.scr > 3) & ~truth.is_temporary).values
    assert lasting.sum() > 100
    assert result.displacement.notnull().all("time").values[lasting].mean() > 0.98


def test_the_ground_does_not_get_the_term(scene, result):
    ground = result.is_ps & (scene[1].scr > 0) & (scene[1].thermal_dilation == 0)
    assert (result.thermal_dilation.where(ground, 0) != 0).sum() < 0.005 * ground.sum()


def test_the_sagging_span_shows_in_the_velocities(scene, result):
    truth = scene[1]
    velocity = result.velocity.where(truth.is_bridge)
    sag = velocity.where(truth.sag > 0.7).mean() - velocity.where(truth.sag == 0).mean()
    assert sag == pytest.approx(-0.009, abs=0.001)


def test_the_series_keep_the_thermal_motion_until_it_is_taken_out(scene, result):
    truth, tall = scene[1], judged(scene[1], "is_tall") & result.is_ps.values
    error = error_from_reference(result, truth, "displacement")[:, tall]
    assert np.nanmedian(np.nanstd(error, axis=0)) < 0.0025
    steady = result.sar.without_thermal()
    years = (result.time - result.time[0]).dt.days / 365.25
    scatter = [
        (x - years * result.velocity).std("time").values[tall]
        for x in (steady, result.displacement)
    ]
    assert np.nanmedian(scatter[0]) < 0.0025 < 0.005 < np.nanmedian(scatter[1])
    row, column = map(int, np.argwhere(tall)[0])
    line = result.sar.plot_series(row, column, without_thermal=True).lines[0].get_ydata()
    np.testing.assert_allclose(line, 1000 * steady[:, row, column], atol=1e-4)


def test_a_temporary_scatterer_has_its_own_dates(scene, result):
    truth = scene[1]
    kept = judged(truth, "is_temporary") & result.is_ps.values
    present, dates = truth.is_present.values[:, kept], np.arange(80)[:, None]
    first, last = (
        np.searchsorted(result.time.values, result[name].values[kept])
        for name in ("first_time_seen", "last_time_seen")
    )
    off = np.maximum(
        abs(first - present.argmax(axis=0)), abs(79 - last - present[::-1].argmax(axis=0))
    )
    assert (off <= 2).mean() > 0.85
    each, outside = np.arange(first.size), (dates < first) | (dates > last)
    for series in (
        result.displacement,
        result.displacement_std,
        result.sar.uncorrected(),
        result.sar.without_thermal(),
    ):
        values = series.values[:, kept]
        np.testing.assert_allclose(values[first, each], 0, atol=1e-8)
        assert np.isnan(values[outside]).all()
    ratio = error_from_reference(result, truth, "velocity")[kept] / result.velocity_std.values[kept]
    assert 0.5 < 1.48 * np.median(abs(ratio)) < 1.2
    assert result.is_psc.values[kept].mean() > 0.8
    lasting = result.is_ps & (truth.scr > 0) & ~truth.is_temporary
    assert (lasting & (result.first_time_seen > result.time[0])).sum() < 0.002 * lasting.sum()


def test_a_new_reference_keeps_each_origin_and_is_never_temporary(scene, result):
    late = (result.first_time_seen > result.time[0]).values
    tower = np.argwhere((result.thermal_dilation > 8e-4).values & ~late)[0]
    found = cubesar.rereference(result, pixel=tower).compute()
    first = np.searchsorted(result.time.values, result.first_time_seen.values[late])
    for name in ("displacement", "displacement_std"):
        values = found[name].values[:, late][first, np.arange(first.size)]
        np.testing.assert_allclose(values, 0, atol=1e-8)
    assert found.thermal_dilation.median() == pytest.approx(-result.thermal_dilation[*tower])
    with pytest.raises(cubesar.CubesarError, match="only some dates"):
        cubesar.rereference(result, pixel=np.argwhere(late)[0])


def test_without_temperature_it_is_learned(scene):
    stack, truth = scene
    result = run(stack.drop_vars("temperature"))
    assert np.corrcoef(result.temperature, stack.temperature)[0, 1] > 0.98
    for kind in ("is_tall", "is_bridge"):
        shares = verdicts(result, truth, judged(truth, kind))
        assert shares["right"] >= 0.85
        assert shares["silently wrong"] <= 0.01
    assert "unknown scale" in " ".join(result.sar.summary().split())


def test_seasons_of_the_ground_are_neither_learned_nor_taken_for_dilation():
    def swelling(s):
        return 0.012 * np.sin(2 * np.pi * s.years) * s.bump(0, 0, 200)

    stack, truth = hard_ground("bowl", 0, motion=swelling, extent=(1400, 1400))
    result = run(stack)
    assert result.temperature.isnull().all()
    assert result.thermal_dilation.isnull().all()
    with pytest.raises(cubesar.CubesarError, match="--temperature"):
        result.sar.without_thermal()
    years = (stack.time - stack.time[0]).dt.days / 365.25
    weather = np.random.default_rng(0).normal(0, 3.5, years.size)
    result = run(stack.assign(temperature=11 * np.sin(2 * np.pi * years) + weather))
    assert (abs(result.thermal_dilation) > 0).sum() < 0.01 * result.is_ps.sum()
    assert verdicts(result, truth, truth.scr.values >= 3)["right"] > 0.95


@pytest.mark.parametrize("method", [cubesar.ps, cubesar.ipta])
def test_every_point_method_measures_structures(small, method):
    stack, truth = small
    result = method(stack).compute()
    structures = judged(truth, "is_tall") | judged(truth, "is_bridge")
    assert verdicts(result, truth, structures)["right"] > 0.8
    error = error_from_reference(result, truth, "thermal_dilation")
    assert np.nanmedian(abs(error[structures])) < 5e-5


def test_towers_are_found_where_the_temperature_never_changes():
    stack, truth = downtown(3, warmth=0, **SMALL)
    tall = judged(truth, "is_tall")
    assert verdicts(run(stack), truth, tall)["right"] > 0.85
    narrow = run(stack, {"search.max_height": 0})
    assert each_verdict(narrow, truth, tall & (truth.dem_error.values > 130))["right"].mean() < 0.2


def test_a_reference_on_a_structure_gives_its_dilation_to_all(small):
    stack, truth = small
    low = truth.scr.where(abs(truth.thermal_dilation - 2e-4) < 5e-5, 0).values
    row, column = map(int, np.unravel_index(low.argmax(), low.shape))
    result = run(stack, {"reference": {"row": row, "column": column}})
    assert reference_of(result) == (row, column)
    assert result.thermal_dilation.median() == pytest.approx(
        -truth.thermal_dilation.values[row, column], abs=5e-5
    )
    assert verdicts(result, truth, truth.scr.values >= 3)["right"] > 0.9


def test_blocks_do_not_show(small):
    stack = small[0].drop_vars("temperature")
    whole = run(stack)
    assert whole.temperature.notnull().all()
    assert_same_result(run(stack, {"blocks.megabytes": 2}), whole)


def test_a_temperature_with_gaps_is_not_used_in_silence(small):
    stack = small[0].assign(temperature=small[0].temperature.where(np.arange(80) != 3))
    with pytest.warns(cubesar.CubesarWarning, match="not used, as it has no value for 2019-0"):
        assert cubesar.hiraps(stack).attrs["temperature_source"] == "learned"


def test_the_simulator_draws_such_a_scene():
    stack, truth = cubesar.simulate("downtown", size=(1400, 1400))
    result, truth = run(stack), truth.compute()
    swelling = (abs(truth.thermal_dilation) > 4e-4).values & (truth.scr.values >= 3)
    assert swelling.sum() > 50
    assert verdicts(result, truth, swelling)["right"] > 0.85
    assert (
        np.nanmedian(abs(error_from_reference(result, truth, "thermal_dilation")[swelling])) < 5e-5
    )
