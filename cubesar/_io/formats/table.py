"""Tables as people save them."""

import codecs
import csv
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cubesar._errors import CubesarError, CubesarWarning

_DATE_FORMATS = ("ISO8601", "%Y%m%d", "%Y/%m/%d", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%d.%m.%Y")
_TIME = (
    r"(?:^|[t ])(\d\d?):(\d\d)(?::\d\d(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?\s*(?:z|utc|gmt)?"
    r"\s*(?:([+-])(\d\d?):?(\d\d)?)?$"
)
_MAX_BYTES, _MAX_LINE = 500_000_000, 100_000

_METRES = (
    {"": 1, "m": 1, "mm": 1e-3, "cm": 1e-2, "km": 1e3}
    | dict.fromkeys(("metre", "metres", "meter", "meters"), 1)
    | dict.fromkeys(("millimetres", "millimeters"), 1e-3)
)
_DEGREES = {"": 1, "deg": 1, "rad": 180 / np.pi} | dict.fromkeys(
    ("degree", "degrees", "dd", "°", "°n", "°e", "deg n", "deg e", "wgs84"), 1
)

Aliases = Mapping[str, Sequence[str]]


def read_text(path: Path) -> list[str]:
    """The lines of a file in UTF-8 or UTF-16, or else in the code page of Western Windows."""
    return _decoded(path)[0]


def _decoded(path: Path) -> tuple[list[str], bool]:
    """The lines, and whether their encoding is a guess. Digits and ASCII read alike in all."""
    if path.stat().st_size > _MAX_BYTES:
        raise CubesarError(f"{path} is too large to be a table.")
    data, encoding = path.read_bytes(), "utf-8-sig"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text, is_guess = data.decode(encoding), False
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise CubesarError(f"{path} is cut short, or is not text.") from None
        # Line by line, as one stray byte must not change the names in all others.
        lines = data.removeprefix(codecs.BOM_UTF8).splitlines()
        text, is_guess = "\n".join(map(_either_way, lines)), True
    return re.split(r"\r\n|[\r\n]", text), is_guess


def _either_way(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "backslashreplace")


def _plain(cell: str) -> str:
    """A number or a keyword without typography. Names are left as they are."""
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()


def _name_and_unit(cell: str) -> tuple[str, str]:
    """Of a header such as ``Up (mm)``, ``up_mm`` or ``up/m``."""
    word = _plain(cell).lower()
    found = re.fullmatch(r"(.+?)\s*[(\[]\s*(.*?)\s*[)\]]", word) or re.fullmatch(
        r"(.+?)[\s_/]+(mm|cm|m|km|deg|rad)", word
    )
    return (found[1].replace(" ", "_"), found[2]) if found else (word.replace(" ", "_"), "")


def _find_header(
    lines: list[str], columns: Sequence[str], aliases: Aliases
) -> tuple[int, str, list[str], list[tuple[str, str]]] | None:
    """The line that names the columns, its separator, its names, and their words and units."""
    names = {alias: name for name, own in aliases.items() for alias in own}
    for start, separator in ((n, s) for n in range(min(len(lines), 50)) for s in ",;\t "):
        line = lines[start].lstrip("# ")[:_MAX_LINE]
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        split = [_name_and_unit(cell) for cell in cells]
        # Beside ``up``, neither ``up_mm`` nor ``up (sigma)`` is that column.
        rank = [(unit != "") + (unit not in _METRES | _DEGREES) for _, unit in split]
        best = {word: n for n, (word, _) in sorted(zip(rank, split, strict=True), reverse=True)}
        split = [x if best[x[0]] == n else ("", "") for n, x in zip(rank, split, strict=True)]
        # A column that has its proper name goes before one with another spelling of it.
        proper = {word for word, _ in split} & set(aliases)
        header = [
            names.get(word, word) if names.get(word) not in proper else word for word, _ in split
        ]
        # A title has spaces too, and may hold the same words.
        if set(columns) <= set(header) and (
            separator != " " or set(header) <= {*columns, *aliases}
        ):
            return start, separator, header, split
    return None


class Table:
    """The named columns of a CSV file, whatever its separator, case, title and blank rows.

    ``aliases`` gives the spellings of columns; those that are not in ``columns`` are optional.
    """

    @staticmethod
    def has(path: Path, aliases: Aliases, columns: Sequence[str]) -> bool:
        """Whether a file is a table with these columns."""
        try:
            return _find_header(read_text(path), columns, aliases) is not None
        except (CubesarError, OSError, csv.Error):
            return False

    def __init__(self, path: Path, columns: Sequence[str], aliases: Aliases | None = None) -> None:
        self.path, (lines, self._is_guess) = path, _decoded(path)
        if not (found := _find_header(lines, columns, aliases or {})):
            raise CubesarError(f"{path} has no header with the columns {', '.join(columns)}.")
        start, separator, header, labels = found
        columns = [*columns, *(x for x in aliases or {} if x in header and x not in columns)]
        if twice := [name for name in columns if header.count(name) > 1]:
            raise CubesarError(f"{path} has the column {twice[0]} twice.")
        if max(map(len, lines)) > _MAX_LINE:
            raise CubesarError(f"{path} has a line of more than {_MAX_LINE:,} characters.")
        self.words = {name: labels[header.index(name)][0] for name in columns}
        self.units = {name: labels[header.index(name)][1] for name in columns}
        self._decimal_comma = separator != ","
        reader = csv.reader(lines[start + 1 :], delimiter=separator, skipinitialspace=True)
        rows = {
            n: [cell.replace("\0", "").strip() for cell in row]
            for n, row in enumerate(reader, start + 2)
            if "".join(row).strip()
        }
        for line, row in rows.items():
            if any(row[len(header) :]) or len(row) <= max(map(header.index, columns)):
                raise CubesarError(
                    f"Line {line} of {path} has {len(row)} values, not {len(header)}."
                )
        if not rows:
            raise CubesarError(f"{path} has no rows.")
        self.text = pd.DataFrame(
            {name: [row[header.index(name)] for row in rows.values()] for name in columns},
            list(rows),
        )

    def names(self, name: str) -> np.ndarray:
        """A column of text, with no cell empty."""
        self._refuse(name, self.text[name] == "", "a name")
        names = self.text[name].map(partial(unicodedata.normalize, "NFC"))
        if self._is_guess and (odd := [x for x in names.unique() if not x.isascii()]):
            warnings.warn(
                f"{self.path} is not UTF-8, and is read as Western Windows text. If a name such as "
                f"'{odd[0]}' looks wrong, save the file as UTF-8.",
                CubesarWarning,
                stacklevel=2,
            )
        return names.to_numpy()

    def numbers(self, name: str, degrees: bool = False) -> np.ndarray:
        """A column of lengths in metres, or of ``degrees``, by the unit in its header.

        An empty cell is NaN.
        """
        factors = _DEGREES if degrees else _METRES
        if (unit := self.units[name]) not in factors:
            raise CubesarError(
                f"{self.path} gives {name} in '{unit}'. Use {' or '.join(list(factors)[1:3])}."
            )
        return self.plain_numbers(name) * factors[unit]

    def plain_numbers(self, name: str, blanks: Sequence[str] = ()) -> np.ndarray:
        """A column as it is written. A cell that is empty, or one of the ``blanks``, is NaN."""
        text = self.text[name].map(_plain)
        text = text.str.replace(",", ".") if self._decimal_comma else text
        values = pd.to_numeric(text, errors="coerce")
        self._refuse(
            name,
            ~np.isfinite(values) & ~text.str.lower().isin(["", "nan", "na", "n/a", *blanks]),
            "a number",
        )
        return values.to_numpy(float)

    def dates(self, name: str) -> np.ndarray:
        """A column of dates. A form such as 01/02/2020 needs a day above 12 somewhere."""
        text = self.text[name].map(lambda cell: re.sub(r"[T ]\d\d?:\d\d.*", "", _plain(cell)))
        tries = [pd.to_datetime(text, format=form, errors="coerce") for form in _DATE_FORMATS]
        by_day, by_month = (
            pd.to_datetime(text.str.replace("-", "/"), format=form, errors="coerce")
            for form in ("%d/%m/%Y", "%m/%d/%Y")
        )
        if by_day.notna().all() and by_month.notna().all():
            self._refuse(
                name, by_day != by_month, "clear in its day and month. Write it as 2019-01-03"
            )
        tries += [by_day, by_month]
        best = max(tries, key=lambda dates: dates.count())
        # A bare year or month would pass for its first day.
        wrong = best.isna() | (text.str.len() < 8) | ~best.dt.year.between(1900, 2200)
        self._refuse(name, wrong, "a date written as 2019-01-03")
        return best.to_numpy("M8[ns]")

    def clock(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The hour of the day in a column, and its zone's hours east; NaN where a cell has none."""
        text = self.text[name].map(_plain).str.lower()
        parts = text.str.extract(_TIME)
        self._refuse(name, parts[0].isna() & text.str.contains(":"), "a time written as 17:30")
        hour, minute, zone_hour, zone_minute = (parts[n].astype(float) for n in (0, 1, 4, 5))
        hour = hour.where(parts[2].isna(), hour % 12 + 12 * (parts[2] == "p"))
        self._refuse(name, (hour > 24) | (minute > 59), "a time of day")
        zone = (zone_hour + zone_minute.fillna(0) / 60) * (1 - 2 * (parts[3] == "-"))
        zone = zone.mask(zone.isna() & text.str.endswith(("z", "utc", "gmt")), 0)
        return (hour + minute / 60).to_numpy(float), zone.to_numpy(float)

    def _refuse(self, name: str, wrong: pd.Series, kind: str) -> None:
        if wrong.any():
            line = wrong.index[wrong].tolist()[0]
            raise CubesarError(
                f"Line {line} of {self.path}: {name} '{self.text[name][line]}' is not {kind}."
            )
