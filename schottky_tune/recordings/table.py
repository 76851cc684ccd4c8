"""Read an oscilloscope's or a spreadsheet's text file, of any length."""

import cmath
import itertools
import re
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from preprocessing.errors import InputError
from schottky_tune.recordings import arrays
from schottky_tune.recordings.arrays import Array, Contents, Titles
from schottky_tune.recordings.dialect import detect_dialect, numeric_columns
from schottky_tune.recordings.facts import MAX_COLUMNS, role_of
from schottky_tune.recordings.header import are_units, column_titles, header_values, named_value
from schottky_tune.text import excerpt, has_controls, open_text, printable

_BLOCK_CHARACTERS = 1 << 18
_ROWS_IN_A_RUN = 8
_SCPI_OVER_RANGE = 9.9e37
_HAS_CONTENT = re.compile(r"[^\s,;|\"\x1a\x00]")
_COMMENT = re.compile(r"\s*(#(?!N/A|NUM|VALUE|DIV)|%|//)")
_NEARLY_A_NUMBER = re.compile(r"\d[.,]\d|(^|\W)\d++\W*+$")
_STARTS_AS_A_NUMBER = re.compile(r"[-+]?\d")
_DECIMALS = re.compile(r"\d[.,](\d{2,6})\d*+([eE]?)")


class _Style(NamedTuple):
    decimals: int
    exponent_mark: str


def read_table(path: Path, stack: ExitStack) -> Contents:
    """Parse the numbers into a scratch file, from which the frames are then read."""
    scratch = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with open_text(path) as file:
        blocks = iter(lambda: file.readlines(_BLOCK_CHARACTERS), [])
        head = next(blocks, [])
        if len(head) < 100:  # long lines, perhaps after a title
            head += itertools.islice(file, 4)
        parser = _Parser(head)
        line_number, count = parser.first_row + 1, 0
        is_complex = np.zeros(len(parser.columns), bool)
        for lines in itertools.chain([head[parser.first_row :]], blocks):
            rows = parser.parse(lines, line_number)
            rows[np.abs(rows) >= _SCPI_OVER_RANGE] = np.inf
            is_complex |= rows.imag.any(axis=0)
            scratch.write(rows.tobytes())
            line_number, count = line_number + len(lines), count + len(rows)
    table = arrays.on_disk(scratch, 0, (count, len(parser.columns)), rows.dtype)
    contents = Contents(scalars=header_values(parser.header, parser.beside_rows, parser.dialect))
    contents.alternates_iq = "IQ_centerFrequency" in contents.scalars  # Tektronix's oscilloscopes
    contents.notes, contents.labels = parser.doubts(), parser.first_labels
    titles = column_titles(parser.header, parser.dialect, parser.columns, parser.width)
    if len(parser.columns) <= MAX_COLUMNS:
        contents.is_table, contents.unread = True, parser.unread
        for index, name in enumerate(_unique(titles, "column")):
            column = arrays.taken(table, 1, index)
            contents.arrays[name] = column if is_complex[index] else _real(column)
        return contents
    contents.add("samples", table)
    contents.column_titles = titles if any(titles) else []
    if count > 1 and len(parser.labels) == count == len(set(parser.labels)):
        contents.titles["samples"] = Titles(0, _unique(parser.labels, "row"))
    if count > MAX_COLUMNS and any(titles):
        contents.titles["samples"] = Titles(1, _unique(titles, "column"))
    return contents


def _unique(titles: Sequence[str], word: str) -> list[str]:
    names: dict[str, None] = {}
    for position, title in enumerate(titles, 1):
        name = title if title and title not in names else f"{word}{position}"
        while name in names:
            name += "'"
        names[name] = None
    return list(names)


def _real(column: Array) -> Array:
    return Array(column.shape, np.dtype(float), lambda box: column.read(box).real)


class _Parser:
    """Learns the layout from the head of the file, and holds every later line to it."""

    def __init__(self, head: Sequence[str]) -> None:
        sample: Sequence[str] = [line for line in head if _is_row(line)][-2000:]
        self.dialect = detect_dialect(sample)
        head, sample = self.dialect.joined(head), self.dialect.joined(sample)
        self.columns = numeric_columns(sample, self.dialect)
        if not self.columns:
            raise InputError(_why_no_numbers(sample))
        self.width = max(len(self.dialect.split(line)) for line in sample[len(sample) // 2 :][:9])
        self.first_row = self._take_in_spoilt_rows(head, self._find_first_row(head))
        self.header = [line for line in head[: self.first_row] if _HAS_CONTENT.search(line)]
        self.beside_rows = list(head[self.first_row :][:30]) if self.columns[0] else []
        self.unread = self._unread_column(sample[len(sample) // 2])
        self.labels: list[str] = []
        """The text in front of each row, where rows are long enough to be signals."""
        self.first_labels = [self._label(x) for x in head[self.first_row :] if _is_row(x)]
        self._header_lines, self._stray_line = set(self.header), ""
        self._is_stray_like_a_row = False

    def _label(self, row: str) -> str:
        cells = enumerate(self.dialect.split(row))
        return " ".join(cell for column, cell in cells if cell and column not in self.columns)

    def doubts(self) -> list[str]:
        """The lines next to the rows that were passed over, though they may be spoilt rows."""
        above = [line for line in self.header[-2:] if _is_row(line)]
        notes = []
        if above and self._may_be_a_row(above[-1], is_below_title=len(above) == 2):
            notes.append(f"The line above the samples, {excerpt(above[-1])}, is passed over.")
        if self._is_stray_like_a_row:
            notes.append(f"The samples end before {self._stray_line} which is passed over.")
        return notes

    def _may_be_a_row(self, line: str, is_below_title: bool) -> bool:
        cells = self.dialect.split(line)
        if len(cells) != self.width or self._states_a_fact(line) or are_units(cells):
            return False
        return bool(_STARTS_AS_A_NUMBER.match(cells[0])) or (is_below_title and self.width == 1)

    def _unread_column(self, row: str) -> str:
        """Words on a column that is passed over, though it starts like a number."""
        for column, cell in enumerate(self.dialect.split(row)):
            if column not in self.columns and _STARTS_AS_A_NUMBER.match(cell):
                return f"column {column + 1} is not read, as {excerpt(cell)} is no plain number"
        return ""

    def _cells(self, line: str) -> list[str]:
        cells = self.dialect.split(line)
        return [cells[column] for column in self.columns if column < len(cells)]

    def _find_first_row(self, head: Sequence[str]) -> int:
        """Headers hold numbers too, so the rows start where several follow one another."""
        first, run = 0, 0
        for index, line in enumerate(head):
            if not _is_row(line):
                continue
            cells = self._cells(line)
            is_whole, is_numbers = len(cells) == len(self.columns), self._values(line) is not None
            if run and is_whole and not is_numbers and all(map(_NEARLY_A_NUMBER.search, cells)):
                break  # a spoilt row, which `parse` names
            if is_numbers and (run or (is_whole and re.search(r"[\w∞]", "".join(cells)))):
                first, run = first if run else index, run + 1
            else:
                first, run = index + 1, 0
            if run == _ROWS_IN_A_RUN:
                break
        return first

    def _take_in_spoilt_rows(self, head: Sequence[str], first: int) -> int:
        """Move the start up over lines, below any titles, that are written much like the rows."""
        rows = [self._cells(line) for line in head[first:][:30] if _is_row(line)]
        styles = [
            {_style(row[at]) for row in rows if at < len(row)} for at in range(len(self.columns))
        ]
        doubtful = first
        for index in reversed(range(first)):
            line = head[index]
            if not _is_row(line) or self._states_a_fact(line):
                continue
            cells = self._cells(line)
            if self._is_like_rows(cells, styles) or self._has_stray_word(head, index, styles):
                first = index
            elif len(cells) == len(self.columns) > 1 and not any(map(self._is_number, cells)):
                return min(first, doubtful) if self._are_titles(cells, head[doubtful]) else first
            elif any(map(self._is_number, cells)):
                doubtful = index
        return first

    def _are_titles(self, cells: Sequence[str], below: str) -> bool:
        """As opposed to one of a header's entries, which other entries with numbers may follow."""
        starts_as_a_row = any(map(_NEARLY_A_NUMBER.search, self._cells(below)[:1]))
        return starts_as_a_row or role_of(cells[0]) in ("time", "turn", "count")

    def _is_like_rows(self, cells: Sequence[str], styles: Sequence[set[_Style | None]]) -> bool:
        """Whether a line starts nearly with a number, and shares the rows' count of decimals."""
        if not cells or not _NEARLY_A_NUMBER.search(cells[0]) or re.search(r"\w *+[:=]", cells[0]):
            return False
        if len(cells) < len(self.columns):
            return False
        if _style(cells[0]):
            return _is_in_style(cells[0], styles[0])
        return any(map(_style, cells)) and all(map(_is_in_style, cells, styles))

    def _has_stray_word(
        self, head: Sequence[str], index: int, styles: Sequence[set[_Style | None]]
    ) -> bool:
        """Among blanks, a word is a cell of its own, and shifts the numbers."""
        line = head[index]
        if self.dialect.delimiter or re.search("[:=]", line):
            return False
        numbers = list(filter(self._is_number, self.dialect.split(line)))
        if len(numbers) != len(styles) or not any(map(_style, numbers)):
            return False
        # A word and one number are also a header's entry, except just below the column's title.
        is_below_title = index == 1 and not re.search(r"[:=]|\s[-+]?\d", head[0])
        return (len(styles) > 1 or is_below_title) and all(map(_is_in_style, numbers, styles))

    def _is_number(self, cell: str) -> bool:
        return self.dialect.number(cell) is not None and bool(re.search(r"\d", cell))

    def _states_a_fact(self, line: str) -> bool:
        named = named_value(line, self.dialect)
        return bool(named and role_of(named[0]))

    def _values(self, line: str) -> list[complex] | None:
        cells = self.dialect.split(line)
        if any(self.dialect.number(cell) is not None for cell in cells[self.width :] if cell):
            return None
        cells += [""] * (self.columns[-1] + 1 - len(cells))
        values: list[Any] = [self.dialect.number(cells[column]) for column in self.columns]
        return None if None in values else values

    def parse(self, lines: Sequence[str], first_number: int) -> NDArray[Any]:
        """Rows × columns."""
        lines = self.dialect.joined(lines)
        if self.columns[0] and len(self.columns) > MAX_COLUMNS:
            self.labels += [printable(self.dialect.split(x)[0]) for x in lines if _is_row(x)]
        if not self._stray_line and (rows := self._parse_regular(lines)) is not None:
            return rows
        values = []
        for number, line in enumerate(lines, first_number):
            if not _is_row(line) or line in self._header_lines:
                continue
            row = self._values(line.rstrip("\x1a\x00"))
            if row is None:  # a footer, unless numbers follow
                if not self._stray_line:
                    self._stray_line = f"line {number}, {excerpt(line)},"
                    self._is_stray_like_a_row = bool(_NEARLY_A_NUMBER.search(line))
            elif not self._stray_line:
                values.append(row)
            elif not all(map(cmath.isnan, row)):
                raise InputError(
                    f"{self._stray_line} is not a row of plain numbers like the others"
                )
        return np.array(values, self.dialect.number_type).reshape(-1, len(self.columns))

    def _parse_regular(self, lines: Sequence[str]) -> NDArray[Any] | None:
        """The quick way, for lines that are all alike."""
        text, delimiter = "".join(lines), self.dialect.delimiter
        cells = text.count(delimiter) + len(lines) if delimiter else len(text.split())
        if not lines or cells != self.width * len(lines) or '"' in text:
            return None
        if delimiter != ",":
            lines = self.dialect.plain(text).split("\n")
        try:
            return np.loadtxt(
                lines, self.dialect.number_type, None, delimiter, usecols=self.columns, ndmin=2
            )
        except ValueError:
            return None


def _style(cell: str) -> _Style | None:
    """How a cell's first number is written; None if it has too few decimals to tell."""
    found = _DECIMALS.search(cell)
    return _Style(len(found[1]), found[2]) if found else None


def _is_in_style(cell: str, known: set[_Style | None]) -> bool:
    """Allows for a final zero that was not written."""
    style = _style(cell)
    return style in known or bool(style and style._replace(decimals=style.decimals + 1) in known)


def _is_row(line: str) -> bool:
    return bool(_HAS_CONTENT.search(line)) and not _COMMENT.match(line)


def _why_no_numbers(lines: Sequence[str]) -> str:
    if any(map(has_controls, lines)):
        return "it starts as text and goes on in binary, in a format that is not known"
    start = lines[0].lstrip()[:2] if lines else ""
    if start[:1] in ("{", "<") or re.fullmatch(r"\[[^A-Za-z]?", start):
        return f"it is {'XML' if start[0] == '<' else 'JSON'}; save its samples as CSV"
    last = f", as in {excerpt(lines[-1])}" if lines else ""
    return f"it is text with no column of plain numbers{last}"
