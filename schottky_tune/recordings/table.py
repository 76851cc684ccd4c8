"""Read an oscilloscope's or a spreadsheet's text file, of any length."""

import itertools
import math
import re
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from preprocessing.errors import InputError
from schottky_tune.recordings import arrays
from schottky_tune.recordings.arrays import Contents
from schottky_tune.recordings.dialect import Dialect, detect_dialect, numeric_columns
from schottky_tune.recordings.facts import MAX_COLUMNS, PREFIXES
from schottky_tune.text import open_text

_BLOCK_CHARACTERS = 1 << 18
_HAS_CONTENT = re.compile(r"[^\s,;|\"\x1a\x00]")
_COMMENT = re.compile(r"\s*(#(?!N/A|NUM|VALUE|DIV)|%|//)")
_HEADER_VALUE = re.compile(
    r"(?P<key>[A-Za-z][\w ]*?) *([(\[](?P<key_unit>\S+?)[)\]])?[\s\"]*[:=,;\t][\s\",;]*"
    r"(?P<number>(?P<grouped>\d{1,3}(([.,]\d{3}){2,}|([ '\xa0\u202f]\d{3})+)(?![\d.]))"
    r"|[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?)[\s\",;]*(?P<unit>[^\s\d\",;+-]*)"
)
_NEARLY_A_NUMBER = re.compile(r"\d[.,]\d|(^|\W)\d+\W*$")
_UNIT = re.compile(r"(?P<prefix>.?)(Hz|Sa/s|S/s|SPS|sps|s|S)")


def read_table(path: Path, stack: ExitStack) -> Contents:
    """Parse the numbers into a scratch file, from which the frames are then read."""
    scratch = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with open_text(path) as file:
        blocks = iter(lambda: file.readlines(_BLOCK_CHARACTERS), [])
        head = next(blocks, [])
        if len(head) < 100:  # long lines, perhaps after a title
            head += itertools.islice(file, 4)
        parser = _Parser(head)
        line_number = parser.first_row + 1
        for lines in itertools.chain([head[parser.first_row :]], blocks):
            scratch.write(parser.parse(lines, line_number).tobytes())
            line_number += len(lines)
    width = len(parser.columns)
    table = arrays.on_disk(scratch, 0, (scratch.tell() // 8 // width, width), np.dtype(float))
    contents = Contents(scalars=parser.header_values(), is_table=width <= MAX_COLUMNS)
    if not contents.is_table:
        contents.add("samples", table)
        return contents
    for index, name in enumerate(parser.names()):
        contents.arrays[name] = arrays.taken(table, 1, index)
    return contents


class _Parser:
    """Learns the layout from the head of the file, and holds every later line to it."""

    def __init__(self, head: Sequence[str]) -> None:
        sample = [line for line in head if _is_row(line)][-2000:]
        self.dialect = detect_dialect(sample)
        self.columns = numeric_columns(sample, self.dialect)
        if not self.columns:
            last = f", as in {sample[-1].strip()[:40]!r}" if sample else ""
            raise InputError(f"it is text with no column of plain numbers{last}")
        self.width = max(len(self.dialect.split(line)) for line in sample[len(sample) // 2 :][:9])
        self.first_row = self._find_first_row(head)
        self.header = [line for line in head[: self.first_row] if _HAS_CONTENT.search(line)]
        self._beside_rows = list(head[self.first_row :][:30]) if self.columns[0] else []
        self._stray_line = ""

    def _find_first_row(self, head: Sequence[str]) -> int:
        """Headers hold numbers too, so the rows start where several follow one another."""
        first, run = 0, 0
        for index, line in enumerate(head):
            if not _is_row(line):
                continue
            cells = self.dialect.split(line)
            cells = [cells[column] for column in self.columns if column < len(cells)]
            is_whole, is_numbers = len(cells) == len(self.columns), self._values(line) is not None
            if run and is_whole and not is_numbers and all(map(_NEARLY_A_NUMBER.search, cells)):
                break  # a spoilt row, which `parse` names
            if is_numbers and (run or (is_whole and re.search(r"\w", "".join(cells)))):
                first, run = first if run else index, run + 1
            else:
                first, run = index + 1, 0
            if run == 8:
                break
        return first

    def _values(self, line: str) -> list[float] | None:
        cells = self.dialect.split(line)
        if any(self.dialect.number(cell) is not None for cell in cells[self.width :] if cell):
            return None
        cells += [""] * (self.columns[-1] + 1 - len(cells))
        values: list[Any] = [self.dialect.number(cells[column]) for column in self.columns]
        return None if None in values else values

    def parse(self, lines: Sequence[str], first_number: int) -> NDArray[np.float64]:
        if not self._stray_line and (rows := self._parse_regular(lines)) is not None:
            return rows
        values = []
        for number, line in enumerate(lines, first_number):
            if not _is_row(line) or line in self.header:
                continue
            row = self._values(line.rstrip("\x1a\x00"))
            if row is None:  # a footer, unless numbers follow
                self._stray_line = self._stray_line or f"line {number}, {line.strip()[:40]!r},"
            elif not self._stray_line:
                values.append(row)
            elif not all(map(math.isnan, row)):
                raise InputError(
                    f"{self._stray_line} is not a row of plain numbers like the others"
                )
        return np.array(values, float)

    def _parse_regular(self, lines: Sequence[str]) -> NDArray[np.float64] | None:
        """The quick way, for lines that are all alike."""
        text, delimiter = "".join(lines), self.dialect.delimiter
        cells = text.count(delimiter) + len(lines) if delimiter else len(text.split())
        if not lines or cells != self.width * len(lines) or '"' in text:
            return None
        if delimiter != ",":
            lines = self.dialect.plain(text).split("\n")
        try:
            return np.loadtxt(lines, delimiter=delimiter, usecols=self.columns, comments=None)
        except ValueError:
            return None

    def names(self) -> list[str]:
        """The columns' titles, with their units if those have a row of their own."""
        rows = [cells for line in self.header[-2:] if (cells := self._titles(line))]
        units = [""] * len(self.columns)
        if len(rows) == 2 and _are_units(rows[1]):
            units = [f" ({unit.strip('()[]')})" if unit else "" for unit in rows.pop()]
        titles = rows[-1] if rows else [""] * len(self.columns)
        names: list[str] = []
        for position, (title, unit) in enumerate(zip(titles, units, strict=True), 1):
            name = (title + unit).strip()
            names.append(name if name and name not in names else f"column{position}")
        return names

    def _titles(self, line: str) -> list[str] | None:
        line = line.lstrip("#%/ ")
        if self.dialect.delimiter is None:
            line = re.sub(r" +(?=[(\[])", "", line)
        cells = self.dialect.split(line)
        if len(cells) <= self.columns[-1] or (not self.dialect.delimiter and cells[self.width :]):
            return None
        return [" ".join(cells[column].split()) for column in self.columns]

    def header_values(self) -> dict[str, float]:
        """Numbers that the header names, as in `Sample Rate: 16 MSa/s`, in Hz or seconds."""
        lines = self.header + self._beside_rows
        for above, below in itertools.pairwise(map(self.dialect.split, self.header)):
            lines += [f"{key}={value}" for key, value in zip(above, below, strict=False)]
        return dict(filter(None, (_named_value(line, self.dialect) for line in reversed(lines))))


def _named_value(line: str, dialect: Dialect) -> tuple[str, float] | None:
    match = _HEADER_VALUE.search(line[:200])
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


def _is_row(line: str) -> bool:
    return bool(_HAS_CONTENT.search(line)) and not _COMMENT.match(line)


def _are_units(cells: Sequence[str]) -> bool:
    unit = r"[(\[].*[)\]]|.?[sSVA]|seconds?|volts?|sequence|counts?|a\.u\.|.?m|"
    return all(re.fullmatch(unit, cell, re.IGNORECASE) for cell in cells)
