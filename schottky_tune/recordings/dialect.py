"""Work out how a text file writes its rows and numbers, from a sample of its lines."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from schottky_tune.text import UNDECODED

_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "null", "none", "#num!", "#value!", "#div/0!"}
# Blanks and apostrophes may group digits; a spreadsheet may guard a number as ="1" or '1.
_TIDY = str.maketrans("\N{MINUS SIGN}", "-", " \t\xa0\u202f\u2009'\u2019=\"" + UNDECODED)
_DIGITS = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_COMMA_DECIMAL = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")


class Dialect(NamedTuple):
    delimiter: str | None
    """None: any run of blanks."""
    decimal: str = "."
    grouping: str = ""

    def split(self, line: str) -> list[str]:
        if '"' not in line:
            return [cell.strip() for cell in line.split(self.delimiter)]
        row = csv.reader(
            [line.strip("\n ")], delimiter=self.delimiter or " ", skipinitialspace=True
        )
        return [cell.strip() for cell in next(row)]

    def plain(self, text: str) -> str:
        """The text with its numbers written as Python reads them."""
        if self.grouping:
            text = text.replace(self.grouping, "")
        return text.replace(self.decimal, ".")

    def number(self, cell: str) -> float | None:
        """A cell's value: NaN where it is marked as missing, None where it is text."""
        if cell.lower() in _MISSING:
            return math.nan
        # An undecoded byte in front of the digits could be a minus sign.
        if cell.startswith(UNDECODED):
            return None
        try:
            return float(self.plain(unicodedata.normalize("NFKC", cell).translate(_TIDY)))
        except ValueError:
            return None


def detect_dialect(lines: Sequence[str]) -> Dialect:
    """The dialect of the later half of the lines, where any header has ended."""
    body = [line for line in lines[len(lines) // 2 :] if re.search(r"\d", line)]
    delimiter = _delimiter(body, lines)
    cells = [cell.translate(_TIDY) for line in body for cell in Dialect(delimiter).split(line)]
    numbers = [cell for cell in cells if _DIGITS.fullmatch(cell)]
    marks = {mark: [number for number in numbers if mark in number] for mark in ".,"}
    for mark, other in (".,", ",."):
        grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{other}]\d+)?")
        if not marks[mark] or not all(map(grouped.fullmatch, marks[mark])):
            continue
        # 1,234 beside 987 or 1,234.5 is a thousand. Among its like alone it may be read either
        # way, since a common factor does not change a tune.
        if any(n.count(mark) != 1 or other in n for n in _varying(body, delimiter, mark)):
            return Dialect(delimiter, other, mark)
    return Dialect(delimiter, "," if len(marks[","]) > len(marks["."]) else ".")


def _varying(body: Sequence[str], delimiter: str | None, mark: str) -> list[str]:
    """The numbers of those columns in which the mark occurs."""
    cells = [
        (column, cell.translate(_TIDY))
        for line in body
        for column, cell in enumerate(Dialect(delimiter).split(line))
    ]
    numbers = [(column, cell) for column, cell in cells if _DIGITS.fullmatch(cell)]
    columns = {column for column, number in numbers if mark in number}
    return [number for column, number in numbers if column in columns]


def _delimiter(body: Sequence[str], lines: Sequence[str]) -> str | None:
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip() for line in body]
    for delimiter in ";\t|,":
        if sum(delimiter in line for line in unquoted) > len(body) / 2:
            is_decimal = delimiter == "," and _has_decimal_commas(unquoted, lines)
            return None if is_decimal else delimiter
    return None


def _has_decimal_commas(body: Sequence[str], lines: Sequence[str]) -> bool:
    """Whether lines such as `1,25` hold one number rather than two integers."""
    rows = [row for line in body if all(map(_COMMA_DECIMAL.fullmatch, row := line.split()))]
    if len(rows) < 0.9 * len(body):
        return False
    text = "\n".join(" ".join(row) for row in rows)
    if re.search(r"-0,|,0\d|\d[eE]| ", text):
        return True
    titles = [line for line in lines[: len(lines) // 2] if re.search(r"[^\W\deE]", line)]
    return bool(titles) and "," not in titles[-1] and not titles[-1].startswith("#")


def numeric_columns(lines: Sequence[str], dialect: Dialect) -> tuple[int, ...]:
    """The columns that hold a number in many of the later lines."""
    body = lines[len(lines) // 2 :]
    counts = Counter(
        column
        for line in body
        for column, cell in enumerate(dialect.split(line))
        if cell and dialect.number(cell) is not None
    )
    return tuple(sorted(column for column, count in counts.items() if count > len(body) / 4))
