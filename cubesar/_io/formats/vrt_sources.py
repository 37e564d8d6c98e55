"""The files behind a VRT. GDAL would fetch whatever one names, so all must be on this disk."""

import re
import zipfile
import zlib
from pathlib import Path
from xml.etree.ElementTree import Element

from cubesar._errors import CubesarError
from cubesar._io.formats.layers import File
from cubesar._io.formats.sidecars import raw_band, source_file
from cubesar._io.formats.xml_files import read_xml

_MAX_NESTING = 8
# GDAL tells formats apart by this many first bytes, whatever a file's name.
_HEAD = 1024
_MARKUP = re.compile(rb"(\xef\xbb\xbf)?\s*<(\?xml|!--|[A-Za-z_]{6,})")
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# GDAL ignores the case of tags. A warped VRT uses the second.
_SOURCE_TAGS = ("sourcefilename", "sourcedataset")
# An absolute path, as ISCE writes it. GDAL reads /vsi and braces as further file systems.
_IN_ZIP = re.compile(r"/vsizip/(/(?!/*vsi)[^{}]+?\.zip)/([^{}]+)", re.IGNORECASE)


def files_behind(path: Path, depth: int = 0) -> list[File]:
    """All files that a VRT points at, which must be whole. Other rasters have none."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD)
    except OSError as error:
        raise CubesarError(f"{path} cannot be read: {error.strerror}.") from None
    if b"<VRTDataset" not in head:
        if depth and _MARKUP.match(head):
            raise CubesarError(f"{path} describes a service or a product, and holds no pixels.")
        return []
    if depth > _MAX_NESTING:
        raise CubesarError(f"{path} points at itself, or through too many other VRTs.")
    root, files, described = read_xml(path), [], set()
    for band in root.findall("VRTRasterBand"):
        if raw := raw_band(path, root, band):
            files.append(raw.file)
            described.add(band.find("SourceFilename"))
    for name in root.iter():
        if name.tag.lower() in _SOURCE_TAGS and name not in described:
            files += _files_of(path, name, depth)
    return files


def _files_of(vrt: Path, name: Element, depth: int) -> list[File]:
    if zipped := _IN_ZIP.fullmatch((name.text or "").strip()):
        return [_archive(vrt, Path(zipped[1]), zipped[2])]
    source = source_file(vrt, name)
    return [File.at(source), *files_behind(source, depth + 1)]


def _archive(vrt: Path, archive: Path, member: str) -> File:
    """A zip file that holds this TIFF. Any other member might itself point elsewhere."""
    if not archive.is_file():
        raise CubesarError(
            f"{vrt} points into {archive}, which is missing. Put it back, or exclude that date."
        )
    try:
        with zipfile.ZipFile(archive) as files, files.open(member) as file:
            is_tiff = file.read(4) in _TIFF
    except (KeyError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise CubesarError(f"{vrt} points into {archive}, which is damaged: {error}") from None
    if not is_tiff:
        raise CubesarError(f"{vrt} points at {member} in {archive}, which is no TIFF. Unpack it.")
    return File.at(archive)
