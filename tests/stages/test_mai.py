import numpy as np
import pytest
import xarray as xr

import cubesar
from tests.scenes.meadow import speckle
from tests.scenes.points import DIMS, fractal
from tests.support.helpers import nothing_computes

SPACING, SHAPE = 4.0, (1024, 256)
SETTINGS = {"sbas.resolution": 128}


def shifted(metres, centroid=0.0, window=0.0, coherence=0.9):
    """Two dates of speckle with 80 % of the band; the second has moved along the track."""
    rng, offset = np.random.default_rng(0), (np.fft.fftfreq(SHAPE[0]) - centroid + 0.5) % 1 - 0.5
    band = ((abs(offset) < 0.4) * (1 - window + window * np.cos(2 * np.pi * offset / 0.8)))[:, None]
    first = speckle(rng, *SHAPE)
    second = coherence * first + np.sqrt(1 - coherence**2) * speckle(rng, *SHAPE)
    second *= np.exp(-2j * np.pi * (offset + centroid)[:, None] * metres / SPACING)
    return xr.Dataset(
        {"slc": (DIMS, np.fft.ifft(np.array([first, second]) * band, axis=1))},
        {"time": np.array(["2008-01-01", "2008-02-16"], "M8[ns]")},
        {"wavelength": 0.236, "azimuth_spacing": SPACING, "range_spacing": 16.0},
    )


def test_the_scene_moves_towards_later_rows():
    slc = shifted(3 * SPACING, coherence=1).slc.values
    np.testing.assert_allclose(slc[1], np.roll(slc[0], 3, axis=0), atol=1e-9)


@pytest.mark.parametrize(
    ("metres", "centroid", "window", "squint"),
    [(0.6, 0, 0, 0.5), (-0.6, 0.3, 0, 0.5), (0.6, -0.45, 0.25, 0.5), (0.6, 0.1, 0, 0.7)],
)
def test_sign_bias_and_scatter(metres, centroid, window, squint):
    with nothing_computes():
        lazy = cubesar.mai(
            shifted(metres, centroid, window).chunk(range=50), SETTINGS | {"mai.squint": squint}
        )
    pairs = lazy.compute()
    # Eq. 6.8, with the antenna length that this band implies.
    looks, antenna = (1 - squint) * 0.8 * 32 * 8, 2 * SPACING / 0.8
    theory = np.sqrt((1 - 0.9**2) / looks) / 0.9 * antenna / (4 * np.pi * squint)
    assert float(pairs.along_track.mean()) == pytest.approx(metres, abs=0.012)
    # It holds for a flat spectrum; a window leaves fewer looks, and closer together.
    if not window:
        assert float(pairs.along_track.std()) == pytest.approx(theory, rel=0.12)
    assert float(pairs.along_track_std.mean()) == pytest.approx(
        float(pairs.along_track.std()), rel=0.15
    )
    assert (np.sign(np.angle(pairs.forward * pairs.backward.conj())) == np.sign(metres)).all()


def test_ramp_and_height_go_and_motion_stays():
    height = 300 * fractal(np.random.default_rng(1), (1, SHAPE[1]), (1, 1))[0]
    moved = 0.8 * (abs(np.arange(SHAPE[1]) - 76) < 12)
    stack = shifted(moved + 6e-4 * height + np.linspace(-0.5, 0.5, SHAPE[1]))
    stack["height"] = ("range", height)
    flat, raw = (
        cubesar.mai(stack, SETTINGS | {"mai.flatten": f}).along_track.mean("azimuth")[0].values
        for f in (True, False)
    )
    assert (raw - moved[4::8]).std() > 0.12
    assert (flat - moved[4::8]).std() < 0.03


def test_blocks_do_not_show():
    whole, cut = (cubesar.mai(shifted(0.3), SETTINGS | {"blocks.megabytes": n}) for n in (48, 0.5))
    np.testing.assert_allclose(cut.along_track, whole.along_track, atol=1e-5)


def test_tops_and_geocoded_data_are_refused():
    stack = shifted(0.3)
    with pytest.raises(cubesar.CubesarError, match="TOPS"):
        cubesar.mai(stack.assign(slc=stack.slc * np.exp(0.01j * stack.azimuth**2))).compute()
    grid = stack.rename(azimuth="y", range="x").assign_attrs(crs="EPSG:32605")
    with pytest.raises(cubesar.CubesarError, match="geocoded"):
        cubesar.mai(grid.assign_coords(y=np.arange(1024.0), x=np.arange(256.0)))


def test_real_tops_images_and_a_stack_of_interferograms_are_refused(real_data):
    folder = real_data / "snap-stamps-s1/export"
    stack = cubesar.open(folder)
    with pytest.raises(cubesar.CubesarError, match="interferograms and not images"):
        cubesar.mai(stack).along_track.compute()
    images = [
        np.fromfile(file, ">c8").reshape(557, 709) for file in sorted(folder.glob("rslc/*.rslc"))
    ]
    with pytest.raises(cubesar.CubesarError, match="TOPS"):
        cubesar.mai(stack.assign(slc=(DIMS, np.array(images, "c8")))).along_track.compute()
