import numpy as np
import pytest

from cubesar._kernels.distributed.matrices import inverse, padded
from cubesar._kernels.distributed.samples import gather, sample_coherence, series_of
from tests.scenes.meadow import speckle


@pytest.mark.parametrize("size", [2, 9, 32, 61])
def test_the_sample_coherence_and_its_inverse_are_numpys(size):
    slc = speckle(np.random.default_rng(size), size + 3, 10, 9).astype("c8")
    pixels, width = np.arange(5, 90), padded(size)
    room = np.zeros((2 * pixels.size, width), "f4")
    rows = gather(series_of(slc, np.empty((0, 0, 0), "f4")), pixels, 2, room)
    sample = sample_coherence(rows, size)
    own = slc[2 : 2 + size].reshape(size, -1)[:, pixels]
    own = own / np.linalg.norm(own, axis=1, keepdims=True)
    expected = np.pad(own @ own.conj().T, (0, width - size))
    np.testing.assert_allclose(sample.real + 1j * sample.imag, expected, atol=1e-6)
    found, is_definite = inverse(sample.real, size)
    assert is_definite
    expected = np.pad(np.linalg.inv(expected.real[:size, :size]), (0, width - size))
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert not inverse(sample.real - np.diag(np.arange(width) == 1).astype("f4"), size)[1]
