"""A benchmark run as the terminal sees it: progress, tables and the verdict."""

from pathlib import Path

import rich.box
import rich.table
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from preprocessing.errors import InputError
from schottky_tune.benchmark import report, runner
from schottky_tune.benchmark.methods import METHODS, unavailable
from schottky_tune.benchmark.plot import save_plot
from schottky_tune.benchmark.realtime import run_realtime
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.scenarios import SCENARIOS
from schottky_tune.benchmark.sequences import FULL_FRAMES
from schottky_tune.benchmark.tables import Table
from schottky_tune.benchmark.verdicts import verdicts
from schottky_tune.output import replacing

_UNWRAPPED_COLUMNS = 200


def run_benchmark(
    results: Results,
    scenario_names: list[str] | None,
    method_names: list[str] | None,
    resume: bool,
    pages: list[Path],
    processes: int,
) -> bool:
    """Whether every limit that has been measured for this draw is met."""
    notes = _notes()
    for page in pages:
        report.read_page(page)  # a bad page should not be found only after the run
    scenarios, methods = _choose(results, scenario_names, method_names, notes)
    tasks = runner.plan(results, scenarios, methods, resume)
    results.folder.mkdir(parents=True, exist_ok=True)

    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    # Redrawn between tasks only: a refresh thread would disturb the timings.
    with Progress(*columns, console=notes, auto_refresh=False, transient=True) as progress:
        bar = progress.add_task("", total=len(tasks))
        progress.refresh()
        for done, task in enumerate(runner.run_all(tasks, results, processes), 1):
            latest = f"{task.scenario}: {task.jobs[0][0].name}"
            progress.update(bar, completed=done, description=latest, refresh=True)
            if not notes.is_terminal:
                notes.print(f"{done}/{len(tasks)} {latest}")

    for part in (*scenarios, "shortfalls", "verdict"):
        for table in report.part_tables(results, part, each_cell=scenario_names is not None):
            _show(table)
    if results.draw.frames < FULL_FRAMES:
        notes.print(f"Under {FULL_FRAMES} frames a cell, a limit can be met or missed by chance.")
    notes.print(f"Every cell and the plot: {report.write_report(results)}")
    for page in pages:
        report.refresh_page(page, lambda part: report.part_tables(results, part, each_cell=False))
    if pages:
        save_plot(results, pages[0].with_suffix(".png"))
    return not any(verdict.failures for verdict in verdicts(results))


def run_live(parts: list[str] | None, quick: bool, out: Path, pages: list[Path]) -> bool:
    """Whether the live IOC meets its limits."""
    notes = _notes()
    for page in pages:
        report.read_page(page)
    tables, passed = run_realtime(quick, notes.print, parts)
    for table in tables:
        _show(table)
    path = out / ("-".join(["realtime", *(parts or []), *["quick"] * quick]) + ".md")
    with replacing(path) as scratch:
        scratch.write_text("\n".join(table.markdown() for table in tables), encoding="utf-8")
    notes.print(f"These tables: {path}")
    for page in pages:
        report.refresh_page(page, lambda part: tables if part == report.REALTIME else [])
    return passed


def _notes() -> Console:
    return Console(stderr=True, markup=False, highlight=False, soft_wrap=True)


def _choose(
    results: Results,
    scenario_names: list[str] | None,
    method_names: list[str] | None,
    notes: Console,
) -> tuple[list[str], list[str]]:
    scenarios = runner.pick("scenario", scenario_names, SCENARIOS)
    for name in [name for name in scenarios if SCENARIOS[name].cells[0].recording]:
        if results.draw.beam_data is not None:
            for cell in SCENARIOS[name].cells:
                next(results.draw.sequences(cell)[0])  # a bad file is refused before the run
        elif scenario_names:
            raise InputError(f"the {name} scenario needs --beam-data FOLDER")
        else:
            scenarios.remove(name)
    offered = {method for name in scenarios for method in SCENARIOS[name].methods}
    methods = [name for name in runner.pick("estimator", method_names, METHODS) if name in offered]
    if not methods:
        choices = ", ".join(name for name in METHODS if name in offered)
        raise InputError(f"the chosen scenarios run only these estimators: {choices}")
    for name, reason in unavailable(methods, SCENARIOS["main"].cells[0]).items():
        if method_names:
            raise InputError(f"{name} cannot run: {reason}")
        notes.print(f"Leaving out {name}: {reason}")
        methods.remove(name)
    return scenarios, methods


def _show(table: Table) -> None:
    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = _UNWRAPPED_COLUMNS
    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in table.header:
        shown.add_column(heading, overflow="fold")
    for row in table.rows:
        shown.add_row(*row, style="red" if any(text.endswith("FAIL") for text in row) else None)
    console.print(table.title, style="bold")
    console.print(shown)
