"""Ways to take a figure from the scores: pooled, cell by cell, or row by row."""

from collections import defaultdict
from collections.abc import Callable

from schottky_tune.benchmark import figures
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.figures import Figure
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.scores import Score

Measure = Callable[[Results, str], dict[str, float]]
"""A method's values by where they were taken; empty if that has not been run."""
Filter = Callable[[Cell, Score], bool]
FEWEST_OK_FRAMES = 100  # with fewer, two frames decide a share of 2 %


def snr_between(low: float, high: float) -> Filter:
    return lambda cell, _: low <= cell.scene.beam.snr_db <= high


def pooled(scenarios: str, figure: Figure, where: Filter = lambda *_: True) -> Measure:
    """`scenarios` are names with blanks between them. All must have been run."""

    def measure(results: Results, method: str) -> dict[str, float]:
        scored = [results.of(scenario, method) for scenario in scenarios.split()]
        scores = [score for cells in scored for cell, score in cells if where(cell, score)]
        return {scenarios: figure(scores)} if scores and all(scored) else {}

    return measure


def each_cell(scenarios: str, figure: Figure, where: Filter = lambda *_: True) -> Measure:
    return lambda results, method: {
        f"{scenario}: {cell.name}": figure([score])
        for scenario in scenarios.split()
        for cell, score in results.of(scenario, method)
        if where(cell, score)
    }


def quotient(top: Measure, bottom: Measure, over: str = "{}", under: str = "{}") -> Measure:
    """`over` and `under` name the two methods; {} stands for the one that is judged."""

    def measure(results: Results, method: str) -> dict[str, float]:
        above, below = top(results, over.format(method)), bottom(results, under.format(method))
        return {at: value / below[at] for at, value in above.items() if at in below}

    return measure


def in_row(name: str) -> Filter:
    return lambda cell, _: cell.row == name


def in_rows(names: tuple[str, ...]) -> Filter:
    return lambda cell, _: cell.row in names


def each_row(
    scenario: str, figure: Figure, counted: str, fewest: int = FEWEST_OK_FRAMES
) -> Measure:
    """Rows with under `fewest` of what is `counted` are left out."""

    def measure(results: Results, method: str) -> dict[str, float]:
        rows: dict[str, list[Score]] = defaultdict(list)
        for cell, score in results.of(scenario, method):
            rows[f"{scenario}: {cell.row}"].append(score)
        return {
            row: figure(scores)
            for row, scores in rows.items()
            if figures.total(counted)(scores) >= fewest
        }

    return measure


def share_of(measure: Measure, limits: dict[str, float]) -> Measure:
    """Each value ÷ its own limit, where it has one."""
    return lambda results, method: {
        at: value / limits[at] for at, value in measure(results, method).items() if at in limits
    }
