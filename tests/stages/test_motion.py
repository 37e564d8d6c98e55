"""Motion stays out of the screens, and atmosphere out of the motion."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import cubesar
from tests.scenes.points import UNFORESEEN, city_motion, draw, fractal, mountains, with_drop
from tests.support.helpers import drop_share, error_from_reference, run

SMALL = {"extent": 4000, "spacing": (20, 29)}
LONE = {
    (40, 40): lambda t: -0.010 * (t > 2.5),
    (40, 80): lambda t: -0.003 * t**2,
    (80, 40): lambda t: 0.010 * np.sin(2 * np.pi * t),
    (80, 80): lambda t: -0.03 * np.log1p((t - 1).clip(0) / 0.5),
    (120, 40): lambda t: -0.06 * t,
}


@pytest.mark.parametrize("name", UNFORESEEN)
def test_unforeseen_motion_is_separated_better_than_by_any_fixed_filter(name):
    stack, truth = draw(motion=lambda g: UNFORESEEN[name](g) * g.bump(0.6, 0.4, 800), **SMALL)
    filters = [{"separation": {"model": "triangular", "filter_length": n}} for n in (100, 300, 600)]
    learned, *fixed = (cubesar.score(run(stack, s), truth)["aps"] for s in (None, *filters))
    assert learned <= min(fixed) < 0.8


def test_a_sudden_drop_stays_sudden_and_is_reported():
    shares = []
    for seed, date in enumerate([15, 30, 45]):
        stack, truth = draw(seed=seed, motion=with_drop(date), **SMALL)
        result = run(stack)
        true = np.diff(truth.displacement, axis=0)[date - 1]
        inside = (true < -0.008) & (truth.scr.values > 1.5)
        shares.append(drop_share(result, truth, date))
        assert (result.step_date.values[inside] == stack.time.values[date]).mean() > 0.8
        assert np.nanmean(result.step_size.values[inside] / true[inside]) == pytest.approx(
            1, abs=0.3
        )
    np.testing.assert_allclose(shares, 1, atol=0.3)


def test_a_known_event_is_measured_though_too_small_to_find():
    stack, _ = draw(motion=with_drop(30, 0.004), **SMALL)
    day = stack.time.values[30].astype("M8[D]") - 3
    size = run(stack, {"separation.events": [day]}).event_size.sel(event=day)
    centre = size[145:156, 31:39].mean() - size.median()
    assert float(centre) == pytest.approx(-0.0038, abs=0.0012)


@pytest.mark.parametrize("events", ["1999-01-01", "2030-01-01", "2005-01-01,2005-01-02"])
def test_an_event_that_the_dates_cannot_show_is_refused(town, events):
    with pytest.raises(cubesar.CubesarError, match="event of"):
        cubesar.hiraps(town[0], {"separation.events": events})


def test_lone_points_and_small_patches_keep_their_own_motion():
    def motion(g):
        moved = city_motion(g) - 0.002 * g.years**2 * (g.distance(0.85, 0.75) < 50)
        for at, own in LONE.items():
            moved[(slice(None), *at)] += own(g.years.ravel())
        return moved

    def scr(g, ratio):
        ratio[tuple(zip(*LONE, strict=True))] = 10
        return np.where(g.distance(0.85, 0.75) < 50, 10, ratio)

    stack, truth = draw(extent=2400, spacing=(15, 20), motion=motion, scr=scr)
    result = run(stack)
    error = error_from_reference(result, truth, "displacement")
    for at in (*LONE, (136, 90), (135, 89)):
        assert error[(slice(None), *at)].std() < 0.002, at
    assert result.step_size[40, 40] == pytest.approx(-0.010, abs=0.002)
    assert result.step_date[40, 40] == stack.time[stack.time > np.datetime64("2005-04-05")][0]
    assert result.annual_amplitude[80, 40] == pytest.approx(0.010, abs=0.0015)
    # A sine from 5 October peaks a quarter of a year later, on 4 January.
    assert np.cos(result.annual_phase[80, 40] - 2 * np.pi * 3.5 / 365) > np.cos(0.2)


def test_seasonal_stratified_delay_is_not_taken_for_motion():
    errors = []
    for seed in range(3):
        stack, truth, gradient = mountains(seed, **SMALL)
        result = run(stack)
        errors.append(cubesar.score(result, truth))
        assert (result.stratification - gradient).std() < 0.3 * gradient.std()
    assert np.mean([error["aps"] for error in errors]) < 0.27
    assert np.mean([error["velocity"] for error in errors]) < 0.38e-3
    assert cubesar.score(run(stack, {"screens.stratified": False}), truth)["aps"] > 0.6


def test_low_relief_adds_no_error(town, town_result):
    stack, truth = town
    height = 5 * fractal(np.random.default_rng(0), stack.slc.shape[1:], (15, 20))
    result = run(stack.assign(height=(("azimuth", "range"), height)))
    assert cubesar.score(result, truth)["aps"] < 1.05 * cubesar.score(town_result, truth)["aps"]


def test_atmosphere_is_kept_out_of_dem_error():
    found, by_baselines_alone = [], []
    for seed in range(3):
        stack, truth = draw("sentinel", seed, spacing=(14, 14))
        for errors, settings in (
            (found, None),
            (by_baselines_alone, {"separation.model": "triangular"}),
        ):
            result = run(stack, settings)
            error = (result.dem_error - truth.dem_error).values
            smooth = [gaussian_filter(np.nan_to_num(x), 15) for x in (error, result.is_ps * 1.0)]
            errors.append((smooth[0] / smooth[1]).std())
    assert np.mean(found) < 0.6 * np.mean(by_baselines_alone)


def test_the_self_check_flags_a_ruined_date_and_no_other(town, town_result):
    assert not town_result.is_bad_date.any()
    assert (town_result.scatter_after < town_result.scatter_before).all()
    stack = town[0].copy(deep=True)
    stack.slc[20] *= np.exp(1j * np.random.default_rng(0).normal(0, 1.2, stack.slc.shape[1:]))
    result = run(stack)
    assert np.flatnonzero(result.is_bad_date).tolist() == [20]
    assert str(stack.time.values[20])[:10] in result.sar.summary()
