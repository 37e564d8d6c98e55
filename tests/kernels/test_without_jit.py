"""The kernels are Python too, so that a debugger can step through the pipeline."""

import os
import pickle

import numpy as np
import pytest
import xarray as xr

import cubesar
from tests.scenes.points import draw
from tests.scenes.speckle import coherence_of, speckle_stack
from tests.support.helpers import assert_same_result, python

INTERPRET = """
import pathlib, pickle, sys, cubesar
from cubesar._kernels.core.matrix_product import multiply, multiply_plainly
assert multiply is multiply_plainly
file = pathlib.Path(sys.argv[1])
stack = pickle.loads(file.read_bytes())
# Interpreted kernels hold the GIL, so threads would only wait for each other.
results = {x: getattr(cubesar, x)(stack).compute(scheduler="sync") for x in ("hiraps", "sbas")}
file.write_bytes(pickle.dumps(results))
"""
INTERPRET_LINKING = """
import pathlib, pickle, sys, cubesar
file = pathlib.Path(sys.argv[1])
linked = cubesar.link_phases(pickle.loads(file.read_bytes()), {"linking.stride": 60})
file.write_bytes(pickle.dumps(linked.compute(scheduler="sync")))
"""


@pytest.mark.filterwarnings("ignore:Only 10 dates")
def test_interpreted_kernels_give_what_compiled_ones_give(tmp_path):
    stack = draw("paper", extent=300, dates=slice(10), scr=lambda g, x: np.full_like(x, 30))[0]
    (file := tmp_path / "cubes.pickle").write_bytes(pickle.dumps(stack))
    done = python("-c", INTERPRET, file, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 0, done.stderr
    for name, interpreted in pickle.loads(file.read_bytes()).items():
        compiled = getattr(cubesar, name)(stack).compute()
        assert compiled.velocity.count() > 10
        assert_same_result(interpreted, compiled)


def test_interpreted_linking_gives_what_compiled_linking_gives(tmp_path):
    stack = speckle_stack(coherence_of(12.0 * np.arange(9), 0.3, 0.4, 40), (30, 30))
    (file := tmp_path / "cubes.pickle").write_bytes(pickle.dumps(stack))
    done = python("-c", INTERPRET_LINKING, file, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 0, done.stderr
    compiled = cubesar.link_phases(stack, {"linking.stride": 60}).compute()
    assert compiled.linked_coherence.count() > 20
    xr.testing.assert_allclose(pickle.loads(file.read_bytes()), compiled, rtol=1e-3, atol=1e-4)
