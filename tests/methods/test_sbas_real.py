"""SBAS on real pairs and a real stack."""

import numpy as np
import pytest

import cubesar
from tests.support.helpers import houston_stack

pytestmark = pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")


def trusted(result):
    return (result.is_ps & (result.quality_flags == 0)).values


@pytest.fixture(scope="module")
def mexico(real_data):
    return cubesar.open(real_data / "pyrate-mexico/geotiffs").compute()


@pytest.mark.parametrize("side", [1, 3, 5])
def test_a_small_drop_on_the_last_date_stays(mexico, side):
    corners = [(y, x) for y in (10, 30, 45) for x in (12, 40, 65)]
    drop = np.zeros(mexico.coherence.shape[1:])
    for y, x in corners:
        drop[y : y + side, x : x + side] = -0.012
    last = (mexico.second_time == mexico.second_time.max()).values[:, None, None]
    sunk = mexico.unwrapped_phase - 4 * np.pi / mexico.wavelength * drop * last
    settings = {"reference": {"azimuth": 22, "range": 6}}
    before, after = (
        cubesar.sbas(mexico.assign(unwrapped_phase=x), settings).displacement[-2:].diff("time")[0]
        for x in (mexico.unwrapped_phase, sunk)
    )
    change = (after - before).values
    kept = [np.nanmean(change[y : y + side, x : x + side]) / -0.012 for y, x in corners]
    assert min(kept) >= 0.7
    assert max(kept) < 1.3


def test_a_crop_of_houston_is_not_speckle(real_data):
    stack = houston_stack(real_data)[0].isel(azimuth=slice(225, 295), range=slice(105, 175))
    result = cubesar.sbas(stack).compute()
    velocity = result.velocity.values[trusted(result)]
    assert velocity.size > 1000
    # The point methods find this ground flat within 3 mm/yr.
    assert (abs(velocity - np.median(velocity)) > 0.010).mean() < 0.01
