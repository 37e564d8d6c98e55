"""XML, with entities off."""

from pathlib import Path
from xml.etree import ElementTree

from cubesar._errors import CubesarError
from cubesar._io.formats.layers import File

# SNAP writes about 0.4 MB for each date.
_MAX_BYTES = 1_000_000_000


class _WithoutDoctype(ElementTree.TreeBuilder):
    def doctype(self, *declaration: str) -> None:
        # Entities can be declared nowhere else.
        raise ElementTree.ParseError("it declares a document type")


def read_xml(path: Path) -> ElementTree.Element:
    """The root of a file."""
    if File.at(path).size > _MAX_BYTES:
        raise CubesarError(f"{path} is too large to be a header.")
    try:
        return ElementTree.parse(path, ElementTree.XMLParser(target=_WithoutDoctype())).getroot()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise CubesarError(f"{path} cannot be read as XML: {error}.") from None
