"""Dates, times and pairs of dates as people type them."""

import re
from collections.abc import Iterable
from datetime import datetime
from typing import Any

_DAY = r"(?:\d{8}|\d{4}[-/.]\d\d?[-/.]\d\d?)"
_PAIR = re.compile(rf"({_DAY})[^\d\s,;]{{0,2}}({_DAY})")


def listed(value: Any) -> list[Any]:
    """The items of a sequence or of a text, which commas, semicolons or spaces may part."""
    if isinstance(value, str):
        # A space before anything but a date belongs to a time of day.
        items = re.split(rf"[,;]|\s+(?={_DAY})", value)
        return [item.strip() for item in items if item.strip()]
    if isinstance(value, Iterable) and getattr(value, "shape", None) != ():
        return [item for part in value for item in listed(part)]
    return [value]


def parse_time(item: Any) -> datetime:
    """A date with the year first, with or without a time. Raises `ValueError` for all else."""
    text = str(item.values if hasattr(item, "values") else item).strip()
    # Python would read a second date, or a part of one, as a time of day.
    if (day := re.match(_DAY, text)) and not re.match(
        r"$|T\d|.\d\d?:\d\d| \d\d$", text[day.end() :]
    ):
        raise ValueError(f"'{item}' holds more than a date and a time")
    if day := re.match(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?!\d)", text):
        text = f"{day[1]}-{day[2]:0>2}-{day[3]:0>2}{text[day.end() :]}"
    return datetime.fromisoformat(text)


def parse_pair(item: Any) -> str | None:
    """A pair's name such as ``20180106_20180130``, with the earlier date first; or else None."""
    if not (found := _PAIR.fullmatch(str(item).strip())):
        return None
    return "_".join(sorted(f"{parse_time(day):%Y%m%d}" for day in found.groups()))
