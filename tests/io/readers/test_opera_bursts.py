"""Several of OPERA's bursts as one stack."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import cubesar
from cubesar._io.open import open_with
from cubesar._io.options import OpenOptions
from cubesar._io.storage.location import Location
from tests.scenes.hillside import DAYS, SHAPE, Hillside
from tests.scenes.products.opera import BURST, write_opera

SOUTH = "T064-135519-IW2"
ROWS, COLUMNS = np.indices(SHAPE)
# The bursts lie aslant on their grids, and overlap by five rows.
SLANT = ROWS - COLUMNS // 10
IN_NORTH, IN_SOUTH = SLANT < 20, SLANT >= 15


@pytest.fixture(scope="module")
def mapped():
    return Hillside(geocoded=True)


def write_bursts(folder, hill, north=range(22), south=range(22), offsets=0.0):
    """Each burst has speckle of its own. Returns the southern images."""
    turn = np.random.default_rng(1).uniform(0, 7, SHAPE) + np.reshape(offsets, (-1, 1, 1))
    images = hill.flat * np.exp(1j * turn)
    write_opera(folder, hill, BURST, np.s_[:26, :], dates=north, is_inside=IN_NORTH)
    write_opera(folder, hill, SOUTH, np.s_[13:, :], images=images, dates=south, is_inside=IN_SOUTH)
    return images


def test_subsidence_and_height_come_back_across_a_seam(tmp_path, mapped):
    write_bursts(tmp_path, mapped)
    stack = mapped.check(tmp_path)
    assert stack.slc.shape == mapped.flat.shape
    np.testing.assert_allclose(stack.height, mapped.height, 1e-6)
    assert int((~stack.mask).sum()) == 2
    assert "seams" in stack.notes[0]


def test_a_pixel_takes_all_dates_from_the_burst_that_has_most(tmp_path, mapped):
    south = write_bursts(tmp_path, mapped, north=range(2, 22), south=range(21))
    stack = cubesar.open(tmp_path).compute()
    expected = np.where(IN_SOUTH, south, mapped.flat)
    expected[:2, ~IN_SOUTH] = expected[21, IN_SOUTH] = np.nan
    np.testing.assert_allclose(stack.slc, expected, 1e-6)
    tiled = open_with(Location.of(tmp_path), replace(OpenOptions(), tile=(7, 16))).compute()
    assert tiled.identical(stack)
    assert f"{BURST} lacks 2 of the 22 dates" in stack.notes[1]
    assert str(DAYS[21]) in stack.notes[2]
    error = stack.bperp - stack.bperp[8] - mapped.bperp[:, None, None]
    assert float(abs(error).max()) < 1


def test_a_burst_may_lack_its_static_layers(tmp_path, mapped):
    write_bursts(tmp_path, mapped)
    next(tmp_path.glob(f"*STATIC_{BURST}*")).write_text("cut short")
    stack = cubesar.open(tmp_path).compute()
    np.testing.assert_array_equal(stack.height.notnull(), IN_SOUTH)
    assert stack.mask.all()
    assert float(abs(stack.incidence - mapped.incidence).max()) < 0.1
    assert stack.notes[0].startswith(f"Left out: static layers of {BURST}. OPERA")
    assert f"heights in {BURST}" in stack.notes[1]


def test_bursts_of_two_zones_or_with_no_common_date_are_refused(tmp_path, mapped):
    write_bursts(tmp_path, mapped, north=range(5), south=range(5, 10))
    with pytest.raises(cubesar.CubesarError, match=f"{SOUTH} share no date"):
        cubesar.open(tmp_path)
    for path in tmp_path.glob(f"*{SOUTH}*"):
        with h5py.File(path, "r+") as file:
            file["data/projection"][()] = 32612
    with pytest.raises(cubesar.CubesarError, match=f"map zones.*{SOUTH} in EPSG:32612"):
        cubesar.open(tmp_path)
