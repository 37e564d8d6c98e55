"""Tables as people save them."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cubesar._errors import CubesarError

_DATE_FORMATS = ("ISO8601", "%Y%m%d", "%Y/%m/%d", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%d.%m.%Y")


def read_text(path: Path) -> list[str]:
    """The lines of a file in UTF-8, or in UTF-16 with its mark. A code page would be a guess."""
    data = path.read_bytes()
    try:
        text = data.decode(
            "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise CubesarError(f"Line {line} of {path} is not UTF-8. Save the file as UTF-8.") from None
    return text.splitlines()


def _plain(cell: str) -> str:
    """A number or a keyword without typography. Names are left as they are."""
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()


class Table:
    """The named columns of a CSV file, whatever its separator, case, title and blank rows."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._path, lines = path, read_text(path)
        for start, separator in ((n, s) for n in range(min(len(lines), 50)) for s in ",;\t"):
            header = [
                _plain(cell).lower()
                for cell in next(
                    csv.reader([lines[start]], delimiter=separator, skipinitialspace=True), []
                )
            ]
            if set(columns) <= set(header):
                break
        else:
            raise CubesarError(f"{path} has no header with the columns {', '.join(columns)}.")
        self._decimal_comma = separator != ","
        reader = csv.reader(lines[start + 1 :], delimiter=separator, skipinitialspace=True)
        rows = {
            n: [cell.strip() for cell in row]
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
        return self.text[name].to_numpy()

    def numbers(self, name: str) -> np.ndarray:
        """A column of numbers; an empty cell is NaN."""
        text = self.text[name].map(_plain)
        text = text.str.replace(",", ".") if self._decimal_comma else text
        values = pd.to_numeric(text, errors="coerce")
        self._refuse(
            name,
            ~np.isfinite(values) & ~text.str.lower().isin(["", "nan", "na", "n/a"]),
            "a number",
        )
        return values.to_numpy(float)

    def dates(self, name: str) -> np.ndarray:
        """A column of dates. Forms such as 01/02/2020 are refused, as day and month are unsure."""
        text = self.text[name].map(lambda cell: re.sub(r"[T ]\d\d?:\d\d.*", "", _plain(cell)))
        tries = [pd.to_datetime(text, format=form, errors="coerce") for form in _DATE_FORMATS]
        best = max(tries, key=lambda dates: dates.count())
        self._refuse(name, best.isna(), "a date written as 2019-01-03")
        return best.to_numpy("M8[ns]")

    def _refuse(self, name: str, wrong: pd.Series, kind: str) -> None:
        if wrong.any():
            line = wrong.index[wrong].tolist()[0]
            raise CubesarError(
                f"Line {line} of {self._path}: {name} '{self.text[name][line]}' is not {kind}."
            )
