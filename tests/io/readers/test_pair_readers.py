"""Each format gets a known subsidence and a known height, written in its own convention."""

import numpy as np
import pytest

import cubesar
from cubesar._io.formats.gamma_files import perpendicular_baseline
from cubesar._io.formats.header import Header
from cubesar._io.formats.layers import read_whole
from cubesar._io.formats.map_alignment import Raster
from tests.scenes.products.gunw import write_aria, write_nisar
from tests.scenes.products.pairs import (
    HEADING,
    INCIDENCE,
    SINKS,
    TOWER,
    write_gamma,
    write_hyp3,
    write_hyp3_bursts,
    write_licsar,
    write_roipac,
    write_tiff,
)
from tests.support.helpers import nothing_computes

WITH_BASELINES = [write_hyp3, write_hyp3_bursts, write_gamma, write_aria, write_nisar]


@pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
@pytest.mark.parametrize("write", [*WITH_BASELINES, write_licsar, write_roipac])
def test_subsidence_and_height_come_back_with_their_signs(tmp_path, write):
    write(tmp_path)
    (tmp_path / "notes 20190101-20190202.txt").write_text("stray")
    with nothing_computes():
        pairs = cubesar.open(tmp_path)
    assert pairs.unwrapped_phase[:, 0, 0].isnull().all()
    np.testing.assert_allclose(pairs.coherence, 0.8, 1e-6)
    result = cubesar.sbas(pairs).compute()
    assert float(result.velocity[SINKS]) == pytest.approx(-0.02, abs=5e-4)
    if write in WITH_BASELINES:
        assert float(result.dem_error[TOWER]) == pytest.approx(30, abs=1.5)
        flipped = cubesar.sbas(cubesar.open(tmp_path, flip_baselines=True))
        assert float(flipped.dem_error[TOWER]) == pytest.approx(-30, abs=1.5)
    if write is not write_roipac:
        np.testing.assert_allclose(
            [result.incidence.mean(), result.heading.mean()], [INCIDENCE, HEADING], atol=0.01
        )


def test_what_a_reader_assumed_is_said(tmp_path):
    write_hyp3(tmp_path)
    with pytest.warns(cubesar.CubesarWarning) as warned:
        cubesar.sbas(cubesar.open(tmp_path))
    assert "cut to the 30 × 40 pixels" in str(warned[0].message)
    assert "--flip-baselines" in str(warned[1].message)


@pytest.mark.parametrize(
    ("write", "pattern", "content", "cause"),
    [
        (write_licsar, "*/*/*.unw.tif", b"junk", "truncated, damaged"),
        (write_roipac, "*.unw", b"short", "has 5 bytes"),
        (write_gamma, "*.slc.par", None, "the radar's frequency"),
    ],
)
def test_a_broken_folder_is_refused(tmp_path, write, pattern, content, cause):
    write(tmp_path)
    (file := next(tmp_path.glob(pattern))).unlink()
    if content:
        file.write_bytes(content)
    with pytest.raises(cubesar.CubesarError, match=cause):
        cubesar.open(tmp_path)


@pytest.mark.parametrize(
    ("write", "pattern", "content", "lost", "said"),
    [
        (write_hyp3, "*/*_corr.tif", None, None, "most similar: 20190103_20190208"),
        (write_hyp3, "*/*_corr.tif", b"junk", None, "truncated, damaged"),
        (write_hyp3, "*/*_lv_theta.tif", b"junk", None, "cut to"),
        (write_hyp3, "*/*BF.txt", None, None, "F8BF.txt is missing"),
        (write_licsar, "*/*/*.cc.tif", None, None, "have no coherence"),
        (write_licsar, "*/*/*.unw.tif", None, None, "1 pairs have no phase"),
        (write_licsar, "*/*.U.tif", b"junk", "incidence", "look vector's U"),
        (write_roipac, "*.cor", b"short", None, "has 5 bytes"),
        (write_gamma, "*.cc", None, None, "have no coherence"),
        (write_gamma, "*.base", None, None, "taken from the others: 20190103_20190208"),
        (write_gamma, "*.base", b"junk", None, "initial_baseline"),
    ],
)
def test_an_optional_layer_never_blocks(tmp_path, write, pattern, content, lost, said):
    write(tmp_path)
    whole = cubesar.open(tmp_path)
    (file := min(tmp_path.glob(pattern))).unlink()
    if content:
        file.write_bytes(content)
    pairs = cubesar.open(tmp_path)
    assert set(whole) - set(pairs) == {lost} - {None}
    assert said in " ".join(pairs.notes)
    if "bperp" in whole:
        np.testing.assert_allclose(pairs.bperp, whole.bperp, atol=1e-3)


def test_a_few_pairs_borrow_coherence_and_many_go_without(tmp_path):
    write_licsar(tmp_path)
    whole, files = cubesar.open(tmp_path).coherence.compute(), sorted(tmp_path.glob("*/*/*.cc.tif"))
    files[0].unlink()
    np.testing.assert_array_equal(cubesar.open(tmp_path).coherence[:2], whole[[1, 1]])
    for file in files[2:]:
        file.unlink()
    pairs = cubesar.open(tmp_path)
    assert "coherence" not in pairs
    assert "Left out: the coherence of all pairs" in " ".join(pairs.notes)


@pytest.mark.parametrize("write", [write_roipac, write_gamma])
def test_a_dem_of_another_size_is_left_out(tmp_path, write):
    write(tmp_path)
    (tmp_path / "srtm.dem").write_bytes(bytes(8))
    pairs = cubesar.open(tmp_path)
    assert "height" not in pairs
    assert "Left out: the heights" in pairs.notes[0]


@pytest.mark.parametrize(("off", "is_read"), [(0.5, True), (-0.5, True), (5.5, False)])
def test_licsars_heights_off_the_pixels_are_interpolated_if_they_cover(tmp_path, off, is_read):
    write_licsar(tmp_path, 3)
    row, column = np.indices((30, 40))
    write_tiff(tmp_path / "GEOC/frame.geo.hgt.tif", 10 * (row + off) + column + off, off=off)
    pairs = cubesar.open(tmp_path)
    assert ("height" in pairs) == is_read
    assert ("is interpolated" if is_read else "does not cover") in pairs.notes[0]
    if is_read:
        np.testing.assert_allclose(pairs.height, 10 * row + column, atol=1e-3)


def test_licsars_wavelength_is_given_or_noted_or_licsbass(tmp_path):
    write_licsar(tmp_path, 3)
    assert cubesar.open(tmp_path, wavelength=0.236).notes == []
    (output := tmp_path / "GEOCml1/slc.mli.par").parent.mkdir()
    output.write_text("range_samples:   40\nradar_frequency: 5405000000.0 Hz\n")
    assert "--wavelength" in cubesar.open(tmp_path).notes[0]
    output.write_text("range_samples:   40\nradar_frequency: 1270000000.0 Hz\n")
    for source in (tmp_path, tmp_path / "GEOC"):
        assert cubesar.open(source).wavelength == pytest.approx(0.23606, abs=1e-5)


@pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
def test_sydney_is_the_same_from_its_three_formats(real_data):
    cubes = [
        cubesar.open(real_data / "pyrate-sydney" / name)
        for name in ("tif", "roipac_obs", "gamma_obs")
    ]
    # GAMMA's headers give a slightly different wavelength, which is all that may differ.
    wavelength = cubes[0].wavelength
    tif, *others = (cubesar.sbas(x.assign_attrs(wavelength=wavelength)).compute() for x in cubes)
    for cube, result in zip(cubes[1:], others, strict=True):
        np.testing.assert_array_equal(cube.unwrapped_phase, cubes[0].unwrapped_phase)
        np.testing.assert_allclose(cube.x, cubes[0].x)
        assert cube.wavelength == pytest.approx(wavelength, rel=1e-3)
        np.testing.assert_array_equal(result.displacement, tif.displacement)
    assert "not used" in cubes[2].notes[0]


def test_baselines_match_gammas_own_tables(real_data):
    folder = real_data / "pyrate-mexico"
    for table in folder.glob("geometry/*_bperp.par"):
        rows = np.array(
            [
                words
                for words in map(str.split, table.read_text().splitlines())
                if len(words) == 9 and words[0].isdigit()
            ],
            float,
        )
        image = Header.read(folder / f"headers/r{table.name[:8]}_VV_8rlks_mli.par")
        middle = image.positive("azimuth_lines") / 2
        for _, column, *_, expected, _ in rows[
            abs(rows[:, 0] - middle) == abs(rows[:, 0] - middle).min()
        ]:
            slant_range = image.positive("near_range_slc") + column * image.positive(
                "range_pixel_spacing"
            )
            found = perpendicular_baseline(
                Header.read(table.with_name(table.name.replace("bperp", "base"))),
                image,
                slant_range,
            )
            assert found == pytest.approx(expected, abs=0.3)


def test_licsar_gives_wrapped_pairs_only_if_none_is_unwrapped(tmp_path):
    write_licsar(tmp_path)
    unwrapped = cubesar.open(tmp_path).unwrapped_phase.load()
    files = sorted(tmp_path.glob("GEOC/*/*.unw.tif"))
    for file, phase in zip(files, unwrapped.fillna(0).values, strict=True):
        wrapped = np.angle(np.exp(1j * phase))
        write_tiff(file.with_name(file.name.replace("unw", "diff_pha")), wrapped)
    land = np.arange(40) > 4
    write_tiff(tmp_path / "GEOC/frame.geo.landmask.tif", land, shift=2)
    files[0].unlink()
    assert "1 pairs have wrapped phase only" in cubesar.open(tmp_path).notes[0]
    for file in files[1:]:
        file.unlink()
    with nothing_computes():
        pairs = cubesar.open(tmp_path)
    np.testing.assert_allclose(pairs.interferogram, np.exp(1j * unwrapped), atol=1e-5)
    assert (pairs.mask.values == land).all()


def test_fernandinas_wrapped_phase_is_range_increase(real_data):
    folder = real_data / "licsar-fernandina"
    pairs = cubesar.open(folder / "interferograms", end="2024-02-11").load()
    assert (float(pairs.heading), float(pairs.incidence)) == (-12.019061, 41.6437)
    assert "mean incidence" in pairs.notes[0]
    coherence = pairs.coherence.fillna(0)
    assert coherence.where(pairs.mask).mean() > 0.5 > 0.1 > coherence.where(~pairs.mask).mean()

    def delays(dates):
        days = dates.dt.strftime("%Y%m%d").values
        files = (folder / f"epochs/{day}/{day}.sltd.geo.tif" for day in days)
        return np.array([read_whole(Raster.inspect(file).layer) for file in files])

    added_range = delays(pairs.second_time) - delays(pairs.first_time)
    island = pairs.interferogram.where(pairs.mask & (pairs.x < -91.39))
    less, plain, more = (
        float(abs((island * np.exp(1j * sign * added_range)).mean(["y", "x"])).mean())
        for sign in (-1, 0, 1)
    )
    assert less > plain > more
