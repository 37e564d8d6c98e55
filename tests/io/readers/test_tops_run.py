"""topsStack as it runs by default, and what its VRTs may point at."""

import socket
import zipfile

import numpy as np
import pytest

import cubesar
from tests.scenes.hillside import DAYS, NAMES, NEAR, REFERENCE, SHAPE
from tests.scenes.products import tops
from tests.scenes.products.isce import write_image, write_tops, write_vrt
from tests.support.helpers import cli, nothing_computes

SHADOW = np.zeros(SHAPE)
SHADOW[0, :3] = 1, 2, 3
SEEN = np.s_[..., : -tops.BLANK]


@pytest.mark.parametrize("is_virtual", [True, False])
def test_a_default_run_gives_its_images_and_no_blank_as_ground(tmp_path, hill, is_virtual):
    tops.write_default_run(tmp_path, hill, SHADOW, is_virtual)
    with nothing_computes():
        stack = cubesar.open(tmp_path)
    stack = stack.compute()
    assert stack.notes == []
    np.testing.assert_allclose(stack.slc[SEEN], hill.flat[SEEN], atol=0.71)
    np.testing.assert_array_equal(stack.mask[SEEN], SHADOW[SEEN] == 0)
    np.testing.assert_allclose(stack.bperp, hill.bperp)
    assert stack.slant_range[0] == NEAR
    assert not (abs(stack.slc[..., -1]) > 0).any()
    for name in ("height", "latitude", "longitude", "incidence"):
        np.testing.assert_allclose(stack[name][SEEN], getattr(hill, name)[SEEN], 1e-6)
        assert stack[name][:, -1].isnull().all()


def test_info_lists_the_files_and_a_lost_zip_is_named(tmp_path, hill):
    tops.write_default_run(tmp_path, hill, SHADOW)
    said = cli("info", tmp_path).stdout
    assert "coreg_secondarys/*/IW2/burst_*.slc (42)" in said
    assert f"{tops.SCENE}.zip" in said
    assert "baselines/" in said.partition("Headers")[2]
    assert len(said.splitlines()) < 20
    (tmp_path / f"{tops.SCENE}.zip").unlink()
    with pytest.raises(cubesar.CubesarError, match="zip, which is missing.*exclude"):
        cubesar.open(tmp_path)
    assert cubesar.open(tmp_path, exclude=[DAYS[REFERENCE]]).sizes["time"] == 21


@pytest.mark.parametrize(
    "name",
    [
        "{url}",
        "/vsicurl/{url}",
        "/vsizip//vsicurl/{url}.zip/a.tiff",
        "/vsizip/vsicurl/{url}.zip/a.tiff",
        "/vsizip/{{/vsicurl/{url}.zip}}/a.tiff",
        "/vsizip/{folder}/local.zip/inner.tiff",
        "inner.tiff",
        "service.tiff",
    ],
)
def test_a_vrt_never_reaches_a_server(tmp_path, name):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a"

        def pointing_at(path, target):
            inside = tops.source(target, 1, (2, 2), (0, 0), (0, 0))
            write_vrt(path, (2, 2), tops.band_of("f4", 1, inside))
            return path.with_suffix(".vrt")

        inner = pointing_at(tmp_path / "inner", f"/vsicurl/{url}").rename(tmp_path / "inner.tiff")
        with zipfile.ZipFile(tmp_path / "local.zip", "w") as archive:
            archive.write(inner, inner.name)
        (tmp_path / "service.tiff").write_text(f"<GDAL_WMS><ServerUrl>{url}</ServerUrl></GDAL_WMS>")
        vrt = pointing_at(tmp_path / "dem", name.format(url=url, folder=tmp_path))
        with pytest.raises(cubesar.CubesarError, match="Only files on a disk|no TIFF|no pixels"):
            cubesar.open(vrt)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_gap_in_a_grid_of_baselines_is_bridged_and_text_stands_in_for_a_broken_one(
    tmp_path, hill
):
    write_tops(tmp_path, hill)
    for name, bperp in zip(NAMES, hill.bperp, strict=True):
        grid = np.full((2, 3), -2 * bperp)
        grid[:, 1] = np.nan
        write_image(tmp_path / f"merged/baselines/{name}/{name}", "f4", grid)
    np.testing.assert_allclose(cubesar.open(tmp_path).bperp[:, 25], 2 * hill.bperp, 1e-6)
    (tmp_path / f"merged/baselines/{NAMES[2]}/{NAMES[2]}").write_text("short")
    stack = cubesar.open(tmp_path)
    np.testing.assert_allclose(stack.bperp, hill.bperp)
    assert stack.notes[0].startswith("Left out: the grids of baselines. merged/baselines/")


def test_scenes_that_stripmap_stack_has_only_unpacked_are_refused(tmp_path, hill):
    for name, image in zip(NAMES[:5], hill.raw, strict=False):
        write_image(tmp_path / f"SLC/{name}/{name}.slc", "c8", image)
        (tmp_path / f"SLC/{name}/data.dat").touch()
    with pytest.raises(cubesar.CubesarError, match=r"not coregistered.*merged/SLC\.$"):
        cubesar.open(tmp_path / "SLC")
