import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio

import cubesar
from cubesar._io.readers.pairs.baseline_signs import isce_sign
from cubesar._radar.orbit import Orbit
from cubesar._radar.range_doppler import perpendicular_baselines, to_ground
from tests.scenes.products.pairs import each_pair, write_hyp3, write_tiff, zip_product

BPERP = [pair[3] for pair in each_pair()][:5]


@pytest.fixture
def products(tmp_path):
    write_hyp3(tmp_path, is_isce=True, count=5)
    return sorted(tmp_path.iterdir())


def set_key(product, key, value):
    file = product / f"{product.name}.txt"
    lines = [line for line in file.read_text().splitlines() if not line.startswith(key)]
    file.write_text("\n".join([*lines, f"{key}: {value}"]))


def baseline_of(annotations):
    """Up-positive metres between the orbits of two real annotations, in the middle of IW2."""
    orbits = []
    for file in sorted(annotations):
        vectors = ElementTree.parse(file).findall(".//orbitList/orbit")
        position, velocity = (
            [[float(vector.findtext(f"{name}/{axis}")) for axis in "xyz"] for vector in vectors]
            for name in ("position", "velocity")
        )
        orbits.append(
            Orbit.at_times([x.findtext("time") for x in vectors], position, velocity, file)
        )
    ground = to_ground(orbits[0], [orbits[0].seconds.mean()], [875670.0], 0.0, 1)
    return perpendicular_baselines(orbits[0], orbits[1:], ground).item()


def with_real_text(real_data, folder, pattern):
    text = next((real_data / "formats-hyp3").glob(pattern))
    write_tiff(folder / text.stem / f"{text.stem}_unw_phase.tif", 0.5)
    (folder / text.stem / text.name).symlink_to(text)
    return folder / text.stem


def test_a_real_bursts_baseline_is_that_of_its_orbits(real_data, tmp_path):
    with_real_text(real_data, tmp_path, "*E09B.txt")
    expected = baseline_of(real_data.glob("formats-hyp3/orbits/s1a*.xml"))
    pairs = cubesar.open(tmp_path)
    assert pairs.bperp.item() == pytest.approx(expected, abs=1)
    assert expected < -150
    assert pairs.notes == []


def test_topsapps_baseline_is_that_of_its_orbits(real_data):
    log = (real_data / "formats-hyp3/orbits/topsProc_20250406_20250418.xml").read_text()
    stated = float(re.search("<IW-2_Bperp_at_midrange_for_first_common_burst>([^<]*)", log)[1])
    expected = baseline_of(real_data.glob("s1-annotation/repeat-pair/*/annotation/*iw2*vv*.xml"))
    assert isce_sign(1).factor * stated == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(
    ("pattern", "day", "bperp", "is_sure"),
    [("*B4FA.txt", "2025-07-18", -33.890, True), ("*1DBE.txt", "2025-10-01", 48.020, False)],
)
def test_real_text_files_and_rasters_in_a_zip(real_data, tmp_path, pattern, day, bperp, is_sure):
    product = with_real_text(real_data, tmp_path, pattern)
    rasters = real_data / "formats-hyp3/rasters"
    for layer in ("unw_phase", "water_mask"):
        (link := product / f"{product.name}_{layer}.tif").unlink(missing_ok=True)
        link.symlink_to(rasters / f"test_{layer}.tif")
    pairs = cubesar.open(zip_product(product))
    assert pairs.first_time.item() == np.datetime64(day, "ns").item()
    assert pairs.bperp.item() == pytest.approx(bperp, abs=1e-3)
    assert ("unconfirmed" not in " ".join(pairs.notes)) == is_sure
    with rasterio.open(rasters / "test_unw_phase.tif") as file:
        np.testing.assert_array_equal(pairs.unwrapped_phase[0].fillna(0), file.read(1))
    assert pairs.mask.where(pairs.unwrapped_phase[0].notnull()).mean() > 0.9


def test_zips_folders_and_both_are_the_same(tmp_path, products):
    expected = cubesar.open(tmp_path).load()
    zips = [zip_product(product) for product in products[:4]]
    shutil.rmtree(products[0])
    shutil.rmtree(products[1])
    zips[1].rename(zips[1].with_stem(f"{zips[1].stem} (1)"))
    next(products[2].glob("*_corr.tif")).unlink()
    shutil.move(products[4], tmp_path / "inner")
    products[4].mkdir()
    shutil.move(tmp_path / "inner", products[4] / products[4].name)
    (tmp_path / "S1A_IW_SLC__1SDV_20190103T135156_20190103T135223_025310_02CCF5_A16A.zip").touch()
    before = sorted(tmp_path.rglob("*"))
    assert cubesar.open(tmp_path).compute().identical(expected)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_broken_zip_is_refused_unless_it_is_unpacked_or_excluded(tmp_path, products):
    archive = zip_product(products[0])
    archive.write_bytes(archive.read_bytes()[:2000])
    assert "not a whole zip" in " ".join(cubesar.open(tmp_path).notes)
    shutil.rmtree(products[0])
    with pytest.raises(cubesar.CubesarError, match="not a whole zip"):
        cubesar.open(tmp_path)
    assert cubesar.open(tmp_path, exclude=["2019-01-03"]).sizes["pair"] == 3


def test_a_zip_that_is_replaced_is_read_anew(tmp_path, products):
    archive = zip_product(products[0])
    old = cubesar.open(archive).unwrapped_phase
    old.compute()
    write_tiff(products[0] / f"{products[0].name}_unw_phase.tif", 2.0)
    new = cubesar.open(zip_product(products[0])).unwrapped_phase
    assert new.data.name != old.data.name
    assert (new == 2).all()


def test_products_that_are_not_clipped_stay(tmp_path, products):
    phase = next(products[1].glob("*_unw_phase.tif"))
    write_tiff(phase.with_stem(f"{phase.stem}_clipped"), 2.0, off=5)
    pairs = cubesar.open(tmp_path)
    assert pairs.unwrapped_phase.shape == pairs.coherence.shape == (5, 25, 35)
    assert (pairs.unwrapped_phase[1] == 2).all()
    assert "Only 1 of 5 products are clipped" in " ".join(pairs.notes)


def test_a_product_without_phase_is_named(tmp_path, products):
    next(products[1].glob("*_unw_phase.tif")).unlink()
    assert f"no unwrapped phase, such as {products[1].name}." in cubesar.open(tmp_path).notes[-1]


def test_a_baseline_of_nan_follows_from_its_loop_or_all_are_left_out(tmp_path, products):
    set_key(products[0], "Baseline", "nan")
    pairs = cubesar.open(tmp_path)
    np.testing.assert_allclose(pairs.bperp, BPERP)
    assert "taken from the others: 20190103_20190208" in pairs.notes[-1]
    set_key(products[1], "Baseline", "nan")
    pairs = cubesar.open(tmp_path)
    assert "bperp" not in pairs
    assert "DEM error is not estimated" in pairs.notes[-1]


def test_two_tracks_are_refused_but_midnight_is_no_other_track(tmp_path, products):
    for product, seconds in zip(products, (86399, 86398, 1, 2, 3), strict=True):
        set_key(product, "UTC time", seconds)
    cubesar.open(tmp_path)
    set_key(products[4], "UTC time", 490)
    with pytest.raises(cubesar.CubesarError, match="different tracks"):
        cubesar.open(tmp_path)
