"""Choose what to run, run it, and save after every scene."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from preprocessing.errors import InputError
from schottky_tune.benchmark.accuracy import Job, measure_accuracy
from schottky_tune.benchmark.averages import measure_averages
from schottky_tune.benchmark.methods import METHODS
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.scenarios import SCENARIOS
from schottky_tune.benchmark.sequences import acquisition_for
from schottky_tune.benchmark.shapes import measure_shapes
from schottky_tune.benchmark.speed import measure_speed
from schottky_tune.benchmark.tracked import measure_tracked

_SPECIAL_MEASURES = {
    "speed": measure_speed,
    "tracked": measure_tracked,
    "shapes": measure_shapes,
    "averages": measure_averages,
    "averages-faint": measure_averages,
    "averages-noise": measure_averages,
}


class Task(NamedTuple):
    """The jobs of one scenario that read the same frames."""

    scenario: str
    jobs: list[Job]


def pick(kind: str, asked: Sequence[str] | None, known: Iterable[str]) -> list[str]:
    """The known names that were asked for, in their own order; all of them if none was."""
    known = list(known)
    names = [name.strip() for group in asked or known for name in group.split(",")]
    for name in names:
        if name not in known:
            raise InputError(f"unknown {kind} {name!r}; choose from {', '.join(known)}")
    return [name for name in known if name in names]


def unavailable(methods: Iterable[str]) -> dict[str, str]:
    """Why each method that cannot run here cannot: most often an optional package is missing."""
    cell = SCENARIOS["main"].cells[0]
    reasons = {}
    for name in methods:
        try:
            METHODS[name].build(acquisition_for(cell), cell.scene)
        except (ImportError, InputError) as error:
            reasons[name] = str(error)
    return reasons


def plan(results: Results, scenarios: list[str], methods: list[str], resume: bool) -> list[Task]:
    tasks: dict[object, list[Job]] = defaultdict(list)
    planned = []
    for name in scenarios:
        scenario = SCENARIOS[name]
        tasks.clear()
        for method in (method for method in scenario.methods if method in methods):
            if not resume:
                results.forget(name, method)
            for cell in scenario.cells:
                if not results.has(name, method, cell):
                    tasks[cell.beam or cell.scene, cell.share].append((cell, method))
        planned += [Task(name, jobs) for jobs in tasks.values()]
    return planned


def run(task: Task, results: Results) -> None:
    measure = _SPECIAL_MEASURES.get(task.scenario, measure_accuracy)
    for (cell, method), score in zip(task.jobs, measure(task.jobs, results.draw), strict=True):
        results.add(task.scenario, method, cell, score)
    results.save(task.scenario)
