import dask
import dask.array as da
import numpy as np
import pytest
from dask.sizeof import sizeof

from cubesar._blocks.lazy_records import LazyRecords
from cubesar._kernels.core.records import Record

VALUES = np.arange(4 * 5 * 7.0).reshape(4, 5, 7)
IMAGES = da.from_array(VALUES, (4, 2, 3))


class Summary(Record):
    steps: np.ndarray
    total: np.ndarray


def summarise(images, weights, scale):
    return Summary(steps=scale * np.diff(images, axis=0), total=np.tensordot(weights, images, 1))


def test_fields_have_their_own_shapes_and_types_and_share_one_call():
    calls = []

    def counted(images, weights):
        calls.append(images.shape)
        return summarise(images, weights, 2)

    records = LazyRecords(counted, images=IMAGES, weights=da.ones(4))
    steps = records.pick(lambda x: x.steps, (3, *IMAGES.chunks[1:]), np.int32)
    total = records.pick(lambda x: x.total, IMAGES.chunks[1:], float)
    assert (steps.shape, total.shape, calls) == ((3, 5, 7), (5, 7), [])
    steps, total = dask.compute(steps, total)
    assert (steps.dtype, len(calls)) == (np.int32, 9)
    np.testing.assert_array_equal(steps, 2 * np.diff(VALUES, axis=0))
    np.testing.assert_array_equal(total, VALUES.sum(axis=0))


def test_a_reduction_sees_every_block():
    records = LazyRecords(summarise, images=IMAGES, weights=np.ones(4), scale=1)
    total = records.reduce(lambda blocks: sum(x.total.sum() for x in blocks))
    assert total.compute() == VALUES.sum()


def test_a_misspelt_argument_fails_at_once():
    with pytest.raises(TypeError, match="weights"):
        LazyRecords(summarise, images=IMAGES, weight=np.ones(4), scale=1)


def test_dask_knows_the_size_of_a_record():
    assert sizeof(Summary(steps=VALUES, total=VALUES[0])) == VALUES.nbytes + VALUES[0].nbytes
