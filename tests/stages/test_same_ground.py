"""Screens are removed only from the stack that they came from."""

import numpy as np
import pytest

import cubesar


def placed(cube, north=0.0, geocoded=False):
    rows, columns = (np.arange(cube.sizes[dim]) for dim in ("azimuth", "range"))
    cube = cube.drop_vars(["latitude", "longitude", "azimuth", "range"], errors="ignore")
    if geocoded:
        cube = cube.rename(azimuth="y", range="x").assign_attrs(crs="EPSG:32612")
        return cube.assign_coords(y=3.7e6 + north - 15.0 * rows, x=4e5 + 20.0 * columns)
    return cube.assign(
        latitude=("azimuth", 33 + (north + 15 * rows) / 111e3),
        longitude=("range", -112 + 20 * columns / 93e3),
    )


@pytest.mark.parametrize("geocoded", [False, True])
def test_another_place_is_refused(town, town_result, geocoded):
    result = placed(town_result, 0, geocoded)
    cubesar.remove_screens(placed(town[0], 0, geocoded), result).compute()
    with pytest.raises(cubesar.CubesarError, match="not from this stack"):
        cubesar.remove_screens(placed(town[0], 45, geocoded), result).compute()


def test_without_coordinates_the_phase_of_the_points_tells(town, town_result):
    stack, result = (
        x.drop_vars(["latitude", "longitude"], errors="ignore") for x in (town[0], town_result)
    )
    pixel = np.argwhere(result.is_ps.values)[99]
    for cube in (result, cubesar.rereference(result, pixel=pixel, date=result.time.values[9])):
        cubesar.remove_screens(stack, cube).compute()
        with pytest.raises(cubesar.CubesarError, match="do not have their phase"):
            cubesar.remove_screens(stack.roll(azimuth=1), cube).compute()


def test_a_result_of_fewer_dates_corrects_those(town, town_result):
    part = cubesar.remove_screens(town[0], town_result.drop_isel(time=3))
    whole = cubesar.remove_screens(town[0], town_result)
    np.testing.assert_array_equal(part.slc, whole.slc.drop_isel(time=3))
