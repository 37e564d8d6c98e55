"""What is particular to GUNW products. Their signs are tested with those of the other pairs."""

import h5py
import numpy as np
import pytest

import cubesar
from tests.scenes.products.gunw import NISAR_CUBES, NISAR_IMAGES, write_aria, write_nisar
from tests.scenes.products.pairs import HEADING, RANGE, each_pair

BPERP = [pair[3] for pair in each_pair()][:3]


@pytest.mark.parametrize("side", ["Left", "Right"])
def test_nisars_side_decides_the_baseline_and_the_heading(tmp_path, side):
    write_nisar(tmp_path, 3, side)
    pairs = cubesar.open(tmp_path)
    assert pairs.look_side == side.lower()
    np.testing.assert_allclose(pairs.bperp, BPERP, 1e-6)
    np.testing.assert_allclose(pairs.heading, HEADING, atol=1e-3)
    assert len({*pairs.first_time.values, *pairs.second_time.values}) == 3


def test_nisars_mask_is_decoded_only_if_it_says_how(tmp_path):
    write_nisar(tmp_path, 1)
    with h5py.File(path := next(tmp_path.glob("*1.h5")), "r+") as file:
        file[f"{NISAR_IMAGES}/mask"][1, :6] = [111, 10, 1, 255, 256 + 23, 11]
    assert (
        cubesar.open(path).unwrapped_phase[0, 1, :6].isnull().values.tolist() == [1] * 4 + [0] * 2
    )
    with h5py.File(path, "r+") as file:
        file[f"{NISAR_IMAGES}/mask"].attrs["description"] = "Byte layer with flags"
        del file[f"{NISAR_CUBES}/losUnitVectorX"], file[f"{NISAR_CUBES}/perpendicularBaseline"]
    pairs = cubesar.open(path)
    assert pairs.unwrapped_phase[0, 1].notnull().all()
    for what in ("mask", "heading", "baselines"):
        assert f"Left out: the {what}" in " ".join(pairs.notes)


def test_nisars_later_release_is_taken_and_a_mix_is_noted(tmp_path):
    write_nisar(tmp_path, 3, release="X05010")
    write_nisar(tmp_path, 1)
    notes = cubesar.open(tmp_path).notes
    assert "later version" in notes[0]
    assert "X05010" in notes[0]
    assert "are mixed" in " ".join(notes)


def test_aria_is_turned_round_and_its_range_follows_from_the_angles(tmp_path):
    (products := tmp_path / "products").mkdir()
    write_aria(products, 3)
    write_aria(products, 1, version="2_0_6")
    pairs = cubesar.open(tmp_path)
    assert (pairs.first_time < pairs.second_time).all()
    np.testing.assert_allclose(pairs.bperp, BPERP, 1e-6)
    np.testing.assert_allclose(pairs.slant_range, RANGE, 1e-5)
    assert pairs.connected_component[0, 0, :2].values.tolist() == [0, 1]
    assert "v2_0_6" in pairs.notes[0]
    assert cubesar.open(max(products.iterdir())).sizes["pair"] == 1


@pytest.mark.parametrize(
    ("other", "cause"), [({"north": 35}, "two frames"), ({"track": "D-R-071"}, "differ in track")]
)
def test_frames_and_tracks_are_not_mixed(tmp_path, other, cause):
    write_aria(tmp_path, 3)
    write_aria(tmp_path, 1, **other)
    with pytest.raises(cubesar.CubesarError, match=cause):
        cubesar.open(tmp_path)


@pytest.mark.parametrize("write", [write_aria, write_nisar])
def test_a_broken_product_is_named_and_can_be_excluded(tmp_path, write):
    write(tmp_path, 3)
    min(tmp_path.iterdir()).write_bytes(b"junk")
    with pytest.raises(cubesar.CubesarError, match="not a whole HDF5"):
        cubesar.open(tmp_path)
    assert cubesar.open(tmp_path, exclude=["2019-01-03"]).sizes["pair"] == 1
