import h5py
import numpy as np
import pytest

import cubesar
from tests.scenes.points import draw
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

pytestmark = pytest.mark.filterwarnings("ignore:The baselines of the processor")


def write(path, attributes, **datasets):
    with h5py.File(path, "w") as file:
        file.attrs.update({key: str(value) for key, value in attributes.items()})
        file.update(datasets)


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
