"""Programs keep working, and stores keep opening."""

import json
import tarfile

import pytest

import cubesar
from cubesar._version import FORMAT_VERSION
from tests.contract import KEPT, digests, surface

STORES = sorted(KEPT.glob("format-*/*.json"))


def test_nothing_public_has_gone_or_come_unnoticed():
    kept, present = set((KEPT / "surface.txt").read_text().splitlines()), set(surface())
    assert kept - present == set(), "Programs rely on these."
    assert present - kept == set(), "If these are to stay for good, run python -m tests.contract."


def test_the_present_format_has_its_stores():
    assert sum(path.parent.name == f"format-{FORMAT_VERSION}" for path in STORES) == 7


@pytest.mark.parametrize("path", STORES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_kept_store_opens_whole_and_can_be_used(path, tmp_path):
    with tarfile.open(path.with_suffix(".tar.gz")) as archive:
        archive.extractall(tmp_path / "kept.zarr", filter="data")
    cube, held = cubesar.open(tmp_path / "kept.zarr"), json.loads(path.read_text())
    assert digests(cube).items() >= held["variables"].items()
    assert cube.attrs.items() >= held["attributes"].items()
    assert cube.sar.summary()
    if "method" in cube.attrs:
        cubesar.export(cube, tmp_path / "kept.nc")
        cubesar.report(cube, tmp_path / "kept.html")
        assert cube.sar.plot_series().lines
