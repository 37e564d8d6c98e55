"""Focusing: point targets, phase, and the spectral shifts."""

import re
from dataclasses import dataclass

import dask.callbacks
import h5py
import numpy as np
import pytest
import xarray as xr
from matplotlib.path import Path as Polygon
from scipy import fft
from scipy.ndimage import map_coordinates, uniform_filter

import cubesar
from cubesar._cubes.raw import as_acquisition
from cubesar._cubes.settings import as_settings
from cubesar._methods.focus import focus_flow
from cubesar._radar import plan
from tests.scenes.echoes import (
    ANTENNA,
    CENTRE,
    CHIRP_RATE,
    DURATION,
    LIGHT,
    PLACE,
    WAVELENGTH,
    Pass,
    displaced,
    track,
)
from tests.scenes.meadow import speckle
from tests.scenes.orbits import length, locate, to_llh, to_xyz
from tests.support.helpers import cli, nothing_computes

FINE = 16


def flat_dem(height):
    axes = {"y": PLACE[0] + np.linspace(0.5, -0.5, 50), "x": PLACE[1] + np.linspace(-0.5, 0.5, 50)}
    return xr.Dataset(
        {"height": (("y", "x"), np.full((50, 50), float(height)))}, axes, {"crs": "EPSG:4326"}
    )


@dataclass
class Peak:
    value: complex
    error: float
    widths: list
    sidelobes: list


def peak(stack, target, date=0):
    """The response nearest a target, interpolated: widths in metres, and sidelobes in dB."""
    latitude, longitude, _ = to_llh(target)
    miss = np.hypot(stack.latitude - latitude, stack.longitude - longitude).fillna(9).values
    corner = np.array(np.unravel_index(miss.argmin(), miss.shape)) - 24
    chip = stack.slc.values[date, corner[0] : corner[0] + 48, corner[1] : corner[1] + 48]
    for axis in (0, 1):
        # The band is centred first, so that zeros go into its gap.
        chip = np.moveaxis(chip, axis, -1)
        power = (abs(fft.fft(chip)) ** 2).sum(axis=0)
        carrier = np.angle(power @ np.exp(2j * np.pi * np.arange(48) / 48))
        spectrum = fft.fft(chip * np.exp(-1j * carrier * np.arange(48)))
        padded = np.insert(spectrum, [24] * (48 * FINE - 48), 0, axis=1)
        chip = np.moveaxis(
            fft.ifft(padded) * np.exp(1j * carrier * np.arange(48 * FINE) / FINE), -1, axis
        )
    top = np.unravel_index(abs(chip).argmax(), chip.shape)
    at = (corner + np.divide(top, FINE))[:, None]
    place = to_xyz(
        *(
            map_coordinates(stack[x].values, at, order=1)[0]
            for x in ("latitude", "longitude", "height")
        )
    )
    widths, sidelobes = [], []
    steps = stack.azimuth_spacing, float(stack.slant_range.diff("range").mean())
    for cut, centre, step in zip((chip[:, top[1]], chip[top[0]]), top, steps, strict=True):
        power = abs(cut / cut[centre]) ** 2
        widths.append(
            (np.interp(np.arange(0, cut.size, 0.1), np.arange(cut.size), power) > 0.5).sum()
            / 10
            / FINE
            * step
        )
        crests = power[1:-1][(power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])]
        sidelobes.append(10 * np.log10(np.sort(crests)[-2]))
    return Peak(chip[top], float(length(place - target)), widths, sidelobes)


def assert_sharp(found):
    # Half the antenna, slowed to the speed of the beam on the ground, as a sinc's 3 dB width.
    theory = 0.886 * ANTENNA / 2 * 6371 / 7071, 0.886 * LIGHT / (2 * abs(CHIRP_RATE) * DURATION)
    assert found.widths == pytest.approx(theory, rel=0.1)
    assert max(found.sidelobes) <= -13
    assert found.error < 2


@pytest.mark.parametrize(
    ("ascending", "side", "centroid"), [(True, 1, 60), (False, -1, -700), (True, -1, 2500)]
)
def test_point_targets(ascending, side, centroid):
    targets = to_xyz(
        PLACE[0] + np.array([0, 0.004, -0.003]), PLACE[1] + np.array([0, 0.003, -0.004]), 0
    )
    orbit = displaced(track(ascending, side), drift=(4, -6, 5))
    with nothing_computes():
        stack = cubesar.focus([Pass(orbit, 0, side, centroid).record(targets).chunk(pulse=1000)])
    stack = stack.compute()
    for target in targets:
        assert_sharp(peak(stack, target))


def test_patches_leave_no_seam(monkeypatch):
    orbit = displaced(track(), drift=(4, -6, 5))
    ahead = orbit.axes(CENTRE)[0]
    targets = to_xyz(*to_llh(CENTRE + np.outer(np.arange(-1500, 1501, 250), ahead))[:2], 0)
    raw = Pass(orbit, centroid=300, pulses=9000).record(targets)
    whole = cubesar.focus([raw]).compute()
    monkeypatch.setattr(plan, "_APERTURES", 0)
    monkeypatch.setattr(plan, "_LEAST_LINES", 4500)
    monkeypatch.setattr(plan, "_COLUMNS", 150)
    parts = cubesar.focus([raw]).compute()
    # The middle target lies on the corner of four patches.
    assert_sharp(peak(parts, targets[6]))
    assert abs(parts.slc - whole.slc).max() < 0.02 * abs(whole.slc).max()
    bright = abs(whole.slc) > 0.5 * abs(whole.slc).max()
    assert abs(np.angle(parts.slc * whole.slc.conj())[bright]).max() < 0.02


@pytest.mark.parametrize(("side", "height"), [(1, 0), (-1, 1200)])
def test_twenty_millimetres_between_orbits_1800_m_apart(side, height):
    still, moving, tower = to_xyz(PLACE[0] + np.array([0, 0.003, -0.003]), PLACE[1], [height] * 3)
    orbit = track(side=side)
    tower = locate(orbit, *orbit.closest(tower), height + 5, tower)
    passes = (
        Pass(displaced(orbit, -900, 300, (2, 0, -3)), 0, side, 150, samples=800),
        Pass(displaced(orbit, 900, -500, (-3, 4, 1)), 46, side, -100, samples=800, prf=2132.2),
    )
    lifted = moving - 0.02 * orbit.axes(moving)[1]
    raws = [
        own.record([still, x, tower], tell_centroid=False)
        for own, x in zip(passes, (moving, lifted), strict=True)
    ]
    stack = cubesar.focus(raws[::-1], dem=flat_dem(height)).compute()
    assert stack.doppler_centroid.values == pytest.approx([150, -100], abs=10)
    assert float(stack.bperp.diff("time").mean()) == pytest.approx(1800, abs=5)

    def metres(target):
        first, second = (peak(stack, target, date) for date in (0, 1))
        phase = np.angle(second.value * first.value.conj())
        return phase * WAVELENGTH / (4 * np.pi), max(first.error, second.error)

    assert metres(still)[0] == pytest.approx(0, abs=0.002)
    assert metres(still)[1] < 2
    assert metres(moving)[0] == pytest.approx(0.02, abs=0.002)
    per_metre = 1800 / float((stack.slant_range * np.sin(np.radians(stack.incidence))).mean())
    assert metres(tower)[0] == pytest.approx(5 * per_metre, abs=0.002)


def field(rng, count, side):
    north, east = rng.uniform(-side / 2, side / 2, (2, count))
    return to_xyz(PLACE[0] + north / 111e3, PLACE[1] + east / 92e3, 0), speckle(rng, count)


def coherence(stack):
    """Of the first two dates, over the field."""
    inside = (abs(stack.latitude - PLACE[0]) < 1.8e-3) & (abs(stack.longitude - PLACE[1]) < 2.2e-3)
    first, second = stack.slc.values[:2, inside.values]
    return abs(np.vdot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.fixture(scope="module")
def meadow():
    return field(np.random.default_rng(0), 6000, 500)


def test_the_spectral_shifts_restore_coherence_on_a_far_reference(meadow):
    orbit = track()
    raws = [
        Pass(displaced(orbit, across, drift=drift), day, centroid=centroid).record(*meadow)
        for across, drift, day, centroid in ((-106, (1, 2, 0), 0, 100), (107, (0, -1, 2), 46, 0))
    ]
    far = plan.reference_circle(
        [as_acquisition(Pass(displaced(orbit, 2000), pulses=256).record(CENTRE), "")]
    )

    def focused(circle, **settings):
        chosen = as_settings({"focus": {"common_band": True, "refine": False} | settings})
        return coherence(focus_flow(raws, None, chosen, circle=circle).compute())

    local = focused(None)
    assert local > 0.98
    assert focused(None, common_band=False) < local - 0.03
    assert focused(far) > local - 0.03
    assert focused(far, spectral_shifts=False) < local - 0.1


def test_correlation_mends_a_wrong_clock_between_modes_of_two_bandwidths(meadow):
    orbit = track()
    wide = Pass(
        displaced(orbit, 200),
        46,
        samples=1280,
        sampling=32e6,
        chirp_rate=2 * CHIRP_RATE,
        late=0.002,
    )
    raws = [wide.record(*meadow), Pass(orbit).record(*meadow)]
    raws[0].attrs["near_range"] += 7
    assert coherence(cubesar.focus(raws, {"focus.refine": False}).compute()) < 0.2
    stack = cubesar.focus(raws, {"focus.common_band": True}).compute()
    assert coherence(stack) > 0.95
    assert float(stack.azimuth_offset.diff("time")[0]) == pytest.approx(0.002 * 6830, abs=0.3)
    assert float(stack.range_offset.diff("time")[0]) == pytest.approx(7, abs=0.5)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda r: r.drop_vars("echo"), "no 'echo'"),
        (lambda r: r.assign(echo=r.echo.real), "must be complex"),
        (lambda r: r.drop_vars("orbit_velocity"), "needs 'orbit_velocity'"),
        (lambda r: r.assign(orbit_position=r.orbit_position / 1000), "Earth-fixed metres"),
        (lambda r: r.isel(orbit_time=[0, 1]), "does not pass over"),
        (lambda r: r.drop_isel(pulse=[100]), "not evenly spaced"),
        (lambda r: r.isel(sample=slice(400)), "its pulse alone"),
        (lambda r: r.assign_attrs(sampling_rate=16), "SI units"),
        (lambda r: r.assign_attrs(look_side="left"), "other side"),
        (lambda r: r.assign_attrs(wavelength=0.056), "another wavelength"),
        (lambda r: r.assign_attrs(near_range=9e5), "no ground in range"),
        (lambda r: Pass(track(), pulses=256).record(CENTRE), "from one pass"),
        (lambda r: Pass(track(False), 9, pulses=256).record(CENTRE), "not on the track"),
    ],
)
def test_bad_echoes_are_refused_before_any_work(spoil, cause):
    first, second = (Pass(track(), day, pulses=256).record(CENTRE) for day in (0, 46))
    with nothing_computes(), pytest.raises(cubesar.CubesarError, match=cause):
        cubesar.focus([first, spoil(second).chunk()])


def test_a_dem_must_reach_the_scene_and_be_ellipsoidal():
    raw, dem = Pass(track(), pulses=256).record(CENTRE), flat_dem(0)
    with pytest.raises(cubesar.CubesarError, match="does not reach the scene, at 34.00"):
        cubesar.focus([raw], dem=dem.assign_coords(x=dem.x + 5))
    with pytest.raises(cubesar.CubesarError, match="EGM96.*ellipsoid"):
        cubesar.focus([raw], dem=dem.assign_attrs(crs="EPSG:4326+5773"))
    stack = cubesar.focus([raw], dem=dem.where(dem.x < PLACE[1])).compute()
    assert 0.01 < stack.height.isnull().mean() < 0.99
    assert ((stack.slc[0] == 0) >= stack.height.isnull()).all()


def test_real_echoes(real_data, tmp_path):
    file = next((real_data / "alos-raw-amazon").glob("ALPSRP*.h5"))
    assert "1000 pulses at 2150.5 Hz" in cli("info", file).stdout
    done = cli("focus", file, "-o", tmp_path / "s.zarr")
    assert done.returncode == 0, done.stderr
    stack = cubesar.open(tmp_path / "s.zarr").compute()
    assert float(stack.doppler_centroid[0]) == pytest.approx(60, abs=15)
    with h5py.File(file) as source:
        text = source["science/LSAR/identification/boundingPolygon"][()].decode()
    whole_frame = Polygon(
        np.reshape(re.findall(r"[-+.\dE]{2,}|0", text), (-1, 3))[:, :2].astype(float)
    )
    assert whole_frame.contains_point((stack.longitude.mean(), stack.latitude.mean()))
    # Forest is speckle, whose intensity scatters as much as its mean.
    power = abs(stack.slc.values[0, 100:-100, 20:-20]) ** 2
    assert (power / uniform_filter(power, (200, 50))).std() == pytest.approx(1, abs=0.1)


def test_no_window_of_echoes_or_images_waits_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "_APERTURES", 0)
    monkeypatch.setattr(plan, "_LEAST_LINES", 1000)
    raw = cubesar.save(Pass(track()).record(CENTRE).chunk(pulse=500), tmp_path / "raw.zarr")
    held = []

    def watch(key, result, graph, state, worker):
        held.append(sum(getattr(x, "nbytes", 0) for x in state["cache"].values()))

    with dask.callbacks.Callback(posttask=watch), dask.config.set(num_workers=2):
        assert cli("focus", tmp_path / "raw.zarr", "-o", tmp_path / "s.zarr").returncode == 0
    assert 0 < max(held) < raw.echo.nbytes / 2
