"""Nothing computes early, and neither chunks nor blocks nor workers show in a result."""

import threading

import dask
import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback

import cubesar
from cubesar._blocks.layout import Layout
from tests.scenes.points import DIMS, city_motion, draw, fractal
from tests.support.helpers import assert_same_result, nothing_computes, run


def test_no_stage_computes(town):
    rows, columns = np.indices(town[0].slc.shape[1:])
    stack = town[0].assign(latitude=(DIMS[1:], rows / 1e4), longitude=(DIMS[1:], columns / 1e4))
    stack = stack.assign(height=stack.latitude).isel(time=slice(None, None, -1)).chunk(40)
    with nothing_computes():
        result = cubesar.hiraps(stack, {"reference": {"latitude": 0.001, "longitude": 0.002}})
        pairs = cubesar.interferograms(stack)
        simulated = cubesar.simulate("phoenix", size=(100e3, 100e3))[0]
    assert all(result[name].chunks is not None for name in result if name not in stack)
    assert pairs.interferogram.chunks
    assert simulated.slc.nbytes > 30e9


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 7, "azimuth": 33, "range": 50}])
def test_chunks_and_order_do_not_show(town, town_result, chunks):
    shuffled = town[0].isel(time=np.random.default_rng(0).permutation(66))
    shuffled["slc"] = shuffled.slc.astype(np.complex128)
    assert_same_result(
        run(shuffled.transpose("range", "time", "azimuth").chunk(chunks)), town_result
    )


@pytest.mark.parametrize("megabytes", [0.1, 3])
def test_blocks_do_not_show(megabytes):
    def motion(g):
        return city_motion(g) - 0.012 * (g.years > 2) * g.bump(0.5, 0.5, 300)

    def scr(g, ratio):
        return ratio * (g.distance(0.2, 0.8) > 900)

    height = 200 * fractal(np.random.default_rng(0), (155, 107), (20, 29))
    stack = draw(
        extent=3100,
        spacing=(20, 29),
        motion=motion,
        scr=scr,
        delay=lambda g: 3e-3 * np.cos(6 * g.years) * height,
    )[0].assign(height=(DIMS[1:], height))
    lazy = cubesar.hiraps(stack, {"blocks.megabytes": megabytes})
    assert lazy.aps.data.npartitions >= 4
    assert_same_result(lazy.compute(), run(stack))


def test_the_stack_is_never_in_memory_at_once(tmp_path):
    stack = cubesar.simulate("paper", size=(6000, 6000))[0]
    settings = {"blocks.megabytes": 1.5}
    tile = Layout.of(cubesar.select_seeds(stack, settings)).tile
    stack = cubesar.save(stack.chunk(azimuth=tile[0], range=tile[1]), tmp_path / "stack.zarr")
    peak, lock = [0], threading.Lock()

    def watch(key, result, graph, state, worker):
        with lock:
            held = {id(x): x for x in state["cache"].values() if isinstance(x, np.ndarray)}
            slc = (x for x in held.values() if x.dtype.kind == "c" and x.shape[1:] == tile)
            peak[0] = max(peak[0], sum(x.nbytes for x in slc))

    with Callback(posttask=watch), dask.config.set(scheduler="threads", num_workers=2):
        cubesar.save(cubesar.hiraps(stack, settings), tmp_path / "result.zarr")
    assert 0 < peak[0] < 0.25 * stack.slc.nbytes


def test_the_stages_one_by_one_give_the_method(town, town_result):
    stack = town[0]
    network = cubesar.unwrap_network(cubesar.select_seeds(stack)).compute()
    for _ in range(2):
        field = cubesar.krige_field(network, detail=False)
        network = cubesar.unwrap_network(cubesar.select_candidates(stack, field)).persist()
    screens = cubesar.separate_screens(cubesar.krige_field(network))
    assert isinstance(screens.screen.data, da.Array)
    assert_same_result(cubesar.measure_points(stack, screens).compute(), town_result)


def test_stages_refuse_the_wrong_input(town):
    seeds = cubesar.select_seeds(town[0])
    with pytest.raises(cubesar.CubesarError, match="unwrap_network"):
        cubesar.krige_field(seeds)
    field = cubesar.krige_field(cubesar.unwrap_network(seeds))
    with pytest.raises(cubesar.CubesarError, match="not the one"):
        cubesar.select_candidates(town[0].isel(time=slice(1, None)), field)


def test_interferograms_are_first_times_conjugate_second(town):
    stack = town[0]
    pair = cubesar.interferograms(stack).isel(pair=5).compute()
    first, second = (stack.sel(time=pair[name].values) for name in ("first_time", "second_time"))
    assert first.time < second.time
    np.testing.assert_allclose(pair.interferogram, first.slc * second.slc.conj(), rtol=1e-5)
    assert pair.bperp == second.bperp - first.bperp
