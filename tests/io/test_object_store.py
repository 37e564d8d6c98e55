"""Stores in S3, and the protocol that replaces them without a rename."""

import itertools
import threading

import fsspec
import numpy as np
import pytest
import xarray as xr

import cubesar
from cubesar._io.storage import location, locks
from cubesar._io.storage.location import Location
from cubesar._io.storage.output import Output
from tests.support.helpers import assert_same_result, cli
from tests.support.servers import SECRET, started, wait_for


@pytest.fixture(autouse=True)
def impatient(monkeypatch, s3):
    monkeypatch.setattr(location, "RETRY_DELAYS", (0.01,) * 6)
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.1)
    monkeypatch.setattr(locks, "STALE_SECONDS", 0.6)
    yield
    s3.fails = None


def test_a_whole_run_survives_a_kill_and_passing_errors(s3, town_store, town_result):
    assert cli("convert", town_store, "-o", "s3://bucket/in/stack.zarr").returncode == 0
    command = "run", "s3://bucket/in/stack.zarr", "-o", "s3://bucket/out/r.zarr"
    command += "--checkpoints", "s3://bucket/stages"
    with started(*command) as process:
        wait_for(process, "Candidates 1")
    assert s3.keys("bucket/stages")
    with pytest.raises(cubesar.CubesarError, match="does not exist"):
        cubesar.open("s3://bucket/out/r.zarr")

    count = itertools.count()
    s3.fails = lambda method, path: {0: 500, 47: 502, 80: 503}.get(next(count) % 131)
    done = cli(*command)
    s3.fails = None
    assert done.returncode == 0, done.stderr
    assert "Candidates 1  reused" in done.stderr
    assert s3.failures > 20
    assert_same_result(xr.open_zarr("s3://bucket/out/r.zarr").compute(), town_result)
    assert all(key.startswith("bucket/out/r.zarr/") for key in s3.keys("bucket/out"))
    assert not s3.keys("bucket/stages")
    metadata = fsspec.filesystem("s3").cat_file("bucket/out/r.zarr/zarr.json").decode()
    assert SECRET not in metadata + done.stdout + done.stderr
    assert cli("export", "s3://bucket/out/r.zarr", "-o", "s3://bucket/out/r.csv").returncode == 0
    lines = fsspec.filesystem("s3").cat_file("bucket/out/r.csv").splitlines()
    assert len(lines) == 1 + town_result.is_ps.sum()


def small(value, name="a"):
    return xr.Dataset({name: ("x", np.full(4, float(value))), "b": ("x", np.full(4, value))}).chunk(
        2
    )


def test_a_lasting_error_is_never_read_as_no_data(s3):
    stored = cubesar.save(small(1), "s3://bucket/lasting.zarr")
    for status, error, words in (
        (403, cubesar.CubesarError, "credentials"),
        (502, OSError, "not be reached"),
    ):
        s3.fails = lambda method, path, status=status: status * path.endswith("a/c/1")
        with pytest.raises(error, match=words):
            stored.compute()


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        (f"s3://key:{SECRET}@bucket/r.zarr", "no credentials"),
        (f"s3://bucket/r.zarr?token={SECRET}", "no credentials"),
        ("s3://bucket", "whole bucket|not a Zarr store"),
        ("s4://bucket/r.zarr", "no known kind"),
    ],
)
def test_bad_urls(url, cause):
    with pytest.raises(cubesar.CubesarError, match=cause) as error:
        cubesar.save(small(1), url)
    assert SECRET not in str(error.value)


class Killed(BaseException):
    pass


@pytest.mark.parametrize("kind", ["disk", "memory"])
def test_a_kill_at_any_step_leaves_the_old_store_or_the_new(tmp_path, monkeypatch, kind):
    """Fsspec's memory store is an object store: it has no rename, and here it is quick."""
    url = str(tmp_path / "r.zarr") if kind == "disk" else f"memory://{tmp_path.name}/r.zarr"
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 99)
    monkeypatch.setattr(locks, "STALE_SECONDS", 0)
    steps = [(Location, name) for name in ("write", "remove", "clear", "copy_to")]
    seen = set()
    for last in itertools.count():
        cubesar.save(small(1, "old"), url, overwrite=True)
        assert not Location.of(url).sibling(".r.zarr.work").listing()
        count = itertools.count()
        with monkeypatch.context() as patch:
            for owner, name in (*steps, (type(tmp_path), "rename")):
                patch.setattr(owner, name, dying(getattr(owner, name), count, last))
            try:
                cubesar.save(small(2), url, overwrite=True)
                break
            except Killed:
                pass
        stored = cubesar.open(url).compute()
        seen.add(version := int(stored.b[0]))
        xr.testing.assert_equal(stored, small(1, "old") if version == 1 else small(2))
        # Other programs see one of the two as well, or else nothing.
        if Location.of(f"{url}/zarr.json").read():
            plain = xr.open_zarr(url).compute()
            assert plain.equals(small(1, "old")) or plain.equals(small(2))
    assert seen == {1, 2}


def dying(function, count, last):
    def call(*arguments):
        if next(count) >= last:
            raise Killed
        return function(*arguments)

    return call


@pytest.mark.parametrize("kind", ["disk", "s3"])
def test_of_runs_that_start_together_one_writes_at_a_time(tmp_path, kind):
    target = Location.of(tmp_path / "r.zarr" if kind == "disk" else "s3://bucket/race.zarr")
    start, refusals, inside = threading.Barrier(3), threading.Semaphore(0), []

    def contend():
        start.wait()
        try:
            with Output(target):
                inside.append(refusals.acquire(timeout=20) and refusals.acquire(timeout=20))
        except cubesar.CubesarError:
            refusals.release()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(locks, "STALE_SECONDS", 30)
        patch.setattr(locks, "HEARTBEAT_SECONDS", 0.5)
        threads = [threading.Thread(target=contend) for _ in range(3)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    assert inside == [True]


def test_a_lock_from_a_dead_machine_expires():
    work = Location.of("s3://bucket/.far.zarr.work")
    (work / "claims/0-0.claim").write(b'{"host": "another", "pid": 1}')
    assert cubesar.save(small(1), "s3://bucket/far.zarr").a.sum() == 4
    assert not work.listing()
