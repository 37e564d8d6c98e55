import numpy as np
import pytest

from cubesar._kernels.core.matrix_product import aligned_zeros, multiply_in_tiles, multiply_plainly
from cubesar._kernels.core.phase import combine_dates, unit_phasors

SHAPES = [(1, 1, 32), (6, 66, 64), (13, 301, 96)]


@pytest.mark.parametrize(("rows", "terms", "columns"), SHAPES)
def test_the_tiles_round_as_their_plain_twin(rows, terms, columns):
    rng = np.random.default_rng(0)
    # Products of these are exact, so a processor without fused multiply-adds rounds alike too.
    left, right = (
        rng.normal(size=x).astype("f2").astype("f4") for x in ((rows, terms), (terms, columns))
    )
    tiled, plain = np.full((2, rows, columns), np.nan, "f4")
    multiply_in_tiles(left, right, tiled)
    multiply_plainly(left, right, plain)
    assert (tiled == plain).all()


@pytest.mark.parametrize("multiply", [multiply_in_tiles, multiply_plainly])
@pytest.mark.parametrize(("rows", "terms", "columns"), SHAPES)
def test_the_product_is_numpys_and_stays_in_its_result(multiply, rows, terms, columns):
    rng = np.random.default_rng(0)
    left, right = (rng.normal(size=x).astype("f4") for x in ((rows, terms), (terms, columns)))
    result = aligned_zeros((rows + 6) * columns).reshape(-1, columns)
    multiply(left, right, result)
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
