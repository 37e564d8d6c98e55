import dask
import numpy as np
import pytest

import cubesar
from tests.support.helpers import nothing_computes


def test_the_phase_is_the_truth():
    stack, truth = (cube.compute() for cube in cubesar.simulate("paper", size=(4500, 600)))
    per_metre = stack.bperp / (stack.slant_range * np.sin(np.radians(stack.incidence)))
    path = truth.displacement + per_metre * truth.dem_error
    rest = stack.slc * np.exp(-1j * (4 * np.pi / stack.wavelength * path + truth.aps))
    coherence = abs((rest / abs(rest)).mean("time")).values
    assert coherence[truth.scr > 0].min() > 0.9999
    assert coherence[truth.scr == 0].mean() < 0.15
    assert float((truth.scr > 0).mean()) == pytest.approx(0.05, abs=0.006)


def test_the_city_has_its_stated_statistics():
    stack, truth = (cube.compute() for cube in cubesar.simulate("city"))
    amplitude = abs(stack.slc) / abs(stack.slc).mean(["azimuth", "range"])
    steady_per_km2 = float((amplitude.std("time") < 0.25 * amplitude.mean("time")).sum()) / 25
    assert 13 < steady_per_km2 < 25
    assert float(truth.velocity.min()) == pytest.approx(-0.024, abs=5e-4)
    calm = truth.aps.values[~stack.time.dt.month.isin([7, 8, 9])]
    assert calm.std(axis=(1, 2)).mean() == pytest.approx(0.45, abs=0.04)
    # A spectrum of exponent 8/3 is a structure function of exponent 5/3, here across two blocks.
    near, far = (((calm[:, 256] - calm[:, 256 - lag]) ** 2).mean() for lag in (8, 32))
    assert np.log(far / near) / np.log(4) == pytest.approx(5 / 3, abs=0.2)


@pytest.mark.parametrize("scene", ["sentinel", "event", "mountain"])
def test_each_scene_can_be_solved(scene):
    stack, truth = cubesar.simulate(scene, seed=1, size=(3000, 3000))
    errors = cubesar.score(cubesar.hiraps(stack.compute()), truth)
    assert errors["aps"] < 0.3
    assert errors["missed"] < 0.02


def test_the_score_sees_each_kind_of_error(town):
    truth = town[1]
    rng, shape = np.random.default_rng(0), truth.aps.shape
    result = truth.assign(
        aps=truth.aps + rng.normal(0, 0.1, shape) + rng.normal(size=(66, 1, 1)),
        velocity=truth.velocity + 0.01 + rng.normal(0, 2e-4, shape[1:]),
        dem_error=truth.dem_error + rng.normal(0, 2, shape[1:]),
        displacement=truth.displacement + rng.normal(0, 1e-3, shape),
        is_ps=truth.azimuth + 0 * truth.scr < 120,
    )
    expected = {"aps": 0.141, "velocity": 2e-4, "dem_error": 2, "series": 1e-3, "missed": 0.25}
    expected["false"] = float((truth.scr[:120] == 0).mean())
    assert cubesar.score(result, truth) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("scene", "length", "sample"),
    [
        ("paper", 1400, -9.0175 + 7.3930j),
        ("mountain", 1400, 0.7795 + 1.6532j),
        ("sentinel", 200, 0.8067 + 0.1478j),
    ],
)
def test_a_seed_keeps_its_meaning_between_releases(scene, length, sample):
    slc = cubesar.simulate(scene, seed=3, size=(length, 1000))[0].slc
    assert slc.values[-1, -1, -1] == pytest.approx(sample, abs=2e-3)


def hard(scene, size=None, seed=0):
    with nothing_computes():
        return cubesar.simulate(scene, seed=seed, size=size)


@pytest.mark.parametrize("scene", ["mine", "quake", "basin", "winter", "strait"])
def test_the_phase_of_hard_ground_is_the_truth(scene):
    stack, truth = dask.compute(*hard(scene, (500, 1000)))
    per_metre = stack.bperp / (stack.slant_range * np.sin(np.radians(stack.incidence)))
    path = truth.displacement + per_metre * truth.dem_error
    rest = (
        stack.slc / abs(stack.slc) / np.exp(4j * np.pi / stack.wavelength * path + 1j * truth.aps)
    )
    seen = rest.where(truth.get("is_present", True))
    assert np.median(abs(seen.mean("time")).values[truth.scr > 10]) > 0.95
    assert ("is_present" in truth) == (scene == "winter")
    assert not truth.displacement[0].any()
    if scene == "winter":
        snowy = truth.time.dt.month.isin([12, 1, 2, 3])
        assert (truth.is_present[~snowy] == (truth.scr > 0)).all()
        hidden = ((truth.scr > 0) & ~truth.is_present[snowy].any("time")).values
        assert hidden.sum() / (truth.scr > 0).sum() == pytest.approx(0.8, abs=0.07)
        under_snow = abs(rest.isel(time=snowy).mean("time")).values
        assert np.median(under_snow[hidden & (truth.scr.values > 10)]) < 0.3


def test_hard_ground_moves_as_stated():
    mine = hard("mine")[1].displacement[:, 85].values
    assert mine[-1].min() == pytest.approx(-0.25, abs=0.002)
    halfway = (mine < mine[-1] / 2).argmax(axis=0)
    assert halfway[450] - halfway[200] > 5

    slip = np.diff(hard("quake")[1].displacement[:, :, 324], axis=0)
    (slip,) = slip[slip.any(axis=1)]
    assert np.diff(slip).max() == pytest.approx(0.12, abs=0.002)
    assert slip[slip.argmax() + 71] == pytest.approx(0.06 / np.e, rel=0.05)

    rate = -hard("basin")[1].velocity[40].values
    assert rate[[0, -1]] == pytest.approx([0, 0.3], abs=1e-3)
    assert 3.7 * ((rate > 0.006) & (rate < 0.294)).sum() == pytest.approx(600, rel=0.05)

    strait = hard("strait")[1][["scr", "velocity"]].compute()
    assert 14 * np.diff(np.flatnonzero(strait.scr.any("range"))).max() == pytest.approx(
        3000, abs=30
    )
    assert strait.velocity.values[[0, -1], 9] == pytest.approx([0, -0.02], abs=1e-6)


def test_the_sensors_response_has_its_bands_and_no_seam():
    stack, truth = dask.compute(*hard("basin", (14 * 60, 3.7 * 260)))
    slc = stack.slc.values
    for axis, band in ((1, 0.67), (2, 0.88)):
        power = (abs(np.fft.fft(slc, axis=axis)) ** 2).mean(axis=(0, 3 - axis))
        frequency = np.fft.fftfreq(power.size)
        window = (0.75 + 0.25 * np.cos(2 * np.pi * frequency / band)) * (abs(frequency) < band / 2)
        assert abs(power / power.sum() - window**2 / (window**2).sum()).sum() < 0.1
    # Blocks meet between columns 255 and 256.
    alike = (slc[..., 1:] * slc[..., :-1].conj()).real.mean(axis=(0, 1))
    assert alike[255] > 0.6 * np.median(alike) > 0.1
    intensity = (abs(slc) ** 2).mean(axis=0)
    assert np.corrcoef(intensity.ravel(), truth.pixel_scr.values.ravel())[0, 1] > 0.97
    summer = truth.time.dt.month.isin([6, 7, 8]).values
    assert truth.aps.std(["azimuth", "range"]).values == pytest.approx(
        0.45 + 0.45 * summer, rel=0.05
    )
    lit = truth.pixel_scr > 1
    assert (lit & (truth.scr == 0)).any()
    assert cubesar.score(truth.assign(is_ps=lit), truth)["false"] == 0


@pytest.mark.parametrize("size", [(28, 8), (30_000, 30_000)])
def test_hard_ground_comes_at_any_size(size):
    assert np.isfinite(hard("quake", size)[0].slc[:, -2:, -2:]).all()
