import numpy as np
import pytest

from tests.support.helpers import held_out_coherence, houston_stack, speckle


@pytest.fixture(scope="module")
def houston(real_data):
    stack, rows, columns = houston_stack(real_data)
    return [held_out_coherence(stack, rows, columns, seed) for seed in range(3)]


def test_held_out_coherence(houston):
    assert np.mean([coherence for coherence, _ in houston]) >= 0.71


def test_velocity_is_free_of_speckle(houston):
    result = houston[0][1]
    assert result.is_ps.sum() > 5000
    assert speckle(result) < 0.01
