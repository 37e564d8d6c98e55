import numpy as np
import pytest

from cubesar._kernels.core.matrix_product import aligned_zeros, multiply
from cubesar._kernels.core.phase import combine_dates, unit_phasors


@pytest.mark.parametrize(("rows", "terms", "columns"), [(1, 1, 32), (6, 66, 64), (13, 301, 96)])
def test_the_product_is_numpys_and_stays_in_its_result(rows, terms, columns):
    rng = np.random.default_rng(0)
    left, right = (rng.normal(size=x).astype("f4") for x in ((rows, terms), (terms, columns)))
    result = aligned_zeros((rows + 6) * columns).reshape(-1, columns)
    multiply(left, right, result[:rows])
    np.testing.assert_allclose(result[:rows], left.astype(float) @ right, 0, 1e-4)
    assert not result[rows:].any()
    assert result.ctypes.data % 64 == 0


def test_a_series_rounds_alike_in_any_column():
    rng = np.random.default_rng(0)
    series = rng.normal(0, 30, (66, 1)) + np.zeros(301)
    for found in (
        combine_dates(rng.normal(size=(30, 66)), series),
        unit_phasors(1j + series, series),
    ):
        assert (found == found[:, :1]).all()
    np.testing.assert_allclose(found, np.exp(1j * (np.angle(1j + series) - series)), 0, 2e-5)
