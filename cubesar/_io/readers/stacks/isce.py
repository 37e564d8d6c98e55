"""ISCE2's topsStack and stripmapStack. Their Python shelves can run code, and are never opened."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._blocks.profiles import across_swath, profile_columns
from cubesar._errors import CubesarError
from cubesar._io.formats.gdal import Band, opened
from cubesar._io.formats.header import Header, header_lines
from cubesar._io.formats.layers import (
    Computed,
    Layer,
    Shape,
    lazy_image,
    lazy_stack,
    read_whole,
    zero_is_nan,
)
from cubesar._io.formats.names import as_time, files_by_date, files_by_pair
from cubesar._io.formats.sidecars import envi_layer, isce_layer, isce_properties, vrt_layer
from cubesar._io.formats.xml_files import read_xml
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs.baselines import baselines_by_date
from cubesar._io.readers.stacks.flattening import RADAR, heading_from_azimuth, spacings_of
from cubesar._radar.geometry_polynomial import known_heights
from cubesar._radar.range_doppler import side_of

NAME = "ISCE2 stack"
_DATE = "[0-9]" * 8
# MintPy's names in an .rsc file, for those of ISCE.
_RSC = {
    "WAVELENGTH": "radarwavelength",
    "STARTING_RANGE": "startingrange",
    "RANGE_PIXEL_SIZE": "rangepixelsize",
}


def detect(path: Path) -> bool:
    """Whether a folder is the processor's, or its ``merged`` or ``merged/SLC``."""
    return _merged(path) is not None


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The stack, which the processor has flattened."""
    merged = _merged(path) or path
    folders = options.keep(files_by_date((merged / "SLC").glob(f"{_DATE}/")))
    images = [_layer(_finest(folder / f"{folder.name}.slc")) for folder in folders.values()]
    shape = images[0].shape
    for folder, image in zip(folders.values(), images, strict=True):
        if image.shape != shape:
            raise CubesarError(
                f"The image in {folder} has {image.shape} pixels, the first {shape}."
            )
    stack = xr.Dataset(
        {"slc": (("time", *RADAR), lazy_stack(images, "c8", options.tile))},
        {"time": list(folders)},
        {"title": merged.parent.name, "look_side": "right", "notes": []},
    )
    layers = _geometry(merged / "geom_reference", shape, stack.attrs["notes"])
    if {"latitude", "longitude"} <= set(layers):
        stack.attrs |= spacings_of(layers["latitude"], layers["longitude"])
    side = side_of(stack.attrs["look_side"])
    if "heading" in layers:
        layers["heading"] = Computed(partial(heading_from_azimuth, side=side), (layers["heading"],))
    for name, layer in layers.items():
        dtype = {"mask": "?", "latitude": "f8", "longitude": "f8"}.get(name, "f4")
        stack[name] = RADAR, lazy_image(layer, dtype, options.tile)
    reference = None
    if radar := _radar(merged):
        stack.attrs["wavelength"] = radar.positive("radarwavelength")
        if "startingrange" in radar.text:
            columns = radar.positive("rangepixelsize") * np.arange(shape[1])
            stack["slant_range"] = "range", radar.positive("startingrange") + columns
        if "sensingstart" in radar.text:
            reference = as_time(radar.word("sensingstart")[:10], radar.path)
    return _with_baselines(stack, merged, folders, reference, side)


def _merged(path: Path) -> Path | None:
    path = path.resolve()
    for merged in [path / "merged", path] + ([path.parent] if path.name == "SLC" else []):
        found = (merged / "SLC").glob(f"{_DATE}/{_DATE}.slc*")
        if any(file.suffix in (".xml", ".vrt", ".hdr") for file in found):
            return merged
    return None


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def _exists(path: Path) -> bool:
    return path.is_file() or _beside(path, ".vrt").is_file()


def _finest(path: Path) -> Path:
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


def _layer(path: Path, band: int = 0) -> Layer:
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


def _geometry(folder: Path, shape: Shape, notes: list[str]) -> dict[str, Layer]:
    recipes: dict[str, tuple[str, int, Callable[[np.ndarray], np.ndarray]]] = {
        "latitude": ("lat", 0, zero_is_nan),
        "longitude": ("lon", 0, zero_is_nan),
        "height": ("hgt", 0, known_heights),
        "incidence": ("los", 0, zero_is_nan),
        "heading": ("los", 1, zero_is_nan),
        "mask": ("shadowMask", 0, np.logical_not),
    }
    layers: dict[str, Layer] = {}
    for name, (stem, band, function) in recipes.items():
        if _exists(file := _finest(folder / f"{stem}.rdr")):
            if (layer := _layer(file, band)).shape != shape:
                raise CubesarError(
                    f"{file} has {layer.shape} pixels, and the images {shape}. Is it multilooked?"
                )
            layers[name] = Computed(function, (layer,))
    if not layers:
        notes.append(f"{folder} has no geometry, so there are no coordinates or heights.")
    return layers


def _radar(merged: Path) -> Header | None:
    """The swath of nearest range, or what MintPy has noted of a stripmap image."""
    bursts = [
        isce_properties(burst, file)
        for name in ("reference", "master")
        for file in sorted((merged.parent / name).glob("IW[0-9].xml"))
        for burst in read_xml(file).findall(".//component[@name='bursts']/component")[:1]
    ]
    if bursts:
        return min(bursts, key=lambda burst: burst.positive("startingrange"))
    patterns = ("SLC/*/referenceShelve/data.rsc", "SLC/*/*.slc*.rsc", "*.rsc", "../*/data.rsc")
    for file in (file for pattern in patterns for file in sorted(merged.glob(pattern))):
        text = Header.read(file, None).text
        return Header(file, {_RSC.get(key, key.lower()): value for key, value in text.items()})
    return None


def _with_baselines(
    stack: xr.Dataset,
    merged: Path,
    folders: dict[np.datetime64, Path],
    reference: np.datetime64 | None,
    side: int,
) -> xr.Dataset:
    """Grids, which follow the range, are preferred to the means in text files."""
    grids = {date: merged / "baselines" / f.name / f.name for date, f in folders.items()}
    texts = files_by_pair(
        file for end in ("*.txt", "*/*.txt") for file in (merged.parent / "baselines").glob(end)
    )
    if all(_exists(grid) or date == reference for date, grid in grids.items()):
        columns = profile_columns(2)
        profiles = [
            _profile(grid, columns) if _exists(grid) else 0 * columns for grid in grids.values()
        ]
        return stack.assign(
            bperp=(
                ("time", "range"),
                across_swath(-side * np.array(profiles), stack.sizes["range"]),
            )
        )
    if texts:
        bperp, notes = baselines_by_date(texts, _mean_baseline, list(folders), reference)
        stack.attrs["notes"] += notes
        return stack.assign(bperp=("time", bperp))
    stack.attrs["notes"].append(f"{merged.parent} has no baselines, so DEM error is not estimated.")
    return stack


def _profile(grid: Path, columns: np.ndarray) -> np.ndarray:
    coarse = read_whole(_layer(grid)).mean(axis=0, dtype=float)
    return np.interp(columns, np.linspace(0, 1, coarse.size), coarse)


def _mean_baseline(file: Path) -> float:
    """Up-positive. topsStack writes the other sign than stripmapStack."""
    values = []
    for line in header_lines(file):
        if match := re.match(r"\s*(Bperp \(average\):|PERP_BASELINE_(?:TOP|BOTTOM))(.*)", line):
            value = Header(file, {match[1]: match[2].strip()}).number(match[1])
            values.append(-value if match[1].startswith("B") else value)
    if not values:
        raise CubesarError(f"{file} has no 'Bperp (average)' and no 'PERP_BASELINE_TOP'.")
    return float(np.mean(values))
