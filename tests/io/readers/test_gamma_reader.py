import numpy as np
import pytest

import cubesar
from cubesar._io.formats import gamma_files
from cubesar._io.formats.header import Header
from cubesar._io.formats.names import as_date
from cubesar._io.readers.stacks.gamma_stack import _viewing_geometry
from cubesar._radar.ellipsoid import geodetic
from cubesar._radar.range_doppler import perpendicular_baselines
from tests.scenes.hillside import (
    NAMES,
    REFERENCE,
)
from tests.scenes.products.gamma import MASTER, parameters, write_baselines, write_images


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
        viewing = _viewing_geometry(header, date)
        middle = (np.array(viewing.shape) - 1) / 2
        latitude, longitude, _ = geodetic(viewing.ground(*middle[:, None], np.zeros(1)))
        # GAMMA's centre is at the scene's mean height, which the header does not give.
        assert latitude[0] == pytest.approx(header.number("center_latitude"), abs=0.01)
        assert longitude[0] == pytest.approx(header.number("center_longitude"), abs=0.02)
        assert viewing.spacings()["azimuth_spacing"] == pytest.approx(
            gamma_files.radar_cube(header).azimuth_spacing, rel=0.02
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
        viewing = _viewing_geometry(*first)
        points = viewing.ground(line, column, 0 * line)
        found = perpendicular_baselines(viewing.orbit, [gamma_files.orbit_of(*second)], points)[0]
        # The tables come from refined baseline files, not from these state vectors.
        np.testing.assert_allclose(found, expected, atol=1.2)
