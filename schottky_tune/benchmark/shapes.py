"""Run the `shapes` scenario: frames and averages, in rings that are drawn from the run's seed."""

import itertools
import math
import zlib
from collections import Counter
from collections.abc import Iterator

import numpy as np

from estimators.averages import Average, Averager
from estimators.chain import Chain
from estimators.reading import Quality
from estimators.settings import Estimation, Machine
from preprocessing.settings import Acquisition
from schottky_tune import simulation
from schottky_tune.benchmark.accuracy import Job
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.methods import ESTIMATIONS
from schottky_tune.benchmark.scores import WRONG_ERROR, WRONG_SIGMAS, Score, Track, score
from schottky_tune.benchmark.sequences import FULL_FRAMES, Draw
from schottky_tune.simulation import ShapedScene, SimulatedFrame, shaped_scene

_INTERVAL_FRAMES = 80  # at most 0.1 s in these rings


def measure_shapes(jobs: list[Job], draw: Draw) -> list[Score]:
    """One score for each job. They must be of one cell."""
    cell = jobs[0][0]
    tracks: list[list[Track]] = [[] for _ in jobs]
    sums: list[Counter[str]] = [Counter() for _ in jobs]
    for shaped, seed in drawn_scenes(cell, draw):
        frames = list(simulation.frames(shaped.scene, cell.sequence_frames, seed))
        for (_, method), its_tracks, its_sums in zip(jobs, tracks, sums, strict=True):
            track, averages = read_scene(shaped, frames, ESTIMATIONS[method])
            its_tracks.append(track)
            for average in averages:
                its_sums.update(_judge(average, shaped, track.true_tune[0]))
    return [
        score(its_tracks) | {name: float(value) for name, value in its_sums.items()}
        for its_tracks, its_sums in zip(tracks, sums, strict=True)
    ]


def drawn_scenes(cell: Cell, draw: Draw) -> Iterator[tuple[ShapedScene, int]]:
    """The cell's scenes with their seeds. They hold two sidebands and one, in turn."""
    count = math.ceil(cell.share * draw.frames / FULL_FRAMES)
    seeds = np.random.SeedSequence([draw.seed, zlib.crc32(cell.name.encode())])
    for seed, sidebands in zip(seeds.generate_state(count).tolist(), itertools.cycle((2, 1))):
        yield shaped_scene(cell.row, seed, cell.scene.beam.snr_db, sidebands), seed


def read_scene(
    shaped: ShapedScene, frames: list[SimulatedFrame], estimation: Estimation
) -> tuple[Track, list[Average]]:
    """Without beam the true tune is NaN, so that any OK frame is wrong."""
    acquisition = Acquisition(**shaped.acquisition)
    chain = Chain(acquisition, estimation, switchable=False)
    chain.intervals.set_time(_INTERVAL_FRAMES * acquisition.period_s)
    averager = Averager(acquisition, estimation, Machine(**shaped.machine))
    readings, averages = [], []
    for frame in frames:
        readings.append(chain.process(frame.samples))
        if interval := chain.intervals.take():
            averages.append(averager.measure(interval))
    track = Track(
        tune=np.array([reading.tune for reading in readings]),
        sigma=np.array([reading.sigma for reading in readings]),
        ok=np.array([reading.quality == Quality.OK for reading in readings]),
        true_tune=np.array([frame.tune if frame.beam_on else math.nan for frame in frames]),
        beam_on=np.array([frame.beam_on for frame in frames]),
        in_band=np.array([frame.in_band for frame in frames]),
    )
    return track, averages


def _judge(average: Average, shaped: ShapedScene, tune: float) -> Score:
    low_hz, high_hz = shaped.scene.band_hz
    has_pair = high_hz - low_hz > 0.75 * shaped.scene.beam.f_rev
    counts: Score = {"intervals": 1, "intervals_with_pair": has_pair}
    if average.quality == Quality.OK:
        counts["tune"] = 1
        allowed = max(WRONG_ERROR, WRONG_SIGMAS * average.sigma)
        counts["tune_wrong"] = not abs(average.tune - tune) <= allowed
    if not average.chromaticity.reason:
        error = average.chromaticity.value - shaped.chromaticity
        counts["chromaticity"] = 1
        counts["chromaticity_squares"] = error**2
        counts["chromaticity_wrong"] = not abs(error) <= WRONG_SIGMAS * average.chromaticity.sigma
    return counts
