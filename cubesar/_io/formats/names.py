"""Dates in the names of files."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError

DatePair = tuple[np.datetime64, np.datetime64]
_PAIR = re.compile(r"(?<!\d)(\d{8})(?:T\d{6})?[-_](\d{8})(?!\d)|(?<!\d)(\d{6})-(\d{6})(?!\d)")
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d-?\d\d-?\d\d)(?!\d)")
_SHORT_DATE = re.compile(r"(\d{6})(?!\d)")
# Not `strptime`, whose months follow the locale.
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_NAMED_MONTH = re.compile(rf"(\d\d)-?({'|'.join(_MONTHS)})-?(\d{{4}})", re.IGNORECASE)
_MOST_NAMED = 10


def as_date(digits: str, source: Path) -> np.datetime64:
    """YYYYMMDD, or YYMMDD of 1969 to 2068. THHMM or THHMMSS may follow."""
    date, _, clock = digits.partition("T")
    form = ("%y%m%d" if len(date) == 6 else "%Y%m%d") + "T%H%M%S"
    try:
        return np.datetime64(datetime.strptime(f"{date}T{clock:0<6}", form), "ns")
    except ValueError:
        raise CubesarError(f"{digits} in {source} is not a date.") from None


def as_time(text: str, source: Path) -> np.datetime64:
    """A time in UTC, written as ISO or as SNAP writes it."""
    if named := _NAMED_MONTH.match(text.strip()):
        month = _MONTHS.index(named[2].lower()) + 1
        text = f"{named[3]}-{month:02}-{named[1]}{text.strip()[named.end() :]}"
    if re.fullmatch(r"(19|20)\d\d-\d\d-\d\d([T ][\d:.]+)?Z?", text.strip()):
        with suppress(ValueError):
            return np.datetime64(text.strip().removesuffix("Z"), "ns")
    raise CubesarError(f"'{text}' in {source} is not a date.")


def day(date: np.datetime64) -> str:
    """As 2019-01-03."""
    return str(date.astype("M8[D]"))


def single_date(name: str, source: Path) -> np.datetime64 | None:
    """The first date in the name of a file that is neither hidden nor named for a pair."""
    match = _DATE.search(name) or _SHORT_DATE.match(name)
    if (
        not match
        or name.startswith(".")
        or ((pair := _PAIR.search(name)) and len({*pair.groups()}) > 2)
    ):
        return None
    with suppress(CubesarError):
        return as_date(match[1].replace("-", ""), source)
    return None


def files_by_date(files: Iterable[Path]) -> dict[np.datetime64, Path]:
    """The files that are named for a date, in order."""
    found: dict[np.datetime64, Path] = {}
    for file in sorted(files):
        date = single_date(file.name, file)
        if date is not None and found.setdefault(date, file) != file:
            raise CubesarError(f"The date {day(date)} is there twice: {found[date]} and {file}.")
    return dict(sorted(found.items()))


def pair_dates(text: str, source: Path) -> DatePair | None:
    """The two dates in a text, if it has them."""
    if not (match := _PAIR.search(text)):
        return None
    first, second = (as_date(digits, source) for digits in match.groups() if digits)
    return first, second


def files_by_pair(files: Iterable[Path]) -> dict[DatePair, Path]:
    """The files that are named for a pair, in order. Hidden files are passed over."""
    found: dict[DatePair, Path] = {}
    for file in sorted(files):
        ends = None if file.name.startswith(".") else pair_dates(file.name, file)
        if ends and found.setdefault(ends, file) != file:
            raise CubesarError(f"{found[ends]} and {file} are the same pair.")
    return dict(sorted(found.items()))


def pair_name(pair: DatePair) -> str:
    """As 20190103_20190115."""
    return "_".join(day(date).replace("-", "") for date in pair)


def listed(names: Iterable[str]) -> str:
    """The first few names, and how many follow."""
    names = list(names)
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def with_pairs(cube: xr.Dataset, ends: Iterable[DatePair]) -> xr.Dataset:
    """The cube with the dates of its pairs."""
    first, second = np.array(list(ends), "M8[ns]").T
    return cube.assign_coords(first_time=("pair", first), second_time=("pair", second))
