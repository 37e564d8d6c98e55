import numpy as np
import pytest

import cubesar
from cubesar._io.formats import gamma_files
from cubesar._io.formats.header import Header
from cubesar._io.formats.names import as_date
from cubesar._io.readers.stacks.gamma_stack import _view
from cubesar._radar.ellipsoid import geodetic
from cubesar._radar.range_doppler import perpendicular_baselines
from tests.scenes.hillside import (
    INTERVAL,
    NAMES,
    NEAR,
    NOON,
    REFERENCE,
    SECONDS,
    SPACING,
    WAVELENGTH,
)
from tests.scenes.orbits import length

MASTER = NAMES[REFERENCE]


def parameters(hill, date, kind="FCOMPLEX", looks=1):
    position, velocity = hill.vectors(date)
    lines = {
        "Gamma Interferometric SAR Processor (ISP) - Image Parameter File\n\ntitle": "hill",
        "start_time": f"{NOON} s",
        "azimuth_line_time": INTERVAL * looks,
        "range_samples": 50 // looks,
        "azimuth_lines": 40 // looks,
        "range_looks": looks,
        "azimuth_looks": looks,
        "image_format": kind,
        "heading": 347.5,
        "range_pixel_spacing": SPACING * looks,
        "azimuth_pixel_spacing": 27 * looks,
        "near_range_slc": NEAR,
        "azimuth_angle": 90 * hill.side,
        "radar_frequency": 299_792_458 / WAVELENGTH,
        "sar_to_earth_center": length(position[3]),
        "earth_radius_below_sensor": length(hill.ground[20, 25]),
        "number_of_state_vectors": len(SECONDS),
        "time_of_first_state_vector": NOON + SECONDS[0],
        "state_vector_interval": 10,
    }
    for n in range(len(SECONDS)):
        lines[f"state_vector_position_{n + 1}"] = "{:.4f} {:.4f} {:.4f} m m m".format(*position[n])
        lines[f"state_vector_velocity_{n + 1}"] = "{:.5f} {:.5f} {:.5f}".format(*velocity[n])
    return "".join(f"{key}:   {value}\n" for key, value in lines.items())


def write_images(folder, hill, images, kind="FCOMPLEX"):
    (folder / "rslc").mkdir()
    for date, (name, image) in enumerate(zip(NAMES, images, strict=True)):
        parts = np.stack([image.real, image.imag], axis=-1)
        parts = parts.astype(">f4") if kind == "FCOMPLEX" else parts.round().astype(">i2")
        parts.tofile(folder / f"rslc/{name}.rslc")
        (folder / f"rslc/{name}.rslc.par").write_text(parameters(hill, date, kind))


def write_baselines(folder, hill):
    """Along the track, to the right, and down."""
    orbit = hill.orbits[REFERENCE]
    down = -orbit.position(0.0) / length(orbit.position(0.0))
    right = np.cross(down, orbit.velocity(0.0)) / length(orbit.velocity(0.0))
    for name, shift in zip(NAMES, hill.shifts, strict=True):
        (folder / f"{MASTER}_{name}.base").write_text(
            f"initial_baseline(TCN): 0 {shift @ right} {shift @ down} m m m\n"
            "precision_baseline(TCN): 0 0 0 m m m\n"
        )


@pytest.mark.parametrize(("scene", "kind"), [("hill", "FCOMPLEX"), ("left_hill", "SCOMPLEX")])
def test_images_are_flattened_by_orbits_and_heights(tmp_path, request, scene, kind):
    hill = request.getfixturevalue(scene)
    write_images(tmp_path, hill, hill.raw, kind)
    with pytest.raises(cubesar.CubesarError, match="not flattened.*REFERENCE.hgt"):
        cubesar.open(tmp_path)
    hill.height.astype(">f4").tofile(tmp_path / f"{MASTER}.hgt")
    stack = hill.check(tmp_path)
    assert abs(np.angle(stack.slc * hill.flat.conj())).max() < 0.03
    assert cubesar.open(tmp_path, exclude=[MASTER]).slc[0].equals(stack.slc[0])


def test_multilooked_heights_are_stretched(tmp_path, hill):
    write_images(tmp_path, hill, hill.raw)
    hill.height.reshape(20, 2, 25, 2).mean(axis=(1, 3)).astype(">f4").tofile(
        tmp_path / f"{MASTER}.hgt"
    )
    (tmp_path / f"{MASTER}.mli.par").write_text(parameters(hill, REFERENCE, "FLOAT", 2))
    # The hill's curvature accounts for 1.6 m; half a pixel of shift would add 8 m.
    np.testing.assert_allclose(cubesar.open(tmp_path).height, hill.height, atol=2)


@pytest.mark.parametrize(("scene", "suffix"), [("hill", "diff"), ("left_hill", "sim_unw")])
def test_images_are_flattened_by_files_of_pairs(tmp_path, request, scene, suffix):
    hill = request.getfixturevalue(scene)
    write_images(tmp_path, hill, hill.raw)
    # The layout is that of SNAP's export too, whose baselines have another sign.
    (folder := tmp_path / "diff0").mkdir()
    write_baselines(folder, hill)
    for date in set(range(22)) - {REFERENCE}:
        first, second = sorted((date, REFERENCE))
        values = {
            "diff": (hill.flat[first] * hill.flat[second].conj()).astype(">c8"),
            "sim_unw": (hill.geometric[second] - hill.geometric[first]).astype(">f4"),
        }
        values[suffix].tofile(folder / f"{NAMES[first]}_{NAMES[second]}.{suffix}")
    hill.check(tmp_path)


def test_images_that_are_flat_already(tmp_path, hill):
    write_images(tmp_path, hill, hill.flat)
    hill.check(tmp_path, flattened=True)


def test_pairs_in_radar_coordinates(tmp_path, hill):
    (tmp_path / f"{MASTER}.mli.par").write_text(parameters(hill, REFERENCE, "FLOAT"))
    write_baselines(tmp_path, hill)
    phase = np.angle(hill.flat[REFERENCE] * hill.flat[9].conj())
    phase.astype(">f4").tofile(tmp_path / f"{MASTER}_{NAMES[9]}.unw")
    pairs = cubesar.open(tmp_path)
    np.testing.assert_allclose(pairs.unwrapped_phase[0], phase, 1e-6)
    np.testing.assert_allclose(pairs.bperp, hill.bperp[9], atol=0.5)
    assert pairs.unwrapped_phase.dims == ("pair", "azimuth", "range")


def real_header(file):
    header = Header.read(file)
    return header, as_date("{:04.0f}{:02.0f}{:02.0f}".format(*header.numbers("date", 3)), file)


def test_real_headers_put_their_centres_where_gamma_does(real_data):
    files = sorted((real_data / "formats-gamma").glob("**/*.slc.par"))
    assert len(files) == 7
    for header, date in map(real_header, files):
        view = _view(header, date)
        middle = (np.array(view.shape) - 1) / 2
        latitude, longitude, _ = geodetic(view.ground(*middle[:, None], np.zeros(1)))
        # GAMMA's centre is at the scene's mean height, which the header does not give.
        assert latitude[0] == pytest.approx(header.number("center_latitude"), abs=0.01)
        assert longitude[0] == pytest.approx(header.number("center_longitude"), abs=0.02)
        assert view.spacings()["azimuth_spacing"] == pytest.approx(
            gamma_files.radar_frame(header).azimuth_spacing, rel=0.02
        )


def test_baselines_from_real_orbits_match_gammas_own_tables(real_data):
    folder = real_data / "pyrate-mexico"
    tables = sorted(folder.glob("geometry/*_bperp.par"))
    assert len(tables) == 30
    for table in tables:
        rows = [
            words for words in map(str.split, table.read_text().splitlines()) if len(words) == 9
        ]
        line, column, *_, expected, _ = np.array([x for x in rows if x[0].isdigit()], float).T
        first, second = (
            real_header(folder / f"headers/r{name}_VV_8rlks_mli.par")
            for name in table.name[:17].split("-")
        )
        view = _view(*first)
        points = view.ground(line, column, 0 * line)
        found = perpendicular_baselines(view.orbit, [gamma_files.orbit_of(*second)], points)[0]
        # The tables come from refined baseline files, not from these state vectors.
        np.testing.assert_allclose(found, expected, atol=1.2)
