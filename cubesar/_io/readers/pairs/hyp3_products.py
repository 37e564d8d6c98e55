"""The files of HyP3's products, in folders or still in their zips."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cubesar._errors import CubesarError
from cubesar._io.formats.header import Header, header_lines
from cubesar._io.formats.names import DatePair, pair_dates
from cubesar._io.formats.optional import optional_layer
from cubesar._io.formats.zip_members import archive_of, member_text, members
from cubesar._io.options import OpenOptions

_PHASE = "_unw_phase"
# A browser may have added " (1)".
_ZIPPED = re.compile(r"(S1\w*_[\w-]+_INT\d+_(?:G_\w{3}_)?[0-9A-F]{4}).*\.zip")


@dataclass(frozen=True)
class Product:
    """One pair. ``files`` are by what follows the product's name in theirs."""

    name: str
    files: dict[str, Path]

    def layer(self, name: str) -> Path | None:
        """Clipped if it can be. Scripts that clip pass over some layers, so the whole serves."""
        own = [x for x in self.files if re.fullmatch(rf"_{name}(_.*)?\.tif", x)]
        best = min(own, key=lambda x: ("_clip" not in x, len(x), x), default=None)
        return self.files[best] if best else None

    def header(self) -> Header:
        """The text file, whose keys are in lower case and without spaces, as versions differ."""
        if (file := self.files.get(".txt")) is None:
            raise CubesarError(f"{self.name}.txt is missing.")
        archive = archive_of(file)
        lines = member_text(file, archive).splitlines() if archive else header_lines(file)
        parts = (line.partition(":") for line in lines)
        return Header(file, {key.replace(" ", "").lower(): text.strip() for key, _, text in parts})


def sources(path: Path) -> Iterator[tuple[str, Path]]:
    """The name of a product with each unpacked phase, and then with each zip."""
    # Some programs unpack a zip into a second folder of the same name.
    for folder in ("", "*/", "S1*/S1*/"):
        for file in sorted(path.glob(f"{folder}S1*{_PHASE}*.tif")):
            yield file.name.partition(_PHASE)[0], file
    for file in (
        [path] if path.is_file() else sorted([*path.glob("*.zip"), *path.glob("S1*/*.zip")])
    ):
        if match := _ZIPPED.fullmatch(file.name):
            yield match[1], file


def find_products(path: Path, options: OpenOptions, notes: list[str]) -> dict[DatePair, Product]:
    """The wanted products in order. A zip gives only what has not been unpacked from it."""
    places: dict[str, list[Path]] = defaultdict(list)
    for name, file in sources(path):
        places[name].append(file)
    names: dict[DatePair, list[str]] = defaultdict(list)
    for name, own in places.items():
        if pair := pair_dates(name, own[0]):
            names[pair].append(name)
    if not names:
        raise CubesarError(f"{path} has no product of HyP3 that is named for two dates.")
    products = {}
    for pair, (name, *others) in options.keep(names).items():
        if others:
            raise CubesarError(
                f"{name} and {others[0]} are the same pair. Keep one product of each pair, all of "
                "one burst or frame, in a folder."
            )
        products[pair] = _product(name, places[name], notes)
    # A download that broke off, or a phase that was deleted, leaves a folder with no phase.
    bare = sorted({file.stem for file in path.glob("*/S1*_INT*.txt")} - set(places))
    if bare := [name for name in bare if "." not in name]:
        notes.append(f"{len(bare)} products have no unwrapped phase, such as {bare[0]}.")
    return products


def _product(name: str, places: list[Path], notes: list[str]) -> Product:
    found: list[Path] = []
    for place in places:
        if place.suffix != ".zip":
            found += [file for file in sorted(place.parent.glob(f"{name}*")) if file.is_file()]
        elif found:
            with optional_layer(notes, "a zip whose product is there twice"):
                found += members(place)
        else:
            found += members(place)
    own = [file for file in reversed(found) if file.name.startswith(name)]
    product = Product(name, {file.name.removeprefix(name): file for file in own})
    if not product.layer("unw_phase"):
        raise CubesarError(f"{places[0]} holds no {name}{_PHASE}.tif.")
    return product
