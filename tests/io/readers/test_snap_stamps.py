import numpy as np
import pytest

import cubesar
from tests.scenes.points import draw
from tests.support.helpers import cli, nothing_computes, run

ORBIT, EARTH, NEAR = 7_165_000.0, 6_371_000.0, 860_000.0
HEADER = f"""sensor: RS1
range_samples: 100
azimuth_lines: 100
range_pixel_spacing: 6 m
azimuth_pixel_spacing: 15 m
radar_frequency: {299_792_458 / 0.0566} Hz
sar_to_earth_center: {ORBIT} m
earth_radius_below_sensor: {EARTH} m
near_range_slc: {NEAR} m
"""


@pytest.fixture
def export(tmp_path):
    """A known subsidence and known heights, written as SNAP writes them."""
    stack, truth = draw("paper", dates=slice(30), motion=lambda g: -0.02 * g.years * g.x / 1500)
    look = np.arccos((ORBIT**2 + NEAR**2 - EARTH**2) / (2 * ORBIT * NEAR))
    dates, slc, bperp = (
        stack.time.dt.strftime("%Y%m%d").values,
        stack.slc.values,
        stack.bperp.values,
    )
    for folder in ("rslc", "diff0"):
        (tmp_path / folder).mkdir()
    for index, date in enumerate(dates):
        fringes = np.exp(1j * index * np.arange(100))
        (slc[index] * fringes).astype(">c8").tofile(tmp_path / f"rslc/{date}.rslc")
        (tmp_path / f"rslc/{date}.rslc.par").write_text(HEADER)
        pair = tmp_path / f"diff0/{dates[12]}_{date}"
        (slc[12] * slc[index].conj()).astype(">c8").tofile(pair.with_suffix(".diff"))
        across, up = (bperp[index] - bperp[12]) * np.array([np.cos(look), np.sin(look)])
        pair.with_suffix(".base").write_text(
            f"initial_baseline(TCN):\t0.0\t{across}\t{up}\tm m m\n"
        )
    return tmp_path, truth


def test_subsidence_and_height_come_back_with_their_signs(export):
    with nothing_computes():
        stack = cubesar.open(export[0])
    errors = cubesar.score(run(stack), export[1])
    assert errors["velocity"] < 1.5e-3
    assert errors["dem_error"] < 0.8


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("diff0/20031024_20021005.diff", b"short", "20021005.diff has 5 bytes"),
        ("diff0/20031024_20021005.diff", None, "20021005.diff is missing"),
        ("diff0/20021005_20031024.diff", b"", "mixes the reference dates"),
        ("rslc/20031024.rslc.par", b"sensor: RS1", "has no 'azimuth_lines'"),
    ],
)
def test_a_broken_export_is_refused(export, file, content, cause):
    (export[0] / file).unlink(missing_ok=True)
    if content is not None:
        (export[0] / file).write_bytes(content)
    with pytest.raises(cubesar.CubesarError, match=cause):
        cubesar.open(export[0])


@pytest.mark.parametrize("content", [None, b"initial_baseline(TCN): 0 x y"])
def test_broken_baselines_and_heights_are_left_out(export, content):
    (base := export[0] / "diff0/20031024_20021005.base").unlink()
    if content:
        base.write_bytes(content)
    (export[0] / "geo").mkdir()
    (export[0] / "geo/elevation_dem.rdc").write_text("short")
    stack = cubesar.open(export[0])
    assert not {"bperp", "height"} & set(stack)
    assert "20021005.base" in stack.notes[0]
    assert stack.notes[1].startswith("Left out: height. geo/elevation_dem.rdc has 5 bytes")
    assert "bperp" in cubesar.open(export[0], exclude=["2002-10-05"])


def test_real_baselines_match_the_fringes_that_snap_removed(real_data):
    folder = real_data / "snap-stamps-s1/export"
    stack = cubesar.open(folder).isel(range=354)

    def raster(name):
        return np.fromfile(folder / name, ">c8").reshape(557, 709).astype(complex)

    for date in ("20160509", "20160521", "20160813"):
        image = raster(f"rslc/{date}.rslc")
        removed = (
            raster("rslc/20160614.rslc") * (image * raster(f"diff0/20160614_{date}.diff")).conj()
        )
        removed = np.exp(1j * np.angle(removed))
        per_metre = np.angle((removed[:, 1:] * removed[:, :-1].conj()).sum()) / 2.329562
        scale = stack.wavelength * stack.slant_range * np.tan(np.radians(stack.incidence))
        assert float(stack.bperp.sel(time=date)) == pytest.approx(
            -per_metre * float(scale) / (4 * np.pi), rel=0.06
        )
        np.testing.assert_allclose(abs(stack.slc.sel(time=date))[5:-5], abs(image[5:-5, 354]), 1e-4)


def test_the_real_export_runs_as_it_is(real_data, tmp_path):
    done = cli("run", real_data / "snap-stamps-s1/export", "-o", tmp_path / "r.zarr")
    assert done.returncode == 0, done.stderr
    assert "Only 7 dates" in done.stdout
    result = cubesar.open(tmp_path / "r.zarr").compute()
    # The town fills the lower part; the top left is fields.
    assert result.is_ps[350:, 300:].mean() > 5 * result.is_ps[:150, :300].mean()
    assert result.scatter_after.mean() < 0.7 * result.scatter_before.mean()
    # Tartu is still, and its lone points of up to 228 mm/yr are noise.
    assert abs(float(result.sar.plot_series().get_title().split()[4])) < 20
