"""The tune, the revolution frequency and the beam's presence, frame by frame."""

import math
from typing import NamedTuple

import numpy as np

from schottky_tune.simulation.scene import Scene

MEAN_STEPS = {"slow": 0.6e-3, "medium": 1.6e-3, "fast": 2.5e-3}
_STEP_PER_RADIAN = 0.0594
_FLAT_TOP_RADIANS_PER_FRAME = 0.025


class MachineState(NamedTuple):
    """Values at mid-frame, and their changes per frame period."""

    tune: float
    tune_step: float
    f_rev_hz: float
    f_rev_step_hz: float
    beam_on: bool


def _progress(frame: int, start: int, length: int) -> tuple[float, float]:
    """The fraction of a linear ramp that is done at mid-frame, and its change per frame."""
    done = (frame + 0.5 - start) / length
    return (done, 1 / length) if 0 < done < 1 else (float(done >= 1), 0.0)


class Machine:
    """Plays a scene's trajectory, ramp, cycle and gaps."""

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self._scene = scene
        self._rng = rng
        self._phases = rng.uniform(0, 2 * np.pi, 2)
        trajectory = scene.trajectory
        self._omega, self._amplitude = _FLAT_TOP_RADIANS_PER_FRAME, trajectory.jitter
        if trajectory.shape in MEAN_STEPS:
            step = trajectory.step or MEAN_STEPS[trajectory.shape]
            self._omega = step / _STEP_PER_RADIAN
            # The two sinusoids repeat together after ten turns of the slower one.
            angles = np.linspace(0, 20 * np.pi, 4096, endpoint=False)
            steps = self._sinusoids(angles + self._omega) - self._sinusoids(angles)
            self._amplitude = step / np.abs(steps).mean()

    def state(self, frame: int) -> MachineState:
        scene = self._scene
        tune, tune_step = self._trajectory(frame)
        tune += sum(jump for at, jump in scene.trajectory.jumps if frame >= at)
        beam_on = scene.beam.present
        for gap in scene.faults.gaps:
            if frame >= gap.start + gap.frames:
                tune += gap.jump
            elif frame >= gap.start:
                beam_on = False
        f_rev_hz, f_rev_step_hz = scene.beam.f_rev, 0.0
        if ramp := scene.ramp:
            if cycle := scene.cycle:
                top = ramp.start + ramp.frames
                frame %= scene.cycle_frames
                beam_on &= frame < top + cycle.extraction_frames
                done, pace = _progress(frame, top, cycle.extraction_frames)
                tune += done * cycle.extraction_shift
                tune_step += pace * cycle.extraction_shift
            done, pace = _progress(frame, ramp.start, ramp.frames)
            rise_hz = ramp.f_rev_end - f_rev_hz
            f_rev_hz, f_rev_step_hz = f_rev_hz + done * rise_hz, pace * rise_hz
        return MachineState(tune, tune_step, f_rev_hz, f_rev_step_hz, beam_on)

    def _sinusoids(self, angles: np.ndarray) -> np.ndarray:
        return 0.8 * np.sin(angles + self._phases[0]) + 0.2 * np.sin(3.3 * angles + self._phases[1])

    def _trajectory(self, frame: int) -> tuple[float, float]:
        trajectory = self._scene.trajectory
        match trajectory.shape:
            case "constant":
                return trajectory.tune, 0.0
            case "random":
                return trajectory.tune + trajectory.spread * self._rng.uniform(-1, 1), 0.0
            case "ramp":
                done, pace = _progress(frame, 0, trajectory.ramp_frames)
                rise = trajectory.end_tune - trajectory.tune
                return trajectory.tune + done * rise, pace * rise
            case "sequence":
                last = len(trajectory.values) - 1
                before, now, after = (
                    trajectory.values[min(max(frame + k, 0), last)] for k in (-1, 0, 1)
                )
                # The smaller of the two differences, so that a jump smears neither neighbour.
                steps = (now - before, after - now)
                return now, min(steps, key=abs) if math.prod(steps) > 0 else 0.0
        angles = self._omega * (frame + np.array([-0.5, 0.0, 0.5]))
        start, middle, end = (self._amplitude * self._sinusoids(angles)).tolist()
        return trajectory.tune + middle, end - start
