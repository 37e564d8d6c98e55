import shutil

import numpy as np
import pytest
import zarr

import cubesar
from tests.scenes.hillside import (
    REFERENCE,
)
from tests.scenes.products.snap import LABELS, images, metadata, parts, write_dimap, write_znap

OTHERS = [date for date in range(22) if date != REFERENCE]


def test_a_stack_of_images_is_flattened(tmp_path, left_hill):
    tree, bands = metadata(left_hill, OTHERS), images(left_hill.raw, OTHERS)
    with pytest.raises(cubesar.CubesarError, match="no heights.*AddElevation"):
        cubesar.open(write_dimap(tmp_path / "bare.dim", tree, bands))
    left_hill.check(
        write_dimap(tmp_path / "stack.dim", tree, bands | {"elevation": left_hill.height})
    )


@pytest.mark.parametrize(
    ("flat_earth", "topography"), [("true", "true"), ("true", "false"), ("false", "false")]
)
def test_interferograms_lose_what_snap_has_left(tmp_path, hill, flat_earth, topography):
    removed = hill.geometric if topography == "true" else hill.ellipsoid * (flat_earth == "true")
    slc = hill.raw * np.exp(1j * removed)
    settings = {"subtractFlatEarthPhase": flat_earth, "subtractTopographicPhase": topography}
    for date in OTHERS:
        name = f"{LABELS[REFERENCE]}_{LABELS[date]}"
        bands = parts(f"ifg_IW2_VV_{name}", slc[REFERENCE] * slc[date].conj())
        tree = metadata(hill, [date], Interferogram=settings)
        write_dimap(tmp_path / f"{name}.dim", tree, bands | {"elevation": hill.height})
    hill.check(tmp_path)


@pytest.mark.parametrize("zipped", [False, True])
def test_znap(tmp_path, hill, zipped):
    path = tmp_path / "stack.znap"
    write_znap(path, metadata(hill, OTHERS), images(hill.raw, OTHERS) | {"elevation": hill.height})
    hill.check(shutil.make_archive(path, "zip", path) if zipped else tmp_path)


def test_a_guess_that_images_are_flat_is_stated_and_can_be_overridden(tmp_path, hill):
    tree = metadata(hill, OTHERS, BandMaths={}, Interferogram={})
    path = write_dimap(
        tmp_path / "a.dim", tree, images(hill.raw, OTHERS) | {"elevation": hill.height}
    )
    assert "--not-flattened" in cubesar.open(path).notes[0]
    hill.check(path, flattened=False)


def test_bursts_are_refused(tmp_path, hill):
    tree = metadata(hill, [0]) | {"Processing_Graph": {"node.0": {"operator": "Back-Geocoding"}}}
    with pytest.raises(cubesar.CubesarError, match="TOPSAR-Deburst"):
        cubesar.open(write_dimap(tmp_path / "a.dim", tree, images(hill.raw, [0])))


def coherence(values):
    return abs(np.nanmean(np.exp(1j * np.angle(values))))


def test_the_real_dimap_product(real_data):
    stack = cubesar.open(real_data / "snap-stamps-s1/dimap").compute()
    export = cubesar.open(real_data / "snap-stamps-s1/export").sel(time=stack.time)
    assert "2016-05-09" in stack.notes[0]
    assert stack.sizes == {"time": 2, "azimuth": 557, "range": 709}
    assert int(stack.latitude.isnull().sum()) == 6
    np.testing.assert_allclose(stack.bperp, export.bperp, rtol=0.05, atol=0.01)
    assert stack.azimuth_spacing == pytest.approx(13.8776, rel=0.005)
    # SNAP took out the ellipsoid's phase alone, so what the reader adds must follow height.
    added = np.angle(stack.slc[0] * export.slc[0].conj())
    per_metre = stack.bperp[0] / (stack.slant_range * np.sin(np.radians(stack.incidence)))
    expected = -4 * np.pi / stack.wavelength * (stack.height * per_metre).values
    assert coherence(np.exp(1j * (added - expected))) > 0.999
    assert np.nanmedian(added - expected) == pytest.approx(0, abs=0.02)


def test_flattening_real_images_by_their_orbits_gives_snaps_interferogram(real_data, tmp_path):
    """The real product's metadata, with the images that SNAP had before it flattened them."""
    real = next((real_data / "snap-stamps-s1/dimap").glob("*.dim"))
    text = real.read_text("latin-1").replace("ifg_IW2_VV_14Jun2016_02Jun2016", "slv1_02Jun2016")
    text = text.replace("ifg_IW2_VV_14Jun2016_13Aug2016", "mst_14Jun2016").replace("_ifg_IW2", "")
    (tmp_path / "a.dim").write_text(text.replace(">i_VV", ">x").replace(">q_VV", ">y"), "latin-1")
    shutil.copytree(
        real.with_suffix(".data"), data := tmp_path / "a.data", copy_function=shutil.copyfile
    )
    data.chmod(0o755)
    for band, date in (("slv1_02Jun2016", "20160602"), ("mst_14Jun2016", "20160614")):
        image = np.fromfile(real_data / f"snap-stamps-s1/export/rslc/{date}.rslc", ">c8")
        for name, values in parts(band, image).items():
            values.astype(">f4").tofile(data / f"{name}.img")
            shutil.copyfile(data / "elevation.hdr", data / f"{name}.hdr")
    own, snaps = (cubesar.open(path).slc.values for path in (tmp_path / "a.dim", real))
    assert coherence(own[0] * own[1].conj() * snaps[0].conj()) > 0.99


def test_the_real_znap_pair(real_data):
    stack = cubesar.open(real_data / "snap-znap-pair").compute()
    # SNAP's own figure, which is for the middle of the swath.
    assert stack.bperp.mean("range").values == pytest.approx([33.9, 0], abs=1.5)
    assert coherence(stack.slc[0] * stack.slc[1].conj()) > 0.5
    h2ph = zarr.open_array(
        real_data / "snap-znap-pair/20230319-coreg.znap/h2ph_VV_19Mar2023", mode="r"
    )
    per_metre = stack.bperp[0] / (stack.slant_range * np.sin(np.radians(stack.incidence)))
    np.testing.assert_allclose(abs(per_metre.T), abs(h2ph[:]), rtol=0.03)
