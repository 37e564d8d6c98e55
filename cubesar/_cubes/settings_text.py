"""Settings as text: on the command line, in a file, and in a result."""

import json
import tomllib
from typing import Any

import xarray as xr

from cubesar._cubes.settings import Settings, as_settings
from cubesar._errors import CubesarError


def parse_assignment(text: str) -> dict[str, Any]:
    """Read ``section.key=value``. The value is TOML, or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise CubesarError(f"'{text}' is not of the form section.key=value.")
    try:
        return {key: tomllib.loads(f"value = {value}")["value"]}
    except tomllib.TOMLDecodeError:
        return {key: value}


def as_toml(settings: Settings) -> str:
    """The settings as a commented file that reads back to the same values."""
    lines, values = [], settings.model_dump(mode="json")
    for section, model in settings:
        lines += ["", f"# {model.__doc__}", f"[{section}]"]
        for name, field in type(model).model_fields.items():
            value = values[section][name]
            assignment = f"# {name} =" if value is None else f"{name} = {json.dumps(value)}"
            lines += [f"# {field.description}", assignment]
    return "\n".join(lines[1:]) + "\n"


def settings_of(cube: xr.Dataset) -> Settings:
    """Those that made a result; for any other cube, the defaults."""
    return as_settings(json.loads(cube.attrs.get("settings", "{}")))
