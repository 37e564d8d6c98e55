"""The series with the screens put back, against the input's own phase."""

import tarfile

import h5py
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import cubesar
from tests.contract import KEPT
from tests.scenes.meadow import meadow
from tests.scenes.points import mountains
from tests.support.helpers import cli, nothing_computes, reference_of


def kept(name, folder):
    with tarfile.open(KEPT / f"format-1/{name}.tar.gz") as archive:
        archive.extractall(folder / name, filter="data")
    return cubesar.open(folder / name)


def assert_is_the_stacks_phase(series, result, stack):
    at, slc = (..., *reference_of(result), None, None), stack.slc.values
    per_metre = stack.bperp / (stack.slant_range * np.sin(np.radians(stack.incidence)))
    path = (series + (per_metre - per_metre[0]) * result.dem_error).values
    pairs = slc * slc[0].conj()
    rest = np.angle(pairs * pairs[at].conj() * np.exp(-4j * np.pi / stack.wavelength * path))
    # A scatterer that appears later counts from its own first date.
    first = np.isfinite(path).argmax(axis=0)[None]
    rest = np.angle(np.exp(1j * (rest - np.take_along_axis(rest, first, 0))))
    assert np.nanmax(abs(rest)) < 0.01
    np.testing.assert_array_equal(series.isnull(), result.displacement.isnull())
    assert not np.nan_to_num(series[0]).any()
    assert not series.values[at].any()


@pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
@pytest.mark.parametrize(
    ("method", "preset"), [("hiraps", None), ("ps", None), ("ipta", None), ("ps", "paper")]
)
def test_it_is_the_phase_of_the_stack(town, method, preset):
    stack = town[0].isel(azimuth=slice(100), range=slice(80), time=slice(30)).copy(deep=True)
    stack.slc[7, :20] = 0
    with nothing_computes():
        lazy = getattr(cubesar, method)(stack.chunk(azimuth=60), preset=preset)
        lazy["series"] = lazy.sar.uncorrected()
    result = lazy.compute()
    assert (result.series.dtype, result.series.units) == (np.float32, "m")
    assert_is_the_stacks_phase(result.series, result, stack)
    assert abs(result.series - result.displacement).max() > 0.005


def test_the_delay_that_follows_height_comes_back_too():
    stack = mountains(0, extent=2000, spacing=(20, 25))[0]
    result = cubesar.hiraps(stack).compute()
    assert result.stratification.any()
    assert_is_the_stacks_phase(result.sar.uncorrected(), result, stack)


def test_sbas_of_a_stack_gives_the_phase_of_its_boxes():
    stack = meadow()[0].isel(azimuth=slice(96), range=slice(96))
    # The filter would change the pairs' phase before the inversion.
    result = cubesar.sbas(stack, {"sbas.filter_strength": 0}).compute()
    pairs = cubesar.multilook(stack).compute()
    down, across = np.floor_divide(stack.slc.shape[1:], pairs.interferogram.shape[1:])
    per_metre = stack.bperp / (stack.slant_range * np.sin(np.radians(stack.incidence)))

    def coherence(series):
        path = (series + per_metre * result.dem_error)[:, ::down, ::across]
        first, second = (path.sel(time=pairs[x]).values for x in ("first_time", "second_time"))
        rest = np.angle(pairs.interferogram) - 4 * np.pi / stack.wavelength * (first - second)
        return abs(np.nanmean(np.exp(1j * rest), axis=(1, 2))).mean()

    # Multilooked pairs do not close, so no series can fit them better than the inversion did.
    closure = float(result.temporal_coherence.where(result.is_ps).mean())
    assert coherence(result.sar.uncorrected()) == pytest.approx(closure, abs=0.02)
    assert coherence(result.displacement) < closure - 0.05


def test_results_that_the_release_stored(tmp_path):
    stack, result, pairs, sbas = (kept(x, tmp_path) for x in ("stack", "result", "pairs", "sbas"))
    assert_is_the_stacks_phase(result.sar.uncorrected(), result, stack)
    series = sbas.sar.uncorrected()
    first, second = (series.sel(time=pairs[x]).values for x in ("first_time", "second_time"))
    phase = pairs.unwrapped_phase.values
    phase = phase - phase[..., *reference_of(sbas), None, None]
    np.testing.assert_allclose(4 * np.pi / pairs.wavelength * (first - second), phase, atol=1e-3)
    with pytest.raises(cubesar.CubesarError, match="with screens"):
        kept("vector", tmp_path).sar.uncorrected()


def test_a_part_needs_the_reference(town_result):
    row, whole = reference_of(town_result)[0], town_result.sar.uncorrected()
    part = {"azimuth": slice(row - 5, None), "range": slice(None, None, -1)}
    turned = town_result.isel(part).transpose("range", ...).chunk(range=50)
    xr.testing.assert_equal(turned.sar.uncorrected().transpose(*whole.dims), whole.isel(part))
    without = town_result.isel(azimuth=slice(row + 1, None))
    for show in (lambda x: x.uncorrected().compute(), lambda x: x.plot_series(uncorrected=True)):
        with pytest.raises(cubesar.CubesarError, match="not among these pixels"):
            show(without.sar)


def test_plots_tables_and_exports_show_it(town_result, tmp_path):
    coords = {"y": 2e4 - 15.0 * np.arange(160), "x": 5e5 + 20.0 * np.arange(120)}
    result = town_result.rename(azimuth="y", range="x").assign_coords(coords)
    result = cubesar.save(result.assign_attrs(crs="EPSG:32636"), tmp_path / "r.zarr")
    series, at = town_result.sar.uncorrected().values, np.nonzero(town_result.is_ps.values)
    line = result.sar.plot_series(at[0][9], at[1][9], uncorrected=True).lines[1]
    np.testing.assert_allclose(line.get_ydata(), 1000 * series[:, *at][:, 9])
    np.testing.assert_array_equal(result.sar.points(uncorrected=True)["2007-10-27"], series[-1][at])
    for name in ("p.csv", "p.tif", "p.nc", "p.h5"):
        done = cli("export", "r.zarr", "-o", name, "--uncorrected", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "p.csv")
    np.testing.assert_allclose(
        table["20071027"], 1000 * series[-1][table.line, table.pixel], 0, 1e-3
    )
    with rasterio.open(tmp_path / "p.tif") as raster, h5py.File(tmp_path / "p.h5") as mintpy:
        np.testing.assert_array_equal(raster.read(), series)
        np.testing.assert_array_equal(mintpy["timeseries"], series)
    both = xr.load_dataset(tmp_path / "p.nc")
    np.testing.assert_array_equal(both.uncorrected_displacement, series)
    np.testing.assert_array_equal(both.displacement, result.displacement)
    for name, options in (("velocity.h5", {}), ("v.tif", {"variable": "velocity"})):
        with pytest.raises(cubesar.CubesarError, match="Only the series"):
            cubesar.export(result, tmp_path / name, uncorrected=True, **options)
