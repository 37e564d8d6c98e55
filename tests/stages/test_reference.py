import re

import numpy as np
import pyproj
import pytest

import cubesar
from tests.scenes.points import DIMS, draw
from tests.support.helpers import error_from_reference, reference_of, run


def at_pixel(row, column):
    return {"reference": {"azimuth": int(row), "range": int(column)}}


@pytest.fixture(scope="module")
def strong_pixel(town):
    return tuple(np.argwhere(town[1].scr.values > 8)[20])


def test_the_automatic_reference_is_quiet_and_still(town, town_result):
    at, truth = reference_of(town_result), town[1]
    assert truth.scr[at] > 5
    assert abs(truth.velocity[at]) < 0.004


def test_another_reference_only_shifts_the_result(town, town_result, strong_pixel):
    result = run(town[0], at_pixel(*strong_pixel))
    assert reference_of(result) == strong_pixel
    assert result.attrs["reference_azimuth"] == strong_pixel[0]
    shifted = town_result.displacement - town_result.displacement[(..., *strong_pixel)]
    np.testing.assert_allclose(result.displacement, shifted, atol=2e-5)


def test_clutter_is_refused_and_the_pixel_named_instead_works(town):
    stack, truth = town
    row, column = np.argwhere(truth.scr.values[50:, 20:] == 0)[0] + [50, 20]
    with pytest.raises(cubesar.CubesarError, match="not a stable point") as refusal:
        run(stack, at_pixel(row, column))
    named = tuple(map(int, re.findall(r"reference\.\w+=(\d+)", str(refusal.value))))
    assert max(abs(named[0] - row), abs(named[1] - column)) <= 5
    assert reference_of(run(stack, at_pixel(*named))) == named


def test_a_pixel_outside_is_refused_at_once(town):
    with pytest.raises(cubesar.CubesarError, match="outside the scene"):
        cubesar.hiraps(town[0], at_pixel(5, 120))


def test_by_latitude_and_longitude(town, strong_pixel):
    rows, columns = np.indices(town[0].slc.shape[1:])
    latitude, longitude = 33 + 1.3e-4 * rows + 3e-5 * columns, -112 + 2e-4 * columns
    latitude[0, :2] = np.nan, -999
    stack = town[0].assign(latitude=(DIMS[1:], latitude), longitude=(DIMS[1:], longitude))
    wanted = {"latitude": latitude[strong_pixel], "longitude": longitude[strong_pixel] + 360}
    assert reference_of(run(stack, {"reference": wanted})) == strong_pixel
    with pytest.raises(cubesar.CubesarError, match="km outside"):
        run(stack, {"reference": {"latitude": 34, "longitude": -112}})
    with pytest.raises(cubesar.CubesarError, match="no latitude"):
        cubesar.hiraps(town[0], {"reference": wanted})


def test_by_latitude_and_longitude_on_a_map_grid(town, strong_pixel):
    y, x = 3.7e6 - 15.0 * np.arange(160), 4e5 + 20.0 * np.arange(120)
    stack = town[0].rename(azimuth="y", range="x").assign_coords(y=y, x=x)
    stack.attrs = {"wavelength": 0.0566, "crs": "EPSG:32612"}
    to_degrees = pyproj.Transformer.from_crs(32612, 4326)
    latitude, longitude = to_degrees.transform(x[strong_pixel[1]], y[strong_pixel[0]])
    result = run(stack, {"reference": {"latitude": latitude, "longitude": longitude}})
    assert reference_of(result) == strong_pixel
    assert result.velocity.dims == ("y", "x")
    assert result.crs == "EPSG:32612"


def test_a_cluster_that_cannot_be_tied_is_reported_and_can_be_run_alone(tmp_path):
    stack, truth = draw(
        extent=4000,
        spacing=(20, 29),
        scr=lambda g, ratio: ratio * (abs(g.x - 2700) > 500),
        delay=lambda g: g.rng.uniform(-np.pi, np.pi, g.years.shape) * (g.x > 2700),
    )
    island = np.arange(138) * 29 > 2700
    with (
        pytest.warns(cubesar.CubesarWarning, match="blocks of 1 km have no point"),
        pytest.warns(cubesar.CubesarWarning, match="1 cluster of stable points could not be tied"),
    ):
        result = cubesar.save(cubesar.hiraps(stack), tmp_path / "result.zarr").compute()
    assert not result.is_ps[:, island].any()
    assert (result.untied_cluster.values[truth.scr.values * island > 5] == 1).mean() > 0.8
    assert not result.untied_cluster[:, ~island].any()
    assert "could not be tied" in result.attrs["warnings"][-1]

    other = run(stack, at_pixel(*np.argwhere(truth.scr.values * island > 5)[5]))
    assert not other.is_ps[:, ~island].any()
    assert other.is_ps.values[truth.scr.values * island > 1.5].mean() > 0.98
    assert np.nanstd(error_from_reference(other, truth, "velocity")) < 0.5e-3
