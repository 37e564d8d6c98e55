"""What a run on pairs holds at once does not grow with their number."""

import dask
import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback

import cubesar
from cubesar._blocks.capacity import Capacity
from cubesar._runner import budget
from tests.scenes.farmland import network

pytestmark = pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")


def wrapped(dates, side):
    pairs = network(0, dates=dates, neighbours=2, side=side, looks=6)[0]
    return pairs.assign(interferogram=np.exp(1j * pairs.unwrapped_phase)).drop_vars(
        "unwrapped_phase"
    )


def most_held_while_unwrapping(pairs, folder):
    most = 0

    def count(key, result, graph, state, worker):
        nonlocal most
        if any("unwrap" in str(name) for name in (key, *state["cache"])):
            held = {id(x): x.nbytes for x in state["cache"].values() if isinstance(x, np.ndarray)}
            most = max(most, sum(held.values()))

    pairs.chunk(pair=1).to_zarr(folder / "pairs.zarr", consolidated=False)
    with dask.config.set(scheduler="synchronous"), Callback(posttask=count):
        cubesar.run(
            folder / "pairs.zarr", folder / "out.zarr", {"blocks.megabytes": 0.4}, method="sbas"
        )
    return most


def test_four_times_the_pairs_are_not_held_together(tmp_path):
    few, many = (most_held_while_unwrapping(wrapped(n, 64), tmp_path / str(n)) for n in (9, 32))
    assert 0 < many < 2 * few


def test_an_image_that_cannot_fit_is_refused_before_any_work(monkeypatch, tmp_path):
    small = wrapped(6, 4)
    images = da.ones((small.sizes["pair"], 20_000, 20_000), dtype="c8", chunks=(1, -1, -1))
    large = small.drop_dims("range").assign(interferogram=(small.coherence.dims, images))
    large.to_zarr(source := tmp_path / "pairs.zarr", compute=False, consolidated=False)
    monkeypatch.setattr(budget, "capacity", lambda: Capacity(threads=2, memory=8e9))
    with pytest.raises(cubesar.CubesarError, match="GB of memory.*crop the scene"):
        cubesar.run(source, tmp_path / "out.zarr", method="sbas")
    assert list(tmp_path.iterdir()) == [source]
