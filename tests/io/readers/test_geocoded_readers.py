"""OPERA's CSLC and NISAR's GSLC."""

import h5py
import numpy as np
import pytest

import cubesar
from tests.scenes.hillside import DAYS, EPSG, NAMES, NOON, SECONDS, WAVELENGTH, Hillside
from tests.scenes.products.opera import OPERA, PARAMETERS, write, write_opera


@pytest.fixture(scope="module")
def mapped():
    return Hillside(geocoded=True)


def test_opera_with_and_without_static_layers(tmp_path, mapped):
    write_opera(tmp_path, mapped)
    write(tmp_path / OPERA.format(NAMES[4], 20230101), {})
    stack = mapped.check(tmp_path)
    assert "processed again" in stack.notes[0]
    assert stack.mask[0, :3].values.tolist() == [False, False, True]
    np.testing.assert_allclose(
        stack.slant_range, mapped.orbits[0].closest(mapped.ground)[1], atol=0.5
    )
    next(tmp_path.glob("*STATIC*")).unlink()
    assert "No static layers" in mapped.check(tmp_path).notes[1]


def test_opera_refuses_mixed_tracks_and_unflattened_products(tmp_path, mapped):
    with h5py.File(write_opera(tmp_path, mapped) / OPERA.format(NAMES[2], 20240101), "r+") as file:
        file[f"{PARAMETERS}/topographic_flattening_applied"][()] = False
    with pytest.raises(cubesar.CubesarError, match=f"{NAMES[2]}.* is not flattened"):
        cubesar.open(tmp_path)
    write(tmp_path / OPERA.format(NAMES[2], 20240101).replace("T064", "T071"), {})
    with pytest.raises(cubesar.CubesarError, match="mixes the tracks T064, T071"):
        cubesar.open(tmp_path)


def test_the_real_opera_product(real_data):
    stack = cubesar.open(real_data / "formats-opera")
    assert stack.slc.shape == (1, 4917, 20622)
    assert str(stack.time.values[0]).startswith("2022-12-28T16:16:51")
    middle = cubesar.open(real_data / "formats-opera", window=(2400, 2410, 10000, 10010)).compute()
    with h5py.File(next((real_data / "formats-opera").glob("*S1_T087*"))) as file:
        mid_range = file["metadata/processing_information/input_burst_metadata/iw2_mid_range"][()]
    assert middle.mask.all()
    assert float(middle.slant_range.mean()) == pytest.approx(mid_range, rel=0.004)
    assert float(middle.incidence.mean()) == pytest.approx(39, abs=1.5)
    assert float(middle.heading.mean()) == pytest.approx(-170, abs=3)


def test_nisar_looks_left_and_its_frames_are_aligned(tmp_path):
    hill = Hillside(side=-1, geocoded=True)
    for date, name in enumerate(NAMES):
        extra = date % 3
        image = np.pad(hill.flat[date], ((0, 0), (extra, 0)), constant_values=np.nan).astype("c8")
        mask = np.ones(image.shape, "u1")
        mask[0, -2:] = 0, 255
        position, velocity = hill.vectors(date)
        datasets = {
            "identification/lookDirection": "Left",
            "identification/zeroDopplerStartTime": f"{DAYS[date]}T12:00:00.000000000",
            "GSLC/grids/frequencyA/HH": image,
            "GSLC/grids/frequencyA/mask": mask,
            "GSLC/grids/frequencyA/xCoordinates": hill.x[0] + 30 * np.arange(-extra, 50),
            "GSLC/grids/frequencyA/yCoordinates": hill.y,
            "GSLC/grids/frequencyA/projection": EPSG,
            "GSLC/grids/frequencyA/centerFrequency": 299_792_458 / WAVELENGTH,
            "GSLC/metadata/orbit/time": NOON + SECONDS,
            "GSLC/metadata/orbit/position": position,
            "GSLC/metadata/orbit/velocity": velocity,
        }
        path = (
            tmp_path / f"NISAR_L2_PR_GSLC_001_005_A_219_4020_SHNA_A_{name}T120000_{name}T120030.h5"
        )
        write(path, {f"science/LSAR/{key}": values for key, values in datasets.items()})
        with h5py.File(path, "r+") as file:
            units = f"seconds since {DAYS[date]}T00:00:00"
            file["science/LSAR/GSLC/metadata/orbit/time"].attrs["units"] = units
    stack = hill.check(tmp_path)
    assert "cut to the 40 × 50" in stack.notes[0]
    assert not stack.slc[:, 0, -2:].any()
