"""The tables as Markdown: a whole report, or the marked parts of an existing page."""

import re
from collections.abc import Callable
from pathlib import Path

from preprocessing.errors import InputError
from schottky_tune.benchmark import verdict_tables
from schottky_tune.benchmark.descriptions import DESCRIPTIONS
from schottky_tune.benchmark.plot import save_plot
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.scenarios import SCENARIOS
from schottky_tune.benchmark.tables import Table, scenario_tables
from schottky_tune.output import replacing

REALTIME = "realtime"
"""The part of a page that `--realtime` writes."""
_MARKED = re.compile(r"(<!-- benchmark: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_SUMMARIES = {
    "headlines": (verdict_tables.headline_table,),
    "shortfalls": (verdict_tables.shortfall_table,),
    "verdict": (verdict_tables.verdict_table, verdict_tables.failure_table),
}
_PARTS = (*_SUMMARIES, *SCENARIOS)


def part_tables(results: Results, part: str, each_cell: bool) -> list[Table]:
    """Those of a scenario or a summary that have rows."""
    if part in SCENARIOS:
        return list(scenario_tables(results, part, each_cell))
    tables = [table_of(results) for table_of in _SUMMARIES.get(part, ())]
    return [table for table in tables if table.rows]


def part_text(part: str, tables: list[Table]) -> str:
    """The tables under their description; empty if there are none."""
    blocks = [table.markdown() for table in tables]
    if blocks and part in DESCRIPTIONS:
        blocks.insert(0, DESCRIPTIONS[part].strip() + "\n")
    return "\n".join(blocks)


def write_report(results: Results) -> Path:
    """Every cell of everything that has been run for this draw."""
    blocks = ["# Benchmark\n"]
    if save_plot(results, results.folder / "report.png"):
        blocks.append("![Error, OK frames and coverage against SNR](report.png)\n")
    for part in _PARTS:
        if text := part_text(part, part_tables(results, part, each_cell=True)):
            blocks += [f"## `{part}`\n", text]
    path = results.folder / "report.md"
    with replacing(path) as scratch:
        scratch.write_text("\n".join(blocks), encoding="utf-8")
    return path


def read_page(page: Path) -> str:
    """Raises InputError unless its marks are in order."""
    try:
        text = page.read_text(encoding="utf-8")
    except UnicodeDecodeError:
        raise InputError(f"{page} is not a UTF-8 text file") from None
    parts = [match[2] for match in _MARKED.finditer(text)]
    if not parts or len(parts) != text.count("<!-- benchmark: "):
        raise InputError(f"{page} needs pairs of <!-- benchmark: NAME --> and <!-- end --> lines")
    known = (*_PARTS, REALTIME)
    for part in parts:
        if part not in known:
            raise InputError(f"{page} asks for {part!r}; choose from {', '.join(known)}")
    return text


def refresh_page(page: Path, tables_of: Callable[[str], list[Table]]) -> None:
    """Rewrite each part for which there are tables."""

    def fresh(match: re.Match[str]) -> str:
        text = part_text(match[2], tables_of(match[2]))
        return f"{match[1]}\n{text}\n{match[3]}" if text else match[0]

    text = _MARKED.sub(fresh, read_page(page))
    with replacing(page) as scratch:
        scratch.write_text(text, encoding="utf-8")
