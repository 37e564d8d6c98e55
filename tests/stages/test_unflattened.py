"""A stack that still holds geometric phase is refused by its cause, and no other is."""

import numpy as np
import pytest
import xarray as xr

import cubesar
from cubesar._stages.unflattened import if_flattened
from tests.scenes.hillside import DAYS, EPSG, NEAR, WAVELENGTH, Hillside
from tests.support.helpers import nothing_computes


def check(stack):
    return if_flattened(xr.Variable((), 1.0), stack).compute()


def as_stack(hill, images, dims=("azimuth", "range"), **coords):
    geometry = {"bperp": ("time", hill.bperp), "slant_range": NEAR, "incidence": 36.7}
    return xr.Dataset(
        {"slc": (("time", *dims), images), "height": (dims, hill.height), **geometry},
        {"time": DAYS.astype("M8[ns]"), **coords},
        {"wavelength": WAVELENGTH, "azimuth_spacing": 27, "range_spacing": 33, "crs": EPSG},
    )


@pytest.mark.parametrize("method", [cubesar.hiraps, cubesar.sbas])
def test_the_methods_stay_lazy_and_refuse_on_computing(hill, method):
    with nothing_computes():
        result = method(as_stack(hill, hill.raw))
    with pytest.raises(cubesar.CubesarError, match="not flattened.*across the range.*Remove"):
        result.compute()


@pytest.mark.parametrize("geocoded", [False, True])
def test_each_part_of_the_phase_is_named(geocoded):
    hill = Hillside(geocoded=geocoded)
    grid = {"dims": ("y", "x"), "y": hill.y, "x": hill.x} if geocoded else {}
    assert check(as_stack(hill, hill.flat, **grid)) == 1
    raw = as_stack(hill, hill.raw, **grid)
    for stack in (raw, raw.drop_vars("height"), raw.assign(bperp=-raw.bperp)):
        with pytest.raises(cubesar.CubesarError, match="flat Earth"):
            check(stack)
    with pytest.raises(cubesar.CubesarError, match="follow 'height'"):
        check(as_stack(hill, hill.raw * np.exp(1j * hill.ellipsoid), **grid))


def test_sparse_scatterers_are_enough_to_tell(town):
    check(stack := town[0])
    angle = np.radians(stack.incidence)
    across = xr.Variable("range", stack.range_spacing * np.arange(stack.sizes["range"]))
    phase = 4 * np.pi / stack.wavelength * stack.bperp * np.cos(angle) * across / stack.slant_range
    with pytest.raises(cubesar.CubesarError, match="flat Earth"):
        check(stack.assign(slc=stack.slc * np.exp(1j * phase)))


def test_noise_and_blanks_raise_no_alarm(hill):
    rng = np.random.default_rng(0)
    for dates in (5, 22):
        noise = as_stack(hill, np.exp(7j * rng.random(hill.raw.shape))).isel(time=slice(dates))
        for stack in (noise, noise.assign(slc=0 * noise.slc), noise.assign(incidence=np.nan)):
            check(stack)


def test_real_images_before_and_after_snap_flattened_them(real_data):
    folder = real_data / "snap-stamps-s1/export"
    check(stack := cubesar.open(folder))
    raw = [np.fromfile(file, ">c8") for file in sorted(folder.glob("rslc/*.rslc"))]
    with pytest.raises(cubesar.CubesarError, match="flat Earth"):
        check(stack.assign(slc=stack.slc.copy(data=np.array(raw, "c8").reshape(stack.slc.shape))))
