"""Settings from a file and from the command line."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings import Settings
from cubesar._cubes.settings_text import parse_assignment
from cubesar._errors import CubesarError


def read_settings(
    config: Path | None, assignments: list[str], method: str = "hiraps", preset: str | None = None
) -> Settings:
    """The method's settings, overridden by the file, overridden by each assignment in turn."""
    return method_settings(
        method, preset, _read_toml(config) if config else None, *map(parse_assignment, assignments)
    )


def _read_toml(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Keys and values are ASCII, so a legacy code page can only be in the comments.
    text = data.decode("utf-16" if utf16 else "utf-8-sig", "replace")
    try:
        return tomllib.loads("\n".join(text.splitlines()))
    except tomllib.TOMLDecodeError as error:
        raise CubesarError(f"{path} is not valid TOML: {error}.") from None
