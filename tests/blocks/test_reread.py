"""What keeps a large array out of memory: reading it again, and reading it by windows."""

import pickle

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import cubesar
from cubesar._blocks.reread import reread
from cubesar._blocks.tasks import Window, as_task, window
from cubesar._io.storage.location import Location
from cubesar._io.storage.store import read_any

VALUES = np.arange(96.0).reshape(8, 12)
CUT = (slice(1, 6), slice(3, 10))


class Storage:
    shape, dtype, ndim = VALUES.shape, VALUES.dtype, VALUES.ndim

    def __init__(self):
        self.log = []

    def __getitem__(self, cut):
        self.log.append("read")
        return VALUES[cut]

    def array(self):
        return da.from_array(self, 4, name=False, meta=np.empty((0, 0)))


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: x.rechunk((3, 5))[1:, ::2],
        lambda x: x[[5, 0, 3]].T + da.from_array(np.arange(3), 2),
        lambda x: da.stack([da.concatenate([x, x])] * 2),
        lambda x: da.overlap.overlap(x, 1, "none"),
    ],
)
@pytest.mark.parametrize("optimise", [True, False])
def test_an_array_is_read_again_and_only_afterwards(change, optimise):
    storage = Storage()
    array = change(storage.array())
    expected, reads = array.compute(optimize_graph=optimise), len(storage.log)
    storage.log.clear()

    def note(total):
        storage.log.append("first pass")
        return total

    total = array.sum().map_blocks(note, meta=np.empty(()))
    found = reread(array, [total]).compute(optimize_graph=optimise)
    np.testing.assert_array_equal(found, expected)
    assert storage.log == ["read"] * reads + ["first pass"] + ["read"] * reads


def test_what_is_in_memory_is_not_copied():
    for array in (da.from_array(VALUES, 4), Storage().array().persist()):
        assert reread(array, [array.sum()]) is array


@pytest.mark.parametrize("compressors", [None, "auto"])
@pytest.mark.parametrize("opener", [lambda path: read_any(Location.of(path)), xr.open_zarr])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_window_of_a_store_is_read_by_the_task_that_uses_it(tmp_path, opener, compressors):
    encoding = {"x": {"chunks": (4, 4), "compressors": compressors}}
    xr.Dataset({"x": (("a", "b"), VALUES)}).to_zarr(tmp_path / "s.zarr", encoding=encoding)
    array = pickle.loads(pickle.dumps(opener(tmp_path / "s.zarr").x.data))
    total, sizes = as_task(np.sum, (), float, window(array, CUT)), []
    with Callback(posttask=lambda key, result, *state: sizes.append(np.size(result))):
        assert dask.compute(total) == (VALUES[CUT].sum(),)
    assert set(sizes) == {1}


def test_a_window_of_a_changed_array_shows_the_change(town_store):
    stored = cubesar.open(town_store).slc.data[0].real
    for array in (-stored, -Storage().array(), -da.from_array(VALUES, -1)):
        part = window(array, CUT)
        assert not isinstance(part, Window)
        np.testing.assert_array_equal(part, array.compute()[CUT])
