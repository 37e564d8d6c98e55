"""Plain rasters, and the options that say what they lack."""

import warnings

import rasterio

from tests.scenes.hillside import NEAR, WAVELENGTH

RADAR = {"wavelength": WAVELENGTH, "slant_range": NEAR, "incidence": 36.7, "spacing": (27, 33)}


def write_raster(path, values, driver="GTiff", **grid):
    with (
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.open(
            path, "w", driver, *values.shape[::-1], 1, dtype=values.dtype, **grid
        ) as file,
    ):
        file.write(values, 1)
