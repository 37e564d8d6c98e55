"""Each export, read back by a library that did not write it."""

import csv
import sqlite3
import sys
import zipfile
from contextlib import closing
from xml.etree import ElementTree

import geopandas
import h5py
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

import cubesar
from tests.scenes.volcano import volcano
from tests.support.helpers import cli, nothing_computes, reference_of, run

TITLE = '=1+1 <b>"A & B"</b> ]]> é'
KML = "{http://www.opengis.net/kml/2.2}"
TO_DEGREES = pyproj.Transformer.from_crs(32612, 4326, always_xy=True)


@pytest.fixture(scope="module")
def result(town_result):
    """On a pass due north, in several blocks, one of which is empty."""
    north, east = np.meshgrid(
        3.7e6 + 15.0 * np.arange(160), 5e5 + 20.0 * np.arange(120), indexing="ij"
    )
    longitude, latitude = TO_DEGREES.transform(east, north)
    dims, result = town_result.is_ps.dims, town_result.copy(deep=True)
    result.is_ps[:60, :50] = False
    result.step_date[reference_of(result)] = result.time.values[9]
    result = result.assign(
        latitude=(dims, latitude), longitude=(dims, longitude), heading=0.0, height=300.0
    )
    return result.assign_attrs(title=TITLE, warnings=[]).chunk(azimuth=60, range=50)


@pytest.fixture(scope="module")
def geocoded(result):
    grid = result.drop_vars(["latitude", "longitude"]).rename(azimuth="y", range="x")
    return grid.assign_coords(
        y=3.7e6 + 15.0 * np.arange(160), x=5e5 + 20.0 * np.arange(120)
    ).assign_attrs(crs="EPSG:32612")


def assert_points(result, table):
    """``table`` maps columns to arrays."""
    known = result.compute()
    at = tuple(np.asarray(table[name], int) for name in ("line", "pixel"))
    assert len(set(table["pid"])) == len(table["pid"]) == known.is_ps.sum()
    assert known.is_ps.values[at].all()
    for column, values in (("mean_velocity", known.velocity), ("20071027", known.displacement[-1])):
        np.testing.assert_allclose(
            pd.to_numeric(np.asarray(table[column])), 1000 * values.values[at], atol=0.006
        )
    # Looking east at 23.5°, a point one metre above the DEM lies 2.3 m farther east.
    raised = (known.dem_error - known.dem_error.mean()).values[at]
    east, north = TO_DEGREES.transform(
        *(np.asarray(table[name], float) for name in ("longitude", "latitude")), direction="INVERSE"
    )
    np.testing.assert_allclose(east, 5e5 + 20 * at[1] + 2.2998 * raised, atol=0.05)
    np.testing.assert_allclose(north, 3.7e6 + 15 * at[0], atol=0.05)
    np.testing.assert_allclose(np.asarray(table["height"], float), 300 + raised, atol=0.006)
    assert [date for date in table["step_date"] if date].count("2003-08-13") >= 1


@pytest.mark.parametrize("which", ["result", "geocoded"])
def test_csv(request, tmp_path, which):
    cubesar.export(cube := request.getfixturevalue(which), tmp_path / "p.csv")
    with (tmp_path / "p.csv").open() as file:
        table = {column[0]: column[1:] for column in zip(*csv.reader(file), strict=True)}
    assert_points(cube, table)
    assert float(table["los_east"][0]) == pytest.approx(-np.sin(np.radians(23.5)), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "read"), [("p.parquet", geopandas.read_parquet), ("p.gpkg", geopandas.read_file)]
)
def test_gis_tables(result, tmp_path, name, read):
    cubesar.export(result, tmp_path / name)
    table = read(tmp_path / name).to_crs(4326)
    assert_points(result, table.assign(longitude=table.geometry.x, latitude=table.geometry.y))
    if name == "p.gpkg":
        with closing(sqlite3.connect(tmp_path / name)) as database:
            assert database.execute("select count(*) from points").fetchone() == (len(table),)


def test_kmz_keeps_the_title_as_text(result, tmp_path):
    cubesar.export(result, tmp_path / "p.kmz")
    with zipfile.ZipFile(tmp_path / "p.kmz") as archive:
        document = ElementTree.fromstring(archive.read("doc.kml"))[0]
        assert archive.read("dot.png").startswith(b"\x89PNG")
    assert document.findtext(f"{KML}name") == TITLE
    rows = []
    for mark in document.iter(f"{KML}Placemark"):
        rows.append({data.get("name"): data[0].text for data in mark.iter(f"{KML}Data")})
        rows[-1]["longitude"], rows[-1]["latitude"] = mark.findtext(f".//{KML}coordinates").split(
            ","
        )
        rows[-1]["style"] = mark.findtext(f"{KML}styleUrl")
    assert_points(result, {key: [row[key] for row in rows] for key in rows[0]})
    assert min(rows, key=lambda row: float(row["mean_velocity"]))["style"] == "#s0"


def test_geotiff_through_latitude_and_longitude(result, tmp_path):
    cubesar.export(result, tmp_path / "aps.tif", variable="aps")
    with rasterio.open(tmp_path / "aps.tif") as file:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert (file.count, file.descriptions[-1], file.units[0]) == (66, "20071027", "rad")
        some = result.isel(azimuth=slice(5, -5, 9), range=slice(5, -5, 9)).compute()
        places = zip(some.longitude.values.ravel(), some.latitude.values.ravel(), strict=True)
        found = np.array(list(file.sample(places))).T.reshape(some.aps.shape)
        assert np.isfinite(file.read(1)[2:-2, 2:-2]).all()
    assert (found - some.aps.values).std() < 0.03


def test_geotiff_of_a_map_grid_is_exact_and_north_up(geocoded, tmp_path):
    cubesar.export(geocoded, tmp_path / "v.tif")
    with rasterio.open(tmp_path / "v.tif") as file:
        np.testing.assert_array_equal(file.read(1), geocoded.velocity[::-1])
        assert (file.xy(159, 0), file.crs.to_epsg()) == ((5e5, 3.7e6), 32612)


def test_netcdf(geocoded, tmp_path):
    cubesar.export(geocoded, tmp_path / "r.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "r.nc").drop_vars("spatial_ref"), geocoded)
    with h5py.File(tmp_path / "r.nc") as file:
        assert (file.attrs["Conventions"], file.attrs["title"]) == ("CF-1.8", TITLE)
        assert file["velocity"].attrs["grid_mapping"] == "spatial_ref"
        assert file["x"].attrs["standard_name"] == "projection_x_coordinate"


def test_mintpy_files(geocoded, tmp_path):
    for name in ("timeseries.h5", "velocity.h5"):
        cubesar.export(geocoded, tmp_path / name)
    with (
        h5py.File(tmp_path / "timeseries.h5") as series,
        h5py.File(tmp_path / "velocity.h5") as velocity,
    ):
        np.testing.assert_array_equal(series["timeseries"], geocoded.displacement[:, ::-1])
        assert (series["date"][0], series.attrs["REF_DATE"]) == (b"20021005", "20021005")
        assert velocity["velocity"][int(velocity.attrs["REF_Y"]), int(velocity.attrs["REF_X"])] == 0
        assert float(velocity.attrs["Y_FIRST"]) == 3.7e6 + 15 * 159.5


def test_a_vector_result(tmp_path):
    solved = cubesar.vector_sbas(volcano(0)[::3], preset="paper").compute()
    cubesar.export(solved, tmp_path / "r.nc")
    cubesar.export(solved, tmp_path / "up.tif", variable="up")
    with rasterio.open(tmp_path / "up.tif") as file:
        np.testing.assert_array_equal(file.read(), xr.load_dataset(tmp_path / "r.nc").up)
    with pytest.raises(cubesar.CubesarError, match="no points"):
        cubesar.export(solved, tmp_path / "p.csv")


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("p.shp", {}, "must end in"),
        ("p.gpkg", {}, "no latitude"),
        ("p.tif", {"variable": "velocty"}, "Did you mean 'velocity'"),
        ("p.csv", {"variable": "aps"}, "only for a .tif"),
        ("mine.csv", {}, "--overwrite"),
        ("p.parquet", {}, r"needs pyarrow: install cubesar\[all\]"),
    ],
)
def test_refusals_leave_nothing_and_lose_nothing(
    town_result, tmp_path, monkeypatch, name, options, cause
):
    (tmp_path / "mine.csv").write_text("mine")
    if name == "p.parquet":
        monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(cubesar.CubesarError, match=cause):
        cubesar.export(town_result, tmp_path / name, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_corrected_stack_has_next_to_no_atmosphere(town, town_result):
    with nothing_computes():
        corrected = cubesar.remove_screens(town[0].chunk(time=1), town_result)
    assert corrected.slc.dtype == np.complex64
    assert run(corrected).turbulence.mean() < 0.5 * town_result.turbulence.mean()
    with pytest.raises(cubesar.CubesarError, match="not from this stack"):
        cubesar.remove_screens(town[0].isel(time=slice(9)), town_result)


def test_from_the_command_line(tmp_path):
    stack = cubesar.save(cubesar.simulate("paper")[0], tmp_path / "s.zarr")
    result = cubesar.save(cubesar.hiraps(stack), tmp_path / "r.zarr")
    for command in (
        "export r.zarr -o p.gpkg",
        "export r.zarr -o r.nc",
        "convert s.zarr -o c.zarr --remove-screens r.zarr",
    ):
        done = cli(*command.split(), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert len(geopandas.read_file(tmp_path / "p.gpkg")) == result.is_ps.sum()
    np.testing.assert_allclose(
        cubesar.open(tmp_path / "c.zarr").slc, stack.slc * np.exp(-1j * result.aps), 1e-5
    )
