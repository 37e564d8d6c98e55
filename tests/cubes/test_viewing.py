"""One check of the viewing geometry, wherever a cube is used."""

import numpy as np
import pytest
import xarray as xr

import cubesar
from cubesar._cubes.ground import sight_vector
from cubesar._cubes.pairs import as_pairs
from cubesar._cubes.stack import as_stack
from cubesar._cubes.viewing import checked_geometry, with_look_angles
from tests.support.helpers import nothing_computes

TIME = np.datetime64("2020-01-01", "ns") + np.arange(6) * np.timedelta64(12, "D")
IMAGE = ("y", "x")
WRONG = [("incidence", 0.68), ("incidence", 129), ("heading", 400), ("slant_range", 850)]


def scene(kind, look_side="right", **geometry):
    ones = np.ones((6, 20, 20))
    data = {
        "stack": {"slc": (("time", *IMAGE), ones + 0j), "bperp": ("time", 30.0 * np.arange(6))},
        "pairs": {
            "unwrapped_phase": (("pair", *IMAGE), ones[1:]),
            "first_time": ("pair", TIME[:-1]),
            "second_time": ("pair", TIME[1:]),
            "bperp": ("pair", 30.0 * np.arange(5)),
        },
        "result": {"displacement": (("time", *IMAGE), ones), "is_ps": (IMAGE, ones[0] > 0)},
    }[kind]
    return xr.Dataset(
        data | {"incidence": 39.0, "heading": -12.0, "slant_range": 850e3} | geometry,
        {"time": TIME, "y": 3.7e6 - 50.0 * np.arange(20), "x": 4e5 + 50.0 * np.arange(20)},
        {"wavelength": 0.055, "crs": "EPSG:32612", "look_side": look_side},
    )


@pytest.mark.parametrize(
    ("side", "spellings"),
    [("left", ["L", " Left ", b"left", "left-looking"]), ("right", ["r", "RIGHT", "RightLooking"])],
)
def test_plain_spellings_of_the_side_are_understood(side, spellings):
    for spelling in spellings:
        assert as_stack(scene("stack", spelling)).look_side == side
        assert (sight_vector(39, 0, spelling)[0] > 0) == (side == "left")


@pytest.mark.parametrize("side", [1, -1, "port", "lft", "ascending", ""])
def test_other_sides_are_refused(side):
    for check, kind in ((as_stack, "stack"), (as_pairs, "pairs")):
        with pytest.raises(cubesar.CubesarError, match="'left' or 'right'"):
            check(scene(kind, side))


@pytest.mark.parametrize(("name", "value"), WRONG)
def test_wrong_units_are_refused_at_once_or_when_first_read(name, value):
    image = (IMAGE, np.full((20, 20), value))
    for check, kind in ((as_stack, "stack"), (as_pairs, "pairs")):
        for given in (value, image):
            with pytest.raises(cubesar.CubesarError, match=f"'{name}' cannot be {value}"):
                check(scene(kind, **{name: given}))
    stack = scene("stack", **{name: xr.Variable(*image).chunk(7)})
    with nothing_computes():
        once = as_stack(stack)
        assert as_stack(once)[name].data.name == once[name].data.name
    with pytest.raises(cubesar.CubesarError, match=f"'{name}' cannot be"):
        once[name].compute()


def test_fill_and_its_blurred_edge_are_no_error_but_are_no_angle():
    incidence = np.full((20, 20), 39.0)
    incidence[:12], incidence[12], incidence[0] = 0, 1.2, -9999
    stack = scene("stack", incidence=(IMAGE, incidence))
    for cube in (stack, stack.chunk(y=13)):
        np.testing.assert_array_equal(as_stack(cube).incidence, incidence)
        np.testing.assert_array_equal(with_look_angles(cube).incidence.isnull(), incidence < 39)


def test_an_aircraft_may_fly_north_and_a_satellite_may_not():
    assert with_look_angles(scene("result", heading=3.35, slant_range=1500.0)).heading == 3.35
    assert checked_geometry(scene("result", heading=3.35)).heading == 3.35
    with pytest.raises(cubesar.CubesarError, match="not radians"):
        with_look_angles(scene("result", heading=3.35))


def test_a_stored_result_opens_but_is_not_compared_or_exported_with_radians(tmp_path):
    scene("result", incidence=0.68).to_zarr(tmp_path / "old.zarr", consolidated=False)
    result = cubesar.open(tmp_path / "old.zarr")
    assert float(result.incidence) == 0.68
    days = (("station", "time"), np.zeros((1, 6)))
    place = {"latitude": ("station", [33.431]), "longitude": ("station", [-112.07])}
    stations = xr.Dataset(
        dict.fromkeys(("east", "north", "up"), days), {"station": ["A"], "time": TIME} | place
    )
    with pytest.raises(cubesar.CubesarError, match="not radians"):
        cubesar.compare_gnss(result, stations)
    with pytest.raises(cubesar.CubesarError, match="not radians"):
        cubesar.export(result, tmp_path / "result.nc")
    mended = cubesar.open(tmp_path / "old.zarr", incidence=39)
    assert cubesar.compare_gnss(mended, stations).pixels[0] > 0
