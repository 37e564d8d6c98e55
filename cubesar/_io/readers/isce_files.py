"""The files that ISCE2's stacks and pairs share: images, geometry, headers and baselines."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.blanks import processor_heights
from cubesar._io.formats.gdal import Band, opened
from cubesar._io.formats.header import Header, header_lines
from cubesar._io.formats.layers import (
    Computed,
    Layer,
    Shape,
    lazy_image,
    zero_is_nan,
)
from cubesar._io.formats.names import DatePair, files_by_pair
from cubesar._io.formats.optional import optional_layer
from cubesar._io.formats.sidecars import envi_layer, isce_layer, isce_properties, vrt_layer
from cubesar._io.formats.xml_files import read_xml
from cubesar._io.readers.pairs.baseline_signs import isce_sign, stripmap_sign
from cubesar._io.readers.stacks.flattening import RADAR, heading_from_azimuth, spacings_of
from cubesar._radar.range_doppler import side_of

# MintPy's names in an .rsc file, for those of ISCE.
_RSC = {
    "WAVELENGTH": "radarwavelength",
    "STARTING_RANGE": "startingrange",
    "RANGE_PIXEL_SIZE": "rangepixelsize",
}


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def image_exists(path: Path) -> bool:
    """Whether an image is there, if only as a mosaic."""
    return path.is_file() or _beside(path, ".vrt").is_file()


def finest(path: Path) -> Path:
    """With looks, only the files that end in ``.full`` have every pixel."""
    return _beside(path, ".full") if any(path.parent.glob(f"{path.name}.full*")) else path


def _readings(path: Path, band: int = 0) -> Iterator[Layer]:
    """The binary file as each file beside it describes it, or else the mosaic."""
    vrt, xml = _beside(path, ".vrt"), _beside(path, ".xml")
    raw = vrt_layer(vrt, band) if vrt.is_file() else None
    if raw:
        yield raw
    if path.is_file() and xml.is_file():
        yield isce_layer(path, xml, band)
    for header in (_beside(path, ".hdr"), path.with_suffix(".hdr")):
        if path.is_file() and header.is_file():
            yield envi_layer(path, header, band)
    if vrt.is_file() and not raw:
        with opened(vrt) as source:
            layer = Band.of(vrt, source, band)
        yield layer


def image_layer(path: Path, band: int = 0) -> Layer:
    """A band of an image, counted from 0."""
    for number, layer in enumerate(_readings(path, band)):
        if not path.name.startswith("los"):
            return layer
        incidence = next(islice(_readings(path), number, None))
        # Real sidecars disagree on how the two bands are interleaved. Only one way gives angles.
        rows, columns = layer.shape
        lines = (incidence.read(slice(n, n + 1), slice(0, columns)) for n in (0, rows - 1))
        if not any(((line < 0) | (line > 90)).any() for line in lines):
            return layer
    raise CubesarError(f"{path} is missing, or no .vrt, .xml or .hdr describes it rightly.")


def geometry_layers(
    folder: Path, shape: Shape, notes: list[str], is_multilooked: bool = False
) -> dict[str, Layer]:
    """The geometry in a folder. Its ``heading`` is still ISCE's azimuth angle."""
    recipes: dict[str, tuple[str, int, Callable[[np.ndarray], np.ndarray]]] = {
        "latitude": ("lat", 0, zero_is_nan),
        "longitude": ("lon", 0, zero_is_nan),
        "height": ("hgt", 0, processor_heights),
        "incidence": ("los", 0, zero_is_nan),
        "heading": ("los", 1, zero_is_nan),
        "mask": ("shadowMask", 0, _is_clear),
    }
    layers: dict[str, Layer] = {}
    for name, (stem, band, function) in recipes.items():
        file = folder / f"{stem}.rdr"
        if not image_exists(file := file if is_multilooked else finest(file)):
            continue
        with optional_layer(notes, name):
            if (layer := image_layer(file, band)).shape != shape:
                raise CubesarError(
                    f"{file} has {layer.shape} pixels, and the images {shape}. Is it multilooked?"
                )
            layers[name] = Computed(function, (layer,))
    if not layers:
        notes.append(f"{folder} has no geometry, so there are no coordinates or heights.")
    return layers


def _is_clear(mask: np.ndarray) -> np.ndarray:
    """TopsStack's mosaics declare zero as no data in every band, though here it means clear."""
    return np.nan_to_num(mask) == 0


def with_geometry(cube: xr.Dataset, layers: dict[str, Layer], tile: Shape | None) -> xr.Dataset:
    """The cube with what `geometry_layers` found, and the spacings and look side that follow."""
    cube, layers = cube.copy(), dict(layers)
    if {"latitude", "longitude"} <= set(layers):
        cube.attrs |= spacings_of(layers["latitude"], layers["longitude"])
    side = side_of(cube.attrs["look_side"])
    if "heading" in layers:
        layers["heading"] = Computed(partial(heading_from_azimuth, side=side), (layers["heading"],))
    for name, layer in layers.items():
        dtype = {"mask": "?", "latitude": "f8", "longitude": "f8"}.get(name, "f4")
        cube[name] = RADAR, lazy_image(layer, dtype, tile)
    return cube


def baseline_files(project: Path) -> dict[DatePair, Path]:
    """The text files of baselines, of either processor."""
    folder = project / "baselines"
    return files_by_pair(file for end in ("*.txt", "*/*.txt") for file in folder.glob(end))


def radar_header(merged: Path) -> Header | None:
    """The swath of nearest range, or what MintPy has noted of a stripmap image."""
    swaths = {
        file: bursts
        for name in ("reference", "master")
        for file in sorted((merged.parent / name).glob("IW[0-9].xml"))
        if (bursts := read_xml(file).findall(".//component[@name='bursts']/component"))
    }
    # topsStack leaves a swath of one burst out of its mosaics.
    merged_swaths = {file: bursts for file, bursts in swaths.items() if len(bursts) > 1} or swaths
    if firsts := [isce_properties(bursts[0], file) for file, bursts in merged_swaths.items()]:
        return min(firsts, key=lambda burst: burst.positive("startingrange"))
    patterns = ("SLC/*/referenceShelve/data.rsc", "SLC/*/*.slc*.rsc", "*.rsc")
    found = [sorted(merged.glob(pattern)) for pattern in patterns]
    for file in chain(*found, sorted(merged.parent.glob("*/data.rsc"))):
        text = Header.read(file, None).text
        return Header(file, {_RSC.get(key, key.lower()): value for key, value in text.items()})
    return None


def mean_baseline(file: Path) -> float:
    """Up-positive. topsStack writes the other sign than stripmapStack."""
    values = []
    for line in header_lines(file):
        if match := re.match(r"\s*(Bperp \(average\):|PERP_BASELINE_(?:TOP|BOTTOM))(.*)", line):
            value = Header(file, {match[1]: match[2].strip()}).number(match[1])
            sign = isce_sign(1) if match[1].startswith("B") else stripmap_sign(1)
            values.append(sign.factor * value)
    if not values:
        raise CubesarError(f"{file} has no 'Bperp (average)' and no 'PERP_BASELINE_TOP'.")
    return float(np.mean(values))
