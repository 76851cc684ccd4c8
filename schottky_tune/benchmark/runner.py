"""Choose what to run, run it, and save after every scene."""

import multiprocessing
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import NamedTuple

from preprocessing.errors import InputError
from schottky_tune.benchmark.accuracy import Job, measure_accuracy
from schottky_tune.benchmark.agreement import measure_agreement
from schottky_tune.benchmark.averages import measure_averages
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.ripple import measure_ripple
from schottky_tune.benchmark.scenarios import SCENARIOS
from schottky_tune.benchmark.scores import Score
from schottky_tune.benchmark.sequences import Draw
from schottky_tune.benchmark.shapes import measure_shapes
from schottky_tune.benchmark.speed import measure_speed
from schottky_tune.benchmark.stacks import measure_stacks
from schottky_tune.benchmark.tracked import measure_tracked

_SPECIAL_MEASURES = {
    "speed": measure_speed,
    "tracked": measure_tracked,
    "ramps": measure_tracked,
    "stacks": measure_stacks,
    "ripple": measure_ripple,
    "shapes": measure_shapes,
    "lhc-agreement": measure_agreement,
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
    _keep(task, _measure(task, results.draw), results)


def run_all(tasks: list[Task], results: Results, processes: int) -> Iterator[Task]:
    """Gives each task as it is done. Timings are taken last, with no other process beside them."""
    shared = [task for task in tasks if processes > 1 and task.scenario != "speed"]
    if shared:
        pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
        try:
            task_of = {pool.submit(_measure, task, results.draw): task for task in shared}
            for future in as_completed(task_of):
                _keep(task_of[future], future.result(), results)
                yield task_of[future]
        finally:
            pool.shutdown(cancel_futures=True)
    for task in tasks:
        if not shared or task.scenario == "speed":
            run(task, results)
            yield task


def _measure(task: Task, draw: Draw) -> list[Score]:
    return _SPECIAL_MEASURES.get(task.scenario, measure_accuracy)(task.jobs, draw)


def _keep(task: Task, scores: list[Score], results: Results) -> None:
    for (cell, method), score in zip(task.jobs, scores, strict=True):
        results.add(task.scenario, method, cell, score)
    results.save(task.scenario)
