"""SNAP's two containers, BEAM-DIMAP and ZNAP, as one kind of product."""

import base64
import json
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import zarr
from dask.base import tokenize

from cubesar._errors import CubesarError
from cubesar._io.formats.header import Header
from cubesar._io.formats.layers import File, Layer, Shape
from cubesar._io.formats.sidecars import envi_layer
from cubesar._io.formats.xml_files import read_xml

SUFFIXES = (".dim", ".znap", ".znap.zip")
_MAX_BYTES = 1_000_000_000
# It copies all of the mission's annotation, none of which is needed.
_SKIPPED = "Original_Product_Metadata"


class Node(Header):
    """An element of SNAP's metadata."""

    def __init__(self, path: Path, name: str, text: dict[str, str], children: list["Node"]) -> None:
        super().__init__(path, text)
        self.name, self.children = name, children

    def below(self, *names: str) -> list["Node"]:
        """The children of the children with these names."""
        return [node for child in self.children if child.name in names for node in child.children]

    def child(self, name: str) -> "Node":
        """A child that must be there."""
        for child in self.children:
            if child.name == name:
                return child
        raise CubesarError(f"{self.path} has no '{name}' in its metadata.")


@dataclass(frozen=True)
class Product:
    """Its metadata, and for each band what opens it, or None if its file is gone."""

    metadata: Node
    bands: dict[str, Callable[[], Layer] | None]


def read_product(path: Path) -> Product:
    """The metadata and bands, of which no pixel is read."""
    return _dimap(path) if path.suffix == ".dim" else _znap(path)


def _dimap(path: Path) -> Product:
    def node(element: Element) -> Node:
        text = {x.get("name", ""): (x.text or "").strip() for x in element.findall("MDATTR")}
        children = [node(x) for x in element.findall("MDElem") if x.get("name") != _SKIPPED]
        return Node(path, element.get("name", ""), text, children)

    root = read_xml(path)
    if (metadata := root.find("Dataset_Sources/MDElem")) is None:
        raise CubesarError(f"{path} has no metadata of a radar image.")
    bands: dict[str, Callable[[], Layer] | None] = {}
    for band in root.findall("Image_Interpretation/Spectral_Band_Info"):
        if band.findtext("VIRTUAL_BAND") != "true":
            name = band.findtext("BAND_NAME", "")
            image = path.with_suffix(".data") / f"{Path(name).name}.img"
            opener = partial(envi_layer, image, image.with_suffix(".hdr"))
            bands[name] = opener if image.is_file() else None
    return Product(node(metadata), bands)


def _znap(path: Path) -> Product:
    def node(element: dict[str, Any]) -> Node:
        text = {x["name"]: _value(x["data"]) for x in element.get("attributes", [])}
        children = [node(x) for x in element.get("elements", []) if x["name"] != _SKIPPED]
        return Node(path, element["name"], text, children)

    try:
        with closing(_entries(path)) as entries:  # type: ignore[type-var]
            texts = {name: json.loads(data) for name, data in entries}
        metadata = node({"name": "metadata", "elements": texts["SNAP/product_metadata.json"]})
        shape = [texts[".zattrs"][f"product_scene_raster_{side}"] for side in ("height", "width")]
        # Tie-point grids are arrays too, of another shape.
        arrays = {k.split("/")[0]: v for k, v in texts.items() if k.endswith("/.zarray")}
        names = [name for name, array in arrays.items() if array["shape"] == shape]
    except (KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise CubesarError(f"{path} is not a whole ZNAP product: {error!r}.") from None
    return Product(
        metadata,
        {x: partial(_znap_band, path, x, tuple(shape)) for x in names},
    )


def _znap_band(path: Path, name: str, shape: Shape) -> Layer:
    files = [path] if path.is_file() else sorted(x for x in (path / name).rglob("*") if x.is_file())
    stamps = list(map(File.at, files))
    return _ZnapBand(str(path.resolve()), name, shape, tokenize(stamps), tuple(stamps[:1]))


def _entries(path: Path) -> Iterator[tuple[str, bytes]]:
    """The JSON files of a folder or an archive."""
    wanted = (".zattrs", ".zarray", "product_metadata.json")
    if path.is_dir():
        sizes = {
            file.relative_to(path).as_posix(): file.stat().st_size
            for pattern in (".zattrs", "*/.zarray", "SNAP/*.json")
            for file in path.glob(pattern)
        }
    else:
        with zipfile.ZipFile(path) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
    for name in (name for name in sizes if name.endswith(wanted)):
        if sizes[name] > _MAX_BYTES:
            raise CubesarError(f"{name} in {path} is too large to be a header.")
        yield name, ((path if path.is_dir() else zipfile.Path(path)) / name).read_bytes()


def _value(data: dict[str, Any]) -> str:
    values = data.get("elems", "")
    if data.get("type") == "utc":
        days, seconds, microseconds = values
        since = (days * 86_400 + seconds) * 1_000_000 + microseconds
        return str(np.datetime64("2000-01-01", "us") + since)
    if data.get("type") in ("int8", "uint8") and isinstance(values, str):
        values = list(base64.b64decode(values))
    return " ".join(map(str, values)) if isinstance(values, list) else str(values)


@dataclass(frozen=True)
class _ZnapBand:
    path: str
    name: str
    shape: Shape
    stamp: str
    # One file is enough for `info` to list the product, and all would swell the graph.
    files: tuple[File, ...]

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        kind = zarr.storage.ZipStore if self.path.endswith(".zip") else zarr.storage.LocalStore
        with kind(self.path, read_only=True) as store:
            array = zarr.open_array(store, path=self.name, mode="r", zarr_format=2)
            return np.asarray(array[rows, columns])
