"""The tables as Markdown: a whole report, or the marked parts of an existing page."""

import re
from pathlib import Path

from preprocessing.errors import InputError
from schottky_tune.benchmark.limits import verdicts
from schottky_tune.benchmark.plot import save_plot
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.scenarios import SCENARIOS
from schottky_tune.benchmark.tables import Table, failure_table, scenario_tables, verdict_table
from schottky_tune.output import replacing

_MARKED = re.compile(r"(<!-- benchmark: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_PARTS = ("verdict", *SCENARIOS)


def part_tables(results: Results, part: str, each_cell: bool) -> list[Table]:
    if part != "verdict":
        return list(scenario_tables(results, part, each_cell))
    judged = list(verdicts(results))
    return [
        table
        for table in (verdict_table(judged, results.draw), failure_table(judged))
        if table.rows
    ]


def write_report(results: Results) -> Path:
    """Every cell of everything that has been run for this draw."""
    blocks = ["# Benchmark\n"]
    if save_plot(results, results.folder / "report.png"):
        blocks.append("![Error, OK frames and coverage against SNR](report.png)\n")
    blocks += [table.markdown() for part in _PARTS for table in part_tables(results, part, True)]
    path = results.folder / "report.md"
    with replacing(path) as scratch:
        scratch.write_text("\n".join(blocks), encoding="utf-8")
    return path


def read_page(page: Path) -> str:
    try:
        text = page.read_text(encoding="utf-8")
    except UnicodeDecodeError:
        raise InputError(f"{page} is not a UTF-8 text file") from None
    parts = [match[2] for match in _MARKED.finditer(text)]
    if not parts or len(parts) != text.count("<!-- benchmark: "):
        raise InputError(f"{page} needs pairs of <!-- benchmark: NAME --> and <!-- end --> lines")
    for part in parts:
        if part not in _PARTS:
            raise InputError(f"{page} asks for {part!r}; choose from {', '.join(_PARTS)}")
    return text


def refresh_page(results: Results, page: Path) -> None:
    """Rewrite the parts that have results, and the plot of the same name beside the page."""

    def fresh(match: re.Match[str]) -> str:
        tables = part_tables(results, match[2], each_cell=False)
        if not tables:
            return match[0]
        return f"{match[1]}\n" + "\n".join(table.markdown() for table in tables) + f"\n{match[3]}"

    text = _MARKED.sub(fresh, read_page(page))
    with replacing(page) as scratch:
        scratch.write_text(text, encoding="utf-8")
    save_plot(results, page.with_suffix(".png"))
