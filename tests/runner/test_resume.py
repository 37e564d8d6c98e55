"""Whatever stops a run, running it again ends with the result of an undisturbed one."""

import errno
import itertools
import resource
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
from zarr.storage import LocalStore

import cubesar
from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings import fields
from cubesar._io.storage import locks
from cubesar._io.storage.location import Location
from cubesar._io.storage.output import Output
from cubesar._methods import point_methods, sbas
from tests.scenes.meadow import meadow
from tests.scenes.points import draw
from tests.support.helpers import assert_same_result, cli
from tests.support.servers import started, wait_for


def stages(done, word):
    return [line[:14].strip() for line in done.stderr.splitlines() if line[14:].startswith(word)]


def finish(town_store, town_result, folder, *flags):
    done = cli("run", town_store, "-o", folder / "r.zarr", *flags)
    assert done.returncode == 0, done.stderr
    assert_same_result(xr.open_zarr(folder / "r.zarr").compute(), town_result)
    assert [path.name for path in folder.iterdir()] == ["r.zarr"]
    return done


def test_kills_at_several_moments(town_store, town_result, tmp_path):
    earlier = cubesar.save(town_result.isel(time=slice(9)), tmp_path / "r.zarr").compute()
    for words, delay in (
        ("Seeds", 0),
        ("Candidates 1", 0.1),
        ("Network 2", 0.05),
        ("Screens", 0.5),
    ):
        with started("run", town_store, "-o", tmp_path / "r.zarr", "--overwrite") as process:
            wait_for(process, words)
            time.sleep(delay)
        stored = xr.open_zarr(tmp_path / "r.zarr").compute()
        assert_same_result(stored, earlier if stored.sizes["time"] == 9 else town_result)
    done = finish(town_store, town_result, tmp_path, "--overwrite")
    assert len(stages(done, "reused")) == 9 or stored.sizes["time"] == 66


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_and_a_batch_systems_request(town_store, town_result, tmp_path, stop):
    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with started(
        "run", town_store, "-o", tmp_path / "r.zarr", preexec_fn=as_in_a_terminal
    ) as process:
        wait_for(process, "Seed network")
        process.send_signal(stop)
        message = process.communicate()[1]
    assert process.returncode == 130
    assert "resumes" in message
    assert "Traceback" not in message
    assert not (tmp_path / "r.zarr").exists()
    assert "Seeds" in stages(finish(town_store, town_result, tmp_path), "reused")


def test_a_disk_that_fills(town_store, town_result, tmp_path, monkeypatch):
    write = LocalStore.set

    async def until_full(store, key, value):
        if key.startswith("displacement/c"):
            raise OSError(errno.ENOSPC, "No space left on device")
        await write(store, key, value)

    with monkeypatch.context() as patch:
        patch.setattr(LocalStore, "set", until_full)
        done = cli("run", town_store, "-o", tmp_path / "r.zarr")
    assert (done.returncode, done.stderr.splitlines()[-1]) == (1, "Error: No space left on device")
    assert "does not exist" in cli("export", tmp_path / "r.zarr", "-o", tmp_path / "r.csv").stderr
    assert stages(finish(town_store, town_result, tmp_path), "done") == ["Points"]


def test_a_write_that_the_system_cuts_short(town_store, town_result, tmp_path):
    def quota():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, 3_000_000))

    with started("run", town_store, "-o", tmp_path / "r.zarr", preexec_fn=quota) as process:
        assert "Error: File too large" in process.communicate()[1]
    assert not (tmp_path / "r.zarr").exists()
    finish(town_store, town_result, tmp_path)


def test_a_second_run_is_refused_and_a_frozen_one_is_replaced(
    town_store, town_result, tmp_path, monkeypatch
):
    target = tmp_path / "r.zarr"
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.1)
    with Output(Location.of(target)):
        assert "Another run is writing" in cli("run", town_store, "-o", target).stderr
    monkeypatch.setattr(locks, "STALE_SECONDS", 1)
    other = "--set", "separation.model=triangular", "--overwrite"
    with started("run", town_store, "-o", target, *other) as frozen:
        wait_for(frozen, "Network 1")
        frozen.send_signal(signal.SIGSTOP)
        finish(town_store, town_result, tmp_path)
        frozen.send_signal(signal.SIGCONT)
        assert "Error" in frozen.communicate()[1]
    assert_same_result(xr.open_zarr(target).compute(), town_result)


def test_a_kill_in_a_heartbeat_leaves_nothing(tmp_path):
    script = f"""
import os, pathlib, time
from cubesar._io.storage import locks, location, output
locks.HEARTBEAT_SECONDS, replace = 0.01, pathlib.Path.replace
pathlib.Path.replace = lambda a, b: os._exit(9) if b.suffix == ".beat" else replace(a, b)
with output.Output(location.Location.of({str(tmp_path / "r.zarr")!r})):
    time.sleep(60)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 9
    assert list(tmp_path.rglob("*.partial"))
    with Output(Location.of(tmp_path / "r.zarr")):
        pass
    assert not list(tmp_path.iterdir())


def test_only_what_changed_is_run_again(town_store, town_result, tmp_path):
    shutil.copytree(town_store, source := tmp_path / "in/stack.zarr")
    command = "run", source, "-o", tmp_path / "r.zarr", "--checkpoints", tmp_path / "stages"
    assert len(stages(cli(*command, "--keep-checkpoints"), "done")) == 10
    assert stages(cli(*command, "--keep-checkpoints"), "") == ["Points"]
    late = "--keep-checkpoints", "--set", "separation.model=triangular"
    assert "--overwrite" in cli(*command, *late).stderr
    assert stages(cli(*command, *late, "--overwrite"), "done") == ["Screens", "Points"]
    # One chunk of the input changes, and no metadata.
    shutil.copyfile(source / "slc/3.0.0", source / "slc/4.0.0")
    assert stages(cli(*command, "--overwrite"), "reused") == []
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "r.zarr", "stages"]
    assert not list((tmp_path / "stages").iterdir())


OTHER_VALUES = {
    "separation.model": "triangular",
    "separation.filter_length": 100,
    "separation.events": "2003-06-01",
    "separation.ramps": "whole",
    "screens.average": 300,
    "search.min_coherence": 0.8,
    "arcs.estimator": "bayes",
    "arcs.weights": "spatial",
    "arcs.updates": 1,
    "candidates.rounds": 3,
    "network.district_size": 1000,
    "network.unwrapping": "least_squares",
    "screens.neighbours": 9,
    "screens.stratified": False,
    "network.cell_size": 900,
    "screens.spacing": 200,
    "reference.azimuth": 3,
    "reference.range": 3,
    "reference.per_cluster": True,
    "sbas.correct_fading": False,
    "sbas.min_pair_coherence": 0.6,
    "sbas.repair_loops": False,
    "sbas.weighted": False,
    "sbas.min_coherence": 0.1,
    "sbas.min_temporal_coherence": 0.1,
    "sbas.filter_strength": 0.1,
    "sbas.unwrap_twice": False,
}


@pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
@pytest.mark.parametrize("method", ["hiraps", "ps", "ipta", "sbas"])
def test_no_stage_depends_on_a_setting_that_it_calls_unused(method):
    stack = (
        meadow()[0].isel(time=slice(22), azimuth=slice(128), range=slice(128))
        if method == "sbas"
        else draw(extent=1500, spacing=(20, 20), dates=slice(30))[0]
    )

    class Reached(Exception):
        pass

    def stage(number, changes):
        """What the flow hands to that checkpoint, given the first ones' usual output."""
        count = itertools.count()

        def checkpoint(label, cube, unused=()):
            if (index := next(count)) == number:
                raise Reached(cube.compute(), unused)
            return cube.assign({name: x.variable for name, x in earlier[index].data_vars.items()})

        settings = method_settings(method, None, changes)
        try:
            if method == "sbas":
                sbas.sbas_flow(stack, settings, checkpoint)
            else:
                point_methods.point_flow(stack, method, settings, checkpoint)
        except Reached as reached:
            return reached.args

    earlier = []
    while usual := stage(len(earlier), {}):
        names = [key for key, _ in fields() if key in usual[1] or key.split(".")[0] in usual[1]]
        assert set(names) <= {*OTHER_VALUES, "reference.latitude", "reference.longitude"}
        changes = {name: OTHER_VALUES[name] for name in names if name in OTHER_VALUES}
        if method == "sbas":
            # It refuses this setting before any stage.
            changes.pop("reference.per_cluster", None)
        if "separation.events" in changes:
            changes["separation.events"] = np.datetime_as_string(stack.time[3], "D")
        assert_same_result(stage(len(earlier), changes)[0], usual[0])
        earlier.append(usual[0])
    assert len(earlier) >= 5
