"""The page in a real browser, against the store."""

import tomllib

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import cubesar
from tests.scenes import volcano
from tests.support.browser import opened
from tests.support.helpers import cli

HOSTILE = (
    """</title></script><script>window.hit = 1</script><img src=x onerror="hit = 1"> $$ {{ 1 }} é"""
)


def assert_shows(page, name, values, std):
    """Within the rounding to 16 and to 8 bits."""
    values, std = 1000 * np.asarray(values), 1000 * np.asarray(std)
    np.testing.assert_allclose(page.column(name, "value"), values, 0, np.nanmax(abs(values)) / 6e4)
    band = (page.column(name, "high") - page.column(name, "low")) / 2
    np.testing.assert_allclose(band, 1.96 * std, 0, np.nanmax(std) / 120)


def shown_at(page, name, x, y):
    image, (left, bottom, width, height) = page.image(name)
    row, column = (y - bottom) / height * len(image), (x - left) / width * image.shape[1]
    return image[np.int_(row), np.int_(column)]


def test_a_result_of_points(town_result, tmp_path):
    result = town_result.copy(deep=True).assign_attrs(
        title=HOSTILE, notes=[HOSTILE], method=HOSTILE
    )
    result.displacement[7] = result.displacement_std[7] = np.nan
    result = cubesar.save(result, tmp_path / "r.zarr")
    done = cli("report", "r.zarr", "-o", "r.html", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    points = result.sar.points()
    with opened(tmp_path / "r.html") as page:
        assert page.page.title() == page.page.text_content("h1") == HOSTILE
        assert HOSTILE in page.page.locator(".warning").all_text_contents()
        assert page.page.evaluate("window.hit") is None
        assert page.page.locator("#thinned").count() == 0
        assert (
            cubesar.Settings(**tomllib.loads(page.text("settings"))).candidates.selector == "field"
        )
        for point in points.iloc[[30, 700, -30]].itertuples():
            place = 0.020 * point.range, 0.015 * point.azimuth
            assert page.click(*place) == (point.azimuth, point.range)
            own = result.isel(azimuth=point.azimuth, range=point.range)
            assert_shows(page, "Displacement", own.displacement, own.displacement_std)
            assert (
                f"{1000 * point.velocity:.1f} ± {1000 * point.velocity_std:.1f} mm/yr"
                in page.text("details")
            )

        page.slide("quality", 0.9)
        good = points[points.temporal_coherence >= np.float32(0.9)]
        assert page.text("count") == f"{len(good):,}" != f"{len(points):,}"
        drawn = shown_at(page, "map", 0.020 * good.range, 0.015 * good.azimuth)
        assert np.median(abs(drawn - 1000 * good.velocity)) < 1e-4
        assert np.isin(np.float32(drawn), np.float32(1000 * good.velocity)).all()

        page.slide("date", 20)
        assert page.text("day") == str(result.time.values[20])[:10]
        screen = (result.aps[20] - result.aps[20].mean()).values
        np.testing.assert_allclose(page.image("dated")[0], screen, 0, abs(screen).max() / 250)


def test_a_million_points(town_result, tmp_path):
    rng, dims, shape = da.random.default_rng(0), ("azimuth", "range"), (1000, 1000)
    result = town_result.drop_dims(dims)
    for name, variable in town_result.data_vars.items():
        if variable.dims[-2:] == dims:
            image = rng.uniform(0.5, 1, shape, chunks=500).astype("f4")
            typical = (
                variable.where(town_result.is_ps).max(dims).fillna(0)
                if variable.dtype == "f4"
                else None
            )
            result[name] = (
                (dims, da.zeros(shape, dtype=variable.dtype))
                if typical is None
                else typical * xr.DataArray(image, dims=dims)
            )
    result["is_ps"] = ~result.is_ps
    result["velocity"] = result.velocity.where(
        (result.azimuth != 333) | (result.range != 777), -0.2
    )
    cubesar.report(result, tmp_path / "r.html")
    assert 20e6 < (tmp_path / "r.html").stat().st_size < 30e6
    with opened(tmp_path / "r.html") as page:
        assert f"{page.text('count')} of the 1,000,000 points" in " ".join(
            page.text("thinned").split()
        )
        page.click(1, 1)
        page.zoom(0.020 * 777, 0.015 * 333, 6)
        assert page.image("map")[1][2] < 2
        assert page.click(0.020 * 777, 0.015 * 333) == (333, 777)
        own = result.isel(azimuth=333, range=777)
        assert_shows(page, "Displacement", own.displacement, own.displacement_std)


def test_a_vector_result(tmp_path):
    result = cubesar.vector_sbas(volcano.volcano(0)[::3]).compute()
    cubesar.report(result, tmp_path / "r.html")
    with opened(tmp_path / "r.html") as page:
        place = volcano.X[15] / 1000, volcano.Y[30] / 1000
        assert page.click(*place) == (30, 15)
        for name in ("east", "north", "up"):
            assert_shows(
                page, name.title(), result[name][:, 30, 15], result[f"{name}_std"][:, 30, 15]
            )
        page.page.select_option("#layer", "Velocity east")
        years, east = (result.time - result.time[0]).dt.days / 365.25, 1000 * result.east[:, 30, 15]
        assert shown_at(page, "map", *place) == pytest.approx(
            np.polyfit(years, east, 1)[0], abs=1e-3
        )
        assert shown_at(page, "dated", *place) == pytest.approx(east[-1], abs=2)


@pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
def test_sbas_of_mexico_city(real_data, tmp_path):
    result = cubesar.sbas(cubesar.open(real_data / "pyrate-mexico/geotiffs")).compute()
    cubesar.report(result, tmp_path / "r.html")
    with opened(tmp_path / "r.html") as page:
        place = float(result.x[70]), float(result.y[20])
        assert page.click(*place) == (20, 70)
        assert_shows(
            page, "Displacement", result.displacement[:, 20, 70], result.displacement_std[:, 20, 70]
        )
        assert shown_at(page, "map", *place) == pytest.approx(1000 * result.velocity[20, 70])


def test_what_is_no_result_or_would_be_lost_is_refused(town, town_result, tmp_path):
    (path := tmp_path / "r.html").write_text("mine")
    for cube, target, cause in (
        (town[0], tmp_path / "s.html", "Only a result"),
        (town_result, tmp_path / "r.pdf", "must end in .html"),
        (town_result, path, "--overwrite"),
    ):
        with pytest.raises(cubesar.CubesarError, match=cause):
            cubesar.report(cube, target)
    with pytest.raises(cubesar.CubesarError, match="no point"):
        cubesar.report(
            town_result.assign(velocity=np.nan * town_result.velocity), path, overwrite=True
        )
    assert [x.read_text() for x in tmp_path.iterdir()] == ["mine"]
