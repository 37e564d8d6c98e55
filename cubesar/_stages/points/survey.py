"""What the first pass over the images shows: gains, the sensor's response, and copies."""

from dataclasses import astuple

import numpy as np
import xarray as xr

from cubesar._blocks.layout import HALO_CELLS, Layout
from cubesar._blocks.mapping import Halo, Tile, boxed, map_scene, map_tiles
from cubesar._cubes.settings import Settings
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.records import Record, variable_names
from cubesar._kernels.scatterers.copies import Peaks, find_peaks, independent_pixels
from cubesar._kernels.scatterers.covariances import (
    CellCorrelations,
    Covariances,
    Rims,
    across_rims,
    cell_correlations,
    centred,
    covariances,
)
from cubesar._kernels.scatterers.response import CLEANER_SHARE, Response, fit_response
from cubesar._kernels.selection.amplitude import calibrate, has_amplitude, image_sums

# The sidelobes of an unweighted band are 40 dB down after so many pixels.
_SIDELOBE_PIXELS = 32


class TileSurvey(Record):
    """What a task that reads the images hands on, for `surveyed`."""

    image_sums: np.ndarray
    covariances: Covariances
    tile_rims: np.ndarray


class Sensor(Record):
    """Each date's gain, and the `Response` along each axis, whose band is NaN if it has none."""

    gain: np.ndarray
    response_window: np.ndarray
    response_band: np.ndarray
    response_tolerance: np.ndarray
    response_has_phase: np.ndarray

    @property
    def responses(self) -> list[Response | None]:
        """Along the rows' axis, and along the columns'."""
        fields = zip(
            self.response_window,
            self.response_band,
            self.response_tolerance,
            self.response_has_phase,
            strict=True,
        )
        return [Response(*values) if np.isfinite(values[1]) else None for values in fields]


class _Centred(Record):
    lag_covariance: np.ndarray


def survey_tile(slc: np.ndarray) -> TileSurvey:
    """Of a tile's masked images. Its rims spare the next step a halo of all the images."""
    return TileSurvey(
        image_sums=image_sums(slc)[..., None, None],
        covariances=covariances(slc),
        tile_rims=boxed(Rims.of(slc)),
    )


def surveyed(cube: xr.Dataset) -> xr.Dataset:
    """Add the `Sensor` to a cube that has a `TileSurvey`."""
    cube = map_tiles(_join_rims, cube, {"tile": (1, 1)})
    cube = map_tiles(_centre, cube, {"pixel": Layout.of(cube).cell})
    return map_scene(_sensor, cube)


def with_peaks(cube: xr.Dataset, settings: Settings) -> xr.Dataset:
    """Replace the covariances of a `surveyed` cube by its `Peaks`."""
    down, across = (
        step * min(-(-_SIDELOBE_PIXELS // step), HALO_CELLS - 1) for step in Layout.of(cube).cell
    )
    halo: Halo = {"pixel": (down, across)}
    cube = map_tiles(_peaks, cube, halo).drop_vars(variable_names(Covariances))
    if settings.search.keep_copies:
        cube["leak_share"] = xr.zeros_like(cube["leak_share"])
    return cube


def _join_rims(tile: Tile, *, lag_covariance: np.ndarray, tile_rims: np.ndarray) -> _Centred:
    row, column = (cut.start for cut in tile.trim("tile"))
    later = [tile_rims[row + 1 :, column], tile_rims[row, column + 1 :]]
    rims = [x[0] if x.size else None for x in later]
    return _Centred(lag_covariance=across_rims(lag_covariance, tile_rims[row, column], rims))


def _centre(tile: Tile, *, found: Covariances) -> tuple[_Centred, CellCorrelations]:
    inner, cells = (..., *tile.trim("pixel")), tile.inner("cell")
    covariance = centred(found, tile.outer("pixel"), cells)[inner]
    correlation = cell_correlations(covariance, found.intensity[inner], tile.inner("pixel"), cells)
    return _Centred(lag_covariance=covariance), correlation


def _sensor(tile: Tile, *, image_sums: np.ndarray, cells: CellCorrelations) -> Sensor:
    sums, responses = image_sums.sum(axis=(2, 3)), []
    for axis in (0, 1):
        seen = [
            flat(x[axis]) for x in (cells.cell_correlation, cells.cell_coherence, cells.cell_skew)
        ]
        known, found = np.isfinite(np.vstack(seen)).all(axis=0), None
        # Without amplitude, nothing says which of two pixels lights the other.
        if known.any() and has_amplitude(sums):
            correlation, coherence = (np.median(x[:, known], axis=1) for x in seen[:2])
            found = fit_response(correlation, coherence, np.quantile(seen[2][known], CLEANER_SHARE))
        responses.append(astuple(found or Response(np.nan, np.nan)))
    window, band, tolerance, has_phase = np.transpose(responses)
    return Sensor(
        gain=calibrate(sums)[0],
        response_window=window,
        response_band=band,
        response_tolerance=tolerance,
        response_has_phase=has_phase > 0,
    )


def _peaks(tile: Tile, *, found: Covariances, sensor: Sensor, wanted_pixel: np.ndarray) -> Peaks:
    block, responses = tile.inner("pixel"), sensor.responses
    if not any(responses):
        return independent_pixels(block.shape)
    down, across = (min(pixels, _SIDELOBE_PIXELS) for pixels in tile.halo["pixel"])
    peaks = find_peaks(
        found.intensity,
        found.lag_covariance,
        responses,
        dates=sensor.gain.size,
        reach=(down, across),
    )
    peaks = Peaks(**{name: x[..., *tile.trim("pixel")] for name, x in vars(peaks).items()})
    # The user's reference stays a point, whatever lights it.
    if block.holds(wanted_pixel[:, None])[0]:
        peaks.leak_share[*(wanted_pixel - block.start).astype(int)] = 0
    return peaks
