"""TFS tables, as MAD-X and MAD-NG track into them.

tfs-pandas drops the `#segment` lines, which alone say where a row of MAD-X was observed.
"""

import math
import re
from array import array
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from preprocessing.errors import InputError
from schottky_tune.recordings import arrays
from schottky_tune.recordings.arrays import Contents
from schottky_tune.recordings.facts import role_of
from schottky_tune.text import excerpt, open_text

TFS_START = re.compile(r"(?:\s*+[#!].*+\n)*+\s*+(@\s*+\S++\s++%|\*\s.*+\n\s*+\$\s*+%)")
_CELL = re.compile(r"\"[^\"]*\"|\S+")
_NUMBER_TYPE = re.compile(r"%[-\d.]*[hl]?[defgi]")
_PARTICLE_TITLES = ("number", "id")
_OPTICS = "it is a table of optics along the ring, not of turns; track a particle instead"


class _Table:
    """The rows of each monitor and particle, which the file may have turn by turn."""

    def __init__(self, titles: list[str], types: list[str]) -> None:
        if len(titles) != len(types):
            raise InputError(f"its TFS header has {len(titles)} titles, but {len(types)} types")
        self._width = len(titles)
        self._numeric = [i for i, kind in enumerate(types) if _NUMBER_TYPE.fullmatch(kind)]
        self.titles = [titles[index] for index in self._numeric]
        self.has_turns = "turn" in map(role_of, self.titles)
        lower = [title.lower() for title in titles]
        self._name_at = lower.index("name") if "name" in lower else None
        self._particle_at = next((lower.index(t) for t in _PARTICLE_TITLES if t in lower), None)
        if not self.has_turns:
            self._particle_at = None
        self.runs: dict[tuple[str, str], array[float]] = {}

    def add(self, cells: list[str], segment: str) -> None:
        """Raises ValueError for a row that does not fit the header."""
        if len(cells) != self._width:
            raise ValueError
        monitor = segment if self._name_at is None else cells[self._name_at].strip('"')
        particle = "" if self._particle_at is None else cells[self._particle_at]
        values = [_number(cells[index]) for index in self._numeric]
        self.runs.setdefault((monitor, particle), array("d")).extend(values)


def _number(cell: str) -> float:
    """MAD-NG writes `nil` where it has no value."""
    return math.nan if cell.strip('"').lower() == "nil" else float(cell)


def read_tfs(path: Path, stack: ExitStack) -> Contents:
    contents = Contents(is_table=True)
    with open_text(path) as file:
        table = _parse(file, contents)
    if table.has_turns:
        contents.scalars["turn_by_turn"] = True
    elif len(table.runs) > 1:
        contents.unread = _OPTICS
    runs = {key: run for key, run in table.runs.items() if len(run) > len(table.titles)}
    has_particles = len({particle for _, particle in runs}) > 1
    for (monitor, particle), run in runs.items():
        group = f"{monitor}/" * bool(monitor) + f"particle{particle}/" * has_particles
        columns = np.frombuffer(run).reshape(-1, len(table.titles)).T
        for title, column in zip(table.titles, columns, strict=True):
            is_coordinate = table.has_turns and title.lower() == "t"  # and not the time
            is_constant = np.all(column == column[0]) or np.isnan(column).all()
            if role_of(title) == "turn" or not (is_coordinate or is_constant):
                contents.add(group + title, arrays.in_memory(column))
    return contents


def _parse(lines: Iterable[str], contents: Contents) -> _Table:
    titles: list[str] = []
    table, segment = None, ""
    for number, line in enumerate(lines, 1):
        cells = _CELL.findall(line)
        mark, rest = line.lstrip()[:1], _CELL.findall(line.lstrip()[1:])
        if cells and cells[0] == "#segment":
            segment = cells[-1]
        elif mark == "@" and len(rest) == 3:
            contents.scalars[rest[0]] = rest[2].strip('"')
        elif mark == "*" and table is None:
            titles = rest
        elif mark == "$" and table is None:
            table = _Table(titles, rest)
        elif mark not in ("", "@", "#", "!"):
            try:
                if table is None:
                    raise ValueError
                table.add(cells, segment)
            except ValueError:
                raise InputError(
                    f"line {number}, {excerpt(line)}, is not a row as its TFS header describes them"
                ) from None
    if table is None:
        raise InputError("it is cut short: its TFS header has no titles and types")
    return table
