"""Distributed scatterers among the points."""

import numpy as np
import pandas as pd
import pytest

import cubesar
from cubesar import CubesarError
from cubesar._kernels.core.quality import Flag
from tests.scenes.farmland import by_plot, farmland
from tests.scenes.hard_ground import WAVENUMBER
from tests.scenes.speckle import coherence_of, speckle_stack
from tests.support.helpers import assert_same_result, cli, measures, reference_of

DAYS = 12.0 * np.arange(40)


def errors(result, velocity):
    return (
        result.velocity.where(result.quality_flags == 0).values
        - velocity
        + velocity[reference_of(result)]
    )


@pytest.fixture(scope="module")
def farm():
    stack, truth = farmland(7, 0.02)
    return stack, truth, cubesar.psds(stack).compute()


@pytest.fixture(scope="module")
def plain():
    """A field without a single point, which sinks in its middle; and its velocity."""
    y, x = np.indices((100, 100)) - 50
    velocity = -0.03 * np.exp(-(y**2 + x**2) / 2 / 20**2)
    stack = speckle_stack(coherence_of(DAYS, 0.25, 0.3, 40), y.shape)
    turn = np.exp(1j * WAVENUMBER * velocity * DAYS[:, None, None] / 365.25)
    return stack.assign(slc=stack.slc * turn.astype("c8")), velocity


def test_targets_on_farmland(farm):
    found = by_plot(farm[2], farm[1])
    assert found["lasting"]["boxes"] >= 0.9
    assert found["lasting"]["rms"] <= 0.0009
    assert abs(found["lasting"]["bias"]) <= 0.0005
    assert min(found["lasting"]["covered"], found["weak"]["covered"]) >= 0.85
    assert found["none"]["boxes"] <= 0.05


def test_linked_pixels_are_told_from_points_and_shape_the_screens(farm):
    result = farm[2]
    assert ((result.scatterer_kind > 0) == result.is_ps).all()
    assert result.is_psc.where(result.scatterer_kind == 2).mean() > 0.8
    assert (result.scatterer_kind.values[result.amplitude_dispersion.values < 0.15] < 2).all()
    assert "Distributed" in result.sar.summary()
    assert "psds" not in result.sar.summary()


def test_the_default_suggests_it_and_is_honest_on_fields(farm, town_result):
    result = cubesar.hiraps(farm[0]).compute()
    assert "--method psds" in " ".join(result.sar.summary().split())
    assert "psds" not in town_result.sar.summary()
    assert by_plot(result, farm[1])["lasting"]["covered"] >= 0.9
    # No scatterer of this scene comes or goes, though its speckle has bright spells.
    assert (
        result.displacement.count("time").where(result.is_ps) < 40
    ).sum() < 0.01 * result.is_ps.sum()


def test_a_town_is_no_worse_than_by_default(town, town_result):
    linked, usual = (measures(x, town[1]) for x in (cubesar.psds(town[0]).compute(), town_result))
    for name in ("aps", "velocity", "series", "missed", "false"):
        assert linked[name] <= 1.01 * usual[name], name


def test_a_field_without_points_from_the_command_line(plain, tmp_path):
    stack, velocity = plain
    stack.to_zarr(tmp_path / "stack.zarr", zarr_format=2)
    reference = ("--set", "reference.azimuth=11", "--set", "reference.range=14")
    done = cli(
        "run", tmp_path / "stack.zarr", "-o", tmp_path / "r.zarr", "--method", "psds", *reference
    )
    assert done.returncode == 0, done.stderr
    result = cubesar.open(tmp_path / "r.zarr").compute()
    assert (result.method, reference_of(result)) == ("psds", (11, 14))
    assert (result.scatterer_kind == 2).sum() > 600
    assert np.sqrt(np.nanmean(errors(result, velocity) ** 2)) < 0.001
    cubesar.export(result, tmp_path / "points.csv")
    table = pd.read_csv(tmp_path / "points.csv")
    assert (table.mp_type == 100 * 100).sum() == (result.scatterer_kind == 2).sum()


def test_the_stages_one_by_one_are_the_method(plain):
    stack = plain[0]
    network = cubesar.unwrap_network(cubesar.select_seeds(stack, linked=cubesar.link_phases(stack)))
    field = cubesar.krige_field(network, detail=False)
    network = cubesar.unwrap_network(cubesar.select_candidates(stack, field))
    field = cubesar.krige_field(network, detail=False)
    linked = cubesar.link_phases(stack, field=field)
    network = cubesar.unwrap_network(cubesar.select_candidates(stack, field, linked=linked))
    result = cubesar.measure_points(stack, cubesar.separate_screens(cubesar.krige_field(network)))
    in_blocks = cubesar.psds(stack, {"blocks.megabytes": 0.5})
    assert in_blocks.velocity.data.npartitions > 1
    assert_same_result(result.compute(), in_blocks.compute())
    assert result.method == "psds"


def test_ground_with_no_lasting_coherence_is_flagged(plain):
    stack, velocity = plain[0].copy(deep=True), plain[1].copy()
    passing = speckle_stack(coherence_of(DAYS, 0, 0.8, 60, 0.015), (100, 40), seed=1)
    stack.slc.values[..., 60:], velocity[:, 60:] = passing.slc.values, 0
    result = cubesar.psds(stack).compute()
    is_linked = (result.scatterer_kind.values == 2) & (np.arange(100) > 68)
    assert is_linked.sum() > 100
    assert (result.quality_flags.values[is_linked] & Flag.FADING_SIGNAL > 0).mean() > 0.95
    # So is the speckle there that passes for points.
    assert (abs(errors(result, velocity)[:, 69:]) > 0.005).sum() <= 0.02 * is_linked.sum()


def test_winters_that_hide_the_ground_do_not_bend_its_velocity(plain):
    stack, velocity = plain[0].copy(deep=True), plain[1]
    winters = np.r_[6:13, 33:40]
    stack.slc.values[winters] = speckle_stack(
        np.eye(winters.size), velocity.shape, seed=1
    ).slc.values
    result = cubesar.psds(stack).compute()
    error = errors(result, velocity)[result.scatterer_kind.values == 2]
    assert np.isfinite(error).sum() > 400
    assert np.sqrt(np.nanmean(error**2)) < 0.0015


def test_on_tartu_linked_pixels_agree_with_the_points_beside_them(real_data):
    stack = cubesar.open(real_data / "snap-stamps-s1/export").isel(azimuth=slice(300, None))
    with pytest.warns(cubesar.CubesarWarning):
        result = cubesar.psds(stack).compute()
    trusted = result.velocity.where(result.quality_flags == 0)
    points, linked = (
        trusted.where(result.scatterer_kind == kind)
        .coarsen(azimuth=7, range=27, boundary="trim")
        .mean()
        for kind in (1, 2)
    )
    assert linked.count() > 0.8 * points.count()
    assert abs(points - linked).median() < result.velocity_std.median()


def test_what_the_method_cannot_do_is_refused(plain):
    with pytest.raises(CubesarError, match="no preset"):
        cubesar.psds(plain[0], preset="paper")
    with pytest.raises(CubesarError, match="selector"):
        cubesar.psds(plain[0], {"candidates.selector": "dispersion"})
    with pytest.raises(CubesarError, match="for the method psds"):
        cubesar.hiraps(plain[0], {"linking.stride": 30})
    with pytest.warns(cubesar.CubesarWarning, match="linking.window has no effect"):
        cubesar.hiraps(plain[0], {"linking.window": 200})
