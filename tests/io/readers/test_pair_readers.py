"""Each format gets a known subsidence and a known height, written in its own convention."""

import shutil

import numpy as np
import pytest
import rasterio

import cubesar
from cubesar._io.formats.gamma_files import perpendicular_baseline
from cubesar._io.formats.header import Header
from tests.support.helpers import nothing_computes

SHAPE, WAVELENGTH, RANGE, INCIDENCE, HEADING = (30, 40), 0.055465763, 870e3, 39.0, -12.0
DATES = np.datetime64("2019-01-03") + 36 * np.arange(22)
BPERP = np.random.default_rng(0).normal(0, 80, 22)
ORBIT, EARTH = 7_068_400.0, 6_371_000.0
SINKS, TOWER = (20, 30), (10, 12)


def each_pair(with_height=True):
    """Names of the two dates, range increase in radians, and the up-positive baseline."""
    rng = np.random.default_rng(1)
    velocity, height = np.zeros((2, *SHAPE))
    velocity[SINKS], height[TOWER] = -0.02, 30 * with_height
    for first, second in ((i, i + k) for i in range(22) for k in (1, 2) if i + k < 22):
        bperp = BPERP[second] - BPERP[first]
        path = velocity * 36 * (second - first) / 365.25 + bperp * height / (
            RANGE * np.sin(np.radians(INCIDENCE))
        )
        phase = -4 * np.pi / WAVELENGTH * path + rng.uniform(1, 9) + rng.normal(0, 0.01, SHAPE)
        phase[0, 0] = 0
        yield *(str(DATES[index]).replace("-", "") for index in (first, second)), phase, bperp


def write_tiff(path, values, shift=0, dtype="f4"):
    values = np.pad(np.broadcast_to(values, SHAPE).astype(dtype), ((shift, 0), (shift, 0)))
    transform = rasterio.Affine(80, 0, 4e5 - 80 * shift, 0, -80, 3.7e6 + 80 * shift)
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(
        path, "w", "GTiff", *values.shape[::-1], 1, "EPSG:32612", transform, values.dtype
    ) as file:
        file.write(values, 1)


def write_hyp3(folder):
    for number, (first, second, phase, bperp) in enumerate(each_pair()):
        name = f"S1AA_{first}T135156_{second}T135157_VVP012_INT80_G_ueF_F8BF"
        layers = {
            "unw_phase": phase,
            "corr": 0.8,
            "lv_theta": np.radians(90 - INCIDENCE),
            "lv_phi": np.radians(-168),
        }
        for layer, values in layers.items():
            write_tiff(folder / name / f"{name}_{layer}.tif", values, shift=number % 3)
        (folder / name / f"{name}.txt").write_text(
            f"Baseline: {bperp}\nHeading: -10.5\nSlant range center: {RANGE}\n"
        )


def write_licsar(folder):
    for first, second, phase, _ in each_pair(False):
        name = f"{first}_{second}"
        write_tiff(folder / "GEOC" / name / f"{name}.geo.unw.tif", phase)
        write_tiff(folder / "GEOC" / name / f"{name}.geo.cc.tif", 204, dtype="u1")
    # Ascending: the sensor lies to the west, and a little south.
    for layer, value in {"E": -0.61557, "N": -0.13084, "U": 0.77715}.items():
        write_tiff(folder / "GEOC" / f"frame.geo.{layer}.tif", value)


def write_roipac(folder):
    grid = "WIDTH 40\nFILE_LENGTH 30\nX_FIRST 150\nY_FIRST -34\nX_STEP 1e-3\nY_STEP -1e-3\n"
    grid += f"WAVELENGTH {WAVELENGTH}\n"
    for first, second, phase, _ in each_pair(False):
        for suffix, values in (("unw", phase), ("cor", np.full(SHAPE, 0.8))):
            np.hstack([np.full(SHAPE, 50), values]).astype("<f4").tofile(
                folder / f"geo_{first[2:]}-{second[2:]}.{suffix}"
            )
            (folder / f"geo_{first[2:]}-{second[2:]}.{suffix}.rsc").write_text(grid)


def write_gamma(folder):
    (folder / "eqa.dem_par").write_text(
        "DEM_projection: EQA\nwidth: 40\nnlines: 30\ncorner_lat: -34\ncorner_lon: 150\n"
        "post_lat: -1e-3\npost_lon: 1e-3\n"
    )
    image = {
        "radar_frequency": 299_792_458 / WAVELENGTH,
        "incidence_angle": INCIDENCE,
        "heading": HEADING,
        "near_range_slc": RANGE - 1000,
        "range_pixel_spacing": 2,
        "range_samples": 1001,
        "sar_to_earth_center": ORBIT,
        "earth_radius_below_sensor": EARTH,
    }
    (folder / "20190103.slc.par").write_text(
        "".join(f"{key}: {value}\n" for key, value in image.items())
    )
    look = np.arccos((ORBIT**2 + RANGE**2 - EARTH**2) / (2 * ORBIT * RANGE))
    for first, second, phase, bperp in each_pair():
        phase.astype(">f4").tofile(folder / f"{first}_{second}.unw")
        np.full(SHAPE, 0.8, ">f4").tofile(folder / f"{first}_{second}.cc")
        vector = f"0 {bperp * np.cos(look)} {-bperp * np.sin(look)}"
        (folder / f"{first}_{second}.base").write_text(
            f"initial_baseline(TCN): {vector}\nprecision_baseline(TCN): 0 0 0\n"
        )


@pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
@pytest.mark.parametrize("write", [write_hyp3, write_licsar, write_roipac, write_gamma])
def test_subsidence_and_height_come_back_with_their_signs(tmp_path, write):
    write(tmp_path)
    (tmp_path / "notes 20190101-20190202.txt").write_text("stray")
    with nothing_computes():
        pairs = cubesar.open(tmp_path)
    assert pairs.unwrapped_phase[:, 0, 0].isnull().all()
    np.testing.assert_allclose(pairs.coherence, 0.8, 1e-6)
    result = cubesar.sbas(pairs).compute()
    assert float(result.velocity[SINKS]) == pytest.approx(-0.02, abs=5e-4)
    if write in (write_hyp3, write_gamma):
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
        (write_hyp3, "*/*_corr.tif", None, "_corr.tif is missing"),
        (write_licsar, "*/*/*.unw.tif", b"junk", "truncated, damaged"),
        (write_roipac, "*.unw", b"short", "has 5 bytes"),
        (write_gamma, "*.cc", None, "has no coherence"),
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


def test_real_hyp3_metadata(real_data, tmp_path):
    for text in (real_data / "formats-hyp3").glob("S1*.txt"):
        (folder := tmp_path / text.stem).mkdir()
        shutil.copy(text, folder)
        for layer in ("unw_phase", "corr"):
            write_tiff(folder / f"{text.stem}_{layer}.tif", 0.5)
    pairs = cubesar.open(tmp_path)
    assert pairs.first_time.dt.strftime("%Y%m%d").values.tolist() == [
        "20220814",
        "20250718",
        "20251001",
    ]
    assert pairs.bperp.values[[0, 2]] == pytest.approx([158.574, 48.02], abs=1e-3)


@pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
def test_sydney_is_the_same_from_its_three_formats(real_data):
    cubes = [
        cubesar.open(real_data / "pyrate-sydney" / name)
        for name in ("tif", "roipac_obs", "gamma_obs")
    ]
    tif, *others = (cubesar.sbas(cube).compute() for cube in cubes)
    for cube, result in zip(cubes[1:], others, strict=True):
        np.testing.assert_array_equal(cube.unwrapped_phase, cubes[0].unwrapped_phase)
        np.testing.assert_allclose(cube.x, cubes[0].x)
        np.testing.assert_allclose(result.displacement, tif.displacement, atol=5e-5)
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
