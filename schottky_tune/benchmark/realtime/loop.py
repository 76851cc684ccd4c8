"""The example feedback, closed over Channel Access on a simulated machine that meets faults."""

import contextlib
import math
import re
import time
from typing import NamedTuple

import numpy as np

from schottky_tune.benchmark.realtime import feedback
from schottky_tune.benchmark.realtime.findings import Findings
from schottky_tune.benchmark.realtime.libca import Channel
from schottky_tune.benchmark.realtime.rig import ECHO, OURS, Rig
from schottky_tune.simulation import Scene, Simulator

_TARGET = 0.32
_RATE_HZ = 250
_DRIFT = 0.015
_DRIFT_PERIOD_FRAMES = 3000
_RESUME_DEADLINE_S = 60
_SCENE = Scene.model_validate(
    {
        "digitiser": {"sample_type": "int16"},
        "beam": {"snr_db": -15},
        "trajectory": {"shape": "constant", "tune": _TARGET},
    }
)


class _Correction(NamedTuple):
    time_s: float
    frame: int


class _Machine:
    """Its tune is the target, plus a drift, plus whatever the trim PV holds."""

    def __init__(self, rig: Rig, trim: Channel) -> None:
        self.trims: list[float] = []
        self.frames_put = 0
        self.last_put_s = 0.0
        self._rig = rig
        self._simulator = Simulator(_SCENE, seed=0)
        self._phase = 0.0
        trim.monitor(lambda value, _: self.trims.append(value))

    def run(self, raw: Channel, frames: int, beam_on: bool = True) -> tuple[float, float]:
        """RMS tune error without and with the trim."""
        drifts, errors = [], []
        for _ in range(frames):
            due = time.perf_counter() + 1 / _RATE_HZ
            self._phase += 2 * math.pi / _DRIFT_PERIOD_FRAMES
            drifts.append(_DRIFT * math.sin(self._phase))
            trim = self.trims[-1] if self.trims else 0.0
            frame = self._simulator.next_frame(drifts[-1] + trim, beam_on)
            errors.append(frame.tune - _TARGET)
            raw.put(frame.samples)
            self.frames_put += 1
            self.last_put_s = time.time()
            time.sleep(max(due - time.perf_counter(), 0))
        return math.sqrt(np.mean(np.square(drifts))), math.sqrt(np.mean(np.square(errors)))

    def run_until_corrected(self, raw: Channel) -> bool:
        """With the drift paused, which leaves the time that libca takes to reconnect out of it."""
        count, phase = len(self.trims), self._phase
        deadline = time.monotonic() + _RESUME_DEADLINE_S
        while len(self.trims) < count + 3 and time.monotonic() < deadline:
            self.run(raw, 10)
            self._phase = phase
        return len(self.trims) >= count + 3

    def corrections(self) -> list[_Correction]:
        lines = re.findall(r"^(\S+) frame (\d+) ", self._rig.output("feedback"), re.MULTILINE)
        return [_Correction(float(time_s), int(frame)) for time_s, frame in lines]

    def corrections_between(self, start_s: float, end_s: float) -> int:
        return sum(start_s < correction.time_s < end_s for correction in self.corrections())


def loop(rig: Rig, findings: Findings, scale: float) -> None:
    arguments = [feedback.__name__, OURS, f"{ECHO}TRIM", "--target", str(_TARGET)]
    # For two periods the last result before a silence may rightly still be acted on.
    grace_s = 2 * feedback.Feedback.period_s
    fault_s = max(3 * scale, 0.7)
    with contextlib.ExitStack() as running:
        running.enter_context(rig.server(ECHO))
        first_ioc = running.enter_context(rig.server(OURS))
        running.enter_context(rig.program("feedback", [*arguments, "--rearm-after", "3"], ready=""))
        trim, raw = Channel(f"{ECHO}TRIM").connected(), Channel(f"{OURS}RAW").connected()
        running.callback(trim.close)
        machine = _Machine(rig, trim)
        resumed = [machine.run_until_corrected(raw)]
        drift_rms, error_rms = machine.run(raw, max(round(_DRIFT_PERIOD_FRAMES * scale), 1000))

        first_lost = machine.frames_put + 1
        machine.run(raw, round(fault_s * _RATE_HZ), beam_on=False)
        lost = range(first_lost, machine.frames_put + 1)
        resumed.append(machine.run_until_corrected(raw))
        in_loss = sum(correction.frame in lost for correction in machine.corrections())

        time.sleep(fault_s)
        stall = machine.last_put_s + grace_s, time.time()
        resumed.append(machine.run_until_corrected(raw))

        first_ioc.kill()
        raw.close()
        first_ioc.wait()
        killed_s = time.time()
        running.enter_context(rig.server(OURS))
        raw = Channel(f"{OURS}RAW").connected()
        running.callback(raw.close)
        restart = killed_s + grace_s, time.time()
        resumed.append(machine.run_until_corrected(raw))

    findings.note("Loop at −15 dB: RMS of the drift × 1e3", drift_rms * 1e3)
    findings.at_least("Loop: RMS of the drift ÷ RMS left", drift_rms / error_rms, 5)
    findings.at_most("Loop: corrections from frames without beam", in_loss, 0)
    findings.at_most("Loop: corrections in a stall", machine.corrections_between(*stall), 0)
    findings.at_most("Loop: corrections in a restart", machine.corrections_between(*restart), 0)
    findings.at_most("Loop: times that it failed to resume", resumed.count(False), 0)
