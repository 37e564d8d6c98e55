"""Connected components in each producer's layout, and the readers of dolphin's and ISCE's pairs."""

import shutil

import h5py
import numpy as np
import pytest
import rasterio

import cubesar
from tests.scenes.products import pairs as scene
from tests.scenes.products.isce import properties, write_image, write_tops_baseline
from tests.scenes.products.pairs import SHAPE, SINKS, TOWER, WAVELENGTH, each_pair, write_tiff
from tests.scenes.products.rasters import write_raster
from tests.support.helpers import nothing_computes

pytestmark = pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
LABELS = np.ones((len(list(each_pair())), *SHAPE), "u2")
LABELS[2, :5, 30:], LABELS[5, 25:, :4] = 0, 200


def write_hyp3(folder, labels=LABELS, clip=""):
    scene.write_hyp3(folder)
    for product, own in zip(sorted(folder.iterdir()), labels, strict=True):
        for file in list(product.glob("*.tif")):
            file.rename(file.with_stem(file.stem + clip))
        write_tiff(product / f"{product.name}_conncomp.tif", own, shift=2)
    return folder


def write_clipped_hyp3(folder, labels=LABELS):
    """Every other pair has clipped components, which differ from the whole ones."""
    write_hyp3(folder, labels, "_clipped")
    for product, own in list(zip(sorted(folder.iterdir()), labels, strict=True))[::2]:
        write_tiff(product / f"{product.name}_conncomp.tif", 7)
        write_tiff(product / f"{product.name}_conncomp_clipped.tif", own, dtype="u1")
    return folder


def write_dolphin(folder, labels=LABELS, wrapped="interferograms", unwrapped="unwrapped"):
    for (first, second, phase, _), own in zip(each_pair(False), labels, strict=True):
        name = f"{first}_{second}"
        write_tiff(folder / unwrapped / f"{name}.unw.tif", phase)
        own = np.where(own == 0, 65535, own)
        write_tiff(folder / unwrapped / f"{name}.unw.conncomp.tif", own, dtype="u2")
        write_tiff(folder / wrapped / f"{name}.int.tif", np.exp(1j * phase), dtype="c8")
        write_tiff(folder / wrapped / f"{name}.int.cor.tif", 0.8)
        write_tiff(folder / wrapped / f"{name}.int.mask.tif", 1, dtype="u1")
    # Working copies, which masking and interpolation leave.
    write_tiff(folder / wrapped / f"{name}.int.zeroed.tif", 1, dtype="c8")
    write_tiff(folder / wrapped / f"{name}.int.cor.zeroed.tif", 0.1)
    write_tiff(folder / wrapped / f"{name}.masked.cor.tif", 0.1)
    write_tiff(folder / unwrapped / f"{name}.interp.unw.tif", 1)
    write_tiff(folder / wrapped / f"temporal_coherence_{name}.tif", 0.3)
    (folder / "dolphin_config.yaml").write_text(f"input_options:\n  wavelength: {WAVELENGTH}\n")
    return folder


def write_geotiffs(folder, labels=LABELS):
    return write_dolphin(folder, labels, ".", ".")


def write_mintpy(folder, labels=LABELS):
    first, second, phase, _ = map(np.array, zip(*each_pair(False), strict=True))
    grid = {"Y_FIRST": 34, "X_FIRST": -118, "Y_STEP": -1e-3, "X_STEP": 1e-3}
    with h5py.File(folder / "ifgramStack.h5", "w") as file:
        file.attrs.update({k: str(v) for k, v in (grid | {"LENGTH": 30, "WIDTH": 40}).items()})
        file["date"] = np.column_stack([first, second]).astype("S8")
        file["unwrapPhase"], file["coherence"] = phase, np.full(phase.shape, 0.8)
        file["connectComponent"] = np.where(labels == 0, -1, labels.astype("i2"))
    return folder


def write_isce(folder, labels=LABELS, is_tops=True):
    top = folder / "merged" if is_tops else folder
    for (first, second, phase, _), own in zip(each_pair(), labels, strict=True):
        name = f"{first}_{second}"
        stem = f"interferograms/{name}/filt_fine" if is_tops else f"Igrams/{name}/filt_{name}"
        unwrapped = f"{stem}.unw" if is_tops else f"{stem}_snaphu.unw"
        amplitude, coherence = np.full(SHAPE, 50), np.full(SHAPE, 0.8)
        write_image(top / unwrapped, "f4", amplitude, phase)
        write_image(top / f"{unwrapped}.conncomp", "u1", own)
        write_image(top / f"{stem}.cor", "f4", *([] if is_tops else [amplitude]), coherence)
    # Flying north and looking east.
    row, column = np.indices(SHAPE)
    for stem, values in (("lat", 34 + 7e-4 * row), ("lon", -118 + 9e-4 * column)):
        write_image(top / f"geom_reference/{stem}.rdr", "f8", values)
        write_image(top / f"geom_reference/{stem}.rdr.full", "f8", values.repeat(3, axis=1))
    angles = np.full(SHAPE, scene.INCIDENCE), np.full(SHAPE, 90 - scene.HEADING)
    write_image(top / "geom_reference/los.rdr", "f4", *angles)
    days = [str(date).replace("-", "") for date in scene.DATES]
    (folder / "baselines").mkdir()
    for date, bperp in zip(days[1:], scene.BPERP[1:] - scene.BPERP[0], strict=True):
        if is_tops:
            write_tops_baseline(folder, f"{days[0]}_{date}", -bperp)
        else:
            (folder / f"baselines/{days[0]}_{date}.txt").write_text(f"PERP_BASELINE_TOP {bperp}\n")
    (folder / "reference").mkdir()
    if is_tops:
        burst = properties(radarwavelength=WAVELENGTH, startingrange=scene.RANGE)
        text = f'<a><component name="bursts"><component>{burst}</component></component></a>'
        (folder / "reference/IW1.xml").write_text(text)
    else:
        text = f"WAVELENGTH {WAVELENGTH}\nSTARTING_RANGE {scene.RANGE}\n"
        (folder / "reference/data.rsc").write_text(text)
    return top / ("interferograms" if is_tops else "Igrams")


def write_stripmap(folder, labels=LABELS):
    return write_isce(folder, labels, is_tops=False)


WRITERS = [write_hyp3, write_dolphin, write_geotiffs, write_mintpy, write_isce, write_stripmap]


@pytest.mark.parametrize("write", [*WRITERS, write_clipped_hyp3])
def test_labels_are_read_and_the_phase_is_left_alone(tmp_path, write):
    source = write(tmp_path)
    with nothing_computes():
        pairs = cubesar.open(source, wavelength=WAVELENGTH)
    assert pairs.connected_component.values.dtype == np.uint16
    np.testing.assert_array_equal(pairs.connected_component, LABELS)
    np.testing.assert_allclose(pairs.coherence, 0.8, 1e-6)
    expected = [x[2] for x in each_pair(write not in (write_dolphin, write_geotiffs, write_mintpy))]
    np.testing.assert_allclose(pairs.unwrapped_phase[:, 1:], np.array(expected)[:, 1:], 1e-6)


@pytest.mark.parametrize("write", WRITERS)
def test_placeholders_are_not_used_but_one_failed_pair_is(tmp_path, write):
    for name in ("none", "failed"):
        (tmp_path / name).mkdir()
    pairs = cubesar.open(write(tmp_path / "none", 0 * LABELS), wavelength=WAVELENGTH)
    assert "connected_component" not in pairs
    assert "placeholders" in " ".join(pairs.notes)
    labels = np.concatenate([0 * LABELS[:1], LABELS[1:]])
    pairs = cubesar.open(write(tmp_path / "failed", labels), wavelength=WAVELENGTH)
    np.testing.assert_array_equal(pairs.connected_component, labels)


def test_a_pair_without_components_is_one_region_and_is_named(tmp_path):
    sorted(write_hyp3(tmp_path).glob("*/*conncomp.tif"))[2].unlink()
    pairs = cubesar.open(tmp_path)
    assert (pairs.connected_component[2] == 1).all()
    np.testing.assert_array_equal(pairs.connected_component[3:], LABELS[3:])
    assert "1 of 41 pairs have no connected components" in pairs.notes[1]
    assert "20190208_20190316" in pairs.notes[1]


def test_a_declared_nodata_is_unreliable_and_labels_survive_a_store(tmp_path):
    with rasterio.open(sorted(write_hyp3(tmp_path).glob("*/*conncomp.tif"))[5], "r+") as file:
        file.nodata = 200
    stored = cubesar.save(cubesar.open(tmp_path), tmp_path / "pairs.zarr")
    assert stored.connected_component.dtype == np.uint16
    np.testing.assert_array_equal(stored.connected_component, LABELS % 200)


@pytest.mark.parametrize("write", [write_dolphin, write_isce, write_stripmap])
def test_subsidence_and_height_come_back_with_their_signs(tmp_path, write):
    source = write(tmp_path, np.ones_like(LABELS))
    pairs = cubesar.open(source / "unwrapped" if write is write_dolphin else source)
    assert pairs.identical(cubesar.open(tmp_path))
    result = cubesar.sbas(pairs).compute()
    assert float(result.velocity[SINKS]) == pytest.approx(-0.02, abs=5e-4)
    if write is not write_dolphin:
        assert float(result.dem_error[TOWER]) == pytest.approx(30, abs=1.5)
        assert float(pairs.heading.mean()) == pytest.approx(scene.HEADING)
        # 83 m on the ground, at 39°.
        assert float(pairs.slant_range.diff("range").mean()) == pytest.approx(52.3, abs=0.2)


@pytest.mark.parametrize("write", [write_hyp3, write_dolphin, write_geotiffs, write_isce])
def test_broken_components_are_one_region(tmp_path, write):
    source = write(tmp_path)
    sorted(x for x in tmp_path.rglob("*conncomp*") if x.suffix != ".xml")[2].write_bytes(b"junk")
    pairs = cubesar.open(source, wavelength=WAVELENGTH)
    assert (pairs.connected_component[2] == 1).all()
    assert "Left out: the connected components of 20190208_20190316" in " ".join(pairs.notes)


def test_isces_pairs_open_without_what_is_broken(tmp_path):
    source = write_isce(tmp_path)
    shutil.rmtree(min(tmp_path.glob("baselines/*")))
    min(source.glob("*/*.cor")).unlink()
    max(source.glob("*/*.unw")).unlink()
    notes = " ".join(cubesar.open(source).notes)
    for said in ("1 pairs have no unwrapped phase", "no coherence", "Left out: the baselines"):
        assert said in notes
    (tmp_path / "merged/geom_reference/lat.rdr").write_bytes(b"junk")
    with pytest.raises(cubesar.CubesarError, match="--spacing.*lat.rdr has 4 bytes"):
        cubesar.open(source)
    assert "latitude" not in cubesar.open(source, spacing=(80, 80))


def test_dolphin_in_radar_coordinates_and_without_coherence(tmp_path):
    for name in ("unwrapped", "interferograms"):
        (tmp_path / name).mkdir()
    for number, (first, second, phase, _) in enumerate(list(each_pair())[:4]):
        write_raster(tmp_path / f"interferograms/{first}_{second}.int.tif", np.exp(1j * phase))
        if number:
            write_raster(tmp_path / f"unwrapped/{first}_{second}.unw.tif", phase)
    with pytest.raises(cubesar.CubesarError, match="--spacing"):
        cubesar.open(tmp_path, wavelength=WAVELENGTH)
    pairs = cubesar.open(tmp_path, wavelength=WAVELENGTH, spacing=(40, 30))
    assert pairs.unwrapped_phase.sizes == {"pair": 3, "azimuth": 30, "range": 40}
    assert "wrapped phase only, and are left out: 20190103_20190208" in pairs.notes[0]


def test_a_folder_with_images_and_pairs_is_still_a_stack(tmp_path):
    source = write_isce(tmp_path)
    for date in ("20190103", "20190208"):
        write_image(tmp_path / f"merged/SLC/{date}/{date}.slc", "c8", np.ones(SHAPE))
    for file in tmp_path.glob("merged/geom_reference/*.full*"):
        file.unlink()
    burst = tmp_path / "reference/IW1.xml"
    burst.write_text(burst.read_text().replace("<prop", f"{properties(rangepixelsize=2)}<prop", 1))
    assert "slc" in cubesar.open(tmp_path)
    assert "slc" in cubesar.open(tmp_path / "merged")
    assert "unwrapped_phase" in cubesar.open(source)
