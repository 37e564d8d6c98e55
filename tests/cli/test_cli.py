import sys

import pytest
import xarray as xr

import cubesar
from tests.support.helpers import assert_same_result, cli


def test_run_gives_what_python_gives(town_store, town_result, tmp_path):
    done = cli("run", town_store, "-o", tmp_path / "r.zarr", "--set", "blocks.megabytes=0.5")
    assert done.returncode == 0, done.stderr
    for word in ("Points", "density", "Reference", "Self-check", "Time"):
        assert word in done.stdout
    assert_same_result(xr.open_zarr(tmp_path / "r.zarr").compute(), town_result)
    assert [path.name for path in tmp_path.iterdir()] == ["r.zarr"]
    assert f"{int(town_result.is_ps.sum()):,}" in cli("info", tmp_path / "r.zarr").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run nothing -o r.zarr", "does not exist"),
        ("info .", "no format"),
        ("run {} -o {} --overwrite", "overwrite the input"),
        ("run {} -o {}/r.zarr", "overwrite the input"),
        ("run {} -o r.zarr --config none.toml", "none.toml"),
        ("run {} -o r.zarr --set screens.spaceing=3", "screens.spacing"),
        ("simulate citty -o s.zarr", "Did you mean 'city'"),
    ],
)
def test_a_failure_is_one_message(town_store, tmp_path, arguments, cause):
    done = cli(*(word.replace("{}", str(town_store)) for word in arguments.split()), cwd=tmp_path)
    assert done.returncode == 1
    assert cause in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_a_bad_reference_is_refused_after_the_first_round(town_store, town, tmp_path):
    assert town[1].scr[50, 21] == 0
    flags = "--set", "reference.azimuth=50", "--set", "reference.range=21"
    done = cli("run", town_store, "-o", tmp_path / "r.zarr", *flags)
    assert done.returncode == 1
    assert "nearest good one" in done.stderr
    assert "Candidates 2" not in done.stderr
    assert not (tmp_path / "r.zarr").exists()


def test_simulate_and_convert(tmp_path):
    assert cli("simulate", "paper", "-o", "s.zarr", "--seed", 3, cwd=tmp_path).returncode == 0
    assert "100 × 100" in cli("convert", "s.zarr", "-o", "c.zarr", cwd=tmp_path).stdout
    stack, truth = cubesar.simulate("paper", seed=3)
    xr.testing.assert_equal(cubesar.open(tmp_path / "c.zarr"), stack)
    xr.testing.assert_equal(cubesar.open(tmp_path / "s_truth.zarr"), truth)


def test_the_folder_above_a_source_names_it(town_store):
    assert "In it, try stack.zarr (Zarr)" in cli("info", town_store.parent).stderr


@pytest.mark.parametrize(("name", "module"), [("a.h5", "h5py"), ("a.tif", "rasterio")])
def test_a_missing_extra_is_named(name, module, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_bytes(b"data")
    assert f"needs {module}: install cubesar[all]" in cli("info", tmp_path / name).stderr
