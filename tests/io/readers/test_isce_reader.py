import shutil

import numpy as np
import pytest

import cubesar
from tests.scenes.hillside import DAYS, NAMES, NEAR, REFERENCE, SPACING, WAVELENGTH
from tests.scenes.products.isce import (
    write_image,
    write_merged,
    write_tops,
    write_tops_baseline,
)


@pytest.mark.parametrize("virtual", [False, True])
def test_tops_stack(tmp_path, hill, virtual):
    stack = hill.check(write_tops(tmp_path, hill, virtual))
    assert stack.azimuth_spacing == pytest.approx(27.2, rel=0.02)
    assert stack.range_spacing == pytest.approx(
        SPACING / np.sin(np.radians(hill.incidence.mean())), rel=0.25
    )
    assert stack.slc.equals(cubesar.open(tmp_path / "merged/SLC").slc)


@pytest.mark.parametrize("scene", ["hill", "left_hill"])
@pytest.mark.parametrize("grids", [False, True])
def test_stripmap_stack_without_its_shelves(tmp_path, request, scene, grids):
    hill = request.getfixturevalue(scene)
    write_merged(tmp_path, hill, "")
    (shelf := tmp_path / f"merged/SLC/{NAMES[0]}/referenceShelve").mkdir()
    # Unpickled, this would make the folder "opened".
    (shelf / "data.dat").write_text(f"cos\nmkdir\n(V{tmp_path / 'opened'}\ntR.")
    (tmp_path / "baselines").mkdir()
    for name, bperp, shift in zip(NAMES, hill.bperp, hill.shifts, strict=True):
        if grids:
            orbit = hill.orbits[REFERENCE]
            sign = np.cross(hill.ground[0, 0] - orbit.position(0.0), shift) @ orbit.velocity(0.0)
            write_image(
                tmp_path / f"merged/baselines/{name}/{name}",
                "f4",
                np.full((2, 3), np.sign(sign) * abs(bperp)),
            )
        text = f"PERP_BASELINE_BOTTOM {bperp - 1}\nPERP_BASELINE_TOP {bperp + 1}\n"
        (tmp_path / f"baselines/{NAMES[REFERENCE]}_{name}.txt").write_text(text)
    with pytest.raises(cubesar.CubesarError, match="--wavelength"):
        cubesar.open(tmp_path)
    assert "--slant-range" in cubesar.open(tmp_path, wavelength=WAVELENGTH).sar.summary()
    hill.check(tmp_path, wavelength=WAVELENGTH, slant_range=NEAR)
    rsc = f"WAVELENGTH {WAVELENGTH}\nSTARTING_RANGE {NEAR}\nRANGE_PIXEL_SIZE {SPACING}\n"
    (shelf / "data.rsc").write_text(rsc)
    np.testing.assert_allclose(cubesar.open(tmp_path).slant_range, hill.range[0])
    assert not (tmp_path / "opened").exists()


def test_baselines_left_from_another_reference_are_reported_and_not_used(tmp_path, hill):
    write_tops(tmp_path, hill)
    for name in NAMES[1:]:
        write_tops_baseline(tmp_path, f"{NAMES[0]}_{name}", 999)
    stack = cubesar.open(tmp_path)
    np.testing.assert_allclose(stack.bperp, hill.bperp)
    assert "20 baseline files are from another reference date" in stack.notes[0]


@pytest.mark.parametrize(
    ("virtual", "file", "cause"),
    [
        (False, f"merged/SLC/{NAMES[3]}/{NAMES[3]}.slc.full", "has 5 bytes"),
        (True, f"merged/SLC/{NAMES[3]}/bursts/{NAMES[3]}.slc.full.20", "has 5 bytes"),
    ],
)
def test_a_broken_date_is_refused_by_name_and_can_be_excluded(tmp_path, hill, virtual, file, cause):
    (write_tops(tmp_path, hill, virtual) / file).write_text("short")
    with pytest.raises(cubesar.CubesarError, match=f"{NAMES[3]}.*{cause}"):
        cubesar.open(tmp_path)
    assert cubesar.open(tmp_path, exclude=[DAYS[3]]).sizes["time"] == 21


def test_the_refusal_for_want_of_spacings_names_the_multilooked_geometry(tmp_path, hill):
    for file in (write_tops(tmp_path, hill) / "merged/geom_reference").glob("lat.rdr.full*"):
        file.unlink()
    with pytest.raises(cubesar.CubesarError, match="lat.rdr has .* multilooked"):
        cubesar.open(tmp_path)


def test_real_geometry_and_a_real_swath_header(tmp_path, real_data):
    shutil.copytree(real_data / "formats-isce2/geom", tmp_path / "merged/geom_reference")
    (tmp_path / "reference").mkdir()
    shutil.copy(real_data / "formats-isce2/isce2_s1_obj.xml", tmp_path / "reference/IW2.xml")
    write_image(tmp_path / "merged/SLC/20200604/20200604.slc", "c8", np.ones((45, 226)))
    stack = cubesar.open(tmp_path).compute()
    assert (stack.wavelength, stack.look_side) == (0.05546576, "right")
    assert stack.slant_range[0] == pytest.approx(845859.2466)
    assert 15 < stack.latitude.min() < stack.latitude.max() < 23
    assert 29 < stack.incidence.min() < stack.incidence.max() < 47
    # The angles agree with the direction in which the rows advance.
    north, east = (stack[name].diff("azimuth").median() for name in ("latitude", "longitude"))
    advance = np.degrees(np.arctan2(east * np.cos(np.radians(stack.latitude.mean())), north))
    assert float(stack.heading.median()) == pytest.approx(float(advance), abs=1.5)
