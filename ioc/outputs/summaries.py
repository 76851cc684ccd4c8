"""The slow PVs and the blocks, which let an archiver keep what matters of 1 kHz."""

import math
import statistics
import time

import numpy as np
from caproto import AlarmStatus

from estimators.quality import CHECKS
from estimators.reading import Quality, Reason
from estimators.settings import Machine
from ioc.live_pvs import Pvs, valid_if
from ioc.outputs.results import Posted
from ioc.outputs.tune_diagram import Path
from ioc.pv_description import Severity
from ioc.pv_table import BLOCK_LENGTH, SEVERITY_OF_QUALITY, Y
from ioc.transport.record import Record

_PLANE_BLOCKS = ("BLOCK_TUNE", "BLOCK_SIGMA", "BLOCK_QUALITY", "BLOCK_UNFILTERED")
_BLOCK_NAMES = ("BLOCK_TIME", "BLOCK_FRAME", *_PLANE_BLOCKS)
_BLOCK_NAMES_OF_Y = tuple(Y + name for name in _PLANE_BLOCKS)
_WEAK = int(Quality.WEAK)


class Summaries:
    """Use it from one thread."""

    def __init__(self, pvs: Pvs, machine: Machine) -> None:
        self._pvs = pvs
        self._machines = machine.each_plane
        self._path = Path(pvs, machine) if len(pvs.planes) > 1 else None
        self._block_names = _BLOCK_NAMES + (_BLOCK_NAMES_OF_Y if self._path else ())
        self._interval: list[list[Posted]] = [[] for _ in pvs.planes]
        self._block = np.full((len(self._block_names), BLOCK_LENGTH), np.nan)
        self._block_size = self._block_stamp_ns = 0
        self._latencies_ms: list[float] = []
        self._received, self._second_began = 0, time.monotonic()

    def add(self, planes: list[list[Posted]]) -> None:
        """Each plane's results since the last call."""
        for interval, results in zip(self._interval, planes, strict=True):
            interval += results
        frames = [[result for result in own if not _is_watchdogs(result)] for own in planes]
        while frames[0]:
            room = BLOCK_LENGTH - self._block_size
            self._add_to_block([own[:room] for own in frames])
            frames = [own[room:] for own in frames]

    def end_interval(self) -> None:
        """An interval without any result posts nothing."""
        planes = self._interval
        self._interval = [[] for _ in planes]
        if len(planes[0]) > 1 and _is_watchdogs(planes[0][-1]):
            self._summarise([own[:-1] for own in planes])
            planes = [own[-1:] for own in planes]
        if planes[0]:
            self._summarise(planes)

    @property
    def have_frames_stopped(self) -> bool:
        """If so, end the interval now: its last post stays until frames return."""
        return bool(self._interval[0]) and _is_watchdogs(self._interval[0][-1])

    def end_second(self, frames_received: int) -> None:
        self.end_block()
        now = time.monotonic()
        rate_hz = (frames_received - self._received) / (now - self._second_began)
        self._received, self._second_began = frames_received, now
        latencies_ms, self._latencies_ms = sorted(self._latencies_ms) or [math.nan], []
        self._pvs.set("FRAME_RATE", rate_hz)
        alarm = valid_if(not math.isnan(latencies_ms[0]) and not self._pvs["LATENCY"].severity)
        self._pvs.set("LATENCY_MEDIAN", latencies_ms[len(latencies_ms) // 2], *alarm)
        self._pvs.set("LATENCY_P99", latencies_ms[int(0.99 * len(latencies_ms))], *alarm)
        self._pvs.set("HEARTBEAT", self._pvs["HEARTBEAT"].value + 1)

    def end_block(self) -> None:
        if not self._block_size:
            return
        block, self._block = self._block, np.full_like(self._block, np.nan)
        self._block_size = 0
        with self._pvs.hub.lock:
            for name, row in zip(self._block_names, block, strict=True):
                self._pvs[name].post(row, self._block_stamp_ns)
            self._pvs.hub.send()

    def _summarise(self, planes: list[list[Posted]]) -> None:
        pvs = self._pvs
        results = planes[0]
        f_revs_hz = [result.f_rev_hz for result in results if not math.isnan(result.f_rev_hz)]
        f_rev_hz = statistics.fmean(f_revs_hz) if f_revs_hz else pvs["FREV_RBV"].value
        for own, records, machine in zip(planes, pvs.planes, self._machines, strict=False):
            self._summarise_plane(own, records, machine)
        with pvs.hub.lock:
            pvs["FREV_SLOW"].post(f_rev_hz, results[-1].stamp_ns, *valid_if(bool(f_revs_hz)))
            if self._path:
                self._path.add(planes)
            pvs.hub.send()

    def _summarise_plane(
        self, results: list[Posted], pvs: dict[str, Record], machine: Machine
    ) -> None:
        stamp_ns = results[-1].stamp_ns
        qualities = [result.quality for result in results]
        worst = Quality(max(qualities))
        reasons = {result.reason for result in results if result.quality == worst}
        reason = next((check.reason for check in CHECKS if check.reason in reasons), Reason.NONE)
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
        full_tune = machine.full_tune(tune)
        alarm, worst_alarm = _alarm(severity), _alarm(SEVERITY_OF_QUALITY[worst])
        with self._pvs.hub.lock:
            pvs["TUNE_SLOW"].post(tune, stamp_ns, *alarm, extremes=(lowest, highest))
            pvs["QUALITY_SLOW"].post(int(worst), stamp_ns, *worst_alarm)
            pvs["REASON_SLOW"].post(reason, stamp_ns, *worst_alarm)
            has_frames = not _is_watchdogs(results[-1])
            pvs["OK_FRACTION"].post(ok_fraction, stamp_ns, *valid_if(has_frames))
            for name, value in (
                ("TUNE_FULL_SLOW", full_tune),
                ("SIGMA_SLOW", sigma),
                ("TUNE_MIN", lowest),
                ("TUNE_MAX", highest),
                ("TUNE_LOWER", tune - sigma),
                ("TUNE_UPPER", tune + sigma),
                ("RESONANCE_DISTANCE", full_tune - pvs["RESONANCE"].value),
            ):
                pvs[name].post(value, stamp_ns, *alarm)

    def _add_to_block(self, planes: list[list[Posted]]) -> None:
        frames = planes[0]
        rows: list[list[float]] = [
            [result.stamp_ns / 10**9 for result in frames],
            [result.number for result in frames],
        ]
        for own in planes:
            rows.append([result.tune for result in own])
            rows.append([result.sigma for result in own])
            rows.append([result.quality for result in own])
            rows.append([result.unfiltered_tune for result in own])
        start = self._block_size
        self._block_size += len(frames)
        self._block[:, start : self._block_size] = rows
        self._block_stamp_ns = frames[-1].stamp_ns
        self._latencies_ms += [result.latency_ms for result in frames]
        if self._block_size == BLOCK_LENGTH:
            self.end_block()


def _alarm(severity: Severity) -> tuple[int, int]:
    return severity, AlarmStatus.STATE if severity else AlarmStatus.NO_ALARM


def _is_watchdogs(result: Posted) -> bool:
    return math.isnan(result.latency_ms)
