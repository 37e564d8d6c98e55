"""What each pair knows at each pixel reaches the series, the error bars and the flags."""

import numpy as np
import pytest
import xarray as xr

import cubesar
from cubesar._kernels.core.quality import Flag
from cubesar._kernels.pairs import image_unwrapping
from tests.scenes.farmland import box_errors, covered, farmland, network, numbers
from tests.scenes.hard_ground import WAVENUMBER, hard_ground, verdicts, where_it_matters
from tests.support.helpers import assert_same_result, error_from_reference

pytestmark = pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
CORNER = {"reference": {"azimuth": 2, "range": 2}}


def name_of(pairs, index):
    ends = (pairs[end][index].dt.strftime("%Y%m%d").item() for end in ("first_time", "second_time"))
    return "_".join(ends)


@pytest.fixture(scope="module")
def _short():
    return network(0, dates=30, side=40)


@pytest.fixture
def short(_short):
    return _short[0].copy(deep=True), _short[1]


@pytest.fixture(scope="module")
def clean(_short):
    return cubesar.sbas(_short[0], CORNER).compute()


@pytest.mark.parametrize("snow", [0.05, 0.3])
def test_error_bars_cover_a_snowy_network(snow):
    pairs, truth = network(0, snow=snow, side=32)
    result = cubesar.sbas(pairs).compute()
    assert result.is_ps.mean() > 0.9
    error = error_from_reference(result, truth, "velocity")
    assert covered(error, result.velocity_std.values) >= 0.85
    # Wide bars would cover anything. They are widest where pairs are barely told from noise.
    assert np.nanmedian(result.velocity_std) < 4 * np.sqrt(np.nanmean(error**2))


def test_dates_that_a_pixel_lacks_are_not_invented(short, clean):
    pairs, truth = short
    pairs.unwrapped_phase[numbers(pairs)[1] >= 22, 10:] = np.nan
    result = cubesar.sbas(pairs, CORNER).compute()
    assert result.displacement[22:, 10:].isnull().all()
    assert result.displacement[:22].notnull().all()
    assert (result.quality_flags > 0).mean() < 0.02
    np.testing.assert_allclose(result.coverage, np.where(np.arange(30) < 22, 1, 0.25), atol=0.01)
    error, std = error_from_reference(result, truth, "velocity"), result.velocity_std.values
    assert covered(error[10:], std[10:]) >= 0.85
    assert abs(error[18:23, 18:23].mean()) < 0.005
    assert np.median(std[10:] / clean.velocity_std.values[10:]) > 1.2


@pytest.mark.parametrize("date", [0, 13, 29])
def test_a_date_that_no_pair_has_data_for_is_nan_everywhere(short, clean, date):
    pairs, _ = short
    pairs.unwrapped_phase[np.isin(numbers(pairs), date).any(axis=0)] = np.nan
    result = cubesar.sbas(pairs, CORNER).compute()
    assert result.coverage[date] == 0
    assert not result.displacement[date].count()
    assert (abs(result.velocity - clean.velocity) <= 2 * clean.velocity_std).mean() > 0.99
    assert np.isfinite(result.aps).all()


def test_velocity_is_fitted_within_disconnected_subsets(short):
    pairs, truth = short
    first, second = numbers(pairs)
    result = cubesar.sbas(pairs.isel(pair=(second < 11) | (first > 19)), CORNER).compute()
    error = error_from_reference(result, truth, "velocity")
    assert covered(error, result.velocity_std.values) >= 0.85
    assert (result.quality_flags & Flag.WEAK_TIE).all()
    # Without weather, nothing hides that the rate is whole.
    years = (pairs.second_time - pairs.first_time).dt.days / 365.25
    pairs["unwrapped_phase"] = (-WAVENUMBER * years * truth.velocity).astype("f4")
    result = cubesar.sbas(pairs.isel(pair=(second < 11) | (first > 19)), CORNER).compute()
    assert abs(error_from_reference(result, truth, "velocity")).max() < 0.001


def test_a_lone_incoherent_pair_is_no_evidence(short):
    pairs, _ = short
    first, second = numbers(pairs)
    pairs = pairs.isel(pair=(second < 29) | (first == 28))
    pairs.coherence[-1, 20:] = 0.05
    series = cubesar.invert_pairs(pairs).compute()
    assert series.series[-1, 20:].isnull().all()
    assert series.series[-1, :20].notnull().all()
    assert series.temporal_coherence[20:].median() < series.temporal_coherence[:20].median() - 0.005


def test_the_datum_keeps_pairs_that_no_one_pixel_has_all_of(short):
    pairs, _ = short
    whole = cubesar.invert_pairs(pairs).series.compute()
    for date, rows in ((8, np.s_[:21]), (16, np.s_[20:])):
        pairs.unwrapped_phase[np.isin(numbers(pairs), date).any(axis=0), rows] = np.nan
    found = cubesar.invert_pairs(pairs).compute()
    assert not found.pair_status.any()
    assert found.series[8].count() == 19 * 40
    assert found.series[16].count() == 20 * 40
    assert (found.series - whole).std(["azimuth", "range"]).max() < 0.15


def test_the_datum_stays_out_of_the_sea(short):
    pairs, _ = short
    sea = np.s_[:, :, 15:]
    pairs.coherence[sea] = 0.1
    pairs.unwrapped_phase[sea] = np.random.default_rng(0).uniform(-3, 3, pairs.coherence[sea].shape)
    pairs.unwrapped_phase[40, :, :15] = np.nan
    result = cubesar.sbas(pairs).compute()
    assert result.is_ps[:, :15].all()
    assert not result.is_ps[:, 15:].any()


def test_an_island_is_tied_across_a_narrow_channel_and_untied_beyond_a_wide_one(short, clean):
    pairs, _ = short
    label = np.ones(pairs.coherence.shape, "u1")
    label[..., 32:], label[..., 30:32] = 2, 0
    cycles = np.random.default_rng(0).integers(-2, 3, (pairs.sizes["pair"], 1, 1))
    pairs["unwrapped_phase"] += 2 * np.pi * cycles * (label == 2)
    result = cubesar.sbas(pairs.assign(connected_component=(pairs.coherence.dims, label)), CORNER)
    assert abs(result.velocity - clean.velocity)[:, 32:].compute().max(skipna=False) < 0.001
    assert not result.is_ps[:, 30:32].any()
    label[..., 17:32] = 0
    result = cubesar.sbas(pairs.assign(connected_component=(pairs.coherence.dims, label)), CORNER)
    assert result.untied_cluster[:, 32:].all()
    assert not result.is_ps[:, 17:].any()
    there = {"reference": {"azimuth": 2, "range": 36}}
    result = cubesar.sbas(pairs.assign(connected_component=(pairs.coherence.dims, label)), there)
    assert result.is_ps[:, 32:].all()
    assert result.untied_cluster[:, :17].all()


def test_islands_of_any_size_are_not_left_on_a_cycle_of_their_own(short):
    pairs, _ = short
    land, small = np.zeros((2, 40, 40), bool)
    land[:, :15] = small[3:9, 32:38] = small[20:34, 29:40] = True
    years = (pairs.second_time - pairs.first_time).dt.days.values[:, None, None] / 365.25
    phase = WAVENUMBER * 0.025 * years * np.arange(40) * np.ones((40, 1))
    wrapped = pairs.drop_vars("unwrapped_phase").assign(
        interferogram=(pairs.coherence.dims, (np.exp(1j * phase) * (land | small)).astype("c8"))
    )
    result = cubesar.sbas(wrapped).compute()
    np.testing.assert_array_equal(result.is_ps, land)
    assert result.untied_cluster.values[small].mean() > 0.95
    assert not result.untied_cluster.values[~small].any()


def test_an_image_in_tiles_unwraps_as_it_does_whole(monkeypatch):
    y, x = np.indices((330, 410))
    truth = 0.2 * x + 30 * np.exp(-((y - 150) ** 2 + (x - 220) ** 2) / 70**2)
    phase = truth + np.random.default_rng(0).normal(0, 0.4, truth.shape)
    monkeypatch.setattr(image_unwrapping, "TILE_SIDE", 160)
    coherence = np.full(truth.shape, 0.6, "f4")
    coherence[:250, 180:200] = 0
    found = image_unwrapping.unwrap_image(
        np.exp(1j * phase), coherence, 0 * coherence, looks=10, filter_strength=0.5
    )
    assert np.unique(found.label[coherence > 0]).size == 1
    assert np.ptp((found.phase - phase)[coherence > 0]) < 1e-3


def test_pairs_are_left_out_by_name_span_baseline_and_coherence(short):
    pairs, _ = short
    first, second = numbers(pairs)
    pairs["bperp"] = "pair", 50 * (np.sin(second) - np.sin(first))
    pairs.coherence[7] = 0.4

    def left(**chosen):
        return cubesar.invert_pairs(pairs, {"sbas": chosen})

    assert left(max_span=24).sizes["pair"] == 29 + 28
    assert left(max_baseline=60).sizes["pair"] == (abs(pairs.bperp) <= 60).sum()
    by_name = cubesar.sbas(pairs, {"sbas.exclude_pairs": [name_of(pairs, 5)]}).compute()
    assert_same_result(by_name, cubesar.sbas(pairs.drop_isel(pair=5)).compute())
    assert np.flatnonzero(left(min_pair_coherence=0.5).pair_status).tolist() == [7]
    with pytest.raises(cubesar.CubesarError, match=f"not a pair here.*{name_of(pairs, 0)}"):
        left(exclude_pairs=["20190505_20190518"])


def test_a_pair_that_spoils_its_loops_is_dropped_and_named(short, tmp_path):
    pairs, _ = short
    pairs.unwrapped_phase[31] += np.random.default_rng(0).uniform(-15, 15, (40, 40))
    with pytest.warns(
        cubesar.CubesarWarning, match=f"spoil their loops.*: {name_of(pairs, 31)}\\."
    ):
        result = cubesar.save(cubesar.sbas(pairs, CORNER), tmp_path / "r.zarr")
    without = cubesar.sbas(pairs.drop_isel(pair=31), CORNER)
    np.testing.assert_allclose(result.velocity, without.velocity, atol=1e-4)
    assert name_of(pairs, 31) in result.sar.summary()


def test_blocks_do_not_show_where_pairs_lack_or_fail():
    pairs, _ = network(1, dates=30, side=40, snow=0.2)
    pairs.unwrapped_phase[::7, 25:, 10:] = np.nan
    pairs.unwrapped_phase[40, :12, :12] += 2 * np.pi
    cut = cubesar.sbas(pairs.chunk(pair=5, range=13), {"blocks.megabytes": 0.1})
    assert cut.velocity.data.npartitions > 1
    assert_same_result(cut.compute(), cubesar.sbas(pairs).compute())


@pytest.mark.parametrize("kind", ["mine", "quake"])
def test_hard_ground_is_not_silently_wrong(kind):
    stack, truth = hard_ground(kind, 0)
    shares = verdicts(cubesar.sbas(stack).compute(), truth, where_it_matters(kind, truth))
    assert shares["silently wrong"] < 0.01
    # Only the boxes that hold a bright point are coherent.
    assert shares["missed"] < 0.8


@pytest.fixture(scope="module")
def fading():
    return farmland(0, fading=0.02)


def test_error_bars_cover_farmland():
    stack, truth = farmland(0)
    result = cubesar.sbas(stack).compute()
    assert covered(*box_errors(result, truth)) >= 0.85
    assert not (result.quality_flags & Flag.FADING_SIGNAL).any()
    assert abs(result.fading_bias).max() < 0.001


def test_fading_is_removed_where_long_pairs_show_it(fading):
    stack, truth = fading
    pairs = cubesar.unwrap_interferograms(cubesar.multilook(stack)).compute()
    corrected, plain = (
        box_errors(cubesar.sbas(pairs, {"sbas.correct_fading": x}).compute(), truth)
        for x in (True, False)
    )
    assert covered(*corrected) >= 0.85
    assert np.nanstd(corrected[0]) < 0.8 * np.nanstd(plain[0])


def test_fading_is_flagged_where_only_short_pairs_show_it(fading):
    stack, truth = fading
    result = cubesar.sbas(stack, {"sbas.neighbours": 3}).compute()
    assert ((result.quality_flags & Flag.FADING_SIGNAL) > 0).sum() > 0.5 * result.is_ps.sum()
    assert covered(*box_errors(result, truth)) >= 0.85


def test_small_boxes_are_enlarged_until_they_have_enough_looks(fading):
    stack = fading[0].isel(time=slice(8), azimuth=slice(60), range=slice(90))
    assert cubesar.multilook(stack).looks >= 16
    with pytest.warns(cubesar.CubesarWarning, match="too few looks"):
        cubesar.sbas(stack, {"sbas.resolution": 10})


def test_looks_allow_for_oversampling():
    rng = np.random.default_rng(0)
    white = rng.normal(size=(8, 160, 160, 2)).astype("f4").view("c8")[..., 0]
    band = abs(np.fft.fftfreq(160)) < 0.25
    for slc in (white, np.fft.ifft(np.fft.fft(white) * band).astype("c8")):
        stack = xr.Dataset(
            {"slc": (("time", "azimuth", "range"), slc)},
            {"time": np.datetime64("2020", "ns") + 12 * np.arange(8).astype("m8[D]")},
            {"wavelength": 0.0555, "azimuth_spacing": 10.0, "range_spacing": 10.0},
        )
        pairs = cubesar.multilook(stack, {"sbas.resolution": 100}).compute()
        # The squared coherence of noise is one over its independent looks.
        assert float(pairs.effective_looks) == pytest.approx(
            1 / (pairs.coherence.values**2).mean(), rel=0.12
        )
