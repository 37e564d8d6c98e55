"""How long it takes to open 400 dates."""

import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import cubesar
from tests.scenes import hillside
from tests.scenes.products import gamma, isce, opera, rasters

DATES = 400


def lengthened(hill: hillside.Hillside) -> hillside.Hillside:
    """The tests' scene with its dates repeated, each on an orbit of its own."""
    index = np.arange(DATES) % len(hill.orbits)
    hill.raw, hill.flat, hill.bperp = hill.raw[index], hill.flat[index], hill.bperp[index]
    hill.orbits = [replace(hill.orbits[0], shift=(n, 0, 0)) for n in range(DATES)]
    return hill


def write_gamma(folder: Path, hill: hillside.Hillside) -> None:
    gamma.write_images(folder, hill, hill.raw)
    hill.height.astype(">f4").tofile(folder / f"{gamma.MASTER}.hgt")


def write_rasters(folder: Path, hill: hillside.Hillside) -> None:
    for name, image in zip(hillside.NAMES, hill.flat, strict=True):
        rasters.write_raster(folder / f"{name}.tif", image)


def main() -> None:
    warnings.simplefilter("ignore")
    radar, mapped = (lengthened(hillside.Hillside(geocoded=flag)) for flag in (False, True))
    days = opera.DAYS = hillside.DAYS[0] + 36 * np.arange(DATES)
    hillside.NAMES[:] = [str(day).replace("-", "") for day in days]
    for name, write, options in (
        ("ISCE2, VRTs only", lambda path: isce.write_tops(path, radar, True), {}),
        ("GAMMA, by orbits", lambda path: write_gamma(path, radar), {}),
        ("OPERA", lambda path: opera.write_opera(path, mapped), {}),
        ("GeoTIFFs", lambda path: write_rasters(path, radar), rasters.RADAR),
    ):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder))
            start = time.perf_counter()
            stack = cubesar.open(folder, **options)
            print(f"{name}: {stack.sizes['time']} dates in {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main()
