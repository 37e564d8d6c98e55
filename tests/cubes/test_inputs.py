"""Stacks that are odd but valid, and stacks that are refused."""

import numpy as np
import pyproj
import pytest

import cubesar
from cubesar._cubes.ground import pixel_spacing
from tests.scenes.points import draw
from tests.support.helpers import cli, error_from_reference, nothing_computes, run


def assert_accurate(result, truth):
    errors = cubesar.score(result, truth)
    assert errors["aps"] < 0.3
    assert errors["velocity"] < 0.45e-3
    assert errors["missed"] < 0.02
    assert errors["false"] < 0.005


def test_phase_alone_is_enough(town):
    stack, truth = town
    assert_accurate(run(stack.assign(slc=stack.slc / abs(stack.slc))), truth)


def test_without_baselines_dem_error_is_not_estimated(town):
    stack, truth = town
    per_metre = 4 * np.pi / stack.wavelength * stack.bperp / (860e3 * np.sin(np.radians(23.5)))
    stack = stack.assign(slc=stack.slc * np.exp(-1j * per_metre * truth.dem_error))
    with pytest.warns(cubesar.CubesarWarning, match="no incidence"):
        result = run(stack.drop_vars("incidence"))
    assert result.dem_error.isnull().all()
    assert_accurate(result, truth)
    assert run(stack.assign(bperp=0 * stack.bperp)).dem_error.isnull().all()


def test_geometry_may_vary_across_the_scene(town):
    stack, truth = town
    across = (stack.range / 119 - 0.5).drop_vars("range", errors="ignore")
    tilt = ("time", np.random.default_rng(0).normal(0, 100, 66))
    varied = stack.assign(tilt=tilt, incidence=23.5 + 12 * across, slant_range=860e3 + 6e4 * across)
    varied["bperp"] = stack.bperp + varied.tilt * across
    old, new = (
        s.bperp / (s.slant_range * np.sin(np.radians(s.incidence))) for s in (stack, varied)
    )
    varied["slc"] = stack.slc * np.exp(
        4j * np.pi / stack.wavelength * (new - old) * truth.dem_error
    )
    # Errors are relative to the reference, whose own DEM error is taken to be zero.
    row, column = np.argwhere((truth.scr.values > 5) & (abs(truth.dem_error.values) < 0.5))[0]
    result = run(varied, {"reference": {"azimuth": int(row), "range": int(column)}})
    assert_accurate(result, truth)
    assert cubesar.score(result, truth)["dem_error"] < 0.45


def test_gaps_masks_and_an_empty_date(town):
    stack, truth = town[0].copy(deep=True), town[1]
    stack.slc[:, :, :12] = np.nan
    stack.slc[10:14, :30] = 0
    stack.slc[40] = 0
    stack["mask"] = ("azimuth", np.arange(160) < 140)
    result = run(stack, {"blocks.megabytes": 0.5})
    assert np.isfinite(result.aps).all()
    assert np.isfinite(result.aps_std).all()
    assert not result.is_ps[140:].any()
    assert result.temporal_coherence[:, :12].isnull().all()
    assert result.displacement[10:14, :30].isnull().all()
    assert result.is_bad_date[40]
    assert result.coverage[[0, 10, 40]].values == pytest.approx([1, 110 / 140, 0])
    usable = (truth.scr > 1.5).values[:140, 12:]
    assert result.is_ps.values[:140, 12:][usable].mean() > 0.98
    assert error_from_reference(result, truth, "velocity")[:140, 12:][usable].std() < 0.45e-3


def test_the_command_drops_an_empty_date_and_reports_the_other_gaps(tmp_path):
    stack, truth = draw(
        extent=3000, spacing=(25, 25), scr=lambda g, x: x * ((g.y > 1000) | (g.x > 1000))
    )
    stack.slc[40] = 0
    stack.slc[10:14, :, -12:] = np.nan
    # This date lacks the middle block alone, which is the first to be looked at.
    stack.slc[20, 60:90, 60:90] = 0
    latitude = np.where(np.arange(120) < 110, 33.0, -999)
    stack = stack.assign(latitude=("azimuth", latitude), longitude=("range", np.full(120, -112.0)))
    stack.chunk(azimuth=30, range=30).to_zarr(tmp_path / "s.zarr", zarr_format=2)
    done = cli("run", "s.zarr", "-o", "r.zarr", cwd=tmp_path)
    result = cubesar.open(tmp_path / "r.zarr").compute()
    for words in (
        f"are dropped: {str(stack.time.values[40])[:10]}.",
        "The footprints differ: 5 of the dates",
        f"{int(result.is_ps[110:].sum())} points have no coordinates",
        "1 of the 9 blocks of 1 km have no point",
    ):
        assert words in " ".join(done.stdout.split())
        assert words in " ".join(result.attrs["warnings"])
    assert result.latitude[110:].isnull().all()
    assert cubesar.score(result, truth.sel(time=result.time))["velocity"] < 0.6e-3


def test_a_tiny_scene_works():
    stack, truth = draw("paper", extent=450, motion=lambda g: 0.01 * g.years * g.x / 450)
    assert cubesar.score(run(stack), truth)["missed"] == 0


def test_pure_noise_gets_a_clear_message():
    stack = draw(extent=2000, spacing=(20, 20), scr=lambda g, ratio: 0 * ratio)[0]
    with pytest.raises(cubesar.CubesarError, match="no network of stable points"):
        run(stack)


def test_few_dates_come_with_a_warning():
    stack, truth = draw("paper", dates=slice(9))
    with pytest.warns(cubesar.CubesarWarning, match="Only 9 dates.*cannot support"):
        result = run(stack)
    assert result.is_ps.sum() > 50
    assert (truth.scr.values[result.is_ps] > 0).mean() > 0.95


def test_spacing_of_a_grid_in_degrees(town):
    grid = town[0].rename(azimuth="y", range="x")
    grid = grid.assign_coords(
        y=60.08 - 1e-3 * np.arange(160), x=1e-3 * np.arange(120), spatial_ref=0
    )
    grid.spatial_ref.attrs["crs_wkt"] = pyproj.CRS(4326).to_wkt()
    assert pixel_spacing(grid) == pytest.approx((111.3, 55.7), rel=0.005)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda s: s.slc, "not a DataArray"),
        (lambda s: s.rename(slc="data"), "needs the variable 'slc'"),
        (lambda s: s.assign(slc=s.slc.real), "must be complex"),
        (lambda s: s.rename(azimuth="row"), "azimuth and range"),
        (lambda s: s.isel(time=0), "must have the dimensions"),
        (lambda s: s.isel(time=slice(4)), "this stack has 4"),
        (lambda s: s.isel(range=slice(0)), "is empty"),
        (lambda s: s.isel(time=[0, 1, 2, 3, 4, 1]), "2002-10-29 is in the stack twice"),
        (lambda s: s.assign_coords(time=np.arange(66)), "datetime64"),
        (lambda s: s.drop_attrs(), "no attribute 'wavelength'"),
        (lambda s: s.assign_attrs(wavelength=5.6), "Give it in metres"),
        (lambda s: s.assign_attrs(range_spacing="wide"), "'range_spacing' must be a positive"),
        (lambda s: s.assign(height=s.bperp), "'height' may vary along"),
        (lambda s: s.rename(azimuth="y", range="x"), "needs a CRS"),
    ],
)
def test_bad_stacks_are_refused_before_any_work(town, spoil, cause):
    with nothing_computes(), pytest.raises(cubesar.CubesarError, match=cause):
        cubesar.hiraps(spoil(town[0].chunk()))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda s: s.assign(incidence=0.41), "in degrees"),
        (lambda s: s.assign(slant_range=860.0), "in metres"),
        (lambda s: s.assign(bperp=s.bperp.where(s.bperp != -335)), "no value for 2002-10-29"),
    ],
)
def test_bad_geometry_is_refused(town, spoil, cause):
    with pytest.raises(cubesar.CubesarError, match=cause):
        run(spoil(town[0]))


def test_scatterers_that_go_have_no_series_afterwards():
    stack, truth = draw(extent=2400, spacing=(15, 20))
    rng, patch = np.random.default_rng(0), (slice(60, 70), slice(10, 30))
    stack.slc.values[(slice(36, None), *patch)] = np.exp(1j * rng.uniform(0, 7, (30, 10, 20)))
    assert (truth.scr[patch] > 3).sum() >= 3
    result = run(stack)
    kept = result.is_ps.values[patch]
    assert kept.sum() >= 3
    # The noise is as bright as a faint scatterer, so now and then it looks like one.
    assert np.isnan(result.displacement.values[(slice(36, None), *patch)][:, kept]).mean() > 0.9
    assert abs(error_from_reference(result, truth, "velocity")[patch][kept]).max() < 0.002
