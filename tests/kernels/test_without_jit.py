"""The kernels are Python too, so that a debugger can step through the pipeline."""

import os
import pickle

import numpy as np
import pytest

import cubesar
from tests.scenes.points import draw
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
