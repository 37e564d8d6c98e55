"""Seeded properties: parsers fail only with a message, and kernels keep their symmetries."""

import contextlib
import re

import numpy as np
import pytest

import cubesar
from cubesar._io.formats.layers import BinaryBand, BoundlessWindow, Upsampled, read_whole
from cubesar._io.formats.table import Table
from cubesar._io.formats.xml_files import read_xml
from cubesar._radar.ellipsoid import earth_fixed, geodetic
from cubesar._radar.orbit import Orbit
from cubesar._radar.range_doppler import to_ground, to_radar
from tests.scenes.orbits import Circle, length, to_xyz
from tests.scenes.points import draw
from tests.scenes.products import gamma, isce, snap
from tests.support.helpers import reference_of, run

SPOILERS = [b"", b"-1", b"0", b"nan", b"1e99", b"2.5", b"x", b"\xff\x00", b"<", b'"', b"\n"]


def spoiled(data, rng):
    """The text with its end, a line or a word lost or replaced."""
    pattern = rng.choice([r"(?s).{1,200}$", r"[^\n]+", r"[\w.]+", r"[\d.]+"]).encode()
    parts = list(re.finditer(pattern, data))
    part = parts[rng.integers(len(parts))]
    return data[: part.start()] + SPOILERS[rng.integers(len(SPOILERS))] + data[part.end() :]


def write_gamma(folder, hill):
    gamma.write_images(folder, hill, hill.raw)
    gamma.write_baselines(folder, hill)
    hill.height.astype(">f4").tofile(folder / f"{gamma.MASTER}.hgt")


def write_snap(folder, hill):
    bands = snap.images(hill.raw, [0, 1]) | {"elevation": hill.height}
    snap.write_dimap(folder / "a.dim", snap.metadata(hill, [0, 1]), bands)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("write", "files"),
    [
        (write_gamma, [f"rslc/{gamma.MASTER}.rslc.par", f"{gamma.MASTER}_20190103.base"]),
        (write_snap, ["a.dim", "a.data/elevation.hdr"]),
        (isce.write_tops, ["reference/IW1.xml", "merged/geom_reference/los.rdr.full.xml"]),
    ],
)
def test_a_spoiled_header_opens_or_is_refused_with_a_message(tmp_path, hill, write, files):
    write(tmp_path, hill)
    rng, refused = np.random.default_rng(0), 0
    for file in (tmp_path / name for name in files):
        clean = file.read_bytes()
        for _ in range(60):
            file.write_bytes(spoiled(clean, rng))
            try:
                cubesar.open(tmp_path, end="2019-03-01")
            except cubesar.CubesarError:
                refused += 1
        file.write_bytes(clean)
    assert 10 < refused < 115


def test_a_spoiled_table_never_changes_its_other_rows(tmp_path):
    rng, file, read = np.random.default_rng(0), tmp_path / "t.csv", 0
    days = np.datetime64("2019-01-03") + 12 * np.arange(9)
    clean = "date,bperp\n" + "".join(f"{day},{n}.5\n" for n, day in enumerate(days))
    for _ in range(200):
        file.write_bytes(spoiled(clean.encode(), rng))
        with contextlib.suppress(cubesar.CubesarError):
            table = Table(file, ["date", "bperp"])
            rows = set(
                zip(table.dates("date").astype("M8[D]"), table.numbers("bperp"), strict=True)
            )
            assert len(rows - set(zip(days, np.arange(9) + 0.5, strict=True))) <= 1
            read += 1
    assert read > 10


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_entities_are_refused(tmp_path, encoding):
    (secret := tmp_path / "secret").write_text("secret")
    for entity in ('"ha"', f'SYSTEM "{secret.as_uri()}"'):
        (file := tmp_path / "a.xml").write_text(
            f"<!DOCTYPE a [<!ENTITY e {entity}>]><a>&e;</a>", encoding
        )
        with pytest.raises(cubesar.CubesarError, match="document type"):
            read_xml(file)


def test_limits_are_refused_at_once(tmp_path, hill, town):
    gamma.write_images(tmp_path, hill, hill.raw)
    (tmp_path / "rslc/20190103.rslc.par").write_bytes(b" " * 10_000_001)
    with pytest.raises(cubesar.CubesarError, match="too large to be a header"):
        cubesar.open(tmp_path)
    long = town[0].chunk().isel(time=np.zeros(2001, int))
    with pytest.raises(cubesar.CubesarError, match="may have 2,000 dates"):
        cubesar.hiraps(long)
    with pytest.raises(cubesar.CubesarError, match="grid points"):
        run(town[0].assign(bperp=1000 * town[0].bperp))


@pytest.mark.parametrize("seed", range(5))
def test_any_window_of_a_layer_is_that_part_of_the_whole(tmp_path, seed):
    rng = np.random.default_rng(seed)
    bands = rng.random((3, 7, 9))
    scheme, order = [("BSQ", (0, 1, 2)), ("BIL", (1, 0, 2)), ("BIP", (1, 2, 0))][seed % 3]
    bands.transpose(order).astype(">f8").tofile(tmp_path / "a")
    raw = BinaryBand.of(tmp_path / "a", (7, 9), ">f8", band=1, bands=3, scheme=scheme)
    np.testing.assert_array_equal(read_whole(raw), bands[1])
    for layer in (
        BoundlessWindow(raw, tuple(rng.integers(-5, 5, 2)), (12, 12)),
        Upsampled(raw, (1, 2), (2, 3), (12, 12)),
    ):
        for _ in range(20):
            window = tuple(slice(*np.sort(rng.permutation(13)[:2])) for _ in range(2))
            np.testing.assert_allclose(layer.read(*window), read_whole(layer)[window])


@pytest.mark.parametrize("seed", range(8))
def test_ground_and_radar_coordinates_invert_each_other(seed):
    rng = np.random.default_rng(seed)
    places = rng.uniform([-90, -180, -500], [90, 180, 9000], (100, 3)).T
    np.testing.assert_allclose(earth_fixed(*places), to_xyz(*places), 0, 1e-6)
    np.testing.assert_allclose(geodetic(to_xyz(*places)), places, 0, 1e-5)
    circle, nodes = Circle(*rng.uniform(0, 7, 2)), np.arange(-300.0, 301, 60)
    orbit = Orbit(np.datetime64("2020"), nodes, circle.position(nodes), circle.velocity(nodes), "")
    seconds, distance, height = rng.uniform([-200, 780e3, -400], [200, 1100e3, 8000], (100, 3)).T
    assert length(orbit.position(seconds) - circle.position(seconds)).max() < 1e-3
    speed = rng.uniform(-100, 100)
    for closing in (None, lambda slant_range: speed * slant_range / 9e5):
        ground = to_ground(orbit, seconds, distance, height, (-1) ** seed, closing_speed=closing)
        np.testing.assert_allclose(geodetic(ground)[2], height, 0, 1e-4)
        np.testing.assert_allclose(to_radar(orbit, ground, closing), [seconds, distance], 0, 1e-5)
        rate = (
            length(ground - circle.position(seconds - 1e-3))
            - length(ground - circle.position(seconds + 1e-3))
        ) / 2e-3
        np.testing.assert_allclose(rate, closing(distance) if closing else 0, 0, 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_method_keeps_the_symmetries_of_phase(seed):
    """Constants of a pixel or a date change nothing, and conjugating turns every sign."""
    stack, rng = (
        draw("paper", seed, extent=900, dates=slice(30 + 9 * seed))[0],
        np.random.default_rng(seed),
    )
    plain = run(stack)
    settings = {"reference": dict(zip(("azimuth", "range"), reference_of(plain), strict=True))}
    constants = rng.uniform(0, 7, stack.slc.shape[1:]) + rng.uniform(0, 7, (len(stack.time), 1, 1))
    changed = run(stack.assign(slc=(stack.slc * 7 * np.exp(1j * constants)).conj()), settings)
    assert (changed.is_ps != plain.is_ps).sum() <= 1
    # Rounding can tip the choice between equally good seeds, which moves the screens a little.
    for name, tolerance in (("velocity", 2e-5), ("dem_error", 0.01), ("displacement", 5e-5)):
        assert float(abs(changed[name] + plain[name]).mean()) < tolerance
