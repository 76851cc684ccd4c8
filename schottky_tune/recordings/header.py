"""What the lines above a text file's rows say: the columns' titles, and named values."""

import itertools
import re
from collections.abc import Sequence

from schottky_tune.recordings.dialect import Dialect
from schottky_tune.recordings.facts import PREFIXES
from schottky_tune.text import printable

_LONGEST_ENTRY = 200
_VALUE = re.compile(
    r"(?P<key>[A-Za-z][\w ]*?) *+([(\[](?P<key_unit>\S+?)[)\]])?[\s\"]*[:=,;\t][\s\",;]*+"
    r"(?P<number>(?P<grouped>\d{1,3}(([.,]\d{3}){2,}|([ '\xa0\u202f]\d{3})+)(?![\d.]))"
    r"|[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?)[\s\",;]*(?P<unit>[^\s\d\",;+-]*)"
)
_UNIT = re.compile(r"(?P<prefix>.?)(Hz|Sa/s|S/s|SPS|sps|s|S|turns?|bunches)")
_X_IN_HERTZ = re.compile(
    r"\W*+(x|horizontal)\W?(axis)?\W?units?\W++(?P<unit>[kMG]?Hz)\b", re.IGNORECASE
)


def column_titles(
    header: Sequence[str], dialect: Dialect, columns: Sequence[int], width: int
) -> list[str]:
    """With their units, if those have a row of their own; empty for a column without one."""

    def cells_of(line: str) -> list[str] | None:
        line = line.lstrip("#%/ ")
        if dialect.delimiter is None:
            line = re.sub(r" (?=[(\[])", "", " ".join(line.split()))
        cells = dialect.split(line)
        if len(cells) <= columns[-1] or (not dialect.delimiter and cells[width:]):
            return None
        return [printable(cells[column]) for column in columns]

    rows = [cells for line in header[-2:] if (cells := cells_of(line))]
    units = [""] * len(columns)
    if len(rows) == 2 and are_units(rows[1]):
        units = [f" ({unit.strip('()[]')})" if unit.strip("-") else "" for unit in rows.pop()]
    titles = rows[-1] if rows else [""] * len(columns)
    return [(title + unit).strip() for title, unit in zip(titles, units, strict=True)]


def are_units(cells: Sequence[str]) -> bool:
    unit = r"[(\[].*[)\]]|.?[sSVA]|seconds?|volts?|sequence|counts?|a\.u\.|.?m|.?Hz|dB\S*|-*"
    return all(re.fullmatch(unit, cell, re.IGNORECASE) for cell in cells)


def header_values(
    header: Sequence[str], beside_rows: Sequence[str], dialect: Dialect
) -> dict[str, float | str]:
    """Numbers that the header names, as in `Sample Rate: 16 MSa/s`, in Hz or seconds."""
    lines = [*header, *beside_rows]
    for above, below in itertools.pairwise(map(dialect.split, header)):
        lines += [f"{key}={value}" for key, value in zip(above, below, strict=False)]
    x_unit = next(filter(None, map(_X_IN_HERTZ.match, lines)), None)
    values: dict[str, float | str] = {"x_unit": x_unit["unit"]} if x_unit else {}
    values.update(filter(None, (named_value(line, dialect) for line in reversed(lines))))
    return values


def named_value(line: str, dialect: Dialect) -> tuple[str, float] | None:
    match = _VALUE.search(line[:_LONGEST_ENTRY])
    unit = match and _UNIT.fullmatch(match["key_unit"] or match["unit"] or "s")
    if not match or not unit or unit["prefix"] not in PREFIXES:
        return None
    number = match["number"]
    if match["grouped"]:
        number = re.sub(r"\D", "", number)
    elif re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", number) and dialect.decimal not in number:
        return None  # 250,000 may or may not be a quarter of a million
    elif dialect.delimiter == "," and dialect.decimal == ".":
        number = number.partition(",")[0]
    return match["key"], float(number.replace(",", ".")) * PREFIXES[unit["prefix"]]
