"""One point for each scatterer, and where in its pixel it lies."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import fft
from scipy.ndimage import binary_dilation, label

import cubesar
from cubesar._kernels.scatterers.covariances import covariances
from tests.scenes.downtown import downtown
from tests.scenes.hard_ground import BANDS
from tests.support.helpers import run

pytestmark = pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")


@pytest.fixture(scope="module")
def scene():
    return downtown(4, extent=1400, towers=0, off_centre=True)


@pytest.fixture(scope="module")
def result(scene):
    return run(scene[0])


def test_covariances_are_the_plain_means():
    slc = np.random.default_rng(0).standard_normal((9, 6, 14), "f4").view("c8")
    slc[3, 2, 2] = np.nan
    found, slc = covariances(slc), np.nan_to_num(slc)
    np.testing.assert_allclose(found.intensity, (abs(slc) ** 2).mean(axis=0), rtol=1e-5)
    for lag in (1, 2):
        down = (slc[:, lag:] * slc[:, :-lag].conj()).mean(axis=0)
        across = (slc[..., lag:] * slc[..., :-lag].conj()).mean(axis=0)
        np.testing.assert_allclose(found.lag_covariance[0, lag - 1, :-lag], down, atol=1e-6)
        np.testing.assert_allclose(found.lag_covariance[1, lag - 1, :, :-lag], across, atol=1e-6)


def test_the_response_is_found_also_under_a_sweeping_doppler_centroid(scene, result):
    stack = scene[0]
    # As in Sentinel-1's bursts, the spectrum's centre moves by 0.045 rad from row to row.
    ramp = np.exp(0.0225j * (stack.azimuth - 20) ** 2 + 0.8j * stack.range).astype("c8")
    swept = stack.assign(slc=stack.slc * ramp)
    seeds = cubesar.select_seeds(swept)
    np.testing.assert_allclose(seeds.response_band, BANDS, atol=0.03)
    np.testing.assert_allclose(seeds.response_window, 0.75, atol=0.04)
    assert (run(swept).is_ps != result.is_ps).sum() < 0.05 * result.is_ps.sum()


def test_copies_go_from_the_points_and_the_screens_unless_they_are_wanted(scene, result):
    stack, truth = scene
    every = run(stack, {"search.keep_copies": True})
    found = (every.is_ps & (truth.scr > 0)).sum()
    assert every.is_ps.sum() > 2.5 * found
    assert result.is_ps.sum() < 1.3 * found
    assert result.is_psc.sum() < 1.3 * found
    assert binary_dilation(result.is_ps, np.ones((3, 3)))[truth.scr >= 4].mean() > 0.97


def test_independent_pixels_are_all_kept(town, town_result):
    assert (run(town[0], {"search.keep_copies": True}).is_ps == town_result.is_ps).all()
    assert town_result.row_offset_std.min() > 0.28


def test_the_position_within_the_pixel_and_its_bars(scene, result):
    truth = scene[1]
    bright = (result.is_ps & (truth.scr > 10)).values
    for name in ("row_offset", "column_offset"):
        error = (result[name] - truth[name]).values[bright]
        assert np.median(abs(error)) < 0.04
        assert (abs(error) < 1.96 * result[f"{name}_std"].values[bright]).mean() > 0.88


def test_amplitude_and_its_dispersion_are_calibrated(scene, result):
    amplitude = abs(scene[0].slc)
    gain = amplitude.mean(["azimuth", "range"])
    amplitude = amplitude / (gain / gain.mean())
    np.testing.assert_allclose(result.amplitude, amplitude.mean("time"), rtol=1e-3)
    expected = amplitude.std("time", ddof=1) / amplitude.mean("time")
    np.testing.assert_allclose(result.amplitude_dispersion, expected, rtol=1e-3)


def test_a_stack_of_interferograms_has_copies_too(scene):
    stack, truth = scene
    result = run(stack.assign(slc=stack.slc * np.exp(-1j * np.angle(stack.slc[0]))))
    assert binary_dilation(result.is_ps, np.ones((3, 3)))[truth.scr >= 4].mean() > 0.97
    assert result.is_ps.sum() < 0.9 * (truth.scr > 0).sum()


def test_tartu_has_about_one_point_for_each_clump(real_data):
    stack = cubesar.open(real_data / "snap-stamps-s1/export").compute()
    every, single = run(stack, {"search.keep_copies": True}).is_ps, run(stack).is_ps
    clumps = label(every, np.ones((3, 3)))[1]
    assert every.sum() > 3 * clumps
    assert 0.8 * clumps < single.sum() < 1.2 * clumps


def test_a_real_corner_reflector_is_one_point(real_data):
    """There is one image of it. Each date adds new clutter, with the spectrum of its own."""
    image = cubesar.open(next((real_data / "alos-riobranco-cr").glob("*.h5"))).slc.values[0]
    forest = np.where(abs(image) < 4 * np.median(abs(image)), image, 0)
    forest[45:56] = 0
    power = abs(fft.fft2(forest)) ** 2
    window = np.sqrt(np.outer(power.mean(axis=1), power.mean(axis=0))) / power.mean()
    white = np.random.default_rng(0).standard_normal((30, 100, 100)).view(complex)
    slc = image + 1.5 * np.median(abs(image)) * fft.ifft2(fft.fft2(white) * window)
    stack = xr.Dataset(
        {"slc": (("time", "azimuth", "range"), slc.astype("c8"))},
        {"time": pd.date_range("2007-01-01", periods=30, freq="46D")},
        {"wavelength": 0.236, "azimuth_spacing": 3.5, "range_spacing": 22.0},
    )
    lit, result = abs(image) > 5 * np.median(abs(image)), run(stack)
    assert run(stack, {"search.keep_copies": True}).is_ps.values[lit].sum() > 20
    assert result.is_ps.values[lit].sum() <= 2
    # The product's own analysis puts it at sample 25.21.
    assert abs(result.column_offset[50, 25] - 0.21) < result.column_offset_std[50, 25] < 0.15
