"""A layer that a stack can do without never blocks it, and a blank in one is no ground."""

import numpy as np
import pytest

import cubesar
from tests.scenes.hillside import NAMES, NEAR, WAVELENGTH
from tests.scenes.products import gamma, snap
from tests.scenes.products.isce import write_tops
from tests.scenes.products.rasters import RADAR, write_raster

OTHERS = [date for date in range(22) if date != 8]


def write_gamma(folder, hill):
    gamma.write_images(folder, hill, hill.raw)
    gamma.write_baselines(folder, hill)
    for end, values in (("hgt", hill.height), ("lat", hill.latitude)):
        values.astype(">f4").tofile(folder / f"{gamma.MASTER}.{end}")


def write_snap(folder, hill):
    bands = {"elevation": hill.height, "orthorectifiedLat": hill.latitude}
    tree = snap.metadata(hill, OTHERS)
    snap.write_dimap(folder / "s.dim", tree, snap.images(hill.raw, OTHERS) | bands)


def write_rasters(folder, hill):
    for name, image in zip(NAMES[:5], hill.flat, strict=False):
        write_raster(folder / f"{name}.tif", image.astype("c8"))
    write_raster(folder / "height.tif", hill.height)


@pytest.mark.parametrize(
    ("write", "file", "what", "lost"),
    [
        (write_tops, "merged/geom_reference/hgt.rdr.full", "height", {"height"}),
        (write_tops, "merged/geom_reference/los.rdr.full", "incidence", {"incidence", "heading"}),
        (write_tops, "reference/IW2.xml", "the radar's header", {"slant_range"}),
        (write_tops, f"baselines/*/*_{NAMES[3]}.txt", "all baselines", {"bperp"}),
        (write_gamma, "*.lat", "the file of latitude", set()),
        (write_gamma, f"*_{NAMES[3]}.base", "the baseline files", set()),
        (write_snap, "s.data/orthorectifiedLat.img", "latitude", set()),
        (write_rasters, "height.tif", "height", {"height"}),
    ],
)
def test_a_broken_layer_is_left_out_with_its_cause(tmp_path, hill, write, file, what, lost):
    write(tmp_path, hill)
    given = RADAR if write is write_rasters else {"wavelength": WAVELENGTH}
    whole = cubesar.open(tmp_path, **given)
    (broken := next(tmp_path.glob(file))).write_text("short")
    stack = cubesar.open(tmp_path, **given)
    assert set(whole) - set(stack) == lost
    assert stack.notes[0].startswith(f"Left out: {what}")
    assert broken.name in stack.notes[0]
    assert str(tmp_path.parent) not in str(stack.attrs)


@pytest.mark.parametrize(("write", "file"), [(write_gamma, "*.hgt"), (write_snap, "*/elev*.img")])
def test_a_pixel_without_height_is_not_flattened_as_if_at_sea_level(tmp_path, hill, write, file):
    write(tmp_path, hill)
    (hill.height * (np.arange(50) > 2)).astype(">f4").tofile(heights := next(tmp_path.glob(file)))
    stack = cubesar.open(tmp_path).compute()
    assert stack.slc[..., :3].isnull().all()
    assert stack.slc[..., 3:].notnull().all()
    heights.write_text("short")
    with pytest.raises(cubesar.CubesarError, match="flat.*Left out: height.*5 bytes"):
        cubesar.open(tmp_path)


def test_blanks_in_multilooked_coordinates_are_not_blended_in(tmp_path, hill):
    write_gamma(tmp_path, hill)
    (tmp_path / "r.mli.par").write_text(gamma.parameters(hill, 8, looks=2))
    coarse = hill.latitude.reshape(20, 2, 25, 2).mean(axis=(1, 3)) * (np.arange(25) > 1)
    coarse.astype(">f4").tofile(tmp_path / f"{gamma.MASTER}.lat")
    assert float(abs(cubesar.open(tmp_path).latitude - hill.latitude).max()) < 1e-3


def test_a_zero_in_any_raster_is_blank_only_where_the_other_geometry_is(tmp_path, hill):
    write_rasters(tmp_path, hill)
    inside, is_coast = np.arange(50) > 2, np.arange(50) == 20
    for name in ("latitude", "longitude", "incidence", "height"):
        values = getattr(hill, name) * inside
        write_raster(tmp_path / f"{name}.tif", values * ~is_coast if name == "height" else values)
    stack = cubesar.open(tmp_path, wavelength=WAVELENGTH, slant_range=NEAR).compute()
    for name in ("latitude", "longitude", "incidence", "height"):
        assert (stack[name].notnull() == inside).all()
    assert stack.range_spacing == pytest.approx(33, rel=0.25)
