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
_DIGITS = re.compile(r"[-+]?[.,]*+\d[\d.,]*+([eE][-+]?\d+)?")
# As oscilloscopes and Microsoft's C library write them. A legacy ∞ takes one or two bytes.
_OVER_RANGE = re.compile(rf"[-+\N{{MINUS SIGN}}]?(∞|{UNDECODED}{{1,2}}|1[.,]#(INF|IND|[QS]NAN)\d*)")
_SIZE = r"(?:(?:\d++(?:{0}\d*+)?+|{0}\d++)(?:[eE][-+]?\d++)?+|(?i:nan|inf))"
_IMAGINARY = re.compile(rf"(?<=[\d.nNf]) *+([-+]) *+([-+]?)({_SIZE.format('[.,]')})\*?[ijI]\b")
_PAIR = re.compile(rf"\( *+([-+]?{_SIZE.format('[.]')}) *+, *+([-+]?{_SIZE.format('[.]')}) *+\)")
_COMMA_DECIMAL = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")


class Dialect(NamedTuple):
    delimiter: str | None
    """None: any run of blanks."""
    decimal: str = "."
    grouping: str = ""
    number_type: type[float | complex] = float

    def joined(self, lines: Sequence[str]) -> Sequence[str]:
        """The lines with each complex number as one cell, such as 1-2j."""
        return lines if self.number_type is float else [_join_complex(line) for line in lines]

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

    def number(self, cell: str) -> complex | None:
        """A cell's value: NaN where it is marked as missing, None where it is text."""
        if cell.lower() in _MISSING:
            return math.nan
        if _OVER_RANGE.fullmatch(cell):
            return math.inf
        # An undecoded byte in front of the digits could be a minus sign.
        if cell.startswith(UNDECODED):
            return None
        if not re.search(r"\d|nan|inf", cell, re.IGNORECASE):  # a title such as j is no number
            return None
        try:
            tidy = unicodedata.normalize("NFKC", cell).translate(_TIDY)
            return self.number_type(self.plain(tidy))
        except ValueError:
            return None


def _join_complex(line: str) -> str:
    """From the ways of NumPy, MATLAB and C++: (1+-2j), 1 - 2i and (1,-2)."""

    def imaginary(found: re.Match[str]) -> str:
        is_negative = (found[1] == "-") != (found[2] == "-")
        return f"{'-' if is_negative else '+'}{found[3]}j"

    joined, count = _IMAGINARY.subn(imaginary, _PAIR.sub(r"\1+\2j", line))
    return joined.replace("(", "").replace(")", "") if count else line


def detect_dialect(lines: Sequence[str]) -> Dialect:
    """The dialect of the later half of the lines, where any header has ended."""
    later = lines[len(lines) // 2 :]
    if sum(bool(_IMAGINARY.search(x) or _PAIR.search(x)) for x in later) <= len(later) / 2:
        return _real_dialect(lines)
    real_parts = [_IMAGINARY.sub("", _join_complex(line)) for line in lines]
    if any("," in found[3] for line in later if (found := _IMAGINARY.search(line))):
        delimiter = next((mark for mark in ";\t|" if mark in later[-1]), None)
        return Dialect(delimiter, ",", number_type=complex)
    return _real_dialect(real_parts)._replace(number_type=complex)


def _real_dialect(lines: Sequence[str]) -> Dialect:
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
    # In Asian code pages, a bar may be the second byte of a character.
    unquoted = [re.sub(rf'"[^"]*"|{UNDECODED}\|', "0", line).strip() for line in body]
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
        if cell.strip(UNDECODED) and dialect.number(cell) is not None
    )
    return tuple(sorted(column for column, count in counts.items() if count > len(body) / 4))
