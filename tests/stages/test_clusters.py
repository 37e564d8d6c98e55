"""With reference.per_cluster, ground that cannot be tied has a reference of its own."""

import numpy as np
import pytest
import xarray as xr

import cubesar
from cubesar._blocks.layout import Layout
from cubesar._cubes.advice import result_warnings
from cubesar._kernels.core.quality import Flag
from cubesar._kernels.network.regions import main_pieces, spread_labels
from cubesar._stages.atmosphere.correction import UNCORRECTED
from cubesar._view.series import _restored
from tests.scenes.points import draw
from tests.support.helpers import assert_same_result, nothing_computes, reference_of, run

OWN = {"reference.per_cluster": True}
# The columns of the mainland and of two islands, each as long as the scene.
LANDS = slice(0, 70), slice(100, 135), slice(165, 200)


def draw_coast(extent):
    def land(g, ratio):
        return ratio * np.isin(g.x // 30, np.r_[LANDS])

    def delay(g):
        jumps = g.rng.uniform(-np.pi, np.pi, (2, *g.years.shape))
        return jumps[0] * (g.x > 2550) + jumps[1] * (g.x > 4500)

    def motion(g):
        return g.years * (0.008 * g.bump(0.3, 0.92, 400) - 0.01 * g.bump(0.7, 0.58, 400))

    return draw(
        extent=extent, spacing=(40, 30), dates=slice(40), scr=land, delay=delay, motion=motion
    )


@pytest.fixture(scope="module")
def coast():
    return draw_coast(6000)


@pytest.fixture(scope="module")
def result(coast):
    with nothing_computes():
        lazy = cubesar.hiraps(coast[0], OWN)
    return lazy.compute()


def assert_right_within_each_land(result, truth):
    assert result.is_reference.sum() == 3
    labels = []
    for columns in LANDS:
        part, true = result.isel(range=columns), truth.isel(range=columns)
        (at,), points = np.argwhere(part.is_reference.values), part.is_ps.values
        (label,) = np.unique(part.untied_cluster.values[points])
        labels.append(label)
        good = true.scr.values > 3
        assert points[good].mean() > 0.95
        if label:
            assert (part.quality_flags.values[points] & Flag.WEAK_TIE).all()
        for name, limit in (("velocity", 1.5e-3), ("dem_error", 1), ("displacement", 3e-3)):
            assert not part[name].values[..., *at].any()
            relative = true[name].values - true[name].values[..., *at, None, None]
            error = (part[name].values - relative)[..., good & points]
            std = part[f"{name}_std"].values[..., good & points]
            assert np.sqrt((error**2).mean()) < limit
            if label:
                assert (abs(error) <= 2 * std).mean() > 0.8
    assert sorted(labels) == [0, 1, 2]


def test_each_cluster_is_right_against_its_own_reference(coast, result):
    assert_right_within_each_land(result, coast[1])
    assert "2 of them have a reference of their own" in " ".join(result_warnings(result))


def test_the_corrected_stack_is_constant_at_each_reference(coast, result):
    corrected = cubesar.remove_screens(coast[0], result).slc.values[:, result.is_reference.values]
    assert abs(np.angle(corrected * corrected[0].conj())).max() < 0.01


def test_the_tied_ground_does_not_change(coast, result):
    plain = run(coast[0])
    assert not plain.is_ps[:, 100:].any()
    assert_same_result(result.isel(range=LANDS[0]), plain.isel(range=LANDS[0]))


def test_a_chosen_reference_and_clusters_that_span_districts(tmp_path):
    stack, truth = draw_coast(10_000)
    row, column = np.argwhere(truth.scr.values[:, 165:] > 8)[5] + [0, 165]
    settings = OWN | {"reference.azimuth": int(row), "reference.range": int(column)}
    settings |= {"network.district_size": 3000}
    assert Layout.of(cubesar.select_seeds(stack, settings)).patch("district").shape[0] > 1
    result = run(stack, settings)
    assert reference_of(result) == (row, column)
    assert result.untied_cluster[row, column] == 0
    assert_right_within_each_land(result, truth)
    lazy = cubesar.hiraps(stack, settings | {"blocks.megabytes": 2})
    with pytest.warns(cubesar.CubesarWarning):
        saved = cubesar.save(lazy, tmp_path / "result.zarr")
    assert_same_result(saved.compute(), result)
    cubesar.export(saved, tmp_path / "result.nc", uncorrected=True)
    with xr.open_dataset(tmp_path / "result.nc") as file:
        np.testing.assert_allclose(file[UNCORRECTED], result.sar.uncorrected(), atol=1e-6)


def test_the_uncorrected_series_use_each_clusters_reference(coast, result):
    stack, series = coast[0], result.chunk(azimuth=60, range=90).sar.uncorrected().values
    atmosphere = cubesar.decompose(result).atmosphere.values
    np.testing.assert_allclose(series, result.displacement + atmosphere, atol=1e-6)
    for columns in LANDS:
        part, slc = result.isel(range=columns), stack.slc.values[..., columns]
        (at,) = np.argwhere(part.is_reference.values)
        height = stack.bperp * part.dem_error / (stack.slant_range * np.sin(np.radians(23.5)))
        phase = 4 * np.pi / stack.wavelength * (series[..., columns] + height.values)
        rest = (slc * slc[:, *at, None, None].conj() * np.exp(-1j * phase))[:, part.is_ps.values]
        assert np.nanmedian(abs(np.angle(rest * rest[0].conj()))) < 0.01
    row, column = np.argwhere(result.is_ps.values & (result.untied_cluster.values == 2))[9]
    at = {"azimuth": row, "range": column}
    np.testing.assert_allclose(_restored(result, at), series[:, row, column], atol=1e-7)
    with pytest.raises(cubesar.CubesarError, match="reference is not among"):
        result.isel(azimuth=~result.is_reference.values.any(axis=1)).sar.uncorrected().compute()


@pytest.mark.parametrize("method", [cubesar.ps, cubesar.ipta])
def test_the_other_point_methods(coast, method):
    stack, truth = coast
    result = method(stack, OWN).compute()
    for columns in LANDS:
        part = result.isel(range=columns)
        (at,) = np.argwhere(part.is_reference.values)
        true = truth.velocity.values[:, columns]
        assert part.is_ps.values[truth.scr.values[:, columns] > 3].mean() > 0.9
        assert np.nanmedian(abs(part.velocity - true + true[*at])) < 1e-3


def test_a_scene_that_is_all_tied_does_not_change(town, town_result):
    result = run(town[0], OWN)
    assert_same_result(result, town_result)
    assert np.argwhere(result.is_reference.values).tolist() == [list(reference_of(result))]


def test_sbas_refuses_it(coast):
    with pytest.raises(cubesar.CubesarError, match="per_cluster is for the methods"):
        cubesar.sbas(coast[0], OWN)


def test_labels_reach_the_nearest_empty_cells_and_a_lesser_piece_is_left_out():
    label = np.array([[0, 0, 0, 2, 0, 0, 0]])
    has_point = np.array([[1, 0, 0, 1, 0, 0, 0]], bool)
    assert spread_labels(label, has_point, np.ones(2), 2).tolist() == [[0, 0, 2, 2, 2, 2, 0]]
    region, cluster = np.array([0, 1, 1, 1, 2]), np.array([0, 3, 3, 4, 5])
    assert main_pieces(region, cluster, cluster < 5).tolist() == [0, 1, 1, 0, 0]
