"""What cubesar raises and warns with."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import Any


class CubesarError(ValueError):
    """The input or a setting cannot be used; the message names the cause."""


class CubesarWarning(UserWarning):
    """A result can be made, but needs care in reading."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the nearest choice, or all of them when none is near."""
    choices = sorted(choices)
    nearest = get_close_matches(word, choices, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."


def optional_module(name: str, purpose: str) -> Any:
    """A library of the extra, or an error that says how to get it."""
    try:
        return import_module(name)
    except ImportError:
        package = name.split(".")[0]
        raise CubesarError(f"{purpose} needs {package}: install cubesar[all].") from None
