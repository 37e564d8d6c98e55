"""A finished result against another point, area or date."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cubesar
from cubesar._kernels.core.quality import Flag
from tests.scenes.volcano import EVENT, volcano
from tests.support.helpers import cli, reference_of

pytestmark = pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")


@pytest.fixture(scope="module")
def far(town_result):
    """A quiet point in the corner farthest from the reference."""
    quiet = (town_result.temporal_coherence > 0.97) & (town_result.quality_flags == 0)
    points = np.argwhere((quiet & town_result.is_ps & town_result.is_psc).values)
    return tuple(map(int, points[np.abs(points - reference_of(town_result)).sum(axis=1).argmax()]))


@pytest.fixture(scope="module")
def located(town_result):
    rows, columns = (np.arange(size) for size in town_result.velocity.shape)
    return town_result.assign(
        latitude=("azimuth", -17 + 15 * rows / 111e3),
        longitude=("range", (179.99 + 20 * columns / 106e3 + 180) % 360 - 180),
        heading=-12.0,
    )


def test_it_gives_what_a_run_with_that_reference_gives(town, town_result, far):
    run = cubesar.hiraps(town[0], {"reference": {"row": far[0], "column": far[1]}}).compute()
    found = cubesar.rereference(town_result, pixel=far).compute()
    assert reference_of(found) == far
    assert found.velocity_std[far] == 0
    for name, tolerance in (("velocity", 1e-4), ("displacement", 5e-4), ("dem_error", 0.1)):
        assert abs(found[name] - run[name]).quantile(0.99) < tolerance
        ratio = (found[f"{name}_std"] / run[f"{name}_std"]).quantile([0.05, 0.95]).values
        assert 0.85 < ratio[0] < ratio[1] < 1.3
    assert abs(found.annual_amplitude - run.annual_amplitude).quantile(0.99) < 1e-4
    assert abs(found.sar.uncorrected() - run.sar.uncorrected()).quantile(0.99) < 5e-4
    # The old bars would not have done.
    assert (town_result.velocity_std / run.velocity_std).quantile(0.05) < 0.8


def test_an_area_is_still_on_average_and_its_bars_cover_the_truth(town, town_result, far, tmp_path):
    found = cubesar.save(
        cubesar.rereference(town_result, pixel=far, radius=300), tmp_path / "r.zarr"
    )
    found = found.compute()
    area = found.in_reference
    assert area.sum() > 50
    assert abs(found.displacement.where(area).mean(area.dims)).max() < 1e-5
    assert abs(found.sar.uncorrected().compute().where(area).mean(area.dims)).max() < 1e-5
    error = found.velocity - town[1].velocity + town[1].velocity.where(area).mean()
    assert (abs(error) < 1.96 * found.velocity_std).sum() > 0.88 * found.is_ps.sum()
    assert f"the mean of {int(area.sum()):,} points" in found.sar.summary()
    back = cubesar.rereference(found, pixel=reference_of(town_result))
    np.testing.assert_allclose(back.velocity, town_result.velocity, atol=1e-7)
    ratio = back.velocity_std.compute() / town_result.velocity_std
    assert abs(ratio - 1).quantile(0.95) < 0.03


def test_a_date_becomes_the_zero_of_every_series(town, town_result):
    found = cubesar.rereference(town_result, date=str(town_result.time.values[30])[:10]).compute()
    assert not found.displacement[30].fillna(0).any()
    assert not found.displacement_std[30].fillna(0).any()
    assert abs(found.sar.uncorrected()[30]).max() < 1e-7
    xr.testing.assert_allclose(found.velocity_std, town_result.velocity_std)
    true = town[1].displacement - town[1].displacement[:, *reference_of(found)]
    ratio = ((found.displacement - true + true[30]) / found.displacement_std).drop_isel(time=30)
    assert 0.7 < np.sqrt((ratio**2).where(np.isfinite(ratio)).mean()) < 1.2


def test_a_result_that_was_cut_in_time_counts_from_the_date_too(town_result):
    late = town_result.isel(time=slice(20, None))
    assert abs(cubesar.rereference(late, date=late.time.values[0]).displacement[0]).max() == 0


def test_other_tools_know_the_new_date(located, tmp_path):
    found = cubesar.rereference(located, date=located.time.values[30]).compute()
    cubesar.export(found, tmp_path / "timeseries.h5")
    with h5py.File(tmp_path / "timeseries.h5") as file:
        assert file.attrs["REF_DATE"] == file["date"][30].decode()
    before, after = (
        cubesar.vector_sbas([x], {"vector.assume_vertical": True}).compute()
        for x in (located, found)
    )
    np.testing.assert_allclose(after.up, before.up, atol=3e-4)
    assert (after.up_std[-1] / before.up_std[-1]).median() == pytest.approx(1, abs=0.1)


def test_a_step_or_a_flag_of_the_reference_reaches_every_point(town_result, far):
    result, when = town_result.copy(deep=True), town_result.time.values[20]
    result.step_date[far], result.step_size[far], result.quality_flags[far] = when, -0.02, 4
    found = cubesar.rereference(result, pixel=far).compute()
    assert (found.step_date == when).sum() > 0.99 * found.is_ps.sum()
    assert found.step_size.median() == pytest.approx(0.02)
    assert found.step_date[far].isnull()
    np.testing.assert_array_equal(found.quality_flags & Flag.WEAK_TIE > 0, found.is_ps)


def test_from_the_command_line_across_the_date_line(located, tmp_path):
    cubesar.save(located, tmp_path / "r.zarr")
    bounds = ["--bounds", 179.995, -17, 180.005, -16.99]
    done = cli("rereference", "r.zarr", "-o", "n.zarr", *bounds, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    east = located.longitude.where(cubesar.open(tmp_path / "n.zarr").in_reference) % 360
    assert 179.995 <= east.min() < 180 < east.max() <= 180.005
    for command, name in (("export", "p.csv"), ("export", "velocity.h5"), ("report", "p.html")):
        done = cli(command, "n.zarr", "-o", name, *bounds, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    rows = len((tmp_path / "p.csv").read_text().splitlines()) - 1
    cubesar.export(cubesar.open(tmp_path / "n.zarr"), tmp_path / "all.csv")
    whole = pd.read_csv(tmp_path / "all.csv")
    inside = (abs(whole.longitude % 360 - 180) <= 0.005) & whole.latitude.between(-17, -16.99)
    assert rows == inside.sum() > 300
    elsewhere = ["--bounds", -179.994, -17, -179.99, -16.99]
    assert (
        "needs the reference"
        in cli("export", "n.zarr", "-o", "v.h5", *elsewhere, cwd=tmp_path).stderr
    )
    for command, *rest in (("export", "u.csv", "--uncorrected"), ("report", "u.html")):
        assert not cli(command, "r.zarr", "-o", *rest, *elsewhere, cwd=tmp_path).stderr


def test_a_vector_result():
    result = cubesar.vector_sbas(volcano(0), {"separation.events": EVENT}).compute()
    found = cubesar.rereference(result, pixel=(20, 20), date=result.time.values[5]).compute()
    against = result.up - result.up[:, 20, 20]
    np.testing.assert_allclose(found.up, against - against[5], atol=1e-6)
    assert found.up_std[-1, 5, 5] > result.up_std[-1, 5, 5]
    assert "zero on" in found.sar.summary()


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({}, "Give a new reference"),
        ({"pixel": (999, 0)}, "no row and column"),
        ({"position": (10, 10)}, "No point lies.*m away"),
        ({"position": (179.99, -17)}, "latitude, then longitude"),
        ({"radius": 100}, "Give one of"),
        ({"date": "1990-01-01"}, "The nearest is of"),
    ],
)
def test_a_wrong_choice_is_named(located, choice, cause):
    with pytest.raises(cubesar.CubesarError, match=cause):
        cubesar.rereference(located, **choice)
