"""Run the scenarios of the slow measurements."""

import itertools
import math
import statistics
import zlib
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from estimators.averages import Average, Averager
from estimators.chain import Chain
from estimators.reading import Quality
from estimators.settings import Estimation, Machine
from preprocessing.settings import Acquisition
from schottky_tune import simulation
from schottky_tune.benchmark.accuracy import Job
from schottky_tune.benchmark.averages_cells import RANDOM
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.scores import Score
from schottky_tune.benchmark.sequences import FULL_FRAMES, Draw
from schottky_tune.simulated import machine_of
from schottky_tune.simulation import Scene, TrackedFrame, random_ring

_INTERVALS_PER_BEAM = 5  # of tracked particles, whose own sample biases them all alike
Errors = dict[str, tuple[float, float]]
"""The error and the sigma of each valid value: relative for dp/p and Qs."""


def measure_averages(jobs: list[Job], draw: Draw) -> list[Score]:
    return [_score(cell, method, draw) for cell, method in jobs]


def _score(cell: Cell, estimator: str, draw: Draw) -> Score:
    count = math.ceil(cell.share * draw.frames / FULL_FRAMES)
    rng = np.random.default_rng([draw.seed, zlib.crc32(cell.name.encode())])
    scene = _ring_with_both_sidebands(rng) if cell.row == RANDOM else cell.scene
    length = _INTERVALS_PER_BEAM if scene.tracked else count
    beams = (
        itertools.islice(each_interval(scene, cell.sequence_frames or 1, seed, estimator), length)
        for seed in rng.integers(1 << 31, size=count).tolist()
    )
    sums: Score = defaultdict(float, intervals=count)
    for _, errors in itertools.islice(itertools.chain.from_iterable(beams), count):
        for name, (error, sigma) in errors.items():
            sums[name] += 1
            sums[f"{name}_covered"] += abs(error) <= sigma
            sums[f"{name}_sum"] += abs(error)
            sums[f"{name}_squares"] += error**2
    return {name: float(value) for name, value in sums.items()}


def _ring_with_both_sidebands(rng: np.random.Generator) -> Scene:
    while True:
        scene = random_ring(int(rng.integers(1 << 31)))
        if scene.band_hz[1] - scene.band_hz[0] > 0.75 * scene.beam.f_rev:
            return scene


def each_interval(
    scene: Scene, frames: int, seed: int, estimator: str = "bayes"
) -> Iterator[tuple[Average, Errors]]:
    acquisition = Acquisition(**scene.acquisition())
    estimation = Estimation.model_validate({"estimator": estimator, "device": "cpu"})
    chain = Chain(acquisition, estimation, switchable=False)
    chain.intervals.set_time(frames * acquisition.period_s)
    averager = Averager(acquisition, estimation, Machine(**machine_of(scene)))
    tunes, spreads = [], []
    for frame in simulation.frames(scene, None, seed):
        chain.process(frame.samples, frame.f_rev_hz)
        tunes.append(frame.tune)
        spreads.append(frame.truth.momentum_spread if isinstance(frame, TrackedFrame) else math.nan)
        if interval := chain.intervals.take():
            average = averager.measure(interval)
            yield average, _errors(average, scene, *map(statistics.fmean, (tunes, spreads)))
            tunes, spreads = [], []


def _errors(average: Average, scene: Scene, tune: float, spread: float) -> Errors:
    errors = {}
    if average.quality == Quality.OK:
        errors["tune"] = average.tune - tune, average.sigma
    if scene.beam.present and not average.snr.reason:
        errors["snr"] = average.snr.value - scene.beam.snr_db, average.snr.sigma
    if ring := scene.tracked:
        value, sigma, reason = average.chromaticity
        if not reason:
            errors["chromaticity"] = value - ring.chromaticity, sigma
        for name, truth in (
            ("momentum_spread", spread),
            ("synchrotron_tune", ring.synchrotron_tune),
        ):
            value, sigma, reason = getattr(average, name)
            if not reason:  # a coasting beam's Qs is wholly wrong
                errors[name] = (value / truth - 1, sigma / truth) if truth else (1.0, 0.0)
    return errors
