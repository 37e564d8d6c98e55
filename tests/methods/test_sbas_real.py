"""SBAS on real pairs and a real stack."""

import numpy as np
import pytest
from scipy import ndimage

import cubesar
from cubesar._kernels.core.quality import Flag
from tests.support.helpers import houston_stack
from tests.support.real_pairs import ERUPTION, against_gnss, eruption_shares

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
    patches = [change[y : y + side, x : x + side] for y, x in corners]
    kept = [np.nanmean(patch) / -0.012 for patch in patches if np.isfinite(patch).any()]
    assert len(kept) >= 7
    assert min(kept) >= 0.7
    assert max(kept) < 1.3


def test_a_crop_of_houston_is_not_speckle(real_data):
    stack = houston_stack(real_data)[0].isel(azimuth=slice(225, 295), range=slice(105, 175))
    result = cubesar.sbas(stack).compute()
    velocity = result.velocity.values[trusted(result)]
    assert velocity.size > 1000
    # The point methods find this ground flat within 3 mm/yr.
    assert (abs(velocity - np.median(velocity)) > 0.010).mean() < 0.01


def test_the_screens_bring_mexico_closer_to_gnss(mexico, real_data):
    result = cubesar.sbas(mexico).compute()
    row, misfit = against_gnss(result, real_data)
    plain, before = against_gnss(result.assign(displacement=result.sar.uncorrected()), real_data)
    assert not row.is_flagged
    # GNSS gives 46 mm/yr less than the pairs themselves hold.
    assert row.radar_velocity == pytest.approx(plain.radar_velocity, abs=0.01)
    assert row.radar_velocity == pytest.approx(row.gnss_velocity, abs=0.055)
    assert misfit < 0.6 * before


@pytest.fixture(scope="module")
def fernandina(real_data):
    pairs = cubesar.open(real_data / "licsar-fernandina").compute()
    unwrapped = cubesar.unwrap_interferograms(pairs).compute()
    return unwrapped, cubesar.invert_pairs(unwrapped).compute()


def test_a_declared_eruption_falls_between_its_dates(fernandina):
    pairs, plain = fernandina
    result = cubesar.sbas(pairs, ERUPTION).compute()
    shares, where = eruption_shares(result, plain)
    assert where.sum() > 3000
    assert 0.9 < shares[4] < 1.15
    assert shares[:4].max() < 0.1
    # The caldera's rim tears. The border of the lava that lacks the last date does not.
    doubtful = (result.quality_flags & Flag.POSSIBLE_CYCLE_ERROR > 0).values
    lacks = (result.is_ps & result.displacement[-1].isnull()).values
    beside_lava = ndimage.binary_dilation(lacks, iterations=3)[200:]
    assert beside_lava.sum() > 500
    assert not doubtful[200:][beside_lava].any()
    assert doubtful[140:150, 138:146].mean() > 0.8


def test_an_undeclared_eruption_is_flagged(fernandina):
    pairs, plain = fernandina
    result = cubesar.sbas(pairs).compute()
    assert trusted(result)[eruption_shares(result, plain)[1]].mean() < 0.01


def test_the_caldera_has_no_value_where_its_only_pair_is_noise(fernandina):
    pairs, plain = fernandina
    noise = (pairs.coherence[-1] > 0) & (pairs.coherence[-1] < 0.1) & plain.series[0].notnull()
    assert noise.sum() > 1000
    assert plain.series[-1].where(noise).isnull().all()
    assert plain.temporal_coherence.where(noise).max() < 0.95
