"""The example feedback through a tracked spill, whose knock-out leaks onto one sideband."""

import contextlib
import math
import time

import numpy as np

from schottky_tune.benchmark.realtime import feedback
from schottky_tune.benchmark.realtime.findings import Findings
from schottky_tune.benchmark.realtime.libca import Channel
from schottky_tune.benchmark.realtime.rig import ECHO, OURS, Rig
from schottky_tune.simulation import TRACKED_SCENES, Scene, Simulator, TrackedBeam

_SCENE = TRACKED_SCENES["rfko_noise"]
_TARGET = 0.323  # where this beam starts, and 3e-3 from the middle of the leak
_RATE_HZ = 25  # what the tracking keeps up with
_FEEDBACK_PERIOD_S = 0.2
_FRAMES, _FEWEST_FRAMES, _SETTLING_FRAMES = 800, 250, 50
_DRIFT, _DRIFT_PERIOD_FRAMES = 3e-3, 800
_LARGEST_ERROR = 0.6e-3  # the limit on the mean error of a tune read beside a leak
_LEAST_SPILLED = 0.05


def spill(rig: Rig, findings: Findings, scale: float) -> None:
    digitiser = _SCENE.digitiser.model_copy(update={"sample_type": "int16"})
    scene = _SCENE.model_copy(update={"digitiser": digitiser})
    beam, simulator = TrackedBeam(scene), Simulator(scene)
    beam.next_signal()  # the first one is slow, and would stall the start
    arguments = [feedback.__name__, OURS, f"{ECHO}TRIM", f"--target={_TARGET}"]
    arguments += [f"--period={_FEEDBACK_PERIOD_S}", "--rearm-after=1"]
    trims, drifts, errors = [0.0], [], []
    with contextlib.ExitStack() as running:
        running.enter_context(rig.server(ECHO))
        running.enter_context(rig.server(OURS, *_set_up_options(_SCENE)))
        running.enter_context(rig.program("feedback", arguments, ready=""))
        trim, raw = Channel(f"{ECHO}TRIM").connected(), Channel(f"{OURS}RAW").connected()
        running.callback(trim.close)
        running.callback(raw.close)
        trim.monitor(lambda value, _: trims.append(value))
        for number in range(max(round(_FRAMES * scale), _FEWEST_FRAMES)):
            due = time.perf_counter() + 1 / _RATE_HZ
            drifts.append(_DRIFT * math.sin(2 * math.pi * number / _DRIFT_PERIOD_FRAMES))
            # The ring's tune is above 0.5, so the folded tune moves against it.
            frame = simulator.observe(beam.next_signal(-(drifts[-1] + trims[-1])))
            errors.append(frame.tune - _TARGET)
            raw.put(frame.samples)
            time.sleep(max(due - time.perf_counter(), 0))

    findings.note("Spill at −10 dB: RMS of the drift × 1e3", 1e3 * _settled_rms(drifts))
    findings.at_least(
        "Spill: beam extracted, %", 100 * (1 - frame.truth.intensity), 100 * _LEAST_SPILLED
    )
    findings.at_most(
        "Spill: RMS left in the true tune × 1e3", 1e3 * _settled_rms(errors), 1e3 * _LARGEST_ERROR
    )


def _set_up_options(scene: Scene) -> list[str]:
    low_hz, high_hz = scene.band_hz
    return [
        f"--sample-rate={scene.rate_hz}",
        f"--f-rev={scene.beam.f_rev}",
        f"--band={low_hz}:{high_hz}",
    ]


def _settled_rms(values: list[float]) -> float:
    return math.sqrt(np.mean(np.square(values[_SETTLING_FRAMES:])))
