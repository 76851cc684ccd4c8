"""The paper's table for a beam of unknown tune: each estimator's steadiness and agreement."""

import numpy as np

from schottky_tune.benchmark.accuracy import Job, track_sequence
from schottky_tune.benchmark.methods import unavailable
from schottky_tune.benchmark.scores import Score, Track
from schottky_tune.benchmark.sequences import Draw

_CONSENSUS = ("paper-net", "classical", "cnn-kf")
"""The paper's three. `bayes` stands in for one that cannot run here."""
_WARM_UP_FRAMES = 4  # the paper leaves out 30, which is more than these records have


def measure_agreement(jobs: list[Job], draw: Draw) -> list[Score]:
    """One score for each job. They must be of one cell."""
    cell = jobs[0][0]
    missing = unavailable(_CONSENSUS, cell)
    voters = [(cell, "bayes" if name in missing else name) for name in _CONSENSUS]
    (frames,) = draw.sequences(cell)
    tracks = track_sequence(jobs + voters, frames, draw)
    consensus = np.median([track.tune for track in tracks[len(jobs) :]], axis=0)
    return [stability(track, consensus) for track in tracks[: len(jobs)]]


def stability(track: Track, consensus: np.ndarray) -> Score:
    """Of every frame after the first few, whatever its flag."""
    tunes = track.tune[_WARM_UP_FRAMES:]
    return {
        "scatter": float(tunes.std()),
        "jitter": float(np.sqrt(np.mean(np.diff(tunes) ** 2))),
        "sigma": float(track.sigma[_WARM_UP_FRAMES:].mean()),
        "deviation": float(np.abs(tunes - consensus[_WARM_UP_FRAMES:]).mean()),
    }
