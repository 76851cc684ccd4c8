"""The `stacks` scenario: the curve that 20 cycles give of a beam which one cycle does not show."""

import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from estimators.chain import Chain
from estimators.session.conditions import Conditions, CycleStart
from estimators.session.cycle_history import CycleHistories
from estimators.session.running_cycle import RunningCycle
from estimators.stacks import Stack, StackedCurve, StackTracker
from preprocessing.arrays import Doubles
from schottky_tune.benchmark.accuracy import Job
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.scores import WRONG_ERROR, WRONG_SIGMAS, Score
from schottky_tune.benchmark.sequences import Draw
from schottky_tune.benchmark.slow_cells import CHANGES, POINTS
from schottky_tune.captured import new_session
from schottky_tune.settings import Settings
from schottky_tune.simulation import Scene, SimulatedFrame, Simulator
from schottky_tune.simulation.machine import Machine

_CYCLES = 20


def measure_stacks(jobs: list[Job], draw: Draw) -> list[Score]:
    return [_score(cell, draw) for cell, _ in jobs]


def _score(cell: Cell, draw: Draw) -> Score:
    changed, shift = CHANGES.get(cell.row, (0, 0.0))
    shifts = [0.0] * (_CYCLES - changed) + [shift] * changed
    seed = draw.seed + zlib.crc32(cell.name.encode())
    curves, truth = stacked_curves(cell.scene, POINTS, shifts, seed)
    tune, sigma = (
        np.pad(values, (0, POINTS - len(values)), constant_values=np.nan) for values in curves[0]
    )
    has_beam = np.isfinite(truth)
    is_ok = np.isfinite(tune)
    errors = np.abs(tune - truth)[is_ok & has_beam]
    sigmas = sigma[is_ok & has_beam]
    counts = {
        "frames": has_beam.sum(),
        "ok": len(errors),
        "ok_error_sum": errors.sum(),
        "ok_covered": (errors <= sigmas).sum(),
        "ok_wrong": (errors > np.maximum(WRONG_ERROR, WRONG_SIGMAS * sigmas)).sum(),
        "no_beam": (~has_beam).sum(),
        "no_beam_ok": (is_ok & ~has_beam).sum(),
    }
    return {name: float(count) for name, count in counts.items()}


def like_cycles(
    scene: Scene, points: int, shifts: Sequence[float], seed: int
) -> Iterator[list[SimulatedFrame]]:
    """A cycle for each shift of the tune. They share the scene's trajectory, but not its noise."""
    machine = Machine(scene.model_copy(update={"cycle": None}), np.random.default_rng(seed))
    tunes = np.array([machine.state(point).tune for point in range(points)])
    for number, shift in enumerate(shifts):
        trajectory = {"shape": "sequence", "values": (tunes + shift).tolist()}
        own = Scene.model_validate(scene.model_dump() | {"trajectory": trajectory})
        simulator = Simulator(own, seed + 1 + number)
        yield [simulator.next_frame() for _ in range(points)]


def stacked_curves(
    scene: Scene, points: int, shifts: Sequence[float], seed: int
) -> tuple[list[StackedCurve], Doubles]:
    """Each plane's, and the last cycle's true tune, which is NaN without beam."""
    settings = Settings.model_validate({"acquisition": scene.acquisition()})
    acquisition = settings.acquisition
    estimation = settings.estimation
    session = new_session(Chain(acquisition, estimation, switchable=False), settings)
    planes = session.chain.planes
    running = RunningCycle(planes, points, estimation.stack_memory)
    histories = CycleHistories(
        len(planes), len(shifts), settings.ioc.cycle_tolerance, estimation.stack_memory
    )
    stack: Stack | None = None
    for number, frames in enumerate(like_cycles(scene, points, shifts, seed), 1):
        cycle = CycleStart(number, number * points)
        for period, frame in enumerate(frames, cycle.period):
            conditions = Conditions(period, session.choices, frame.f_rev_hz, cycle=cycle)
            running.add(conditions, session.measure(frame.samples, conditions))
        _, stack = histories.add(running.end(number))
    assert stack is not None
    truth = np.array([frame.tune if frame.beam_on else np.nan for frame in frames])
    return StackTracker(acquisition, estimation).measure(stack), truth
