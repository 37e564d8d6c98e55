"""Which format a path is taken for, what is said where it has none, and what ``info`` lists."""

import re
import shutil
from pathlib import Path

import pytest

import cubesar
from cubesar._io.detection import named, short_name
from cubesar._io.open import READERS
from tests.scenes.hillside import NAMES, Hillside
from tests.scenes.products import gamma
from tests.scenes.products.isce import write_image, write_tops
from tests.scenes.products.opera import write_opera
from tests.scenes.products.pairs import write_licsar
from tests.scenes.products.rasters import write_raster
from tests.support.helpers import cli


def refusal(path, **given):
    with pytest.raises(cubesar.CubesarError) as error:
        cubesar.open(path, **given)
    return str(error.value)


def write_gamma(folder, hill):
    folder.mkdir(exist_ok=True)
    gamma.write_images(folder, hill, hill.raw)
    hill.height.astype(">f4").tofile(folder / f"{gamma.MASTER}.hgt")
    return folder


def test_each_format_has_one_short_name_that_the_manual_gives():
    manual = (Path(__file__).parents[2] / "docs/inputs.md").read_text("utf-8")
    for reader in READERS:
        assert f"`{short_name(reader)}`" in manual
        for spelling in (short_name(reader).upper(), reader.NAME):
            assert named(READERS, spelling)[0] is reader


def test_a_format_is_chosen_by_name(tmp_path, hill):
    write_tops(tmp_path, hill)
    for first, second in (NAMES[:2], NAMES[1:3]):
        file = tmp_path / f"merged/interferograms/{first}_{second}/filt_fine.unw"
        write_image(file, "f4", *[hill.height[::3, ::9]] * 2)
    assert "slc" in cubesar.open(tmp_path, format="ISCE")
    assert "unwrapped_phase" in cubesar.open(tmp_path, format="Isce_Pairs")
    assert cubesar.open(tmp_path).notes == []
    assert "Also opens  --format isce-pairs" in cli("info", tmp_path).stdout
    assert "Format      ISCE2 pairs" in cli("info", tmp_path, "--format", "isce-pairs").stdout
    assert "Did you mean 'gamma'?" in refusal(tmp_path, format="GAMA")
    assert "It opens with --format isce-stack" in refusal(tmp_path, format="gamma")
    with pytest.raises(cubesar.CubesarError, match="holds pairs"):
        cubesar.run(tmp_path, tmp_path / "r.zarr", format="isce-pairs")
    next(tmp_path.glob("merged/SLC/*/*.full")).write_text("short")
    assert re.search("5 bytes.*It opens with --format isce-pairs", refusal(tmp_path))


def test_a_result_opens_with_its_format(town_store):
    assert cubesar.open(town_store, format="zarr").identical(cubesar.open(town_store))


def test_headers_of_either_gamma_or_snap_are_asked_about(tmp_path, hill):
    folder = write_gamma(tmp_path / "site", hill)
    (folder / "diff0").mkdir()
    assert "slc" in cubesar.open(folder)
    for header in folder.glob("rslc/*.par"):
        header.write_text(header.read_text().partition("\n")[2] + "far_range_slc: 851000 m\n")
    assert "Give --format snap-stamps or --format gamma-stack" in refusal(folder)
    assert "try site (with --format gamma-stack (GAMMA stack))" in refusal(tmp_path)
    assert "slc" in cubesar.open(folder, format="gamma")


def test_the_folder_above_two_stacks_is_not_read_as_one(tmp_path, hill):
    for name in ("asc", "desc"):
        write_gamma(tmp_path / name, hill)
    assert re.search(r"several stacks.*try asc \(GAMMA stack\) or desc", refusal(tmp_path))
    shutil.rmtree(tmp_path / "desc")
    assert "(GAMMA stack): give that" in refusal(tmp_path / "asc/rslc")
    assert refusal(tmp_path, start="2030-01-01").endswith("2021-01-28.")
    assert cubesar.open(tmp_path).notes == []
    (tmp_path / "frame").mkdir()
    write_licsar(tmp_path / "frame")
    assert "also holds frame (LiCSAR)" in cubesar.open(tmp_path).notes[0]
    assert cubesar.open(tmp_path, format="gamma").notes == []


def test_two_processors_in_one_folder_are_noted(tmp_path):
    write_opera(tmp_path, Hillside(geocoded=True), dates=range(2))
    write_licsar(tmp_path)
    assert "--format opera or --format licsar" in cubesar.open(tmp_path).notes[0]


def test_a_hint_names_only_what_opens_and_the_flags_that_it_lacks(tmp_path, hill):
    for name in ("broken", "tops", "pictures", "deep/images"):
        (tmp_path / name).mkdir(parents=True)
    write_tops(tmp_path / "tops", hill)
    next(write_tops(tmp_path / "broken", hill).glob("merged/SLC/*/*.full")).write_text("short")
    write_raster(tmp_path / "pictures/map.tif", hill.height)
    for name in NAMES[:2]:
        write_raster(tmp_path / f"deep/images/{name}.tif", hill.flat[0].astype("c8"))
    assert refusal(tmp_path).endswith(
        "try deep/images (complex rasters, with --wavelength and --spacing) or tops (ISCE2 stack)."
    )
    for part in ("merged/geom_reference", "baselines", "reference"):
        assert re.search(r"part of \S*tops\S* \(ISCE2", refusal(tmp_path / "tops" / part))


def test_the_folders_around_a_real_snap_export(real_data):
    above = real_data / "snap-stamps-s1"
    assert "dimap (SNAP BEAM-DIMAP or ZNAP) or export (SNAP StaMPS" in refusal(above)
    for given in ({}, {"flattened": True}, {"format": "gamma"}):
        assert f"part of {above.resolve() / 'export'} " in refusal(above / "export/rslc", **given)
    assert refusal(real_data / "pyrate-mexico").endswith("try geotiffs (GeoTIFF pairs).")


def test_info_lists_real_files_by_pattern(real_data):
    said = cli("info", real_data / "snap-stamps-s1/export").stdout
    assert (
        "Read        diff0/20160614_*.diff (6), geo/elevation_dem.rdc, rslc/20160614.rslc" in said
    )
    assert "Headers     diff0/20160614_*.base (6)" in said
    assert "Not read    rslc/*.rslc (6)" in said
    assert "Read        *-coreg.znap (2)" in cli("info", real_data / "snap-znap-pair").stdout
