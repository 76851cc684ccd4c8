"""Run many methods over one scene, making each frame and each kind of spectrum only once."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from estimators.base import Estimate
from estimators.reading import Quality, Reading
from estimators.smoother import smooth
from preprocessing.errors import BadFrame
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from schottky_tune.benchmark.methods import METHODS
from schottky_tune.benchmark.scenarios import Cell
from schottky_tune.benchmark.scores import Score, Track, score
from schottky_tune.benchmark.sequences import Draw, acquisition_for, told_f_rev_hz, warm_up
from simulation import SimulatedFrame

Job = tuple[Cell, str]
"""A cell, and the name of a method."""
_REFUSED = Estimate(np.nan, np.nan, Quality.BAD_FRAME)


def measure_accuracy(jobs: list[Job], draw: Draw) -> list[Score]:
    """One score for each job. Their cells must have the same scene and length."""
    cell = jobs[0][0]
    by_sequence = [track_sequence(jobs, frames, draw) for frames in draw.sequences(cell)]
    return [
        score(list(tracks), warm_up(cell), METHODS[name].longest_lag)
        for (_, name), tracks in zip(jobs, zip(*by_sequence, strict=True), strict=True)
    ]


def track_sequence(jobs: list[Job], frames: Iterator[SimulatedFrame], draw: Draw) -> list[Track]:
    answers: list[list[Estimate]] = [[] for _ in jobs]
    readers: dict[Acquisition | None, list[Any]] = defaultdict(list)
    for (cell, name), answered in zip(jobs, answers, strict=True):
        method = METHODS[name]
        acquisition = acquisition_for(cell, **(method.front_end or {}))
        reader = method.build(acquisition, cell.scene)
        source = None if method.front_end is None else acquisition
        readers[source].append((reader, answered, draw.length(cell, method.share)))
    front_ends = {source: FrontEnd(source) for source in readers if source is not None}

    truth = []
    for index, frame in enumerate(frames):
        truth.append((frame.tune, frame.beam_on, frame.in_band))
        for source, group in readers.items():
            given: Any = frame.samples
            try:
                if source is not None:
                    given = front_ends[source].process(given, told_f_rev_hz(cell, frame))
            except BadFrame:
                given = None
            for reader, answered, length in group:
                if index < length:
                    answered.append(_REFUSED if given is None else reader(given))
    return [
        _track(answered, truth, cell.scene.period_s if METHODS[name].smoothed else None)
        for (_, name), answered in zip(jobs, answers, strict=True)
    ]


def _track(estimates: list[Estimate], truth: list[Any], smoothing_period_s: float | None) -> Track:
    answers = [Reading(*estimate[:3]) for estimate in estimates]
    if smoothing_period_s is not None:
        answers = list(smooth(zip(answers, estimates, strict=True), smoothing_period_s))
    tune, sigma, quality = np.array([answer[:3] for answer in answers], float).T
    true_tune, beam_on, in_band = np.array(truth[: len(answers)]).T
    return Track(tune, sigma, quality == Quality.OK, true_tune, beam_on > 0, in_band > 0)
