"""Run the `tracked` scenario. Tracking is slow, so the cells of a beam share its particles."""

import math
import zlib
from collections import defaultdict
from dataclasses import replace

import numpy as np

from schottky_tune.benchmark.accuracy import Job, track_sequence
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.scores import Score, Track, score
from schottky_tune.benchmark.sequences import FULL_FRAMES, Draw
from schottky_tune.benchmark.tracked_cells import RANDOM_RINGS, at_snr
from schottky_tune.simulation import Scene, Simulator, TrackedBeam, random_ring
from schottky_tune.simulation.tracked.beam import BeamSignal

_NOISES_PER_BEAM = 2


def measure_tracked(jobs: list[Job], draw: Draw) -> list[Score]:
    """One score for each job. Their cells must name the same beam."""
    jobs = [(drawn(cell, draw), method) for cell, method in jobs]
    jobs_of_cell: dict[str, list[Job]] = defaultdict(list)
    for cell, method in jobs:
        jobs_of_cell[cell.name].append((cell, method))
    first = jobs[0][0]
    sequences = math.ceil(_NOISES_PER_BEAM * first.share * draw.frames / FULL_FRAMES)
    tracks: dict[tuple[str, str], list[Track]] = defaultdict(list)
    for number, seed in enumerate(_seeds(first, draw, sequences)):
        if number % _NOISES_PER_BEAM == 0:
            signals = _signals(first.scene, draw.length(first), seed)
        for name, group in jobs_of_cell.items():
            frames = map(Simulator(group[0][0].scene, seed).observe, signals)
            for (_, method), track in zip(group, track_sequence(group, frames, draw), strict=True):
                tracks[name, method].append(track)
    return [score(tracks[cell.name, method]) for cell, method in jobs]


def drawn(cell: Cell, draw: Draw) -> Cell:
    """The cell, with this draw's ring if it has a random one."""
    if cell.beam not in RANDOM_RINGS:
        return cell
    (seed,) = _seeds(cell, draw, 1)
    return replace(cell, scene=at_snr(random_ring(seed), cell.scene.beam.snr_db))


def _seeds(cell: Cell, draw: Draw, count: int) -> list[int]:
    identity = zlib.crc32(str(cell.beam).encode())
    return np.random.SeedSequence([draw.seed, identity]).generate_state(count).tolist()


def _signals(scene: Scene, count: int, seed: int) -> list[BeamSignal]:
    beam = TrackedBeam(scene, seed)
    return [beam.next_signal() for _ in range(count)]
