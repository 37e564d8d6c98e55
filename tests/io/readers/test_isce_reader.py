import shutil

import numpy as np
import pytest

import cubesar
from tests.scenes.hillside import DAYS, NAMES, NEAR, REFERENCE, SPACING, WAVELENGTH

TYPES = {"c8": ("CFLOAT", "CFloat32"), "f8": ("DOUBLE", "Float64"), "f4": ("FLOAT", "Float32")}


def properties(**values):
    return "".join(f'<property name="{k}"><value>{v}</value></property>' for k, v in values.items())


def write_image(path, dtype, *bands, virtual=False):
    """A line-interleaved image; if ``virtual``, only a mosaic of two bursts that lie elsewhere."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rows, columns = bands[0].shape
    described = properties(
        width=columns, length=rows, number_bands=len(bands), scheme="BIL", data_type=TYPES[dtype][0]
    )
    path.with_name(f"{path.name}.xml").write_text(f"<imageFile>{described}</imageFile>")
    if not virtual:
        np.stack(bands, axis=1).astype(f"<{dtype}").tofile(path)
        return
    size, half, mosaic = np.dtype(dtype).itemsize, rows // 2, [""] * len(bands)
    for top in (0, half):
        burst = path.parent / "bursts" / f"{path.name}.{top}"
        write_image(burst, dtype, *(band[top : top + half] for band in bands))
        raw = ""
        for n in range(len(bands)):
            raw += f"""<VRTRasterBand band="{n + 1}" dataType="{TYPES[dtype][1]}"
                subClass="VRTRawRasterBand"><ByteOrder>LSB</ByteOrder>
                <SourceFilename relativeToVRT="1">{burst.name}</SourceFilename>
                <ImageOffset>{n * columns * size}</ImageOffset><PixelOffset>{size}</PixelOffset>
                <LineOffset>{len(bands) * columns * size}</LineOffset></VRTRasterBand>"""
            mosaic[n] += f"""<SimpleSource><SourceBand>{n + 1}</SourceBand>
                <SourceFilename relativeToVRT="1">bursts/{burst.name}.vrt</SourceFilename>
                <SrcRect xOff="0" yOff="0" xSize="{columns}" ySize="{half}"/>
                <DstRect xOff="0" yOff="{top}" xSize="{columns}" ySize="{half}"/></SimpleSource>"""
        write_vrt(burst, (half, columns), raw)
    band = '<VRTRasterBand band="{}" dataType="{}">{}</VRTRasterBand>'
    write_vrt(
        path,
        (rows, columns),
        "".join(band.format(n + 1, TYPES[dtype][1], x) for n, x in enumerate(mosaic)),
    )


def write_vrt(path, shape, bands):
    text = f'<VRTDataset rasterXSize="{shape[1]}" rasterYSize="{shape[0]}">{bands}</VRTDataset>'
    path.with_name(f"{path.name}.vrt").write_text(text)


def write_merged(folder, hill, end, virtual=False):
    for name, image in zip(NAMES, hill.flat, strict=True):
        write_image(folder / f"merged/SLC/{name}/{name}.slc{end}", "c8", image, virtual=virtual)
    geometry = folder / "merged/geom_reference"
    for stem, values in (("lat", hill.latitude), ("lon", hill.longitude), ("hgt", hill.height)):
        write_image(geometry / f"{stem}.rdr{end}", "f8", values, virtual=virtual)
        if end:
            write_image(geometry / f"{stem}.rdr", "f8", values[::3, ::9])
    write_image(
        geometry / f"los.rdr{end}", "f4", hill.incidence, hill.azimuth_angle, virtual=virtual
    )


def write_tops(folder, hill, virtual=False):
    write_merged(folder, hill, ".full", virtual)
    (folder / "reference").mkdir()
    for swath, near in ((1, NEAR), (2, NEAR + 4e4)):
        burst = properties(
            radarwavelength=WAVELENGTH,
            startingrange=near,
            rangepixelsize=SPACING,
            sensingstart=f"{DAYS[REFERENCE]} 12:00:00.0",
        )
        (folder / f"reference/IW{swath}.xml").write_text(
            f'<a><component name="bursts"><component>{burst}</component></component></a>'
        )
    for name, bperp in zip(NAMES, hill.bperp, strict=True):
        if name != NAMES[REFERENCE]:
            write_tops_baseline(folder, f"{NAMES[REFERENCE]}_{name}", -bperp)
    return folder


def write_tops_baseline(folder, pair, value):
    (folder / "baselines" / pair).mkdir(parents=True)
    swath = "swath: IW{}\nBperp (average): {}\nBpar (average): 5.0\n"
    text = swath.format(1, value + 1) + swath.format(2, value - 1)
    (folder / f"baselines/{pair}/{pair}.txt").write_text(text)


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
        (False, f"baselines/{NAMES[8]}_{NAMES[3]}/{NAMES[8]}_{NAMES[3]}.txt", "no 'Bperp"),
    ],
)
def test_a_broken_date_is_refused_by_name_and_can_be_excluded(tmp_path, hill, virtual, file, cause):
    (write_tops(tmp_path, hill, virtual) / file).write_text("short")
    with pytest.raises(cubesar.CubesarError, match=f"{NAMES[3]}.*{cause}"):
        cubesar.open(tmp_path)
    assert cubesar.open(tmp_path, exclude=[DAYS[3]]).sizes["time"] == 21


def test_multilooked_geometry_is_refused(tmp_path, hill):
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
