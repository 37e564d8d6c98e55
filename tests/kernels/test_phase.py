import numpy as np

from cubesar._kernels.core.phase import phase_of


def test_the_fast_phase_is_numpys():
    angles = np.linspace(-np.pi, np.pi, 8001)[1:]
    phasors = np.outer([1e-20, 1, 1e20], np.exp(1j * angles))
    np.testing.assert_allclose(phase_of(phasors), np.angle(phasors), atol=1e-6)
    assert phase_of(np.zeros(1, "c8")) == 0
