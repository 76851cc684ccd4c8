"""A cell's frames: how many there are, and where they come from."""

import math
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from preprocessing.errors import InputError
from preprocessing.settings import Acquisition
from schottky_tune import simulation
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.scores import WARM_UP_FRAMES
from schottky_tune.simulation import SimulatedFrame

FULL_FRAMES = 2000
QUICK_FRAMES = 150
REPORTING_SEED = 0
_FEWEST_FRAMES = 20


@dataclass(frozen=True)
class Draw:
    """Which frames a run sees. The same draw gives a scene the same frames in every scenario."""

    frames: int = FULL_FRAMES
    """Scored frames in a cell of the main grid; other cells have their share of this."""
    seed: int = REPORTING_SEED
    beam_data: Path | None = None

    def length(self, cell: Cell, share: float = 1.0) -> int:
        """Frames in one sequence, for a method that sees `share` of a tracked one."""
        if cell.recording:
            return sys.maxsize  # all that the file holds
        if cell.beam and cell.sequence_frames:  # a short run cuts the slow tracking short too
            return min(cell.sequence_frames, warm_up(cell) + self.frames)
        if cell.sequence_frames:
            return cell.sequence_frames
        if cell.scene.trajectory.shape == "random":
            share = 1.0
        return warm_up(cell) + max(round(self.frames * cell.share * share), _FEWEST_FRAMES)

    def sequences(self, cell: Cell) -> list[Iterator[SimulatedFrame]]:
        if cell.recording:
            return [self._recorded(cell)]
        count = 1
        if cell.sequence_frames:
            count = math.ceil(self.frames * cell.share / cell.sequence_frames - 1e-9)
        identity = zlib.crc32(cell.scene.model_dump_json(exclude_defaults=True).encode())
        seeds = np.random.SeedSequence([self.seed, identity]).generate_state(count)
        return [simulation.frames(cell.scene, self.length(cell), int(seed)) for seed in seeds]

    def _recorded(self, cell: Cell) -> Iterator[SimulatedFrame]:
        path = Path(self.beam_data or "", cell.recording or "")
        length, scene = cell.scene.digitiser.frame_length, cell.scene
        try:
            samples = np.load(path)
        except (ValueError, EOFError):
            raise InputError(f"{path} is not a .npy file of samples") from None
        if not isinstance(samples, np.ndarray) or samples.ndim != 1 or samples.size < length:
            raise InputError(f"{path} must hold one run of at least {length} samples")
        for frame in samples[: samples.size // length * length].reshape(-1, length):
            yield SimulatedFrame(frame, scene.trajectory.tune, scene.beam.f_rev, True, True)


def warm_up(cell: Cell) -> int:
    return 0 if cell.recording else WARM_UP_FRAMES


def acquisition_for(cell: Cell, **changes: Any) -> Acquisition:
    return Acquisition(**{**cell.scene.acquisition(), **cell.acquisition, **changes})


def told_f_rev_hz(cell: Cell, frame: SimulatedFrame) -> float | None:
    """What a control system would supply with the frame; None leaves it to the setting."""
    return frame.f_rev_hz * (1 + cell.f_rev_error) if cell.scene.ramp or cell.beam else None
