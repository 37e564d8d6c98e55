"""Geolocation against real products, geocoding by each route, and the whole way from echoes."""

import xml.etree.ElementTree as ET

import numpy as np
import pyproj
import pytest
import rasterio

import cubesar
from cubesar._cubes.imaging import Imaging
from cubesar._radar.orbit import Orbit
from cubesar._radar.range_doppler import to_radar
from cubesar._radar.sch import CircularOrbit
from tests.scenes.echoes import CENTRE, LIGHT, PLACE, Pass, displaced, track
from tests.scenes.meadow import speckle
from tests.scenes.orbits import length, to_xyz
from tests.scenes.points import DIMS
from tests.support.helpers import cli, reference_of


def test_the_coordinates_of_a_real_airborne_image(real_data):
    folder = real_data / "uavsar-winnipeg"
    image = cubesar.open(folder / "winnipeg.h5")
    x, y, z = (np.fromfile(folder / f"topo_winnipeg/{n}.rdr").reshape(250, 250) for n in "xyz")
    found = cubesar.locate(image.assign(height=(DIMS[1:], z))).compute()
    assert length(to_xyz(found.latitude, found.longitude, z) - to_xyz(y, x, z)).max() < 0.01 * 6
    assert abs(Imaging.of(image).pixel(to_xyz(y, x, z)) - np.indices(z.shape)).max() < 0.01
    # From the DEM itself, which the peer interpolates by a higher order.
    found = cubesar.locate(image, dem=folder / "winnipeg_dem.tif").compute()
    assert abs(found.height - z).median() < 0.1


def test_esas_grids(real_data):
    files = sorted((real_data / "s1-annotation").glob("**/annotation/*.xml"))
    assert len(files) == 4
    for file in files:
        root = ET.parse(file).getroot()
        vectors, points = root.findall(".//orbit"), root.findall(".//geolocationGridPoint")
        states = (
            [[float(x.text) for x in v.find(part)] for v in vectors]
            for part in ("position", "velocity")
        )
        orbit = Orbit.at_times([vector.findtext("time") for vector in vectors], *states, file)
        *place, delay = (
            [float(x.findtext(name)) for x in points]
            for name in ("latitude", "longitude", "height", "slantRangeTime")
        )
        seconds, distance = to_radar(orbit, to_xyz(*place))
        assert abs(distance - np.multiply(delay, LIGHT / 2)).max() < 0.05
        assert (
            abs(seconds - orbit.since_epoch([x.findtext("azimuthTime") for x in points])).max()
            < 5e-4
        )


def test_a_real_reflector(real_data):
    folder = real_data / "alos-riobranco-cr"
    image = cubesar.open(next(folder.glob("*.h5")))
    place = np.loadtxt(next(folder.glob("*990.csv")), delimiter=",", skiprows=1, usecols=(1, 2, 3))
    brightest = np.unravel_index(abs(image.slc[0]).values.argmax(), (100, 50))
    assert abs(Imaging.of(image).pixel(to_xyz(*place)[None]).ravel() - brightest).max() < 0.5
    mapped = abs(cubesar.geocode(image, crs=4326, spacing=1).slc[0]).compute()
    spot = mapped.where(mapped == mapped.max(), drop=True)
    assert length(to_xyz(spot.y.mean(), spot.x.mean(), 0) - to_xyz(*place)) < 6


@pytest.mark.parametrize("closing", [0.0, 1e-3, -40.0, lambda distance: (distance - 8e5) / 2e3])
def test_the_closed_form_agrees_with_the_general_solver(closing):
    circle, rng = CircularOrbit(33.0, -123.0, -13.0, 7e5, 7570.0), np.random.default_rng(0)
    sch = rng.uniform([-5e4, -6e5, -400], [5e4, -3e5, 5000], (200, 3)).T
    ground = circle.from_sch(*sch)
    np.testing.assert_allclose(circle.to_sch(ground), sch, 0, 1e-6)
    function = closing if callable(closing) else lambda distance: closing + 0 * distance
    seconds, distance = to_radar(circle.as_orbit(-1e5, 1e5), ground, function)
    np.testing.assert_allclose(
        circle.to_radar(ground, closing), [seconds * circle.ground_speed, distance], 0, 1e-4
    )


def hills(north, east):
    """Metres of height, at metres from the centre."""
    return 600 + 60 * np.sin(north / 260) * np.cos(east / 300) + 0.05 * east


def metres_from_centre(latitude, longitude):
    return (latitude - PLACE[0]) * 110_922, (longitude - PLACE[1]) * 92_385


@pytest.fixture(scope="module")
def dem(tmp_path_factory):
    y, x = (
        PLACE[0] + 0.2 - 2e-4 * (np.arange(2000) + 0.5),
        PLACE[1] - 0.1 + 2e-4 * (np.arange(1000) + 0.5),
    )
    height = hills(*metres_from_centre(y[:, None], x)).astype("f4")
    path, transform = (
        tmp_path_factory.mktemp("dem") / "dem.tif",
        rasterio.Affine(2e-4, 0, PLACE[1] - 0.1, 0, -2e-4, PLACE[0] + 0.2),
    )
    with rasterio.open(
        path, "w", "GTiff", 1000, 2000, 1, "EPSG:4326", transform, "float32"
    ) as file:
        file.write(height, 1)
    return path


@pytest.mark.parametrize("doppler", [None, 300.0, "varying"])
@pytest.mark.parametrize("route", ["orbit", "coordinates"])
def test_a_map_holds_what_lies_at_its_coordinates(dem, doppler, route):
    cube = cubesar.focus([Pass(track(False, -1), side=-1, pulses=600).record(CENTRE)]).drop_vars(
        "slc"
    )
    if doppler:
        cube["image_doppler"] = 300 + (doppler == "varying") * (cube.slant_range - 8.6e5) / 20
    cube = cubesar.locate(cube, dem=dem).compute()
    north, east = metres_from_centre(cube.latitude, cube.longitude)
    assert abs(cube.height - hills(north, east)).max() < 0.2
    mapped = cubesar.geocode(
        cube.assign(north=north, east=east), dem=dem if route == "orbit" else None, spacing=5
    )
    assert pyproj.CRS(mapped.spatial_ref.crs_wkt).to_epsg() == 32611
    expected = metres_from_centre(
        *pyproj.Transformer.from_crs(32611, 4326).transform(*np.meshgrid(mapped.x, mapped.y))
    )
    miss = np.hypot(mapped.north - expected[0], mapped.east - expected[1]).values
    assert np.nanpercentile(miss, 98) < 0.5
    area = north.size * cube.azimuth_spacing * cube.range_spacing
    assert 25 * np.isfinite(miss).sum() == pytest.approx(area, rel=0.12)


def test_a_result_keeps_its_points_and_its_reference(town_result, tmp_path):
    rows, columns = 15 * town_result.azimuth, 20 * town_result.range
    result = town_result.assign(
        latitude=-17 + (rows + 0.2 * columns) / 111e3,
        longitude=(columns - 0.2 * rows) / 106e3 + 179.99,
    )
    cubesar.save(result.assign(longitude=(result.longitude + 180) % 360 - 180), tmp_path / "r.zarr")
    done = cli("geocode", "r.zarr", "-o", "m.zarr", "--spacing", 9, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    mapped = cubesar.open(tmp_path / "m.zarr").compute()
    assert set(mapped.velocity.values[mapped.is_ps]) == set(result.velocity.values[result.is_ps])
    assert mapped.velocity[reference_of(mapped)] == 0
    assert (mapped.displacement[-1].notnull() == (mapped.last_time_seen == mapped.time[-1])).all()
    with pytest.raises(cubesar.CubesarError, match="no orbit and no latitude"):
        cubesar.geocode(town_result)


def test_from_the_echoes_of_two_tracks_over_hills_to_east_north_and_up(dem, tmp_path):
    rng, moved, days = np.random.default_rng(0), np.array([0.06, 0.4, -0.08]), np.array([0, 46, 92])
    north, east = rng.uniform(-550, 550, (2, 9000))
    ground = to_xyz(PLACE[0] + north / 110_922, PLACE[1] + east / 92_385, hills(north, east))
    axes = [
        to_xyz(*np.add([*PLACE, 0], step)) - CENTRE
        for step in ([0, 1e-6, 0], [1e-6, 0, 0], [0, 0, 1])
    ]

    def share(north, east):
        """The north-eastern part moves, as one block."""
        return np.clip((north + east) / 500 + 0.2, 0, 1)

    motion = np.outer(share(north, east), moved @ (axes / length(axes)[:, None]))
    tracks = []
    for name, orbit in (("ascending", track()), ("descending", track(False))):
        strengths, stores = (
            speckle(rng, north.size),
            [tmp_path / f"{name}{day}.zarr" for day in days],
        )
        for day, across, store in zip(days, (0, 350, -250), stores, strict=True):
            own = Pass(
                displaced(orbit, across, drift=rng.normal(0, 2, 3)),
                int(day),
                centroid=rng.normal(0, 40),
                samples=720,
            )
            cubesar.save(
                own.record(ground + motion * day / days[-1], strengths, tell_centroid=False), store
            )
        flags = "--dem", dem, "--set", "focus.common_band=true", "--set", "focus.refine=false"
        done = cli("focus", *stores, "-o", tmp_path / f"{name}.zarr", *flags)
        assert done.returncode == 0, done.stderr
        stack = cubesar.open(tmp_path / f"{name}.zarr")
        inside = (
            np.maximum(*map(abs, metres_from_centre(stack.latitude, stack.longitude))).compute()
            < 520
        )
        stack = stack.assign(mask=inside).isel(
            azimuth=inside.any("range"), range=inside.any("azimuth")
        )
        pairs = cubesar.mai(stack, {"sbas.resolution": 60, "mai.flatten": False})
        pairs = cubesar.unwrap_interferograms(pairs, {"sbas.unwrap_twice": False}).compute()
        tracks.append(cubesar.geocode(pairs, dem=dem, spacing=60))
    still = {"latitude": PLACE[0] - 300 / 110_922, "longitude": PLACE[1] - 300 / 92_385}
    result = (
        cubesar.vector_sbas(tracks, {"reference": still, "vector.reference_radius": 130})
        .isel(time=-1)
        .compute()
    )
    north, east = metres_from_centre(
        *pyproj.Transformer.from_crs(32611, 4326).transform(*np.meshgrid(result.x, result.y))
    )
    inside = (np.maximum(abs(north), abs(east)) < 440) & np.isfinite(result.up.values)
    assert inside.sum() > 190
    for name, size, tolerance in zip(
        ("east", "north", "up"), moved, (0.005, 0.1, 0.015), strict=True
    ):
        error = (result[name].values - size * share(north, east))[inside]
        assert np.sqrt((error**2).mean()) < tolerance, name
