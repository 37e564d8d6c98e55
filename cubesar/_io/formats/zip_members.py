"""Files that are read where they lie in a zip, under paths such as ``product.zip/folder/file``."""

import zlib
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from cubesar._errors import CubesarError

# As for a header on disk. A zip can unpack to a thousand times its size.
_MAX_TEXT_BYTES = 10_000_000


def members(archive: Path) -> list[Path]:
    """The files in a zip."""
    try:
        with ZipFile(archive) as file:
            return [archive / x.filename for x in file.infolist() if not x.is_dir()]
    except (BadZipFile, OSError) as error:
        raise CubesarError(f"{archive} is not a whole zip; download it again: {error}") from None


def archive_of(path: Path) -> Path | None:
    """The zip that a path leads into, if any."""
    return next((x for x in path.parents if x.suffix.lower() == ".zip" and x.is_file()), None)


def gdal_name(member: Path, archive: Path) -> str:
    """The name under which GDAL reads a member, from any working folder."""
    return f"/vsizip/{{{archive.resolve()}}}/{member.relative_to(archive).as_posix()}"


def member_text(member: Path, archive: Path) -> str:
    """A small text file."""
    try:
        with ZipFile(archive) as file, file.open(member.relative_to(archive).as_posix()) as text:
            return text.read(_MAX_TEXT_BYTES).decode("utf-8-sig", "replace")
    except (BadZipFile, KeyError, RuntimeError, zlib.error) as error:
        raise CubesarError(f"{member} cannot be read: {error}") from None
