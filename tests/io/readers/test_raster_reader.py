"""A folder of complex rasters, and its table as people save it."""

import warnings

import numpy as np
import pandas as pd
import pytest
import rasterio

import cubesar
from tests.scenes.hillside import DAYS, EPSG, NAMES, NEAR, WAVELENGTH, Hillside
from tests.scenes.products.rasters import RADAR, write_raster


def table(hill, header="date,bperp", form="%Y-%m-%d", row="{},{:.3f}"):
    dates = pd.DatetimeIndex(DAYS).strftime(form)
    return "\n".join([header, *map(row.format, dates, hill.bperp)]) + "\n"


@pytest.fixture
def folder(tmp_path, hill):
    for name, image in zip(NAMES, hill.flat, strict=True):
        write_raster(tmp_path / f"slc_{name}.tif", image.astype("c8"))
    (tmp_path / "baselines.csv").write_text(table(hill))
    return tmp_path


def test_each_missing_value_names_its_flag(folder, hill):
    for given, flag in (({}, "--wavelength"), ({"wavelength": WAVELENGTH}, "--spacing")):
        with pytest.raises(cubesar.CubesarError, match=flag):
            cubesar.open(folder, **given)
    hill.check(folder, **RADAR)


def test_images_off_the_map_are_read_without_a_warning_or_a_filter(folder, hill, tmp_path_factory):
    write_raster(mask := tmp_path_factory.mktemp("mask") / "mask.tif", np.ones_like(hill.height))
    with warnings.catch_warnings(action="error"):
        filters = list(warnings.filters)
        stack = cubesar.open(folder, mask=mask, **RADAR).compute(scheduler="threads")
        cubesar.save(stack, mask.with_name("stack.zarr"))
        assert warnings.filters == filters
    np.testing.assert_array_equal(stack.slc, hill.flat.astype("c8"))


def test_geometry_rasters_and_stray_files(folder, hill):
    for name in ("latitude", "longitude", "height", "incidence"):
        write_raster(folder / f"{name}.tif", getattr(hill, name))
    write_raster(folder / f"amplitude_{NAMES[0]}.tif", abs(hill.flat[0]))
    for stray in (f"._slc_{NAMES[0]}.tif", "notes.txt", f"slc_{NAMES[0]}.tif.aux.xml", "Thumbs.db"):
        (folder / stray).write_bytes(b"\xff\x00stray")
    hill.check(folder, wavelength=WAVELENGTH, slant_range=NEAR)


def test_geocoded_envi_files_that_a_table_lists(tmp_path):
    hill, rows = Hillside(geocoded=True), ["File;Date;Baseline (m)"]
    grid = {
        "crs": f"EPSG:{EPSG}",
        "transform": rasterio.Affine(30, 0, hill.x[0] - 15, 0, -30, hill.y[0] + 15),
    }
    for date in np.random.default_rng(0).permutation(22):
        write_raster(tmp_path / f"scene {date}.img", hill.flat[date], "ENVI", **grid)
        rows.append(f"scene {date}.img;{DAYS[date]};{hill.bperp[date]}")
    (tmp_path / "list.csv").write_text("\n".join(rows))
    stack = hill.check(tmp_path, **RADAR | {"spacing": None})
    np.testing.assert_allclose(stack.x, hill.x)
    (tmp_path / "scene 3.img").write_bytes((tmp_path / "scene 3.img").read_bytes()[:-80])
    with pytest.raises(cubesar.CubesarError, match="scene 3.img .*truncated"):
        cubesar.open(tmp_path, **RADAR)


@pytest.mark.parametrize(
    "save",
    [
        lambda h: table(h).encode("utf-8-sig"),
        lambda h: table(h).replace(",", "\t").encode("utf-16"),
        lambda h: table(h).replace(",", ";").replace(".", ",").encode(),
        lambda h: ("Baselines of each date, in metres\n\n" + table(h)).encode(),
        lambda h: table(h).replace("\n", "\r\n,\r\n\r\n").encode(),
        lambda h: table(h, "DATE, Bperp", "%Y%m%d").encode(),
        lambda h: table(h, form="%d-%b-%Y").encode(),
        lambda h: table(h, form="%d/%m/%Y").encode(),
        lambda h: table(h, form="%m/%d/%Y").encode(),
        lambda h: table(h, "# date bperp", "%Y%m%d", "{}   {:.3f}").encode(),
    ],
)
def test_the_table_as_people_save_it(folder, hill, save):
    (folder / "baselines.csv").write_bytes(save(hill))
    np.testing.assert_allclose(cubesar.open(folder, **RADAR).bperp, hill.bperp, atol=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,bperp\n03/01/2019,5\n08/02/2019,6", "Line 2.*day and month"),
        ("date,bperp\n2019-01-03,5\n2019-01-03,6", "2019-01-03 is in .* twice"),
        ("date,bperp\n2019-01-03,5", "no baseline for 2019-02-08"),
        ("date,bperp\n2019-01-03,five", "Line 2.*'five' is not a number"),
        ("when,how far\n2019-01-03,5", "no header with the columns date, bperp"),
    ],
)
def test_a_bad_table_is_refused(folder, text, cause):
    (folder / "baselines.csv").write_text(text)
    with pytest.raises(cubesar.CubesarError, match=cause):
        cubesar.open(folder, **RADAR)


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        (f"slc_{NAMES[5]}.tif", np.ones((40, 50)), "must be complex"),
        (f"slc_{NAMES[5]}.tif", np.ones((40, 49), "c8"), r"has \(40, 49\) pixels"),
        (f"copy_{NAMES[5]}.tif", np.ones((40, 50), "c8"), "is there twice"),
        (f"slc_{NAMES[5]}.tif", None, "truncated"),
    ],
)
def test_a_bad_raster_is_refused_by_name(folder, name, values, cause):
    if values is None:
        (folder / name).write_bytes((folder / name).read_bytes()[:-100])
    else:
        write_raster(folder / name, values)
    with pytest.raises(cubesar.CubesarError, match=cause) as error:
        cubesar.open(folder, **RADAR)
    assert name in str(error.value)
