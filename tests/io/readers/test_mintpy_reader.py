import h5py
import numpy as np
import pyproj
import pytest

import cubesar
from tests.scenes.points import draw
from tests.scenes.products.mintpy import BPERP, DATES, MAP, PHASE, RADAR, UTM, write_inputs
from tests.scenes.products.mintpy import write_h5 as write
from tests.scenes.products.pairs import (
    HEADING,
    INCIDENCE,
    RANGE,
    SHAPE,
    SINKS,
    TOWER,
    WAVELENGTH,
    each_pair,
)
from tests.support.helpers import nothing_computes, run

pytestmark = pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")


@pytest.mark.parametrize(("processor", "sign"), [("isce", -1), ("gamma", 1)])
def test_geocoded_pairs(tmp_path, processor, sign):
    first, second, phase, bperp = map(np.array, zip(*each_pair(), strict=True))
    phase[3] = 99 * np.random.default_rng(0).random(SHAPE)
    (inputs := tmp_path / "inputs").mkdir()
    attributes = {
        "LENGTH": 30,
        "WIDTH": 40,
        "WAVELENGTH": WAVELENGTH,
        "PROCESSOR": processor,
        "ANTENNA_SIDE": -1,
    }
    attributes |= {"Y_FIRST": 34, "X_FIRST": -118, "Y_STEP": -1e-3, "X_STEP": 1e-3}
    pairs = {
        "date": np.column_stack([first, second]).astype("S8"),
        "dropIfgram": np.arange(len(phase)) != 3,
    }
    write(
        inputs / "ifgramStack.h5",
        attributes,
        unwrapPhase=phase.astype("f4"),
        bperp=sign * bperp,
        **pairs,
    )
    geometry = {"incidenceAngle": INCIDENCE, "azimuthAngle": 102, "slantRangeDistance": RANGE}
    land = np.arange(40) + np.zeros((30, 1)) > 2
    write(
        inputs / "geometryGeo.h5",
        {},
        waterMask=land,
        **{k: np.full(SHAPE, v, "f4") for k, v in geometry.items()},
    )
    with nothing_computes():
        cube = cubesar.open(tmp_path)
    result = cubesar.sbas(cube).compute()
    assert float(result.velocity[SINKS]) == pytest.approx(-0.02, abs=5e-4)
    assert float(result.dem_error[TOWER]) == pytest.approx(30, abs=1.5)
    assert float(result.heading.mean()) == pytest.approx(HEADING)
    assert (result.is_ps == land).all()
    assert f"dropped in MintPy, and are left out: {first[3]}_{second[3]}" in cube.notes[-1]


def test_a_stack_of_images(tmp_path):
    stack, truth = draw("paper")
    attributes = {
        "LENGTH": 100,
        "WIDTH": 100,
        "WAVELENGTH": 0.0566,
        "PROCESSOR": "isce",
        "HEIGHT": 790e3,
    }
    attributes |= {"AZIMUTH_PIXEL_SIZE": 16.86, "RANGE_PIXEL_SIZE": 5.981}
    data = {
        "slc": stack.slc.values,
        "date": stack.time.dt.strftime("%Y%m%d").values.astype("S8"),
        "bperp": -stack.bperp.values,
    }
    write(tmp_path / "slcStack.h5", attributes, **data)
    write(
        tmp_path / "geometryRadar.h5",
        {},
        incidenceAngle=np.full((100, 100), 23.5),
        slantRangeDistance=np.full((100, 100), 860e3),
    )
    cube = cubesar.open(tmp_path / "slcStack.h5")
    assert (cube.azimuth_spacing, cube.range_spacing) == pytest.approx((15, 15), abs=0.01)
    errors = cubesar.score(run(cube), truth)
    assert errors["velocity"] < 0.5e-3
    assert errors["dem_error"] < 0.5
    write(tmp_path / "slcStack.h5", attributes | {"PROCESSOR": "gamma"}, **data)
    with pytest.raises(cubesar.CubesarError, match="not known to be flattened"):
        cubesar.open(tmp_path)


@pytest.mark.parametrize(
    ("attributes", "sign", "is_sure"),
    [
        ({"PROCESSOR": "isce", "beam_mode": "IW"}, -1, True),
        ({"PROCESSOR": "isce", "beam_mode": "SM"}, 1, True),
        ({"PROCESSOR": "isce", "beam_mode": "SM", "ANTENNA_SIDE": 1}, 1, False),
        ({"PROCESSOR": "isce", "beam_mode": "WBD"}, -1, True),
        ({"PROCESSOR": "isce", "beam_mode": "FBD", "ANTENNA_SIDE": 1}, 1, True),
        ({"PROCESSOR": "isce", "PLATFORM": "Sen"}, -1, True),
        ({"PROCESSOR": "isce", "PLATFORM": "alos"}, -1, False),
        ({"PROCESSOR": "hyp3", "beam_mode": "IW", "unwrap_method": "snaphu_mcf"}, -1, True),
        ({"PROCESSOR": "hyp3", "beam_mode": "IW", "unwrap_method": "mcf"}, 1, False),
        ({"PROCESSOR": "hyp3"}, 1, False),
        ({"PROCESSOR": "gamma"}, 1, True),
        ({"PROCESSOR": "gmtsar"}, 1, False),
    ],
)
def test_the_sign_of_each_processors_baselines(tmp_path, attributes, sign, is_sure):
    pairs = cubesar.open(write_inputs(tmp_path, MAP | attributes, bperp=sign * BPERP))
    np.testing.assert_allclose(pairs.bperp, BPERP)
    assert ("unconfirmed" not in " ".join(pairs.notes)) == is_sure


def test_miaplpys_stripmap_is_up_positive(tmp_path):
    attributes = RADAR | {"LENGTH": 30, "WIDTH": 40, "WAVELENGTH": 0.031, "PROCESSOR": "isce"}
    images = {"slc": np.ones((3, *SHAPE), "c8"), "date": np.unique(DATES)[:3].astype("S8")}
    write(tmp_path / "slcStack.h5", attributes | {"beam_mode": "SM"}, bperp=[0, 5, -7], **images)
    assert cubesar.open(tmp_path).bperp.values.tolist() == [0, 5, -7]


def test_baselines_that_were_never_loaded_are_left_out(tmp_path):
    pairs = cubesar.open(write_inputs(tmp_path, MAP, bperp=0 * BPERP))
    assert "bperp" not in pairs
    assert "all zero" in pairs.notes[0]


@pytest.mark.parametrize(("direction", "heading"), [("Ascending", -12), ("Descending", -168)])
@pytest.mark.parametrize(("side", "sign"), [("left", 1), ("right", -1)])
def test_nisars_side_and_heading(tmp_path, direction, heading, side, sign):
    bearing = np.radians(heading + 90 * sign)
    stored = np.degrees(np.arctan2(-np.cos(bearing), -np.sin(bearing)))
    attributes = MAP | {"PLATFORM": "NISAR", "ORBIT_DIRECTION": direction}
    write_inputs(tmp_path, attributes, {"azimuthAngle": stored}, bperp=sign * BPERP)
    pairs = cubesar.open(tmp_path)
    assert (pairs.look_side, pairs.notes) == (side, [])
    np.testing.assert_allclose(pairs.heading, heading, atol=1e-3)
    np.testing.assert_allclose(pairs.bperp, BPERP)
    pairs = cubesar.open(write_inputs(tmp_path, attributes, {"azimuthAngle": stored + 90}))
    assert "heading" not in pairs
    assert "west or north" in pairs.notes[0]


@pytest.mark.parametrize(("processor", "metres"), [("isce", 72.1), ("gamma", 80), ("gmtsar", 80)])
def test_only_a_spacing_along_the_orbit_is_scaled(tmp_path, processor, metres):
    write_inputs(tmp_path, RADAR | {"PROCESSOR": processor})
    assert cubesar.open(tmp_path).azimuth_spacing == pytest.approx(metres, abs=0.05)
    (tmp_path / "geometryRadar.h5").write_bytes(b"junk")
    pairs = cubesar.open(tmp_path)
    assert pairs.range_spacing == pytest.approx(50 / np.sin(np.radians(INCIDENCE)), rel=0.01)
    assert "Left out: the geometry" in pairs.notes[0]


def test_the_latest_repair_is_read_and_its_blanks_stay_blank(tmp_path):
    repaired = (PHASE - PHASE[:, 5:6, 7:8]).astype("f4")
    repairs = {"unwrapPhase_bridging_phaseClosure": 2 * repaired, "unwrapPhase_bridging": repaired}
    write_inputs(tmp_path, MAP | {"REF_Y": 5, "REF_X": 7}, **repairs)
    with h5py.File(tmp_path / "ifgramStack.h5", "r+") as file:
        for seconds, name in enumerate(repairs):
            file[name].attrs["MODIFICATION_TIME"] = str(1.7e9 + seconds)
    pairs = cubesar.open(tmp_path)
    expected = np.where(PHASE == 0, np.nan, repaired)
    np.testing.assert_allclose(pairs.unwrapped_phase, expected, atol=1e-30)
    assert "is unwrapPhase_bridging," in pairs.notes[0]


def test_shadow_and_water_are_masked_and_a_misfit_is_left_out(tmp_path):
    row, column = np.indices(SHAPE)
    geometry = {"shadowMask": row < 3, "waterMask": column > 2, "height": np.ones((3, 4))}
    pairs = cubesar.open(write_inputs(tmp_path, MAP, geometry))
    np.testing.assert_array_equal(pairs.mask, (row >= 3) & (column > 2))
    assert "Left out: height" in pairs.notes[0]
    pairs = cubesar.open(write_inputs(tmp_path, MAP, {"shadowMask": row >= 0}))
    assert "mask" not in pairs
    assert "masks every pixel" in pairs.notes[0]


@pytest.mark.parametrize(
    ("keys", "epsg"), [({"UTM_ZONE": "12N"}, 32612), ({"UTM_ZONE": "5S", "EPSG": None}, 32705)]
)
def test_a_utm_zone_is_enough(tmp_path, keys, epsg):
    pairs = cubesar.open(write_inputs(tmp_path, UTM | keys))
    assert pyproj.CRS(pairs.spatial_ref.crs_wkt).to_epsg() == epsg
    with pytest.raises(cubesar.CubesarError, match="no EPSG or UTM_ZONE"):
        cubesar.open(write_inputs(tmp_path, UTM))


@pytest.mark.parametrize("clock", ["T1742", "T174200"])
def test_dates_with_a_time_of_day(tmp_path, clock):
    dates = np.char.add(DATES, clock)
    dates[dates == dates[0, 1]] = "20190103T1910"
    pairs = cubesar.open(write_inputs(tmp_path, MAP, date=dates.astype("S")))
    assert pairs.first_time[0] == np.datetime64("2019-01-03T17:42")
    assert pairs.second_time[0] == np.datetime64("2019-01-03T19:10")
    assert cubesar.sbas(pairs).sizes["time"] == 22


def test_an_export_in_radar_coordinates_gives_mintpy_its_spacing(tmp_path):
    pairs = cubesar.open(write_inputs(tmp_path, RADAR | {"PROCESSOR": "gamma"}))
    cubesar.export(cubesar.sbas(pairs).compute(), tmp_path / "velocity.h5")
    with h5py.File(tmp_path / "velocity.h5") as file:
        keys = ("AZIMUTH_PIXEL_SIZE", "HEIGHT", "EARTH_RADIUS")
        size, height, earth = (float(file.attrs[key]) for key in keys)
        assert file.attrs["PROCESSOR"] == "isce"
    assert size * earth / (earth + height) == pytest.approx(80)
    assert height == pytest.approx(RADAR["HEIGHT"], rel=0.01)
