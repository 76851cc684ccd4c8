"""The IOC's delay and its losses, alone and beside the yardsticks, from idle to overload."""

import contextlib
import signal
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from schottky_tune.benchmark.realtime.findings import Findings
from schottky_tune.benchmark.realtime.libca import Channel
from schottky_tune.benchmark.realtime.probe import Probe
from schottky_tune.benchmark.realtime.rig import ECHO, OURS, STOCK, Rig

_NAMES = {OURS: "schottky-tune", ECHO: "echo (pythonSoftIOC)", STOCK: "stock caproto, no work"}
_ROUNDS = 10
_DISPLAYS = 20
_CYCLES = 10
_MEMORY_RATE_HZ = 1250
_RATES_HZ = tuple(np.geomspace(250, 16000, 25))


@contextlib.contextmanager
def _probed(
    rig: Rig, prefix: str, *options: str, over_pva: bool = False, channels: int = 1
) -> Iterator[tuple[Probe, subprocess.Popen]]:
    frames = rig.frames if channels == 1 else rig.frames_of(channels)
    if channels > 1:
        options = (*options, "--plane", "both", "--channels", str(channels))
    with rig.server(prefix, *options) as process, Probe(prefix, frames, over_pva) as probe:
        probe.run(250, 0.2)
        yield probe, process


def _lost_percent(delays_ms: np.ndarray) -> float:
    return 100 * float(np.isnan(delays_ms).mean())


def latency(rig: Rig, findings: Findings, scale: float) -> None:
    """The echo and the IOC take turns, so that both meet the same moods of the machine."""
    import epics

    with _probed(rig, OURS) as (ours, _), _probed(rig, ECHO) as (echo, _):
        for client, rate_hz, seconds in (
            ("libca", 250, 3),
            ("pyepics", 250, 2),
            ("libca", 1000, 1),
        ):
            runs: dict[Probe, list[np.ndarray]] = {echo: [], ours: []}
            for _ in range(_ROUNDS):
                for probe, delays in runs.items():
                    pv = epics.get_pv(f"{probe.prefix}RAW", connect=True, auto_monitor=False)
                    put = pv.put if client == "pyepics" else None
                    delays.append(probe.run(rate_hz, seconds * scale, put))
            yardstick, measured = (
                findings.time(f"{_NAMES[probe.prefix]}, {client} put", rate_hz, np.hstack(delays))
                for probe, delays in runs.items()
            )
            if rate_hz == 250:
                case = f"250 Hz, {client} put"
                findings.at_most(f"{case}: median ÷ the echo's", measured[0] / yardstick[0], 1.5)
                findings.at_most(f"{case}: p99 ÷ the echo's", measured[1] / yardstick[1], 2)
    with _probed(rig, STOCK) as (stock, _):
        for rate_hz in (250, 1000):
            delays_ms = stock.run(rate_hz, 8 * scale)
            findings.time(f"{_NAMES[STOCK]}, libca put", stock.achieved_hz, delays_ms)


def sustained(rig: Rig, findings: Findings, scale: float) -> None:
    with _probed(rig, OURS) as (probe, _):
        case = f"1 kHz for {60 * scale:g} s"
        delays_ms = probe.run(1000, 60 * scale)
        findings.time(case, probe.achieved_hz, delays_ms)
        findings.at_least(f"{case}: frames/s put", probe.achieved_hz, 990)
        findings.at_most(f"{case}: % shed", _lost_percent(delays_ms), 0.1)


def highest_rate_hz(probe: Probe, scale: float, rates_hz: Iterable[float] = _RATES_HZ) -> float:
    held_hz = 0.0
    for rate_hz in rates_hz:
        # The better of two tries, lest one hiccup end the search.
        if all(_lost_percent(probe.run(rate_hz, 1.5 * scale)) > 0.1 for _ in range(2)):
            break
        held_hz = probe.achieved_hz
    return held_hz


def planes(rig: Rig, findings: Findings, scale: float) -> None:
    """Both planes in one IOC."""
    with _probed(rig, OURS, channels=2) as (probe, _):
        case = f"Both planes from two signals, 1 kHz for {30 * scale:g} s"
        delays_ms = probe.run(1000, 30 * scale)
        findings.time(case, probe.achieved_hz, delays_ms)
        findings.at_least(f"{case}: frames/s put", probe.achieved_hz, 990)
        findings.at_most(f"{case}: % shed", _lost_percent(delays_ms), 0.1)
        findings.note("Two signals: highest rate held, frames/s", highest_rate_hz(probe, scale))
    with _probed(rig, OURS, channels=4) as (probe, _):
        findings.note("Four electrodes: highest rate held, frames/s", highest_rate_hz(probe, scale))


def overload(rig: Rig, findings: Findings, scale: float) -> None:
    with _probed(rig, OURS) as (probe, _):
        held_hz = highest_rate_hz(probe, scale)
        findings.at_least("Highest rate held with under 0.1 % shed, frames/s", held_hz, 990)
        if not held_hz:
            return
        delays_ms = probe.run(2 * held_hz, 10 * scale)
        _, _, most = findings.time("twice the rate held", probe.achieved_hz, delays_ms)
        findings.at_least("Overload: rate put ÷ rate held", probe.achieved_hz / held_hz, 1.9)
        findings.at_most("Overload: longest delay, ms", most, 20)
        missing = abs(probe.sent - sum(probe.counters().values()))
        findings.at_most("Overload: frames sent but not in FRAMES + DROPPED + REJECTED", missing, 0)


def crowd(rig: Rig, findings: Findings, scale: float) -> None:
    with (
        _probed(rig, OURS) as (probe, _),
        rig.viewers(_DISPLAYS),
        rig.viewers(1, "RAW", "RESULT") as stalled,
    ):
        stalled.send_signal(signal.SIGSTOP)
        for rate_hz in (250, 1000):
            before = probe.counters()
            delays_ms = probe.run(rate_hz, 15 * scale)
            posted = probe.counters()["FRAMES"] - before["FRAMES"]
            findings.time(f"{_DISPLAYS} displays, 1 stalled client", probe.achieved_hz, delays_ms)
            unheard = posted - int(np.isfinite(delays_ms).sum())
            case = f"Crowd at {rate_hz} Hz"
            findings.at_most(f"{case}: results that the feedback client missed", unheard, 0)
            findings.at_most(f"{case}: % shed", _lost_percent(delays_ms), 0.1)


def cycles(rig: Rig, findings: Findings, scale: float) -> None:
    """Smoothing each cycle and posting it must cost no frame."""
    with _probed(rig, OURS) as (probe, _), rig.viewers(1, "CYCLE_TUNE", "CYCLE_MEAN"):
        trigger, runs = Channel(f"{OURS}CYCLE_START").connected(), []
        for _ in range(_CYCLES):
            trigger.put(np.ones(1, np.int16))
            runs.append(probe.run(1000, 3 * scale))
        trigger.close()
    case, delays_ms = f"{_CYCLES} cycles of {3 * scale:g} s", np.hstack(runs)
    findings.time(case, probe.achieved_hz, delays_ms)
    findings.at_most(f"{case} at 1 kHz: % shed", _lost_percent(delays_ms), 0.1)


def pva(rig: Rig, findings: Findings, scale: float) -> None:
    """What PV Access costs a libca client at 1 kHz, and what a p4p client gets."""

    def measure(case: str, probe: Probe) -> float:
        delays_ms = probe.run(1000, 15 * scale)
        findings.time(case, probe.achieved_hz, delays_ms)
        return _lost_percent(delays_ms)

    with _probed(rig, OURS) as (probe, _):
        measure("PV Access off", probe)
    with _probed(rig, OURS, "--pva") as (probe, _):
        measure("PV Access on, no p4p client", probe)
        with rig.pva_viewer() as viewer:
            measure("PV Access on, 1 p4p client", probe)
            viewer.send_signal(signal.SIGSTOP)
            lost_percent = measure("PV Access on, 1 stalled p4p client", probe)
    findings.at_most("1 kHz with a stalled p4p client: % shed", lost_percent, 0.1)
    with _probed(rig, OURS, "--pva", over_pva=True) as (probe, _):
        measure("PV Access on, timed at a p4p client", probe)


def memory(rig: Rig, findings: Findings, scale: float) -> None:
    """With a display and a stalled client attached, since their queues are what could grow."""
    goal, resident_mb = round(1_000_000 * scale), []
    with (
        _probed(rig, OURS) as (probe, process),
        rig.viewers(1),
        rig.viewers(1, "RAW", "RESULT") as stalled,
    ):
        stalled.send_signal(signal.SIGSTOP)
        for _ in range(200):
            probe.run(_MEMORY_RATE_HZ, goal / 50 / _MEMORY_RATE_HZ)
            status = Path(f"/proc/{process.pid}/status").read_text()
            resident_mb.append(int(status.partition("VmRSS:")[2].split()[0]) / 1024)
            if (processed := probe.counters()["FRAMES"]) >= goal:
                break
    findings.at_least("Memory: frames processed", processed, goal)
    findings.note("Memory: resident MB after the first 2 % of the frames", resident_mb[0])
    findings.at_most("Memory: largest growth after that, MB", max(resident_mb) - resident_mb[0], 5)
