import re

import numpy as np
import pytest
import rasterio
import xarray as xr

import cubesar
from tests.scenes.meadow import meadow
from tests.support.helpers import (
    assert_same_result,
    cli,
    error_from_reference,
    nothing_computes,
    reference_of,
)


@pytest.fixture(scope="module")
def scene():
    return meadow()


@pytest.fixture(scope="module")
def coarse_truth(scene):
    return scene[1].coarsen(azimuth=4, range=4).mean()


@pytest.fixture(scope="module")
def unwrapped(scene):
    return (
        cubesar.unwrap_interferograms(cubesar.multilook(scene[0]))
        .drop_vars("interferogram")
        .compute()
    )


def test_from_a_stack_lazily_and_on_its_grid(scene, town_result):
    stack, truth = scene
    with nothing_computes():
        lazy = cubesar.sbas(stack.chunk(time=7, range=100))
    result = lazy.compute()
    of_points = ("amplitude", "thermal_", "temperature", "row_offset", "column_offset")
    assert {x for x in town_result.data_vars if not x.startswith(of_points)} <= set(
        result.data_vars
    )
    assert np.isfinite(result.aps).all()
    assert result.velocity[reference_of(result)] == 0
    assert result.is_ps.values[truth.scr == 0].mean() < 0.3
    errors = cubesar.score(result, truth)
    assert errors["missed"] < 0.01
    assert errors["aps"] < 0.4
    assert errors["velocity"] < 2e-3
    assert errors["dem_error"] < 3
    assert_same_result(cubesar.sbas(stack, {"blocks.megabytes": 1}).compute(), result)


def test_a_reference_is_given_and_refused_in_the_stacks_own_pixels(scene):
    with pytest.raises(cubesar.CubesarError, match="not a stable point") as refusal:
        cubesar.sbas(
            scene[0], {"reference": {"azimuth": 40, "range": 200}, "sbas.min_coherence": 0.5}
        ).compute()
    row, column = map(int, re.findall(r"reference\.\w+=(\d+)", str(refusal.value)))
    assert 15 < np.hypot(row - 40, column - 200) < 35
    result = cubesar.sbas(scene[0], {"reference": {"azimuth": row + 1, "range": column}}).compute()
    assert reference_of(result) == (row + 1, column)
    assert result.velocity[row + 1, column] == 0


def test_error_bars_cover_the_truth(unwrapped, coarse_truth):
    result = cubesar.sbas(unwrapped).compute()
    ratio = error_from_reference(result, coarse_truth, "velocity") / result.velocity_std.where(
        result.velocity_std > 0
    )
    assert 0.4 < float((ratio**2).mean()) ** 0.5 < 1.5


def test_pairs_in_any_order_and_direction(unwrapped):
    backwards = xr.DataArray(np.arange(unwrapped.sizes["pair"]) % 3 == 0, dims="pair")
    turned = unwrapped.assign(
        {name: unwrapped[name] * (1 - 2 * backwards) for name in ("unwrapped_phase", "bperp")}
    )
    first, second = unwrapped.first_time.values, unwrapped.second_time.values
    turned = turned.assign_coords(
        first_time=("pair", np.where(backwards, second, first)),
        second_time=("pair", np.where(backwards, first, second)),
    )
    turned = turned.isel(pair=slice(None, None, -1)).transpose("range", "pair", "azimuth")
    assert_same_result(cubesar.sbas(turned).compute(), cubesar.sbas(unwrapped).compute())


def test_pair_selection(scene):
    stack = scene[0]
    pairs = cubesar.multilook(stack, {"sbas": {"max_span": 100, "max_baseline": 120}})
    lag, apart = (abs(x[:, None] - x) for x in (24 * np.arange(30), stack.bperp.values))
    assert pairs.sizes["pair"] == ((lag > 0) & (lag <= 100) & (apart <= 120)).sum() // 2
    assert cubesar.multilook(stack, {"sbas.neighbours": 2}).sizes["pair"] == 57
    with pytest.raises(cubesar.CubesarError, match="No pair"):
        cubesar.multilook(stack, {"sbas.max_span": 5})


def test_coherence_is_that_of_the_scene(scene):
    pairs = cubesar.multilook(scene[0], {"sbas.resolution": 200}).isel(pair=0).compute()
    assert pairs.azimuth_spacing == 200
    assert float(pairs.coherence[24:].median()) == pytest.approx(
        0.25 + 0.6 * np.exp(-24 / 150), abs=0.07
    )


def test_wrong_cycles_in_a_patch_are_repaired(unwrapped):
    spoilt = unwrapped.copy(deep=True)
    # These two span few dates, so they are coherent.
    span = (unwrapped.second_time - unwrapped.first_time).dt.days.values
    patch = np.flatnonzero(span == 48)[[4, 14]], slice(45, None), slice(45, None)
    spoilt.unwrapped_phase[patch] += 2 * np.pi
    clean, repaired = (cubesar.invert_pairs(pairs).compute() for pairs in (unwrapped, spoilt))
    coherent = (unwrapped.coherence.values[patch] > 0.45).all(axis=0)
    assert coherent.mean() > 0.8
    assert (repaired.repaired_pairs.values[patch[1:]][coherent] >= 2).mean() > 0.98
    # The two may choose different pixels as their datum.
    change = repaired.series - clean.series
    assert abs(change - change.median(["azimuth", "range"])).quantile(0.99) < 0.05
    left = cubesar.invert_pairs(spoilt, {"sbas.repair_loops": False})
    assert abs(left.series - clean.series).max() > 0.5


def test_the_second_unwrapping_mends_steep_fringes():
    stack, truth = meadow(rate=-0.55)
    pairs = cubesar.multilook(stack, {"sbas": {"neighbours": 5, "resolution": 75}})
    years = (pairs.second_time - pairs.first_time).dt.days / 365.25
    true = (
        -4 * np.pi / 0.0555 * years * truth.velocity[1::3, 1::3].pad(azimuth=(0, 1), range=(0, 1))
    )
    wrong = []
    for twice in (False, True):
        error = (
            cubesar.unwrap_interferograms(
                pairs, {"sbas.unwrap_twice": twice}
            ).unwrapped_phase.compute()
            - true
        )
        wrong.append(
            float((~(abs(error - error.median(["azimuth", "range"])) <= 5))[:, 25:70, 10:60].mean())
        )
    assert wrong[1] < 0.7 * wrong[0]


def test_a_disconnected_network_is_bridged_and_flagged(unwrapped):
    gap = np.datetime64("2020-01-01")
    split = unwrapped.isel(
        pair=((unwrapped.first_time > gap) | (unwrapped.second_time < gap)).values
    )
    with pytest.warns(cubesar.CubesarWarning, match="2 subsets.*16 dates from 2019-01-05"):
        result = cubesar.sbas(split).compute()
    np.testing.assert_array_equal(result.subset, result.time > gap)
    has_value = result.displacement.notnull()
    assert (result.is_bridged == (has_value & (result.time > gap))).mean() > 0.995
    series = cubesar.invert_pairs(split).series
    assert abs(series[16] - series[15]).max() < 1e-3


def test_ramps_are_removed_on_request(unwrapped, coarse_truth):
    years = (unwrapped.second_time - unwrapped.first_time).dt.days / 365.25
    tilted = unwrapped.assign(
        unwrapped_phase=unwrapped.unwrapped_phase + 0.1 * years * unwrapped.range
    )
    kept, removed = (
        cubesar.score(cubesar.sbas(tilted, {"separation.ramps": how}).compute(), coarse_truth)[
            "velocity"
        ]
        for how in ("none", "whole")
    )
    assert removed < 0.4 * kept


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda p: p.drop_vars("first_time"), "needs 'first_time'"),
        (lambda p: p.isel(pair=[0, 1, 2, 1]), "is there twice"),
        (lambda p: p.assign_coords(second_time=p.first_time), "needs two dates"),
        (lambda p: p.rename(unwrapped_phase="interferogram"), "must be complex"),
        (lambda p: p.drop_attrs(), "wavelength"),
    ],
)
def test_bad_pairs_are_refused(unwrapped, spoil, cause):
    with pytest.raises(cubesar.CubesarError, match=cause):
        cubesar.sbas(spoil(unwrapped))


def test_geotiffs_with_dates_in_their_names(unwrapped, coarse_truth, tmp_path):
    profile = {"driver": "GTiff", "width": 64, "height": 64, "count": 1, "crs": "EPSG:32612"}
    profile["transform"] = rasterio.Affine(100, 0, 4e5, 0, -100, 3.7e6)
    (folder := tmp_path / "tifs").mkdir()
    for index in range(unwrapped.sizes["pair"]):
        pair = unwrapped.isel(pair=index)
        name = "_".join(
            str(pair[end].dt.strftime("%Y%m%d").values) for end in ("first_time", "second_time")
        )
        for kind, image in (
            ("unw", pair.unwrapped_phase.values),
            ("cc", (255 * pair.coherence).values.astype("u1")),
        ):
            with rasterio.open(
                folder / f"{name}.geo.{kind}.tif", "w", dtype=image.dtype, **profile
            ) as file:
                file.write(image, 1)
    assert "--wavelength" in cli("info", folder).stderr
    assert (
        "--method sbas" in cli("run", folder, "-o", tmp_path / "r", "--wavelength", 0.0555).stderr
    )
    pairs = cubesar.open(folder, wavelength=0.0555)
    assert (float(pairs.x[0]), float(pairs.y[0])) == (400_050, 3_699_950)
    np.testing.assert_allclose(pairs.coherence, unwrapped.coherence, atol=0.005)
    velocity = cubesar.sbas(pairs).velocity.values
    assert velocity[35, 25] == pytest.approx(-0.12, abs=0.008)


def test_mexico_city_sinks_in_the_east(real_data, tmp_path):
    done = cli(
        "run", real_data / "pyrate-mexico/geotiffs", "--method", "sbas", "-o", tmp_path / "r.zarr"
    )
    assert done.returncode == 0, done.stderr
    velocity = cubesar.open(tmp_path / "r.zarr").velocity.compute()
    assert -0.31 < np.nanpercentile(velocity[:, 70:], 2) < -0.26
    assert abs(velocity[:, :15].median()) < 0.02
