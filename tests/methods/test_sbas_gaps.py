"""Dates that pairs do not reach are never invented, by SBAS or by what is made from it."""

import numpy as np
import pytest
import xarray as xr
from pyproj import Transformer

import cubesar
from cubesar._kernels.core.quality import Flag
from tests.scenes.farmland import network, numbers
from tests.scenes.hard_ground import WAVENUMBER

pytestmark = pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
DATES, PATCH, CORNER = 30, np.s_[10:14, 10:14], {"reference": {"azimuth": 2, "range": 2}}


def scene(seed=1, step=DATES, heading=-12.0):
    """Pairs on a map, whose bowl also drops by 40 mm before a date; and the true series."""
    pairs, truth = network(seed, dates=DATES, side=24)
    (first, second), dates = numbers(pairs), np.arange(DATES)[:, None, None]
    drop = 0.8 * truth.velocity.values * (dates >= step)
    pairs.unwrapped_phase.values += WAVENUMBER * (drop[first] - drop[second])
    pairs = pairs.rename(azimuth="y", range="x").assign(incidence=39.0, heading=heading)
    pairs = pairs.assign_coords(y=3.7e6 - 80.0 * np.arange(24), x=4e5 + 80.0 * np.arange(24))
    pairs.attrs = {"wavelength": pairs.wavelength, "crs": "EPSG:32612"}
    return pairs, drop + truth.velocity.values * dates * 12 / 365.25


def without(pairs, dates, where=PATCH):
    pairs.unwrapped_phase.values[np.isin(numbers(pairs), dates).any(axis=0), *where] = np.nan
    return pairs


def test_no_point_has_a_date_that_the_reference_lacks(tmp_path):
    pairs, true = scene(step=25)
    lazy = cubesar.sbas(
        without(pairs, range(22, DATES)), {"reference": {"azimuth": 12, "range": 12}}
    )
    with pytest.warns(cubesar.CubesarWarning, match="reference has no data on 8 of the dates"):
        result = cubesar.save(lazy, tmp_path / "r.zarr").compute()
    assert result.displacement[22:].isnull().all()
    assert result.displacement[:22].notnull().all()
    rate = (true[21] - true[21, 12, 12]) / (21 * 12 / 365.25)
    # The drop in the dates that are missing would add up to 35 mm/yr.
    assert np.sqrt(((result.velocity - rate) ** 2).mean()) < 0.006


def test_a_series_that_begins_late_is_flagged_and_has_no_earlier_jump():
    pairs = without(scene(step=8)[0], range(12))
    result = cubesar.sbas(pairs, CORNER | {"separation.events": ["2019-08-01"]}).compute()
    assert (result.quality_flags[PATCH] & Flag.WEAK_TIE).all()
    assert (result.quality_flags & Flag.WEAK_TIE > 0).sum() == 16
    assert result.event_size[0][PATCH].isnull().all()
    assert not (result.step_date[PATCH] <= result.time[12]).any()


def test_vector_sbas_stops_where_the_tracks_do():
    up, down = (without(scene(n, 25, x)[0], range(22, DATES)) for n, x in ((1, -12), (2, 192)))
    result = cubesar.vector_sbas([up, down], CORNER).compute()
    assert result.up[22:, *PATCH].isnull().all()
    assert result.up.isnull().sum() == 8 * 16


@pytest.fixture(scope="module")
def descending():
    return cubesar.sbas(scene(2, heading=192.0)[0], CORNER).compute()


@pytest.mark.parametrize("date", [0, DATES - 1])
def test_results_combine_without_their_first_or_last_date(descending, date):
    pairs, true = scene()
    ascending = cubesar.sbas(without(pairs, [date], np.s_[:, :]), CORNER).compute()
    result = cubesar.vector_sbas([ascending, descending], CORNER).compute()
    deepest = true[-2].min() / np.cos(np.radians(39))
    assert result.up[-2].min() == pytest.approx(deepest, abs=0.008)
    assert result.up[-2].count() > 200
    assert "-0.05" in result.sar.summary() or "-0.06" in result.sar.summary()


def test_a_track_that_is_flagged_as_a_whole_still_combines(descending):
    pairs = scene()[0]
    first, second = numbers(pairs)
    split = cubesar.sbas(pairs.isel(pair=(second < 15) | (first >= 15)), CORNER).compute()
    result = cubesar.vector_sbas([split, descending]).compute()
    assert (result.quality_flags & Flag.WEAK_TIE > 0).sum() == result.up[0].count() > 200


def test_gnss_is_compared_with_the_same_pixels_on_every_date(descending):
    x, y = float(descending.x[8]), float(descending.y[12])
    longitude, latitude = Transformer.from_crs(32612, 4326, always_xy=True).transform(x, y)
    still = (("station", "time"), np.zeros((1, DATES)))
    station = xr.Dataset(
        {"east": still, "north": still, "up": still},
        {"station": ["A"], "time": descending.time.values},
    ).assign_coords(latitude=("station", [latitude]), longitude=("station", [longitude]))
    gappy = descending.copy(deep=True)
    gappy.displacement[18:, :, 8:] = np.nan
    whole, found = (cubesar.compare_gnss(x, station).radar_velocity[0] for x in (descending, gappy))
    assert found == pytest.approx(whole, abs=0.003)


def test_the_pairs_of_a_result_with_baselines_are_drawn():
    pairs = scene()[0]
    first, second = numbers(pairs)
    pairs = pairs.assign(bperp=("pair", 50 * (np.sin(second) - np.sin(first))), slant_range=880e3)
    ax = cubesar.sbas(pairs).sar.plot_pairs()
    assert ax.get_title() == f"{DATES} dates, {first.size} pairs"
    np.testing.assert_allclose(
        ax.collections[1].get_offsets()[:, 1], 50 * np.sin(range(DATES)), atol=1e-3
    )


def test_a_limit_of_coherence_that_no_pair_reaches_is_named():
    with pytest.raises(
        cubesar.CubesarError, match="min_pair_coherence. The best has a mean of 0.8"
    ):
        cubesar.sbas(scene()[0], {"sbas.min_pair_coherence": 0.95}).compute()
