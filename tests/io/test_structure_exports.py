"""Exports of structures: true positions, the fields of the EGMS, and a row for each area."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

import cubesar
from tests.scenes.downtown import COSINE, RIVER, SINE, downtown
from tests.scenes.hard_ground import SPACING
from tests.support.helpers import cli, run

pytestmark = pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
UTM, CORNER, HEADING = "EPSG:32635", 500e3 + 6.47e6j, -12
TO_DEGREES = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform


def on_map(row, column):
    """East plus j times north, for a pass that looks right."""
    return CORNER + (column * SPACING[1] + 1j * row * SPACING[0]) * np.exp(
        -1j * np.radians(HEADING)
    )


def outline(kind, *pixels):
    return kind([(z.real, z.imag) for z in (on_map(*pixel) for pixel in pixels)])


@pytest.fixture(scope="module")
def scene():
    stack, truth = downtown(5, extent=1400, towers=8)
    place = on_map(*np.indices(truth.scr.shape))
    longitude, latitude = ((truth.scr.dims, x) for x in TO_DEGREES(place.real, place.imag))
    stack = stack.assign(latitude=latitude, longitude=longitude, heading=HEADING, height=50.0)
    return run(stack), truth


def exported(result, path, **choices):
    cubesar.export(result, path, overwrite=True, **choices)
    return pd.read_csv(path)


def test_a_tower_stands_on_its_foot(scene, tmp_path):
    result, truth = scene
    table = exported(result, tmp_path / "p.csv")
    table = table[(truth.is_tall & (truth.scr > 5)).values[table.line, table.pixel]]
    # The scene's ground lies 5 m above its DEM on average, which no result can know.
    height = truth.dem_error.values[table.line, table.pixel] - 5
    foot = on_map(table.line, table.pixel + height * COSINE / SINE / SPACING[1])
    east, north = TO_DEGREES(table.longitude, table.latitude, direction="INVERSE")
    assert np.median(abs(east + 1j * north - foot)) < 4
    assert abs(np.median(table.height - 50 - height)) < 2.5
    assert (abs(east - foot.to_numpy().real) < 2 * table.position_east_std).mean() > 0.85


def test_ground_off_the_centre_of_its_pixel_is_placed_there(scene, tmp_path):
    result = scene[0].copy(deep=True)
    row, column = np.argwhere(result.is_ps.values)[0]
    result["dem_error"] *= 0
    result.row_offset[row, column], result.column_offset[row, column] = 0.4, -0.5
    result.dem_error[row, column] = -0.5 * SPACING[1] * SINE * COSINE
    point = exported(result, tmp_path / "p.csv").iloc[0]
    east, north = TO_DEGREES(point.longitude, point.latitude, direction="INVERSE")
    assert abs(east + 1j * north - on_map(row + 0.4, column - 0.5)) < 0.05
    assert point.height == pytest.approx(50, abs=0.02)


def test_the_fits_are_plain_least_squares_without_the_thermal_motion(scene, tmp_path):
    result = scene[0]
    table, steady = exported(result, tmp_path / "p.csv"), result.sar.without_thermal().values
    years = (result.time - result.time[0]).dt.days.values / 365.25
    design = np.column_stack(
        [years**0, years, years**2 / 2, np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)]
    )
    late = table[table.first_time_seen > "2020"].iloc[0]
    for point in (table.loc[table.thermal_dilation.idxmax()], late):
        series = 1000 * steady[:, point.line, point.pixel]
        own = design[known := np.isfinite(series)]
        fit, squares, _, _ = np.linalg.lstsq(own, series[known])
        std = np.sqrt(np.linalg.inv(own.T @ own)[2, 2] * squares[0] / (len(own) - 5))
        assert point.acceleration == pytest.approx(fit[2], abs=0.02 * std + 0.001)
        assert point.acceleration_std == pytest.approx(std, rel=0.02)
    north, east = pyproj.Transformer.from_crs(4326, 3035).transform(late.latitude, late.longitude)
    assert (late.easting, late.northing) == pytest.approx((east, north), abs=0.02)
    without = exported(result, tmp_path / "p.csv", without_thermal=True)
    expected = 1000 * steady[-1][table.line, table.pixel]
    np.testing.assert_allclose(without.iloc[:, -1], expected, atol=0.001)


def test_bounds_choose_rows_of_the_whole_table(scene, tmp_path):
    whole = exported(scene[0], tmp_path / "p.csv")
    top = whole.loc[whole.height.idxmax()]
    near = whole[
        (abs(whole.latitude - top.latitude) < 5e-4) & (abs(whole.longitude - top.longitude) < 1e-3)
    ]
    bounds = top.longitude - 1e-3, top.latitude - 5e-4, top.longitude + 1e-3, top.latitude + 5e-4
    part = exported(scene[0], tmp_path / "p.csv", bounds=bounds)
    pd.testing.assert_frame_equal(part, near.reset_index(drop=True), check_dtype=False)


def test_a_netcdf_keeps_the_series_with_and_without_thermal_motion(scene, tmp_path):
    cubesar.export(scene[0], tmp_path / "r.nc", without_thermal=True)
    again = xr.load_dataset(tmp_path / "r.nc")
    for series in (again.steady_displacement, again.sar.without_thermal()):
        np.testing.assert_allclose(series, scene[0].sar.without_thermal(), atol=1e-7)


@pytest.fixture(scope="module")
def areas(scene):
    middle, first = scene[1].scr.shape[0] // 2, np.flatnonzero(scene[1].is_bridge.any("azimuth"))[0]
    shapes = [
        outline(shapely.LineString, (middle, first), (middle, first + RIVER / SPACING[1])),
        outline(shapely.Polygon, (69.5, 100), (69.5, 140), (78.5, 140), (78.5, 100)),
        outline(shapely.Polygon, (-50, 0), (-50, 30), (-40, 30)),
    ]
    fields = {"name": ["=1+1", "Pääsukese <b>", None], "Points": [-1, 2, 3]}
    return geopandas.GeoDataFrame(fields, geometry=shapes, crs=UTM)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "fgb"])
def test_each_area_has_its_points_and_their_motion(scene, areas, tmp_path, suffix):
    result, truth = scene
    areas.to_file(tmp_path / f"a.{suffix}")
    table = exported(result, tmp_path / "a.csv", areas=tmp_path / f"a.{suffix}")
    bridge, block, outside = (row for _, row in table.sort_values("area_Points").iterrows())
    assert (bridge["name"], block["name"], bridge.area_Points) == ("'=1+1", "Pääsukese <b>", -1)
    assert bridge.points > 0.8 * (truth.is_bridge & (truth.scr > 3)).sum()
    assert bridge.differential_settlement == pytest.approx(9, abs=1.5)
    assert bridge.differential_settlement_std < 1
    assert block.differential_settlement < 2 * block.differential_settlement_std
    assert outside.points == 0
    assert np.isnan(outside.mean_velocity)
    points = exported(result, tmp_path / "p.csv").query("quality_flags == 0")
    place = geopandas.points_from_xy(points.longitude, points.latitude, crs=4326).to_crs(UTM)
    inside = points[place.within(areas.geometry[1])]
    assert block.points == len(inside)
    lasting = inside[inside.iloc[:, [-80, -1]].notna().all(axis=1)]
    assert block.mean_velocity == pytest.approx(lasting.mean_velocity.mean(), abs=0.002)
    assert block[points.columns[-1]] == pytest.approx(lasting.iloc[:, -1].mean(), abs=0.002)
    assert (
        lasting.mean_velocity_std.min()
        <= block.mean_velocity_std
        < lasting.mean_velocity_std.mean()
    )


@pytest.mark.parametrize("suffix", ["gpkg", "parquet"])
def test_areas_keep_their_shapes_from_the_command_line(scene, areas, tmp_path, suffix):
    cubesar.save(scene[0], tmp_path / "r.zarr")
    areas.to_file(tmp_path / "a.geojson")
    done = cli(
        "export",
        "r.zarr",
        "-o",
        f"o.{suffix}",
        "--areas",
        "a.geojson",
        "--buffer",
        20,
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    found = (geopandas.read_file if suffix == "gpkg" else geopandas.read_parquet)(
        tmp_path / f"o.{suffix}"
    )
    assert found.to_crs(UTM).geom_equals_exact(areas.geometry, 0.01).all()
    assert found.name[0] == "=1+1"
    assert (
        found.points[1]
        > exported(scene[0], tmp_path / "o.csv", areas=tmp_path / "a.geojson").points[1]
    )


def test_geocoding_neither_repeats_the_points_of_an_area_nor_shifts_them(scene, areas, tmp_path):
    areas.to_file(file := tmp_path / "a.gpkg")
    mapped = cubesar.geocode(scene[0]).compute()
    before, after = (exported(x, tmp_path / "a.csv", areas=file) for x in (scene[0], mapped))
    assert after.points[0] == pytest.approx(before.points[0], rel=0.15)
    assert "position_east_std" not in exported(mapped, tmp_path / "p.csv")


def test_a_collection_keeps_its_line_and_a_long_identifier_its_digits(scene, areas, tmp_path):
    shapes = [areas.geometry[0], shapely.GeometryCollection(list(areas.geometry[[0, 2]]))]
    fields = {"id": pd.array([2**53 + 1, None], "Int64")}
    geopandas.GeoDataFrame(fields, geometry=shapes, crs=UTM).to_file(tmp_path / "a.gpkg")
    table = exported(scene[0], tmp_path / "a.csv", areas=tmp_path / "a.gpkg")
    assert table.points[0] == table.points[1] > 0
    assert ",9007199254740993," in (tmp_path / "a.csv").read_text()


def test_scatterers_of_two_periods_are_not_joined_in_one_series(scene, areas, tmp_path):
    result, time = scene[0].copy(deep=True), scene[0].time
    result["is_ps"] &= scene[1].is_bridge
    early = xr.DataArray(np.arange(result.sizes["range"]) % 3 == 0, dims="range")
    result["first_time_seen"] = result.first_time_seen.where(early, time.values[45])
    result["last_time_seen"] = result.last_time_seen.where(~early, time.values[30])
    alive = (time >= result.first_time_seen) & (time <= result.last_time_seen)
    result["displacement"] = result.displacement.where(alive)
    areas.to_file(file := tmp_path / "a.gpkg")
    labels = time.dt.strftime("%Y%m%d").values
    series = exported(result, tmp_path / "a.csv", areas=file).loc[0, labels].astype(float)
    np.testing.assert_array_equal(series.notna(), np.arange(time.size) >= 45)
    assert series.iloc[45] == 0


def test_areas_that_cannot_be_placed_are_refused(scene, areas, tmp_path):
    areas.to_file(tmp_path / "a.shp")
    (tmp_path / "a.prj").unlink()
    areas.iloc[2:].to_file(tmp_path / "far.gpkg")
    (tmp_path / "a.txt").write_text("no shapes")
    for name, message in {
        "a.shp": "needs its .prj",
        "far.gpkg": "holds a point",
        "a.txt": "cannot be read",
        "b": "not exist",
    }.items():
        with pytest.raises(cubesar.CubesarError, match=message):
            cubesar.export(scene[0], tmp_path / "o.csv", areas=tmp_path / name)
    with pytest.raises(cubesar.CubesarError, match="overwrite the file of areas"):
        cubesar.export(scene[0], tmp_path / "far.gpkg", areas=tmp_path / "far.gpkg", overwrite=True)
    assert not (tmp_path / "o.csv").exists()
