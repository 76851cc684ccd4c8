"""A cycling machine at 1 kHz, with every slow measurement running and every display open."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schottky_tune.benchmark.realtime.findings import Findings
from schottky_tune.benchmark.realtime.libca import Channel
from schottky_tune.benchmark.realtime.probe import Probe
from schottky_tune.benchmark.realtime.rig import OURS, Rig
from schottky_tune.simulated import load_simulation
from schottky_tune.simulation import SimulatedFrame, frames

_RATE_HZ = 1000
_SECONDS = 30
_FEWEST_CYCLES = 5  # so that even a quick run has a stack
_DISTINCT_CYCLES = 2  # together they have more frames than the chain remembers
_SLOW_PVS = (
    *("RAW_SPECTRUM", "INPUT_PEAK", "WATERFALL", "WATERFALL_TUNE"),
    *("TUNE_AVG", "CHROMATICITY", "FIT_SPECTRUM", "FIT_MODEL"),
    *("RIPPLE_AMPLITUDE", "RIPPLE_SIGMA", "BLOCK_TUNE", "BLOCK_UNFILTERED"),
    *("CYCLE_TUNE", "CYCLE_SIGMA", "CYCLE_MEAN", "CYCLE_SPREAD"),
    *("CYCLE_STACK", "CYCLE_STACK_SIGMA"),
)
_RING = {"integer_tune": 1, "upper_half": True, "circumference": 24.6, "gamma_transition": 1.775}

BOTH_PLANES: dict[str, Any] = {
    "acquisition": {
        "sample_rate": 16e6,
        "f_rev": 5e6,
        "band": (32.5e6, 37.5e6),
        "channels": 2,
        "frame_period": 1 / _RATE_HZ,
    },
    "machine": _RING,
    "simulation": {
        "beam": {"snr_db": -10, "other_tune": 0.41},
        "trajectory": {"shape": "constant", "tune": 0.68},
        "ramp": {"start": 50, "frames": 50, "f_rev_end": 5e6},
        "cycle": {"extraction_frames": 800, "extraction_shift": -0.01, "pause_frames": 100},
    },
}
MEDICAL_RING: dict[str, Any] = {
    "acquisition": {
        "sample_rate": 32e6,
        "frame_length": 32768,
        "band": (34e6, 42e6),
        "f_rev": 4e6,
        "tune_range": (0.28, 0.36),
    },
    "machine": _RING,
    "simulation": {
        "beam": {"snr_db": -15, "other_tune": 0.41, "coupling_db": 0},
        "trajectory": {"shape": "constant", "tune": 0.68},
        "ramp": {"start": 50, "frames": 342, "f_rev_end": 7.5e6},
        "cycle": {"extraction_frames": 200, "extraction_shift": -0.01, "pause_frames": 50},
    },
}
"""As config/medical-ring.yaml, which an installed package does not have."""


def everything(rig: Rig, findings: Findings, scale: float) -> None:
    """Both planes with their averages, cycles, stacks and ripple."""
    _run_cycles(rig, findings, "Both planes, all on", BOTH_PLANES, scale)


def ramp(rig: Rig, findings: Findings, scale: float) -> None:
    """Over half of these frames are on the ramp, and each comes with its f_rev."""
    _run_cycles(rig, findings, "The medical ring's ramp", MEDICAL_RING, scale)


def _run_cycles(
    rig: Rig, findings: Findings, case: str, tree: dict[str, Any], scale: float
) -> None:
    rig.compile_everything()
    settings = load_simulation(None, {"simulation.digitiser.sample_type": "int16"}, tree)
    length = settings.simulation.cycle_frames
    assert length
    simulated = list(frames(settings.simulation, _DISTINCT_CYCLES * length))
    planes = ("", "Y:") if settings.acquisition.plane == "both" else ("",)
    cycles = max(round(_SECONDS * scale * _RATE_HZ / length), _FEWEST_CYCLES)
    config = rig.settings_file({key: tree[key] for key in ("acquisition", "machine")})
    with contextlib.ExitStack() as running:
        running.enter_context(rig.server(OURS, "--config", str(config)))
        running.enter_context(rig.viewers(1, *(p + name for p in planes for name in _SLOW_PVS)))
        machine = running.enter_context(contextlib.closing(_Machine(simulated, length)))
        probe = running.enter_context(Probe(OURS, [frame.samples.ravel() for frame in simulated]))
        probe.run(_RATE_HZ / 2, 2 * length / _RATE_HZ, machine.put)  # one cycle, to settle
        tallies = [running.enter_context(_tallied(plane)) for plane in planes]
        delays_ms = probe.run(_RATE_HZ, cycles * length / _RATE_HZ, machine.put)
        lag = _read("CYCLE_NUMBER") - _read("CYCLE_STACK_NUMBER")

    findings.time(case, probe.achieved_hz, delays_ms)
    findings.at_least(f"{case}: frames/s put", probe.achieved_hz, 0.99 * _RATE_HZ)
    findings.at_most(f"{case}: % shed", 100 * float(np.isnan(delays_ms).mean()), 0.1)
    for plane, tally in zip(planes, tallies, strict=True):
        for name, count in tally.items():
            findings.at_least(f"{case}: good posts of {plane}{name}", count, 1)
    findings.note(f"{case}: cycles by which the stack is behind", lag)


class _Machine:
    """Puts each frame after its f_rev, and a cycle's first after its trigger."""

    def __init__(self, simulated: list[SimulatedFrame], cycle_length: int) -> None:
        self._channels = [Channel(OURS + name) for name in ("RAW", "FREV", "CYCLE_START")]
        self._raw, self._f_rev, self._trigger = (channel.connected() for channel in self._channels)
        self._points = itertools.cycle(range(cycle_length))
        self._f_revs_hz = itertools.cycle([frame.f_rev_hz for frame in simulated])
        self._is_ramped = len({frame.f_rev_hz for frame in simulated}) > 1

    def put(self, samples: NDArray) -> None:
        if next(self._points) == 0:
            self._trigger.put_number(1)
        if self._is_ramped:
            self._f_rev.put_number(next(self._f_revs_hz))
        self._raw.put(samples)

    def close(self) -> None:
        for channel in self._channels:
            channel.close()


@contextlib.contextmanager
def _tallied(plane: str) -> Iterator[Counter[str]]:
    """How often each measurement was posted without an alarm, lest an idle IOC pass."""
    names = ("TUNE_SLOW", "TUNE_AVG", "RIPPLE_AMPLITUDE", "CYCLE_MEAN", "CYCLE_STACK", "WATERFALL")
    tally = Counter(dict.fromkeys(names, 0))
    channels = [Channel(OURS + plane + name).connected() for name in names]
    for name, channel in zip(names, channels, strict=True):
        channel.monitor_severity(partial(_count_if_good, tally, name))
    yield tally
    for channel in channels:
        channel.close()


def _count_if_good(tally: Counter[str], name: str, severity: int) -> None:
    tally[name] += severity == 0


def _read(name: str) -> float:
    with contextlib.closing(Channel(OURS + name).connected()) as channel:
        return channel.get()
