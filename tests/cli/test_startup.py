"""What importing the package, and starting its command, does to a process."""

import sysconfig
import warnings
from pathlib import Path

import pytest

from cubesar._cli.main import main
from tests.support.helpers import python

SCRIPT = Path(sysconfig.get_path("scripts"), "cubesar")
USE = "xarray.Dataset().sar.summary"


def succeeds(*arguments):
    done = python("-W", "error", *arguments)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("command", [[SCRIPT], ["-m", "cubesar"], ["-mcubesar"]])
@pytest.mark.parametrize("words", [["--help"], ["run", "--help"]])
def test_help_imports_nothing_heavy(command, words):
    done = succeeds("-X", "importtime", *command, *words)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "dask", "xarray", "numpy"}


@pytest.mark.parametrize("imports", ["cubesar, xarray", "xarray, cubesar"])
def test_the_accessor_is_there_in_either_order_and_after_a_reload(imports):
    reload = "importlib.reload(cubesar._startup); importlib.reload(cubesar)"
    succeeds("-c", f"import importlib, {imports}; {USE}; {reload}; {USE}", "cubesar")


def test_the_import_changes_no_more_than_that_of_xarray():
    state = (
        "import sys, warnings, {}; print([type(x) for x in sys.meta_path], warnings.filters, "
        "sorted(vars(sys.modules['xarray'].__loader__)), len(sys.path_hooks))"
    )
    ours, theirs = (succeeds("-c", state.format(name)).stdout for name in ("cubesar", "xarray"))
    assert ours == theirs


@pytest.mark.parametrize("use", ["cubesar.Settings", "import cubesar._cli.commands"])
def test_a_program_of_the_commands_name_and_its_workers_get_the_accessor(tmp_path, use):
    (program := tmp_path / "cubesar").write_text(f"""
import multiprocessing, sys, cubesar

def check():
    import xarray
    {USE}

if __name__ == "__main__":
    assert "xarray" not in sys.modules
    worker = multiprocessing.get_context("spawn").Process(target=check)
    worker.start()
    {use}
    check()
    worker.join()
    sys.exit(worker.exitcode)
""")
    succeeds(program, "run")


def test_a_command_leaves_the_warning_filters_as_they_were(monkeypatch):
    monkeypatch.setattr("sys.argv", ["cubesar", "--version"])
    before = list(warnings.filters)
    with pytest.raises(SystemExit):
        main()
    assert warnings.filters == before
