import numpy as np
import pytest
import rasterio

import cubesar
from tests.scenes.products.pairs import SHAPE, WAVELENGTH, each_pair, write_tiff

PAIRS = list(each_pair())[:3]
PHASE = np.array([pair[2] for pair in PAIRS], "f4")
AMPLITUDE, COHERENCE = np.full(SHAPE, 300.0), np.full(SHAPE, 0.8)


def opened(folder, layers, **options):
    for first, second, phase, _ in PAIRS:
        for kind, values in layers(phase).items():
            write_tiff(folder / f"{first}_{second}_{kind}.tif", values, **options)
    return cubesar.open(folder, wavelength=WAVELENGTH)


@pytest.mark.parametrize("nodata", [None, 0, -9999])
@pytest.mark.parametrize(("kind", "name"), [("unw", "unwrapped_phase"), ("int", "interferogram")])
def test_zero_is_no_data(tmp_path, kind, name, nodata):
    pairs = opened(tmp_path, lambda phase: {kind: phase}, nodata=nodata)
    np.testing.assert_array_equal(pairs[name].isnull(), PHASE == 0)


def test_isces_amplitude_is_neither_phase_nor_coherence(tmp_path):
    pairs = opened(tmp_path, lambda x: {"unw": [AMPLITUDE, x], "cor": [AMPLITUDE, COHERENCE]})
    np.testing.assert_array_equal(pairs.unwrapped_phase.fillna(0), PHASE)
    np.testing.assert_allclose(pairs.coherence, 0.8)
    assert "phase is taken from band 2 of 2" in pairs.notes[0]


@pytest.mark.parametrize(
    "bands", [lambda x: [x, COHERENCE], lambda x: [x - 20, AMPLITUDE], lambda x: [x, x, x]]
)
def test_other_bands_are_refused_unless_they_are_named(tmp_path, bands):
    with pytest.raises(cubesar.CubesarError, match="which is the phase"):
        opened(tmp_path, lambda phase: {"unw": bands(phase)})
    for path in tmp_path.iterdir():
        with rasterio.open(path, "r+") as file:
            file.set_band_description(1, "Unw_Phase_ifg")
    phase = cubesar.open(tmp_path, wavelength=WAVELENGTH).unwrapped_phase
    np.testing.assert_allclose(phase[0, 1], bands(PHASE[0])[0][1], 1e-6)


def test_what_cannot_be_used_is_named(tmp_path):
    write_tiff(tmp_path / "20200101_20200113_int.tif", 1.0)
    write_tiff(tmp_path / "20190103_20190208_amp.tif", 1.0)
    (tmp_path / "dem.tif").write_bytes(b"junk")
    pairs = opened(tmp_path, lambda phase: {"unw": phase, "cc": COHERENCE, "coh": COHERENCE})
    assert set(pairs) == {"unwrapped_phase"}
    for said in ("same coherence", "20200101_20200113", "_amp.tif", "Left out: the heights"):
        assert said in " ".join(pairs.notes)
