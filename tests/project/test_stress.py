import numpy as np
import pytest
import xarray as xr

from benchmarks import stress
from benchmarks.random_scenes import draw_days, random_scene


def test_a_scene_is_judged_and_drawn(tmp_path, capsys):
    stress.main(["--only", "3", "--picture", str(tmp_path / "worst.png")])
    shares = capsys.readouterr().out.splitlines()[1].split()[2:6]
    assert sum(float(share.rstrip("%")) for share in shares) == pytest.approx(100, abs=0.2)
    assert (tmp_path / "worst.png").stat().st_size > 30_000


def test_hardness_scales_the_motion_alone():
    plain, harder = (random_scene(3, hardness)[1] for hardness in (1, 2))
    np.testing.assert_allclose(harder.displacement, 2 * plain.displacement, atol=1e-7)
    xr.testing.assert_equal(harder[["scr", "aps"]], plain[["scr", "aps"]])


def test_dates_always_rise():
    assert all((np.diff(draw_days(np.random.default_rng(n))[0]) >= 6).all() for n in range(200))


def test_the_steepness_of_a_known_ramp():
    """A point in every 100 pixels lies 72 m from the next, where 1 cm per 100 m is 0.26 cycles."""
    ramp = 1e-4 * 3.7 * np.arange(100) * np.ones((50, 1))
    scr = 5.0 * (np.arange(100) == 50) * np.ones((50, 1))
    truth = xr.Dataset({"displacement": (list("tyx"), [0 * ramp, ramp]), "scr": (list("yx"), scr)})
    expected = {"spacing": 72, "gradient": 10, "cycles": 0.26, "aliased": 0}
    assert stress.steepness(truth, scr > 0) == pytest.approx(expected, rel=0.03)
