import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

import cubesar
from cubesar._io.storage import store
from cubesar._io.storage.location import Location
from tests.support.helpers import assert_same_result, reference_of


def test_a_result_comes_back_whole_with_its_attributes(town, town_result, tmp_path):
    cubesar.save(cubesar.hiraps(town[0]), tmp_path / "result.zarr")
    stored = xr.open_zarr(tmp_path / "result.zarr").compute()
    assert_same_result(stored, town_result)
    assert (stored.attrs["reference_azimuth"], stored.attrs["reference_range"]) == reference_of(
        stored
    )
    assert (stored.method, stored.format_version) == ("hiraps", 1)
    assert stored.cubesar_version == cubesar.__version__
    assert [path.name for path in tmp_path.iterdir()] == ["result.zarr"]


@pytest.mark.parametrize("part", [{"time": 3}, {"azimuth": 5, "range": 5}, {"azimuth": slice(9)}])
def test_a_part_of_a_result_can_be_saved(town_result, tmp_path, part):
    assert_same_result(
        cubesar.save(town_result.isel(part), tmp_path / "r.zarr"), town_result.isel(part)
    )


def test_step_dates_survive(town_result, tmp_path):
    result = town_result.copy(deep=True)
    result.step_date[3, 4] = result.time.values[5]
    stored = cubesar.save(result.chunk(azimuth=(50, 70, 40)), tmp_path / "result.zarr")
    np.testing.assert_array_equal(stored.step_date, result.step_date)


def test_a_failed_write_leaves_the_earlier_store(tmp_path):
    def fail(block):
        raise OSError("disk full")

    cubesar.save(xr.Dataset({"a": ("x", [1.0])}), tmp_path / "a.zarr")
    broken = xr.Dataset({"a": ("x", da.zeros(1).map_blocks(fail, meta=np.empty(0)))})
    with pytest.raises(OSError, match="disk full"):
        cubesar.save(broken, tmp_path / "a.zarr", overwrite=True)
    assert cubesar.open(tmp_path / "a.zarr").a.values.tolist() == [1]
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_nothing_is_overwritten_by_accident(town, town_result, tmp_path):
    cubesar.save(town[0], tmp_path / "stack.zarr")
    with pytest.raises(cubesar.CubesarError, match="--overwrite"):
        cubesar.save(town[0], tmp_path / "stack.zarr")
    with pytest.raises(cubesar.CubesarError, match="holds a stack"):
        cubesar.save(town_result, tmp_path / "stack.zarr", overwrite=True)
    with pytest.raises(cubesar.CubesarError, match="not a Zarr store"):
        cubesar.save(town_result, tmp_path, overwrite=True)


def test_a_later_format_is_refused(tmp_path):
    cubesar.save(xr.Dataset({"a": ("x", [1.0])}), tmp_path / "a.zarr")
    zarr.open_group(tmp_path / "a.zarr", use_consolidated=False).attrs["format_version"] = 99
    with pytest.raises(cubesar.CubesarError, match="format version 99"):
        cubesar.open(tmp_path / "a.zarr")


def test_the_table_of_points(town_result):
    table = town_result.chunk(azimuth=50).sar.points(series=True)
    point = table.iloc[100]
    pixel = town_result.isel(azimuth=point["azimuth"], range=point["range"])
    assert len(table) == town_result.is_ps.sum()
    assert point["velocity"] == pixel.velocity
    assert point["2007-10-27"] == pixel.displacement[-1]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    "encoding", [{}, {"_FillValue": -9.0}, {"scale_factor": 0.5, "dtype": "f4"}]
)
def test_uncompressed_stores_are_read_as_xarray_reads_them(tmp_path, zarr_format, encoding):
    values = np.random.default_rng(0).random((3, 20, 30)).astype("f4")
    values[:2, :7] = np.nan
    cube = xr.Dataset({"a": (("time", "y", "x"), values), "b": (("time", "y", "x"), values * 1j)})
    plain = {"compressors": None, "chunks": (2, 7, 9)}
    cube.to_zarr(tmp_path, encoding={"a": plain | encoding, "b": plain}, zarr_format=zarr_format)
    location = Location.of(tmp_path)
    assert (store.is_mapped(location, "a"), store.is_mapped(location, "b")) == (not encoding, True)
    for chunks in (None, {"y": 11, "x": 4}):
        xr.testing.assert_equal(store.read(location, chunks), xr.open_zarr(tmp_path))
    xr.testing.assert_equal(store.read(location).b[1, ::3, [4, 2]], cube.b[1, ::3, [4, 2]])
    (tmp_path / ("b/0.1.0" if zarr_format == 2 else "b/c/0/1/0")).write_bytes(b"short")
    with pytest.raises(cubesar.CubesarError, match="truncated"):
        store.read(location).compute()
