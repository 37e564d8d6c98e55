"""ARIA's GUNW products of Sentinel-1: a NetCDF-4 file for each pair of one frame."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.hdf import Hdf, open_hdf
from cubesar._io.formats.layers import Computed, Layer
from cubesar._io.formats.map_alignment import Extent
from cubesar._io.formats.names import DatePair, pair_dates
from cubesar._io.formats.resource_keys import EARTH_RADIUS
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs import gunw
from cubesar._radar.range_doppler import heading_of

NAME = "ARIA GUNW"
_FILES = "S1-GUNW*.nc"
_TRACK = re.compile(r"-([AD]-R-\d+)-")
_DATA, _GEOMETRY = "science/grids/data", "science/grids/imagingGeometry"
_IMAGES = {"phase": "unwrappedPhase", "coherence": "coherence", "components": "connectedComponents"}


def detect(path: Path) -> bool:
    """Whether a path is such a product, or a folder of them."""
    return bool(gunw.find_files(path, _FILES))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The pairs as they are stored, with the later date first, which opening then turns round."""
    named: dict[DatePair, list[tuple[Path, str]]] = {}
    for file in gunw.find_files(path, _FILES):
        pair, track = pair_dates(file.name, file), _TRACK.search(file.name)
        if not pair or not track:
            raise CubesarError(f"{file} has lost the track or the dates from its name.")
        named.setdefault(pair, []).append((file, track[1]))
    products = []
    for pair, own in options.keep(named).items():
        for file, name in own:
            with open_hdf(file) as opened:
                products.append(_product(opened, pair, name))
    return gunw.stack_products(products, _geometry, options).assign_attrs(title=path.resolve().name)


def _product(file: Hdf, pair: DatePair, track: str) -> gunw.Product:
    return gunw.Product(
        path=file.path,
        pair=pair,
        version=file.path.stem.rpartition("-v")[2],
        track=track,
        look_side="right",
        wavelength=float(np.ravel(file["science/radarMetaData/wavelength"][()])[0]),
        extent=_extent(file, f"{_DATA}/latitude", f"{_DATA}/longitude"),
        layers=gunw.images(file, _DATA, _IMAGES),
        notes=[],
    )


def _extent(file: Hdf, latitude: str, longitude: str) -> Extent:
    return Extent.of_centres(file[latitude][:], file[longitude][:], 4326)


def _geometry(file: Hdf, name: str, extent: Extent) -> Layer:
    own = _extent(file, f"{_GEOMETRY}/latitudeMeta", f"{_GEOMETRY}/longitudeMeta")

    def plane(key: str) -> Layer:
        heights = file[f"{_GEOMETRY}/heightsMeta"][:]
        return gunw.Plane.read(file, f"{_GEOMETRY}/{key}", heights, own).on(extent)

    if name == "heading":
        return Computed(_heading, (plane("azimuthAngle"),))
    if name == "slant_range":
        return Computed(_slant_range, (plane("incidenceAngle"), plane("lookAngle")))
    return plane("incidenceAngle" if name == "incidence" else "perpendicularBaseline")


def _heading(azimuth: np.ndarray) -> np.ndarray:
    """From the direction of the sensor, anticlockwise from east. No track brings it near 180°."""
    return heading_of(np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth)), 1)


def _slant_range(incidence: np.ndarray, look: np.ndarray) -> np.ndarray:
    """By the law of sines, in the triangle of the sensor, the ground and the Earth's centre."""
    return EARTH_RADIUS * np.sin(np.radians(incidence - look)) / np.sin(np.radians(look))
