"""Nothing of the user's is destroyed, and nothing stale is reused."""

import numpy as np
import pytest
import xarray as xr
import zarr

import cubesar
from cubesar._io.storage.location import Location, is_permanent
from tests.support.helpers import cli

CUBE = xr.Dataset({"a": (("y", "x"), np.ones((4, 4)))}).chunk(2)


def _group(path):
    CUBE.rename(a="slc").to_zarr(path, group="ascending", mode="a", consolidated=False)


def _array(path):
    zarr.create_array(path / "my_mask", shape=(4,), dtype="u1")[:] = 1


def _appended(path):
    xr.Dataset({"thesis": CUBE.a}).to_zarr(path, mode="a", consolidated=False)


def _file(name):
    def add(path):
        (path / name).parent.mkdir(exist_ok=True)
        (path / name).write_text("mine")

    return add


@pytest.mark.parametrize(
    ("add", "named"),
    [
        (_group, "ascending"),
        (_array, "my_mask"),
        (_appended, "thesis"),
        (_file("points.csv"), "points.csv"),
        (_file("exports/v.tif"), "exports"),
        (_file("a/notes.txt"), "a/notes.txt"),
    ],
)
def test_a_store_with_anything_of_the_users_is_not_replaced(tmp_path, add, named):
    cubesar.save(CUBE, path := tmp_path / "r.zarr")
    add(path)
    before = Location.of(path).listing()
    with pytest.raises(cubesar.CubesarError, match=f"would destroy: {named}\\. Move"):
        cubesar.save(CUBE, path, overwrite=True)
    assert Location.of(path).listing() == before


def test_an_array_of_a_store_is_no_store_to_replace(tmp_path):
    cubesar.save(CUBE, tmp_path / "r.zarr")
    with pytest.raises(cubesar.CubesarError, match="would destroy"):
        cubesar.save(CUBE, tmp_path / "r.zarr/a", overwrite=True)


@pytest.mark.parametrize("version", [2, 3])
def test_a_plain_store_with_litter_is_replaced(tmp_path, version):
    CUBE.to_zarr(path := tmp_path / "r.zarr", zarr_format=version, consolidated=version == 2)
    (path / ".DS_Store").write_text("")
    assert cubesar.save(CUBE + 1, path, overwrite=True).a.mean() == 2


@pytest.mark.parametrize("name", ["report.html", "demo.png"])
def test_the_demo_leaves_a_users_file(tmp_path, name):
    (tmp_path / name).write_text("mine")
    done = cli("demo", tmp_path)
    assert f"{name} is not from the demo" in done.stderr
    assert [(x.name, x.read_text()) for x in tmp_path.iterdir()] == [(name, "mine")]


def test_an_export_does_not_replace_its_source(town_result, tmp_path):
    cubesar.export(town_result, path := tmp_path / "r.nc")
    assert "overwrite the input" in cli("export", path, "-o", path, "--overwrite").stderr


def test_a_change_behind_a_symbolic_link_shows(tmp_path):
    cubesar.save(CUBE, path := tmp_path / "s.zarr")
    (path / "a").rename(far := tmp_path / "far")
    (path / "a").symlink_to(far)
    (far / "loop").symlink_to(path)
    before = Location.of(path).listing()
    zarr.open_array(far, mode="r+")[:2, :2] = 5
    after = Location.of(path).listing()
    assert [name for name in after if after[name] != before[name]] == ["a/c/0/0"]


@pytest.mark.parametrize(("status", "lasts"), [(401, True), (403, True), (503, False)])
def test_googles_refusals_are_not_retried(status, lasts):
    from gcsfs.retry import validate_response

    content = f'{{"error": {{"code": {status}, "message": "No."}}}}'.encode()
    with pytest.raises(Exception, match="No.") as raised:
        validate_response(status, content, "b/o")
    assert is_permanent(raised.value) == lasts
