"""Send the simulated beam to the IOC, and set each result beside the truth."""

import math
import queue
import statistics
import time
from collections import deque
from contextlib import suppress
from functools import partial
from typing import Any

from rich.console import Console

from estimators.reading import Quality, Reading, Reason
from schottky_tune.cli import console
from schottky_tune.demo.machine import MachineCycle
from schottky_tune.demo.server import confine_to_loopback, running_ioc
from schottky_tune.demo.view import SLOW_PVS, Point, cycles_and_ripple, open_view
from schottky_tune.results import Summary
from schottky_tune.settings import Settings
from schottky_tune.simulated import Feeder, ticks


def run_demo(
    settings: Settings, duration_s: float | None, rate_hz: float, seed: int, beam_loss: bool
) -> None:
    address, prefix = f"127.0.0.1:{confine_to_loopback()}", settings.ioc.prefix
    print(
        f"A simulated beam at {settings.simulation.beam.snr_db:g} dB, {rate_hz:g} frames a second:",
        f"  {console.describe(settings.acquisition)}",
        f"A real IOC, on {address} only. To see its PVs from a shell:",
        f"  EPICS_CA_ADDR_LIST={address} camonitor {prefix}TUNE",
        "For Phoebus, run `schottky-tune export` for displays, and add to settings.ini:",
        f"  org.phoebus.pv.ca/addr_list={address}",
        f"Starting the IOC. {console.COMPILING}",
        sep="\n",
        flush=True,
    )
    results, machine = _Results(), MachineCycle(settings.simulation, rate_hz)
    period_s = settings.acquisition.period_s
    with suppress(KeyboardInterrupt), running_ioc(settings) as client:
        feeder = Feeder(client, settings, seed)
        Feeder(client, settings, seed).simulator.next_frame()  # a first frame is slow to make
        for name in ("RESULT", "REASON"):
            client.monitor(name, partial(results.hear, name))
        for name in SLOW_PVS:
            client.monitor(name, partial(results.hear_slow, name))
        results.arrived.get(timeout=30)  # the values before any frame: the monitors are in place
        with open_view(Console(), prefix, rate_hz) as show:
            start_s = time.monotonic()
            for tick in ticks(rate_hz):
                elapsed_s = time.monotonic() - start_s
                if duration_s is not None and elapsed_s >= duration_s:
                    break
                moment = machine.at(tick)
                if moment.begins_cycle:
                    client.put("CYCLE_START", 1, wait=False)
                beam_on = False if beam_loss and moment.is_resting else None
                ripple = machine.ripple_at(tick, period_s, settings.machine.mains_frequency)
                frame = feeder.simulator.next_frame(moment.tune_offset + ripple, beam_on)
                results.expect(elapsed_s, frame.tune if frame.beam_on else math.nan)
                feeder.put(frame)
                for point in results.collect():
                    show(point)
    print(*results.closing_lines(), sep="\n")


class _Results:
    """Matches each RESULT with its frame by number, since the IOC may shed frames."""

    def __init__(self) -> None:
        self.arrived: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._halves: dict[float, dict[str, Any]] = {}
        self._slow: dict[str, Any] = {}
        self._sent = 0
        self._awaited: dict[int, tuple[float, float]] = {}
        self._summary = Summary()
        self._latencies_ms: deque[float] = deque(maxlen=10_000)

    def hear(self, name: str, value: Any, stamp_s: float) -> None:
        """A frame's RESULT and REASON share their timestamp."""
        heard = self._halves.pop(stamp_s, {}) | {name: value}
        if len(heard) == 2:
            self.arrived.put(heard)
        else:
            self._halves[stamp_s] = heard

    def hear_slow(self, name: str, value: Any, _: float) -> None:
        self._slow = self._slow | {name: value}

    def expect(self, time_s: float, true_tune: float) -> None:
        self._sent += 1
        self._awaited[self._sent] = time_s, true_tune
        self._awaited.pop(self._sent - 1000, None)

    def collect(self) -> list[Point]:
        points = []
        while not self.arrived.empty():
            heard = self.arrived.get()
            number, tune, sigma, quality, _, latency_ms = heard["RESULT"].tolist()
            if number not in self._awaited:  # the watchdog's repeat of an earlier number
                continue
            time_s, true_tune = self._awaited.pop(number)
            reading = Reading(tune, sigma, Quality(int(quality)), reason=Reason(heard["REASON"]))
            self._summary.add(int(number), reading, true_tune)
            self._latencies_ms.append(latency_ms)
            points.append(Point(time_s, true_tune, reading, latency_ms, self._slow))
        return points

    def closing_lines(self) -> list[str]:
        self.collect()
        if not self._latencies_ms:
            return ["Stopped before the first result."]
        latency = f"Median latency in the IOC: {statistics.median(self._latencies_ms):.2f} ms."
        return [*self._summary.lines(), latency, *cycles_and_ripple(self._slow)]
