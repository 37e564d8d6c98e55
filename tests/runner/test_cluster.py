"""Clusters give what threads give, and their graphs and memory stay in bounds."""

import ipaddress
import pickle
import shutil

import dask
import distributed.system
import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import cubesar
from cubesar._blocks.layout import Layout
from tests.scenes.points import draw
from tests.support.helpers import assert_same_result, cli, nothing_computes, run
from tests.support.servers import LOOPBACK, started, wait_for

SMALL_BLOCKS = {"blocks.megabytes": 3}


@pytest.fixture(scope="module")
def cluster():
    addresses = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), f"{LOOPBACK}:0")
    with LocalCluster(
        n_workers=2, threads_per_worker=1, memory_limit="2GB", host=LOOPBACK, **addresses
    ) as cluster:
        yield cluster


def test_python_uses_the_active_client(cluster, town_store, town_result, tmp_path):
    with Client(cluster) as client, distributed.get_task_stream(client) as stream:
        stack = cubesar.open(town_store)
        assert_same_result(run(stack.persist(), SMALL_BLOCKS), town_result)
        assert_same_result(cubesar.run(town_store, tmp_path / "r.zarr", SMALL_BLOCKS), town_result)
    assert len({task["worker"] for task in stream.data}) == 2


def test_blocks_suit_the_workers_and_too_large_a_job_is_refused(cluster, town_store, tmp_path):
    stack = cubesar.simulate("phoenix", size=(500e3, 500e3))[0]
    with Client(cluster):
        tile = Layout.of(cubesar.select_seeds(stack)).tile
    assert 100e6 < 8 * 66 * np.prod(tile) < 2e9 / 10
    big = cubesar.simulate("phoenix")[0]
    big.to_zarr(tmp_path / "big.zarr", compute=False, zarr_format=2)
    flags = "--scheduler", cluster.scheduler_address, "--set", "blocks.megabytes=500"
    done = cli("run", tmp_path / "big.zarr", "-o", tmp_path / "r.zarr", *flags)
    assert "GB of memory for each worker of 1 thread, which has 2.0" in done.stderr
    assert "Seeds" not in done.stderr


def test_a_containers_limit_counts(town_store, tmp_path, monkeypatch):
    monkeypatch.setattr(distributed.system, "MEMORY_LIMIT", 4e8)
    assert "which has 0.4" in cli("run", town_store, "-o", tmp_path / "r.zarr").stderr
    assert not list(tmp_path.iterdir())


def test_a_local_cluster_stays_on_loopback_and_outlives_a_worker(town_store, town_result, tmp_path):
    flags = "--workers", 2, "--set", "blocks.megabytes=3"
    with started("run", town_store, "-o", tmp_path / "r.zarr", *flags) as process:
        wait_for(process, "Network 1")
        family = [me := psutil.Process(process.pid), *me.children(recursive=True)]
        listening = [
            x.laddr.ip for p in family for x in p.net_connections() if x.status == "LISTEN"
        ]
        workers = [x for x in family[1:] if x.net_connections()]
        workers[0].kill()
        message = process.communicate()[1]
    assert process.returncode == 0, message
    assert len(workers) == 2
    assert all(ipaddress.ip_address(address).is_loopback for address in listening)
    assert_same_result(xr.open_zarr(tmp_path / "r.zarr").compute(), town_result)


def test_a_store_that_a_worker_cannot_see_is_not_read_as_zeros(town_store, tmp_path):
    stack = cubesar.open(shutil.copytree(town_store, tmp_path / "stack.zarr"))
    shutil.rmtree(tmp_path / "stack.zarr")
    with pytest.raises(cubesar.CubesarError, match="a worker cannot see it"):
        stack.slc[0].compute()


def test_the_graph_is_linear_in_the_blocks_and_holds_no_array(tmp_path):
    sizes = []
    for side in (12e3, 24e3):
        stack = cubesar.simulate("phoenix", size=(side, side))[0]
        stack.to_zarr(path := tmp_path / f"{side}.zarr", compute=False, zarr_format=2)
        np.save(mask := tmp_path / f"{side}.npy", np.ones(stack.slc.shape[1:]))
        with nothing_computes():
            result = cubesar.hiraps(cubesar.open(path, mask=mask), {"blocks.megabytes": 30})
        graph, blocks = dict(result.__dask_graph__()), result.aps.data.npartitions
        sizes.append(np.array([len(graph), len(pickle.dumps(graph))]) / blocks)
    assert blocks > 50
    assert (sizes[1] < 1.25 * sizes[0]).all()
    # One block of the mask alone would be more than this.
    assert sizes[1][1] < 0.5 * 30e6 / 66


def test_one_image_to_a_chunk_is_cut_into_tiles_a_few_dates_at_a_time(tmp_path, monkeypatch):
    stack = draw(extent=4000, spacing=(20, 20), dates=slice(30))[0]
    stack.chunk(time=1).to_zarr(tmp_path / "s.zarr", zarr_format=2)
    monkeypatch.setattr(
        "cubesar._runner.tiling.capacity", lambda: type("Tight", (), {"per_thread": 4e6})
    )
    largest = [0]

    def watch(key, result, graph, state, worker):
        held = (
            x for x in state["cache"].values() if isinstance(x, np.ndarray) and x.dtype.kind == "c"
        )
        largest[0] = max(largest[0], sum(x.nbytes for x in held))

    with dask.callbacks.Callback(posttask=watch), dask.config.set(num_workers=2):
        done = cli(
            "run", tmp_path / "s.zarr", "-o", tmp_path / "r.zarr", "--set", "blocks.megabytes=0.3"
        )
    assert "Tiling" in done.stderr
    assert 0 < largest[0] < 0.4 * stack.slc.nbytes
    assert_same_result(xr.open_zarr(tmp_path / "r.zarr").compute(), run(stack))
