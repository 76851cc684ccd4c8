"""Scores kept on disk, one JSON file for each scenario and draw."""

import json
from pathlib import Path

from preprocessing.errors import InputError
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.scenarios import SCENARIOS
from schottky_tune.benchmark.scores import Score
from schottky_tune.benchmark.sequences import Draw
from schottky_tune.output import replacing

FORMAT_VERSION = 1
Scored = list[tuple[Cell, Score]]


class Results:
    """What is known for one draw; runs with other seeds or lengths keep their own folders."""

    def __init__(self, folder: Path, draw: Draw) -> None:
        self.draw = draw
        self.folder = folder / f"seed-{draw.seed}-frames-{draw.frames}"
        self._scores = {name: _load(self.folder / f"{name}.json") for name in SCENARIOS}

    def has(self, scenario: str, method: str, cell: Cell) -> bool:
        return cell.name in self._scores[scenario].get(method, {})

    def add(self, scenario: str, method: str, cell: Cell, score: Score) -> None:
        self._scores[scenario].setdefault(method, {})[cell.name] = score

    def forget(self, scenario: str, method: str) -> None:
        self._scores[scenario].pop(method, None)

    def of(self, scenario: str, method: str) -> Scored:
        """Every cell of the scenario with its score, or nothing while any is missing."""
        cells = SCENARIOS[scenario].cells
        if not all(self.has(scenario, method, cell) for cell in cells):
            return []
        return [(cell, self._scores[scenario][method][cell.name]) for cell in cells]

    def save(self, scenario: str) -> None:
        content = {"version": FORMAT_VERSION, "scores": self._scores[scenario]}
        with replacing(self.folder / f"{scenario}.json") as scratch:
            scratch.write_text(json.dumps(content, indent=1), encoding="utf-8")


def _load(path: Path) -> dict[str, dict[str, Score]]:
    if not path.exists():
        return {}
    try:
        content = json.loads(path.read_bytes())
        version = content["version"]
        if version == FORMAT_VERSION:
            return {
                method: {
                    cell: {name: float(value) for name, value in score.items()}
                    for cell, score in cells.items()
                }
                for method, cells in content["scores"].items()
            }
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged; delete it, or choose another --out") from None
    raise InputError(f"{path} has format version {version}; this release reads {FORMAT_VERSION}")
