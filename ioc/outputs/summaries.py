"""The slow PVs and the blocks, which let an archiver keep what matters of 1 kHz."""

import math
import time

import numpy as np
from caproto import AlarmStatus

from estimators.reading import Quality
from estimators.settings import Machine
from ioc.live_pvs import Pvs
from ioc.outputs.results import Posted
from ioc.pv_description import Severity
from ioc.pv_table import BLOCK_LENGTH, SEVERITY_OF_QUALITY

_BLOCK_NAMES = ("BLOCK_TIME", "BLOCK_FRAME", "BLOCK_TUNE", "BLOCK_SIGMA", "BLOCK_QUALITY")
_WEAK = int(Quality.WEAK)


class Summaries:
    """Use it from one thread."""

    def __init__(self, pvs: Pvs, machine: Machine) -> None:
        self._pvs = pvs
        self._machine = machine
        self._interval: list[Posted] = []
        self._block = np.full((len(_BLOCK_NAMES), BLOCK_LENGTH), np.nan)
        self._block_size = self._block_stamp_ns = 0
        self._latencies_ms: list[float] = []
        self._received, self._second_began = 0, time.monotonic()
        pvs.set("RESONANCE", machine.resonance_tune)

    def add(self, results: list[Posted]) -> None:
        self._interval += results
        frames = [result for result in results if not math.isnan(result.latency_ms)]
        while frames:
            room = BLOCK_LENGTH - self._block_size
            self._add_to_block(frames[:room])
            frames = frames[room:]

    def end_interval(self) -> None:
        """An interval without any result posts nothing."""
        results, self._interval = self._interval, []
        if not results:
            return
        stamp_ns = results[-1].stamp_ns
        qualities = [result.quality for result in results]
        worst = Quality(max(qualities))
        ok_fraction = qualities.count(Quality.OK.value) / len(qualities)
        valid = [result for result in results if result.quality <= _WEAK]
        if valid:
            tunes = [result.tune for result in valid]
            mean_sigma = sum(result.sigma for result in valid) / len(valid)
            summary = sum(tunes) / len(tunes), mean_sigma, min(tunes), max(tunes)
            severity = Severity.NO_ALARM if worst == Quality.OK else Severity.MINOR
        else:
            # As TUNE does: what is held is the last OK value, or NaN.
            last = results[-1]
            summary = last.tune, last.sigma, last.tune, last.tune
            severity = Severity.INVALID
        tune, sigma, lowest, highest = summary
        alarm = _alarm(severity)
        pvs = self._pvs
        with pvs.hub.lock:
            pvs["TUNE_SLOW"].post(tune, stamp_ns, *alarm, extremes=(lowest, highest))
            pvs["QUALITY_SLOW"].post(int(worst), stamp_ns, *_alarm(SEVERITY_OF_QUALITY[worst]))
            pvs["OK_FRACTION"].post(ok_fraction, stamp_ns)
            for name, value in (
                ("SIGMA_SLOW", sigma),
                ("TUNE_MIN", lowest),
                ("TUNE_MAX", highest),
                ("TUNE_LOWER", tune - sigma),
                ("TUNE_UPPER", tune + sigma),
                ("RESONANCE_DISTANCE", self._machine.full_tune(tune) - pvs["RESONANCE"].value),
            ):
                pvs[name].post(value, stamp_ns, *alarm)
            pvs.hub.send()

    def end_second(self, frames_received: int) -> None:
        self.end_block()
        now = time.monotonic()
        rate_hz = (frames_received - self._received) / (now - self._second_began)
        self._received, self._second_began = frames_received, now
        latencies_ms, self._latencies_ms = sorted(self._latencies_ms) or [math.nan], []
        self._pvs.set("FRAME_RATE", rate_hz)
        self._pvs.set("LATENCY_MEDIAN", latencies_ms[len(latencies_ms) // 2])
        self._pvs.set("LATENCY_P99", latencies_ms[int(0.99 * len(latencies_ms))])
        self._pvs.set("HEARTBEAT", self._pvs["HEARTBEAT"].value + 1)

    def end_block(self) -> None:
        if not self._block_size:
            return
        block, self._block = self._block, np.full_like(self._block, np.nan)
        self._block_size = 0
        with self._pvs.hub.lock:
            for name, row in zip(_BLOCK_NAMES, block, strict=True):
                self._pvs[name].post(row, self._block_stamp_ns)
            self._pvs.hub.send()

    def _add_to_block(self, frames: list[Posted]) -> None:
        stamps_ns, *columns, latencies_ms = zip(*frames, strict=True)
        start, self._block_size = self._block_size, self._block_size + len(frames)
        self._block[0, start : self._block_size] = [stamp / 10**9 for stamp in stamps_ns]
        self._block[1:, start : self._block_size] = columns
        self._block_stamp_ns = stamps_ns[-1]
        self._latencies_ms += latencies_ms
        if self._block_size == BLOCK_LENGTH:
            self.end_block()


def _alarm(severity: Severity) -> tuple[int, int]:
    return severity, AlarmStatus.STATE if severity else AlarmStatus.NO_ALARM
