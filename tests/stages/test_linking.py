"""`link_phases`, on speckle whose coherence and phases are known."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import uniform_filter1d

import cubesar
from cubesar import CubesarError
from tests.scenes.hard_ground import WAVENUMBER
from tests.scenes.speckle import coherence_of, cramer_rao, speckle_stack

# Windows of 11 × 11 pixels that do not overlap, so that each is a trial of its own.
APART = {"linking.window": 110, "linking.stride": 110}
CLOSE = {"linking.window": 110, "linking.stride": 30}


def days_of(dates):
    return 12.0 * np.arange(dates)


def field(dates, shape=(99, 99), lasting=0.3, passing=0.4, fading=0.0, seed=0):
    return speckle_stack(
        coherence_of(days_of(dates), lasting, passing, 40, fading), shape, seed=seed
    )


def turned(stack, phase):
    return stack.assign(slc=stack.slc * np.exp(1j * phase).astype("c8"))


def link(stack, settings=APART):
    return cubesar.link_phases(stack, settings).compute()


def errors(linked, truth=0):
    """Radians against the mean of the dates. ``truth`` is by date, or by date and pixel."""
    if np.ndim(truth) == 3 and truth.shape[1:] != (1, 1):
        truth = truth[:, *np.nan_to_num(linked.linked_pixel.values).astype(int)]
    phasor = np.exp(1j * (linked.linked_phase.values - truth))
    return np.angle(phasor * np.nansum(phasor, axis=0).conj())


def velocities(error):
    years = days_of(len(error)) / 365.25
    return np.tensordot(years - years.mean(), error, 1) / (years.var() * years.size * WAVENUMBER)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@pytest.mark.parametrize(("dates", "side"), [(20, 330), (65, 110), (150, 99)])
def test_the_error_is_near_the_bound_and_the_std_says_so(dates, side):
    coherence = coherence_of(days_of(dates), 0.2, 0.7, 48)
    truth = np.random.default_rng(0).uniform(-np.pi, np.pi, (dates, 1, 1))
    linked = link(turned(speckle_stack(coherence, (side, side)), truth))
    error, bound = errors(linked, truth), np.diag(cramer_rao(coherence, 121))
    assert np.isfinite(error).mean() > 0.99
    # Ministacks forgo some of the pairs that the bound has.
    assert rms(error[1:] - error[0]) < (1.15 if dates == 20 else 1.2) * np.sqrt(bound.mean())
    assert rms(error[-1] - error[0]) < (1.15 if dates == 20 else 1.3) * np.sqrt(bound[-1])
    assert 0.85 < rms(error / linked.linked_phase_std.values) < 1.15
    std = np.hypot(linked.linked_velocity_std, linked.linked_fading_std).values
    assert 0.5 < rms(velocities(error) / std) < 1.15


def test_fewer_looks_than_dates_serve():
    coherence = coherence_of(days_of(60), 0.4, 0.3, 40)
    stack = speckle_stack(coherence, (70, 70))
    mask = np.random.default_rng(0).random((70, 70)) < 0.5
    linked = link(
        stack.assign(mask=(("azimuth", "range"), mask)),
        {"linking.window": 70, "linking.stride": 70},
    )
    error = errors(linked)
    assert np.isfinite(error).mean() > 0.9
    assert rms(error[1:] - error[0]) < 1.2 * np.sqrt(np.diag(cramer_rao(coherence, 24)).mean())


@pytest.mark.parametrize("dates", [2, 3, 7])
def test_very_few_dates_link(dates):
    truth = np.arange(dates)[:, None, None] * 0.9
    error = errors(link(turned(field(dates, (44, 44), 0.4, 0.4), truth)), truth)
    assert np.isfinite(error).mean() > 0.9
    assert rms(error) < 0.12


def test_oversampled_pixels_count_as_fewer_looks():
    stack = field(30)
    stack["slc"].values = uniform_filter1d(stack.slc.values, 3, axis=2)
    linked = link(stack)
    # The correlations 2/3 and 1/3 leave 121 / (1 + 2 · (4/9 · 10/11 + 1/9 · 9/11)) = 61 looks.
    assert 50 < linked.linked_looks.median() < 68
    assert 0.85 < rms(errors(linked) / linked.linked_phase_std.values) < 1.15


@pytest.mark.parametrize("fading", [0.02, -0.02])
def test_a_fading_signal_is_measured_and_does_not_bias(fading):
    stack = field(30, (165, 165), 0.2, 0.5, fading)
    linked = link(stack)
    # The leading eigenvector, as plain linking takes it, of the true matrix.
    plain = np.linalg.eigh((x := coherence_of(days_of(30), 0.2, 0.5, 40, fading)) * abs(x))[1][
        :, -1
    ]
    assert abs(velocities(np.angle(plain / plain[0]))) > 0.0012
    assert abs(np.nanmedian(velocities(errors(linked)))) < 0.0004
    assert linked.linked_fading_bias.median() * np.sign(fading) > 0.001


def test_without_a_lasting_part_the_doubt_covers_the_fading():
    linked = link(field(30, lasting=0, passing=0.7, fading=0.015))
    assert linked.linked_coherence.notnull().mean() > 0.9
    assert (linked.linked_fading_std > 0.007).sum() >= 0.97 * linked.linked_coherence.count()


@pytest.mark.parametrize("dates", [5, 20, 70])
def test_noise_passes_no_more_often_than_was_asked(dates):
    linked = link(field(dates, (165, 165), 0, 0), APART | {"linking.false_alarm": 0.02})
    assert linked.linked_coherence.notnull().mean() <= 0.02


@pytest.mark.parametrize(("lasting", "passing"), [(0, 0), (0.5, 0.3), (0.1, 0.8)])
def test_the_test_of_neighbours_has_its_rate_however_the_dates_are_correlated(lasting, passing):
    linked = link(field(40, (165, 165), lasting, passing), APART | {"linking.homogeneity": 0.05})
    assert 0.025 < 1 - linked.linked_neighbours.mean() / 121 < 0.1


def test_fields_of_other_brightness_and_motion_stay_apart():
    stack, is_east = field(40, (60, 42), 0.25, 0.3), np.arange(42) >= 21
    truth = WAVENUMBER * 0.02 * days_of(40)[:, None, None] / 365.25 * is_east * np.ones((60, 1))
    stack = turned(stack.assign(slc=stack.slc * np.where(is_east, 2, 1).astype("f4")), truth)
    border = velocities(errors(link(stack, CLOSE), truth))[:, 6:8]
    assert np.isfinite(border).mean() > 0.8
    assert rms(border) < 0.0012


@pytest.mark.parametrize("jump", [0.02, 0.06])
def test_a_field_that_only_moves_otherwise_does_not_lend_its_motion(jump):
    years, is_east = days_of(60)[:, None, None] / 365.25, np.arange(42) >= 21
    truth = WAVENUMBER * jump * years * is_east * np.ones((90, 1))
    error = velocities(errors(link(turned(field(60, (90, 42)), truth), CLOSE), truth))
    assert np.isfinite(error).mean() > 0.8
    assert (abs(error[:, 5:9]) > 0.003).mean() < 0.05


def test_ground_without_coherence_does_not_borrow_its_neighbours():
    stack = xr.concat([field(40, (90, 21)), field(40, (90, 21), 0, 0, seed=1)], "range")
    is_linked = link(stack, CLOSE).linked_coherence.notnull().values
    assert is_linked[:, :7].mean() > 0.9
    assert is_linked[:, 7:].mean() < 0.01


def test_a_bright_point_stays_out_of_its_neighbours():
    stack = field(30, (33, 33))
    stack.slc.values[:, 15, 18] += 30 * np.exp(0.8j * np.arange(30))
    linked = link(stack, CLOSE)
    assert linked.is_bright[15, 18]
    assert linked.is_bright.mean() < 0.004
    assert np.isfinite(error := errors(linked)[:, 4:7, 5:8]).mean() > 0.6
    assert rms(error) < 0.15


def test_a_steep_fringe_is_taken_out():
    years, (y, x) = days_of(40)[:, None, None] / 365.25, 10.0 * np.indices((66, 66))
    # The velocity changes by 6 cm/yr across a window, which gives nearly three fringes in the end.
    truth = WAVENUMBER * years * (0.0005 * x - 0.0002 * y)
    flat, steep = link(field(40, (66, 66)), CLOSE), link(turned(field(40, (66, 66)), truth), CLOSE)
    assert steep.linked_coherence.median() > 0.95 * flat.linked_coherence.median()
    assert rms(velocities(errors(steep, truth))[2:-2, 2:-2]) < 0.001


@pytest.mark.parametrize("dates", [40, 100])
def test_dates_without_data_or_under_snow_are_left_out_and_spoil_no_others(dates):
    stack, noise = field(dates, (55, 55)), field(dates, (55, 55), 0, 0, seed=1)
    stack.slc[0], stack.slc[dates // 2] = 0, np.nan
    snowy = [*range(8, 16), *range(dates - 5, dates)]
    stack.slc[snowy] = noise.slc[snowy]
    linked = link(stack)
    is_hidden = np.isin(np.arange(dates), [0, dates // 2, *snowy])
    assert linked.linked_phase[[0, dates // 2]].isnull().all()
    assert linked.linked_phase[snowy].notnull().mean() < 0.02
    assert np.isfinite(error := errors(linked)[~is_hidden]).mean() > 0.95
    assert rms(error) < 0.15


@pytest.mark.parametrize(
    ("dates", "ploughed"), [(50, 12), (40, 21), (50, 35), (130, 43), (130, 100)]
)
def test_a_ploughed_field_keeps_only_its_longer_life(dates, ploughed):
    is_early = np.arange(dates) < ploughed
    coherence = coherence_of(days_of(dates), 0.3, 0.4, 40) * np.equal.outer(is_early, is_early)
    linked = link(speckle_stack(coherence, (66, 66)))
    # Where no lasting part is seen at all, the doubt of fading flags the window.
    has_phase = (linked.linked_phase.notnull() & (linked.linked_fading_std < 0.0015)).values
    is_longer = is_early == (2 * ploughed > dates)
    assert has_phase[is_longer].mean() > 0.8
    assert has_phase[~is_longer].mean() < 0.03


@pytest.mark.parametrize("gain", [1e-12, 1e9])
def test_the_scale_of_the_amplitudes_does_not_matter(gain):
    stack = field(70, (33, 33))
    scaled = link(stack.assign(slc=stack.slc * np.float32(gain)))
    assert rms(errors(scaled) - errors(link(stack))) < 1e-3


def test_blocks_do_not_show():
    stack = turned(field(12, (150, 130)), days_of(12)[:, None, None] * 1e-3 * np.arange(130))
    settings = {"network.cell_size": 100, "screens.spacing": 20}
    small = cubesar.link_phases(stack, settings | {"blocks.megabytes": 0.1})
    assert min(small.linked_phase.data.numblocks[1:]) > 2
    xr.testing.assert_equal(small.compute(), link(stack, settings))


def test_the_stride_is_as_asked_and_each_pixel_lies_in_its_own():
    pixel = link(field(10, (50, 47)), {"linking.stride": 30}).linked_pixel.values
    assert pixel.shape == (2, 17, 16)
    assert np.nanmax(abs(pixel // 3 - np.indices((17, 16)))) == 0


def test_what_cannot_be_linked_is_refused():
    with pytest.raises(CubesarError, match="two dates"):
        cubesar.link_phases(field(1, (30, 30)))
    with pytest.raises(CubesarError, match="longer than the window"):
        cubesar.link_phases(field(9, (30, 30)), {"linking.stride": 120})
    with pytest.raises(CubesarError, match="krige_field"):
        cubesar.link_phases(field(9, (30, 30)), field=field(9, (30, 30)))
    with pytest.raises(CubesarError, match="another stack"):
        cubesar.select_seeds(field(9, (60, 60)), linked=cubesar.link_phases(field(9, (30, 30))))
