"""Classic PS and point target analysis."""

import numpy as np
import pytest

import cubesar
from tests.scenes.experiments import TUNNEL_SETTINGS, settlement, tunnel
from tests.scenes.points import draw
from tests.support.helpers import assert_same_result, cli, nothing_computes


@pytest.fixture(scope="module")
def city():
    return draw("city", 20)


@pytest.mark.parametrize(
    ("method", "estimator", "limit"),
    [
        ("ps", "search", 0.45e-3),
        ("ps", "bayes", 0.45e-3),
        ("ps", "bootstrap", 0.45e-3),
        ("ipta", "search", 0.5e-3),
    ],
)
def test_targets_on_the_city(city, town_result, method, estimator, limit):
    with nothing_computes():
        lazy = getattr(cubesar, method)(city[0].chunk(azimuth=500), {"arcs.estimator": estimator})
    assert set(town_result.data_vars) <= set(lazy.data_vars)
    assert lazy.method == method
    errors = cubesar.score(lazy.compute(), city[1])
    assert errors["velocity"] <= limit
    assert errors["false"] < 0.02
    assert errors["missed"] < 0.02


def test_published_hiraps_beats_published_ps(city):
    stack, truth = city
    hiraps, ps = (
        cubesar.score(m(stack, preset="paper").compute(), truth)["aps"]
        for m in (cubesar.hiraps, cubesar.ps)
    )
    assert hiraps <= min(0.8 * ps, 0.55)


@pytest.mark.parametrize(
    ("method", "settings", "preset"),
    [("ps", {"arcs.estimator": "bayes"}, None), ("ps", {}, "paper"), ("ipta", {}, None)],
)
def test_blocks_do_not_show(method, settings, preset):
    stack = draw(extent=2800, spacing=(20, 29), scr=lambda g, ratio: 2 * ratio)[0]
    whole, cut = (
        getattr(cubesar, method)(stack, settings | {"blocks.megabytes": n}, preset=preset)
        for n in (48, 0.5)
    )
    assert cut.aps.data.npartitions >= 4
    assert_same_result(cut.compute(), whole.compute())


def test_dispersion_is_that_of_calibrated_amplitudes(town):
    stack = town[0].assign(slc=town[0].slc * np.random.default_rng(0).uniform(0.2, 5, (66, 1, 1)))
    amplitude = abs(stack.slc) / abs(stack.slc).mean(["azimuth", "range"])
    expected = amplitude.std("time", ddof=1) / amplitude.mean("time")
    found = cubesar.select_points(stack).selected_noise ** 0.5
    np.testing.assert_allclose(found, expected.where(expected <= 0.4), rtol=1e-4)


@pytest.mark.parametrize("method", [cubesar.ps, cubesar.ipta])
def test_phase_alone_is_refused(town, method):
    with pytest.raises(cubesar.CubesarError, match="no amplitude"):
        method(town[0].assign(slc=town[0].slc / abs(town[0].slc))).compute()


def test_the_single_reference_is_central(town):
    stack = town[0]
    pairs = cubesar.interferograms(stack, {"pairs.network": "single"}).compute()
    first = stack.sel(time=pairs.first_time.values[0])
    assert abs(first.bperp - stack.bperp.mean()) < 0.3 * stack.bperp.std()
    assert first.time == cubesar.ps(stack, preset="paper").reference_time.compute()
    np.testing.assert_allclose(
        pairs.interferogram, first.slc.values * stack.slc.conj().values, 1e-5, 1e-6
    )
    np.testing.assert_allclose(pairs.bperp, stack.bperp.values - first.bperp.values)
    assert cubesar.interferograms(stack, {"pairs.network": "all"}).sizes["pair"] == 66 * 65 / 2


def band_limited(stack, carrier):
    """The stack with 80 % of its azimuth band, and the phase ``carrier`` along azimuth."""
    inside = abs(np.fft.fftfreq(stack.sizes["azimuth"]))[:, None] < 0.4
    slc = np.fft.ifft(np.fft.fft(stack.slc.values, axis=1) * inside, axis=1)
    return stack.assign(slc=(stack.slc.dims, slc * np.exp(1j * carrier)[:, None]))


def test_sub_looks_find_points_about_any_doppler_centroid():
    stack, truth = draw(
        extent=1500, spacing=(6, 15), scr=lambda g, r: 8 * r * (g.rng.random(r.shape) < 0.2)
    )
    # No pixel reaches this mean-to-sigma ratio, so only the sub-looks select.
    settings = {"selector": "point_target", "min_mean_to_sigma": 100, "spectral": True}
    found = [
        cubesar.select_points(
            band_limited(stack, centroid * np.arange(250)), {"candidates": settings}
        )
        .selected_noise.notnull()
        .values
        for centroid in (0.0, 2.0)
    ]
    assert found[1][truth.scr.values > 5].mean() > 0.9
    assert found[1][truth.scr.values == 0].mean() < 0.01
    assert (found[0] != found[1]).mean() < 1e-3


def test_a_spectrum_that_cannot_be_split_is_refused_or_passed_over(town):
    required = {"candidates.spectral": True}
    tops = band_limited(town[0], 0.1 * np.arange(160) ** 2)
    with pytest.raises(cubesar.CubesarError, match="TOPS"):
        cubesar.ipta(tops, required).compute()
    assert cubesar.ipta(tops).is_ps.sum() > 1000
    grid = town[0].rename(azimuth="y", range="x").assign_attrs(crs="EPSG:32612")
    grid = grid.assign_coords(y=-15.0 * np.arange(160), x=20.0 * np.arange(120))
    with pytest.raises(cubesar.CubesarError, match="geocoded"):
        cubesar.ipta(grid, required)
    assert cubesar.ipta(grid).is_ps.sum() > 1000


def test_baseline_errors_are_found_beside_a_bowl():
    error = np.random.default_rng(0).normal(0, 6, 66)
    error += np.linspace(-3, 3, 66) - error.mean()
    per_metre = 4 * np.pi / 0.0566 * np.cos(np.radians(23.5)) / 860e3

    def fringes(g):
        return per_metre * error[:, None, None] * g.x

    stack, truth = draw(extent=5000, spacing=(20, 29), delay=fringes)
    result = cubesar.ipta(stack, {"separation.ramps": "whole"}).compute()
    assert (result.baseline_correction - error).std() < 0.3 * error.std()
    assert cubesar.score(result, truth)["velocity"] < 0.5e-3


@pytest.fixture(scope="module")
def over_a_tunnel():
    stack, depth, scr = tunnel(0)
    return cubesar.ipta(stack, TUNNEL_SETTINGS).compute(), depth, scr


def test_a_narrow_settlement_is_recovered(over_a_tunnel):
    true, found = settlement(*over_a_tunnel)
    assert (true.min(), true.max()) == pytest.approx((0.012, 0.025), abs=0.001)
    assert np.isfinite(found).mean() > 0.95
    assert np.nanmean((found - true) ** 2) ** 0.5 < 0.002


def test_spread_falls_and_unwrapping_improves_with_more_dates(over_a_tunnel):
    result = over_a_tunnel[0]
    with nothing_computes():
        study = cubesar.stack_size_study(result.chunk(azimuth=200), [8, 16, 26, 41, 52])
    study = study.compute()
    spread = study.velocity_spread.median(["azimuth", "range"]).values
    assert (np.diff(spread[1:]) < 0).all()
    assert spread[3] < 0.5e-3
    success = study.unwrapping_success.mean(["azimuth", "range"]).values
    assert success[0] < 0.7 < 0.95 < success[3]


def test_the_spread_is_that_of_plain_regressions(town_result):
    rng, at = np.random.default_rng(1), tuple(np.argwhere(town_result.is_ps.values)[7])
    years = (town_result.time - town_result.time[0]).dt.days.values / 365.25
    design, series = (
        np.column_stack([years, town_result.bperp, np.ones(66)]),
        town_result.displacement.values[:, *at],
    )
    subsets = (np.append([0, 65], 1 + rng.permutation(64)[:18]) for _ in range(1000))
    plain = np.std([np.linalg.lstsq(design[s], series[s])[0][0] for s in subsets])
    study = cubesar.stack_size_study(town_result, [20])
    assert float(study.velocity_spread[0, *at]) == pytest.approx(plain, rel=0.1)
    with pytest.raises(cubesar.CubesarError, match="Sizes must be"):
        cubesar.stack_size_study(town_result, [67])


def test_the_residual_splits_into_atmosphere_motion_and_noise(town, town_result):
    truth, parts = town[1], cubesar.decompose(town_result).compute()
    total = parts.linear_motion + parts.nonlinear_motion + parts.noise
    series = town_result.displacement
    np.testing.assert_allclose(total, series.where(series.notnull().all("time")), atol=1e-7)
    np.testing.assert_array_equal(parts.linear_motion.isnull(), series.isnull())

    def spread(values, where):
        values = (values - values.mean("time")).where(town_result.is_ps)
        return float((values - values.median(["azimuth", "range"])).where(where).std())

    annual = (np.hypot(15 * truth.azimuth - 1680, 20 * truth.range - 1800) < 250) & (
        truth.scr > 1.5
    )
    assert spread(total - parts.noise - truth.displacement, annual) < 0.6 * spread(
        total - truth.displacement, annual
    )
    delay = truth.aps * 0.0566 / (4 * np.pi)
    assert spread(parts.atmosphere - delay, town_result.is_ps) < 0.35 * spread(
        delay, town_result.is_ps
    )


@pytest.mark.parametrize(
    "flags", ["--method ps --preset paper", "--method ipta --set arcs.estimator=bayes"]
)
def test_from_the_command_line(town, tmp_path, flags):
    cubesar.save(town[0], tmp_path / "s.zarr")
    done = cli("run", "s.zarr", "-o", "r.zarr", *flags.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    result = cubesar.open(tmp_path / "r.zarr")
    assert result.method == flags.split()[1]
    assert result.reference_time.values in result.time.values
    assert cubesar.score(result, town[1])["velocity"] < 0.7e-3
