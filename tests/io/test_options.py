import numpy as np
import pytest
import rasterio
import xarray as xr

import cubesar
from tests.scenes.products.pairs import write_licsar
from tests.support.helpers import assert_same_result, cli, nothing_computes, run


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("options") / "s.zarr"
    return path, cubesar.save(cubesar.simulate("paper")[0], path).compute()


def test_window_dates_and_mask_read_no_pixel(source, tmp_path):
    path, stack = source
    np.save(tmp_path / "m.npy", mask := np.arange(10_000).reshape(100, 100) % 7 > 0)
    options = {
        "window": (10, 90, 5, 100),
        "start": "2003-01-09",
        "end": "2007-06-29",
        "exclude": ["20040104"],
    }
    with nothing_computes():
        part = cubesar.open(path, mask=tmp_path / "m.npy", **options)
    expected = stack.assign(mask=(stack.latitude.dims, mask)).isel(
        azimuth=slice(10, 90), range=slice(5, 100)
    )
    expected = expected.sel(time=slice("2003-01-09", "2007-06-29")).drop_sel(time="2004-01-04")
    xr.testing.assert_equal(part, expected)
    flags = (
        "--window 10 90 5 100 --start 2003-01-09 --end 2007-06-29 --exclude 2004-01-04 --mask m.npy"
    )
    done = cli("run", path, "-o", "r.zarr", *flags.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert_same_result(cubesar.open(tmp_path / "r.zarr").compute(), run(expected))


def test_bounds_in_radar_coordinates(source):
    path, stack = source
    inside = (abs(stack.latitude - 33.507) <= 0.002) & (abs(stack.longitude + 112.344) <= 0.003)
    rows, columns = np.nonzero(inside.values)
    part = cubesar.open(path, bounds=(-112.347, 33.505, -112.341, 33.509))
    xr.testing.assert_equal(
        part,
        stack.isel(
            azimuth=slice(rows.min(), rows.max() + 1), range=slice(columns.min(), columns.max() + 1)
        ),
    )


def test_pairs_by_bounds_dates_and_a_mask_on_another_grid(tmp_path):
    write_licsar(tmp_path)
    profile = "GTiff", 2, 1, 1, "EPSG:4326", rasterio.Affine(1, 0, -113.06, 0, -2, 34.5), "uint8"
    with rasterio.open(tmp_path / "land.tif", "w", *profile) as file:
        file.write(np.array([[0, 1]], "u1"), 1)
    whole, part = (
        cubesar.open(tmp_path),
        cubesar.open(
            tmp_path,
            bounds=(-112.07, 33.42, -112.05, 33.43),
            exclude="2019-03-16",
            mask=tmp_path / "land.tif",
        ),
    )
    assert part.sizes["pair"] == whole.sizes["pair"] - 4
    assert (part.sizes["y"], part.sizes["x"]) == pytest.approx((14, 23), abs=1)
    assert float(part.mask.mean()) == pytest.approx(0.5, abs=0.06)


def test_netcdf_is_read_as_zarr_is(source, tmp_path):
    source[1].drop_encoding().to_netcdf(tmp_path / "s.nc", engine="h5netcdf")
    with cubesar.open(tmp_path / "s.nc") as stack:
        xr.testing.assert_equal(stack, source[1])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": (0, 101, 0, 50)}, "within 100 × 100"),
        ({"bounds": (33.5, -112.4, 33.6, -112.3)}, "west, south, east, north"),
        ({"bounds": (10, 50, 11, 51)}, "No pixel"),
        ({"exclude": ["2004-01-05"]}, "no image is of that day"),
        ({"start": "01/02/2004"}, "not a date"),
        ({"start": "2010-01-01"}, "No data are left"),
        ({"mask": "none.npy"}, "does not exist"),
    ],
)
def test_bad_options_are_refused(source, options, cause):
    with pytest.raises(cubesar.CubesarError, match=cause):
        cubesar.open(source[0], **options)
