"""Binary rasters that a file beside them describes: ENVI's, ISCE's, or a VRT."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from cubesar._errors import CubesarError
from cubesar._io.formats.header import Header
from cubesar._io.formats.layers import BinaryBand, File
from cubesar._io.formats.xml_files import read_xml

_ENVI = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16", 12: "u2", 13: "u4"}
_ISCE = {"BYTE": "i1", "SHORT": "i2", "INT": "i4", "FLOAT": "f4", "DOUBLE": "f8", "CFLOAT": "c8"}
_GDAL = {
    "Byte": "u1",
    "Int8": "i1",
    "Int16": "i2",
    "UInt16": "u2",
    "Int32": "i4",
    "UInt32": "u4",
    "Float32": "f4",
    "Float64": "f8",
    "CInt16": "i2,i2",
    "CFloat32": "c8",
    "CFloat64": "c16",
}


def envi_layer(path: Path, sidecar: Path, band: int = 0) -> BinaryBand:
    """A band of an ENVI raster."""
    header = Header.read(sidecar, "=")
    if (kind := header.count("data type")) not in _ENVI:
        raise CubesarError(f"The data type {kind} of {sidecar} is not read.")
    order = ">" if header.number("byte order", 0) else "<"
    bands, scheme = header.count("bands"), header.text.get("interleave", "bsq")
    shape = (header.count("lines"), header.count("samples"))
    skip = int(header.number("header offset", 0))
    return BinaryBand.of(
        path, shape, order + _ENVI[kind], band=band, bands=bands, scheme=scheme, header=skip
    )


def isce_layer(path: Path, sidecar: Path, band: int = 0) -> BinaryBand:
    """A band of an ISCE image."""
    header = isce_properties(read_xml(sidecar), sidecar)
    if (kind := header.word("data_type").upper()) not in _ISCE:
        raise CubesarError(f"The data type {kind} of {sidecar} is not read.")
    order = ">" if header.text.get("byte_order", "l").lower().startswith("b") else "<"
    bands, scheme = int(header.number("number_bands", 1)), header.text.get("scheme", "BIL")
    shape = header.count("length"), header.count("width")
    return BinaryBand.of(path, shape, order + _ISCE[kind], band=band, bands=bands, scheme=scheme)


def isce_properties(element: Element, path: Path) -> Header:
    """The properties of one of ISCE's components, in lower case."""
    found = element.findall("property")
    return Header(path, {x.get("name", "").lower(): x.findtext("value", "").strip() for x in found})


def vrt_layer(path: Path, band: int = 0) -> BinaryBand | None:
    """A band of a VRT, if it only describes a binary file."""
    root = read_xml(path)
    if band >= len(bands := root.findall("VRTRasterBand")):
        raise CubesarError(f"{path} has no band {band + 1}.")
    return raw_band(path, root, bands[band])


def source_file(vrt: Path, name: Element | None) -> Path:
    """The file on this disk that an element of a VRT names."""
    text = "" if name is None else (name.text or "").strip()
    relative = name is not None and name.get("relativeToVRT") == "1"
    if text.startswith("/vsi") or "://" in text:
        raise CubesarError(
            f"{vrt} points at '{text}'. Only files on a disk are read, and TIFFs in a zip there."
        )
    if not (source := vrt.parent / text if relative else Path(text)).is_file():
        raise CubesarError(f"{vrt} points at '{text}', which is missing.")
    return source


def raw_band(path: Path, root: Element, band: Element) -> BinaryBand | None:
    """A band of a VRT, if it describes a binary file."""
    if band.get("subClass") != "VRTRawRasterBand":
        return None
    header = Header(path, root.attrib | band.attrib | {x.tag: (x.text or "").strip() for x in band})
    if (kind := header.word("dataType")) not in _GDAL:
        raise CubesarError(f"The data type {kind} of {path} is not read.")
    order = ">" if header.text.get("ByteOrder") == "MSB" else "<"
    dtype = ",".join(order + part for part in _GDAL[kind].split(","))
    rows, columns = header.count("rasterYSize"), header.count("rasterXSize")
    size, offset = np.dtype(dtype).itemsize, int(header.number("ImageOffset", 0))
    sample = header.count("PixelOffset") if "PixelOffset" in header.text else size
    line = header.count("LineOffset") if "LineOffset" in header.text else sample * columns
    file = File.at(source_file(path, band.find("SourceFilename")))
    if offset < 0 or file.size < offset + (rows - 1) * line + (columns - 1) * sample + size:
        raise CubesarError(
            f"{file.path} has {file.size:,} bytes, too few for {path}. Is it truncated?"
        )
    return BinaryBand(file, (rows, columns), dtype, offset, (line, sample))
