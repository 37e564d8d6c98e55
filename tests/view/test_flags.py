"""Flags that are set by hand, and dates without a scatterer, in all that a user sees."""

import re
import zipfile
from xml.etree import ElementTree

import geopandas
import h5py
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import cubesar
from tests.support.browser import opened
from tests.support.helpers import reference_of

KML = "{http://www.opengis.net/kml/2.2}"
CYCLE_AND_TIE = "a possibly wrong cycle; a weak tie to the reference"


@pytest.fixture(scope="module")
def flagged(town_result):
    """A wild patch about row 19.5 and column 99.5, some lone points, and snow on four dates."""
    result = town_result.copy(deep=True)
    flags, is_ps = result.quality_flags.values, result.is_ps.values
    flags[:] = 0
    flags[5:35, 90:110] = 9
    flags[60::9, ::9] = 4
    flags[6::2, 90:110][:14] += 2
    flags *= is_ps
    flags[reference_of(result)] = 0
    result.velocity.values[flags > 0] = 0.3
    result.temporal_coherence.values[flags > 0] = 0.99
    for name in ("displacement", "displacement_std"):
        result[name][[20, 21, 22, -1], :, ::2] = np.nan
    north, east = np.indices(flags.shape) * np.array([15.001, 20.001])[:, None, None] / 111_195
    dims = result.is_ps.dims
    return result.assign(latitude=(dims, north + 0.1), longitude=(dims, east + 30))


def first_with(result, bits):
    return tuple(int(x) for x in np.argwhere(result.quality_flags.values == bits)[0])


def on_a_map(result):
    grid = result.drop_vars(["latitude", "longitude"]).rename(azimuth="y", range="x")
    coords = {"y": 2e4 - 15.0 * np.arange(160), "x": 5e5 + 20.0 * np.arange(120)}
    return grid.assign_coords(coords).assign_attrs(crs="EPSG:32636")


def test_the_summary_counts_flags_and_finds_their_cluster(flagged):
    text, flags = " ".join(flagged.sar.summary().split()), flagged.quality_flags.values
    assert f"{(flags > 0).sum()} of the {int(flagged.is_ps.sum()):,} points" in text
    assert f"{(flags & 2 > 0).sum()} with a rival velocity" in text
    assert f"{(flags == 4).sum()} with motion that no neighbour" in text
    assert "in the screens" not in text
    ((count, latitude, longitude),) = re.findall(r"Cluster (\d+) .*? \((\S+)° N, (\S+)° E\)", text)
    assert int(count) > 0.85 * (flags >= 9).sum()
    expected = 0.1 + 19.5 * 15 / 111_195, 30 + 99.5 * 20 / 111_195
    assert (float(latitude), float(longitude)) == pytest.approx(expected, abs=6e-4)
    assert flagged.chunk(azimuth=37, range=50).sar.summary() == flagged.sar.summary()
    assert re.search(
        r"Cluster .* around row \d+, column \d+ \(0\.17", on_a_map(flagged).sar.summary()
    )
    lone = flagged.assign(quality_flags=flagged.quality_flags & 4)
    assert "They form no cluster" in " ".join(lone.sar.summary().split())
    assert "not checked" in flagged.drop_vars("quality_flags").sar.summary()


def test_saving_warns_only_of_many_flags(flagged, tmp_path):
    assert cubesar.save(flagged, tmp_path / "few.zarr").attrs["warnings"] == []
    many = flagged.assign(
        quality_flags=flagged.quality_flags | (flagged.azimuth > 120).astype("u2")
    )
    with pytest.warns(cubesar.CubesarWarning, match="are flagged as doubtful"):
        assert "flagged" in cubesar.save(many, tmp_path / "many.zarr").attrs["warnings"][0]


@pytest.mark.parametrize(
    ("name", "read"),
    [("p.csv", pd.read_csv), ("p.parquet", pd.read_parquet), ("p.gpkg", geopandas.read_file)],
)
def test_tables_carry_flags_and_absent_dates(flagged, tmp_path, name, read):
    cubesar.export(flagged.chunk(azimuth=60), tmp_path / name)
    table, points = read(tmp_path / name), flagged.sar.points(series=True)
    assert table.quality_flags.dtype.kind == "i"
    expected = flagged.quality_flags.values[table.line, table.pixel]
    for flags in (table.quality_flags, points.quality_flags):
        np.testing.assert_array_equal(flags, expected)
    for last in (table["20071027"], points["2007-10-27"]):
        np.testing.assert_array_equal(last.isna(), table.pixel % 2 == 0)
    assert table.rmse.notna().all()


def test_kmz_sets_flagged_points_apart(flagged, tmp_path):
    cubesar.export(flagged, tmp_path / "p.kmz")
    with zipfile.ZipFile(tmp_path / "p.kmz") as archive:
        document = ElementTree.fromstring(archive.read("doc.kml"))[0]
        assert archive.read("cross.png") != archive.read("dot.png")
    assert float(document.findtext(f"{KML}description").split()[2]) < 30
    icons = {f"#{x.get('id')}": x.findtext(f".//{KML}href") for x in document.iter(f"{KML}Style")}
    for mark in document.iter(f"{KML}Placemark"):
        data = {x.get("name"): x[0].text for x in mark.iter(f"{KML}Data")}
        bits = flagged.quality_flags.values[int(data["line"]), int(data["pixel"])]
        assert int(data["quality_flags"]) == bits
        assert icons[mark.findtext(f"{KML}styleUrl")] == ("cross.png" if bits else "dot.png")
        assert (mark.findtext(f"{KML}description") == f"Flagged: {CYCLE_AND_TIE}.") == (bits == 9)
        assert (data["20071027"] is None) == (int(data["pixel"]) % 2 == 0)


def test_a_geotiff_joins_flags_and_never_averages_them(flagged, tmp_path):
    for name, cube in (("radar.tif", flagged.chunk(azimuth=7)), ("map.tif", on_a_map(flagged))):
        cubesar.export(cube, tmp_path / name, variable="quality_flags")
    with rasterio.open(tmp_path / "map.tif") as file:
        np.testing.assert_array_equal(file.read(1), flagged.quality_flags.where(flagged.is_ps))
        assert file.tags()["flag_masks"].startswith("1 2 4 8 16")
    points = flagged.sar.points()
    with rasterio.open(tmp_path / "radar.tif") as file:
        image = file.read(1)
        places = zip(points.longitude + 1e-11, points.latitude - 1e-11, strict=True)
        cells = np.array(list(file.sample(places)))
    assert set(image[np.isfinite(image)]) == {0, 4, 9, 11}
    assert (cells.ravel().astype(int) & points.quality_flags == points.quality_flags).all()


def test_netcdf_and_mintpy_carry_flags(flagged, tmp_path):
    stored = cubesar.save(flagged, tmp_path / "r.zarr")
    for name in ("r.nc", "velocity.h5", "timeseries.h5"):
        cubesar.export(stored, tmp_path / name)
        with h5py.File(tmp_path / name) as file:
            flags = file["quality_flags"]
            np.testing.assert_array_equal(flags, flagged.quality_flags)
            assert flags.attrs["flag_masks"].dtype == flags.dtype == np.uint16
            meanings = zip(
                flags.attrs["flag_masks"], flags.attrs["flag_meanings"].split(), strict=True
            )
            assert dict(meanings)[8] == "weak_tie"
    cubesar.export(stored, tmp_path / "mask.h5")
    with h5py.File(tmp_path / "mask.h5") as file:
        np.testing.assert_array_equal(file["mask"], flagged.is_ps & (flagged.quality_flags == 0))


def test_geocoding_keeps_each_points_flags(flagged):
    mapped = cubesar.geocode(flagged).compute()
    assert mapped.quality_flags.dtype == np.uint16
    assert mapped.quality_flags.flag_meanings == flagged.quality_flags.flag_meanings
    assert set(np.unique(mapped.quality_flags)) == {0, 4, 9, 11}
    np.testing.assert_array_equal(mapped.quality_flags > 0, mapped.velocity > 0.2)


@pytest.mark.parametrize("method", ["hiraps", "sbas"])
def test_a_map_crosses_out_flagged_points_and_keeps_its_colours(flagged, method):
    ax, points = flagged.assign_attrs(method=method).sar.plot_velocity(), flagged.sar.points()
    (crosses,) = (x for x in ax.collections if x.get_label() == "Flagged")
    doubtful = points[points.quality_flags > 0]
    np.testing.assert_allclose(crosses.get_offsets(), doubtful[["longitude", "latitude"]])
    assert 10 < (ax.images or ax.collections)[0].get_clim()[1] < 30


def test_a_series_names_its_flags_and_shows_its_gaps(flagged):
    row, column = first_with(flagged, 9)
    ax = flagged.sar.plot_series(row, column)
    assert ax.get_title().endswith(f"Flagged: {CYCLE_AND_TIE}")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 1000 * flagged.displacement[:, row, column])
    assert np.isfinite(flagged.sar.plot_arcs().collections[0].get_array()).all()


def test_the_opening_point_is_neither_flagged_nor_alone(flagged):
    result = flagged.copy(deep=True)
    # One wild scatterer with no flag, which lights several pixels.
    wild = {"azimuth": slice(140, 143), "range": slice(20, 22)}
    for name, value in {
        "is_ps": True,
        "quality_flags": 0,
        "temporal_coherence": 1,
        "velocity": 0.228,
    }.items():
        result[name][wild] = value
    for cube in (result, result.drop_vars("quality_flags").isel(azimuth=slice(36, None))):
        title = cube.sar.plot_series().get_title()
        assert -30 < float(re.search(r": (\S+) ±", title)[1]) < -15
        assert "Flagged" not in title
    with pytest.raises(cubesar.CubesarError, match="Every point is flagged"):
        result.assign(quality_flags=result.quality_flags | 1).sar.plot_series()


def test_gnss_is_compared_with_flagged_points_only_for_want_of_others(flagged):
    result = flagged.assign(heading=-12.0)
    years = (result.time - result.time[0]).dt.days / 365.25
    result["displacement"] = years * result.velocity
    still = (("station", "time"), np.zeros((2, 66)))
    places = result.isel(azimuth=20, range=xr.Variable("station", [100, 91]))
    stations = xr.Dataset(
        dict.fromkeys(("east", "north", "up"), still)
        | {name: places[name].variable for name in ("latitude", "longitude")},
        {"station": ["inside", "edge"], "time": result.time.dt.floor("D").values},
    )
    table = cubesar.compare_gnss(result, stations, radius=150)
    assert table.is_flagged.tolist() == [True, False]
    assert table.radar_velocity.tolist() == pytest.approx([0.3, 0], abs=0.02)


def test_the_report_sets_flagged_points_apart(flagged, tmp_path):
    cubesar.report(flagged, tmp_path / "r.html")
    points = flagged.sar.points()
    with opened(tmp_path / "r.html") as page:
        assert flagged.sar.plot_series().get_title().startswith(page.text("chosen") + ":")
        assert page.page.is_hidden("#doubts")
        assert float(page.page.input_value("#limit")) < 30
        crosses = page.column("map flagged", "x")
        assert crosses.size > 30
        own = points[(points.quality_flags == 9) & (points.range % 2 == 0)].iloc[3]
        assert page.click(own.longitude, own.latitude) == (own.azimuth, own.range)
        assert page.text("doubts") == f"Flagged: {CYCLE_AND_TIE}."
        assert np.isnan(page.column("Displacement", "value")).sum() == 4
        page.page.uncheck("#flagged")
        page.settle()
        assert page.text("count") == f"{(points.quality_flags == 0).sum():,}"
        assert np.nanmax(page.image("map")[0]) < 30
        assert not page.column("map flagged", "x").size


def test_a_report_of_only_flagged_points_opens_on_none(flagged, tmp_path):
    cubesar.report(flagged.assign(quality_flags=flagged.quality_flags | 1), tmp_path / "r.html")
    with opened(tmp_path / "r.html") as page:
        assert page.text("chosen").startswith("Every point is flagged")
        assert not page.column("Displacement", "value").size
