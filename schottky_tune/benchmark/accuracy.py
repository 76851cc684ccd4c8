"""Run many methods over one scene, making each frame only once."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.reading import Quality, Reading
from estimators.smoother import Frame, smooth
from preprocessing.errors import BadFrame
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.methods import METHODS, Builder, Reader
from schottky_tune.benchmark.scores import Score, Track, score
from schottky_tune.benchmark.sequences import Draw, told_f_rev_hz, warm_up
from schottky_tune.simulation import SimulatedFrame

Job = tuple[Cell, str]
"""A cell, and the name of a method."""
_REFUSED: Frame = Reading(np.nan, np.nan, Quality.BAD_FRAME), None


@dataclass
class _Run:
    """One reader on one sequence. A method and its smoothed twin share it."""

    read: Reader
    spectra_of: Acquisition | None
    length: int
    answers: list[Frame] = field(default_factory=list)


def measure_accuracy(jobs: list[Job], draw: Draw) -> list[Score]:
    """One score for each job. Their cells must have the same scene and length."""
    cell = jobs[0][0]
    by_sequence = [track_sequence(jobs, frames, draw) for frames in draw.sequences(cell)]
    return [
        score(list(tracks), warm_up(cell), METHODS[name].longest_lag)
        for (_, name), tracks in zip(jobs, zip(*by_sequence, strict=True), strict=True)
    ]


def track_sequence(jobs: list[Job], frames: Iterator[SimulatedFrame], draw: Draw) -> list[Track]:
    runs: dict[tuple[Builder, Acquisition], _Run] = {}
    run_of_job = []
    for cell, name in jobs:
        method = METHODS[name]
        acquisition = method.acquisition_in(cell)
        if (method.build, acquisition) not in runs:
            runs[method.build, acquisition] = _Run(
                method.build(acquisition, cell.scene),
                acquisition if method.reads_spectrum else None,
                draw.length(cell, method.share),
            )
        run_of_job.append(runs[method.build, acquisition])
    truth = _play(jobs[0][0], frames, list(runs.values()))
    return [
        _track(run.answers, truth, cell.scene.period_s if METHODS[name].smoothed else None)
        for (cell, name), run in zip(jobs, run_of_job, strict=True)
    ]


def _play(cell: Cell, frames: Iterator[SimulatedFrame], runs: list[_Run]) -> list[Any]:
    """Fills in the runs' answers, and gives the truth of each frame."""
    front_ends = {run.spectra_of: FrontEnd(run.spectra_of) for run in runs if run.spectra_of}
    truth = []
    for index, frame in enumerate(frames):
        truth.append((frame.tune, frame.beam_on, frame.in_band))
        f_rev_hz = told_f_rev_hz(cell, frame)
        given: dict[Acquisition | None, Any] = {None: frame.samples}
        for acquisition, front_end in front_ends.items():
            if cell.scene.trajectory.shape == "random":
                front_end.reset()
            with suppress(BadFrame):
                given[acquisition] = front_end.process(frame.samples, f_rev_hz)
        for run in runs:
            if index < run.length:
                seen = given.get(run.spectra_of)
                run.answers.append(_REFUSED if seen is None else run.read(seen, f_rev_hz))
    return truth


def _track(answers: list[Frame], truth: list[Any], smoothing_period_s: float | None) -> Track:
    readings = [reading for reading, _ in answers]
    if smoothing_period_s is not None:
        readings = list(smooth(answers, smoothing_period_s))
    tune, sigma, quality = np.array([reading[:3] for reading in readings], float).T
    true_tune, beam_on, in_band = np.array(truth[: len(readings)]).T
    return Track(tune, sigma, quality == Quality.OK, true_tune, beam_on > 0, in_band > 0)
