"""Each whole cycle onto its PVs, with the mean of the recent ones."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from caproto import AlarmStatus

from estimators.plane import Plane
from estimators.reading import Reading
from estimators.session.conditions import Conditions
from estimators.session.cycle_history import CycleHistory, Misfit, Report
from estimators.session.cycle_recorder import Cycle, cycle_times_s
from estimators.session.running_cycle import RunningCycle
from ioc.clock import stamp_after
from ioc.inputs.frames import Frame
from ioc.live_pvs import Pvs
from ioc.pv_description import Severity
from ioc.settings import IocSettings
from ioc.transport.record import Done
from preprocessing.arrays import Doubles

log = logging.getLogger("ioc")

_NOTHING = np.empty(0)


class Ending(NamedTuple):
    """A trigger has ended this cycle, whose last frame may still be on its way to the chain."""

    cycle: int
    last_frame: int
    done: Done | None


class Cycles:
    """Call `add` and `catch_up` on the chain's thread. Another takes the means and posts."""

    def __init__(
        self, pvs: Pvs, planes: Sequence[Plane], settings: IocSettings, period_s: float
    ) -> None:
        self._pvs = pvs
        self._points, self._period_s = settings.cycle_points, period_s
        self._history = CycleHistory(settings.cycle_average, settings.cycle_tolerance)
        self._publisher = ThreadPoolExecutor(1, thread_name_prefix="cycles")
        self._running = RunningCycle(planes, settings.cycle_points, period_s)
        self._last_frame = 0
        self.endings: deque[Ending] = deque()
        self.last_ended = 0
        self._settings = settings
        self._began_at = self._overdue_at = math.inf
        self._post(dict.fromkeys(("CYCLE_TUNE", "CYCLE_SIGMA", "CYCLE_TIME"), _NOTHING))
        self._post(dict.fromkeys(("CYCLE_MEAN", "CYCLE_SPREAD", "CYCLE_RESONANCE"), _NOTHING))
        self._expire()

    def add(self, frame: Frame, conditions: Conditions, readings: Sequence[Reading]) -> None:
        """The frame that has just been measured, with its readings as they were posted."""
        self._last_frame = frame.number
        if frame.cycle is not None:
            self._end(frame.cycle.number - 1)
            if not self._running.periods:
                self._began_at = frame.arrived
            if self._running.periods <= self._points <= frame.period - frame.cycle.period:
                self._report_overflow(frame.cycle.number)
            self._running.add(conditions, readings)
        self.catch_up()

    def catch_up(self) -> None:
        while self.endings and self.endings[0].last_frame <= self._last_frame:
            ending = self.endings.popleft()
            self._end(ending.cycle)
            self._in_turn(lambda: None, ending.done)

    def clear(self, running: int, done: Done | None) -> None:
        def forget() -> None:
            self._history.clear(running)
            self._post({"CYCLE_MEAN": _NOTHING, "CYCLE_SPREAD": _NOTHING}, {"CYCLE_COUNT": 0})

        self._in_turn(forget, done)

    def note_empty(self) -> None:
        """A cycle has had no frame, so what is posted is not that of the last one."""
        self._in_turn(lambda: self._pvs.set_state("CYCLE_STATE", "no frames"))
        self._in_turn(self._expire)

    def expire_if_overdue(self) -> None:
        """Where the frames or the triggers have stopped, no cycle ends."""
        if time.monotonic() > self._overdue_at:
            self._overdue_at = math.inf
            self._in_turn(self._expire_unless_renewed)

    def _expire_unless_renewed(self) -> None:
        if self._overdue_at == math.inf:
            self._expire()

    def _expire(self) -> None:
        with self._pvs.hub.lock:
            stamp_ns = stamp_after(self._pvs["CYCLE_MEAN"].stamp_ns, time.time_ns())
            for name, pv in self._pvs.table.items():
                record = self._pvs[name]
                if pv.update == "cycle" and record.severity < Severity.INVALID:
                    record.post(record.value, stamp_ns, Severity.INVALID, AlarmStatus.TIMEOUT)
            self._pvs.hub.send()

    def close(self) -> None:
        self._publisher.shutdown()

    def _end(self, number: int) -> None:
        if planes := self._running.end(number):
            cycle = planes[0]  # only x has PVs
            self.last_ended = cycle.number
            now = time.monotonic()
            patience_s = self._settings.cycle_tolerance * (now - self._began_at)
            self._overdue_at = now + patience_s + self._settings.stale_timeout
            self._in_turn(lambda: self._publish(cycle))

    def _in_turn(self, job: Callable[[], None], done: Done | None = None) -> None:
        def run() -> None:
            try:
                job()
            except Exception as error:
                self._pvs.report(f"internal error: {error!r}")
                log.debug("Its traceback", exc_info=True)
            self._pvs.complete(done)

        self._publisher.submit(run)

    def _report_overflow(self, number: int) -> None:
        self._pvs.set_state("CYCLE_STATE", "too long")
        self._pvs.report(
            f"cycle {number} is too long for its waveforms, which hold "
            f"{self._points * self._period_s:.3g} s: check the trigger, or raise cycle_points"
        )

    def _publish(self, cycle: Cycle) -> None:
        report = self._history.add(cycle)
        self._tell_state(report)
        points, resonance = max(len(cycle.tune), len(report.mean)), self._pvs["RESONANCE"].value
        curves = {
            "CYCLE_TIME": cycle_times_s(points, self._period_s),
            "CYCLE_RESONANCE": np.full(points, abs(resonance - round(resonance))),
            "CYCLE_TUNE": cycle.tune,
            "CYCLE_SIGMA": cycle.sigma,
            "CYCLE_MEAN": report.mean,
            "CYCLE_SPREAD": report.spread,
        }
        labels = {
            "CYCLE_TYPE": cycle.type or "",
            "CYCLE_LENGTH": cycle.periods * self._period_s,
            "CYCLE_COUNT": report.averaged,
            "CYCLE_NUMBER": cycle.number,  # last, so that its monitor finds the others new
        }
        self._post(curves, labels, Severity.MINOR if report.misfit else Severity.NO_ALARM)

    def _tell_state(self, report: Report) -> None:
        cycle, misfit = report.cycle, report.misfit
        if misfit in (Misfit.NONE, Misfit.CLEARED):
            is_cut = cycle.periods > self._points
            return self._pvs.set_state("CYCLE_STATE", "too long" if is_cut else "good")
        self._pvs.set_state("CYCLE_STATE", misfit)
        length_s, usual_s = cycle.periods * self._period_s, report.usual_periods * self._period_s
        self._pvs.report(
            f"cycle {cycle.number} is left out of the mean: {misfit}; "
            f"it lasted {length_s:.3g} s, and {usual_s:.3g} s is usual"
        )

    def _post(
        self,
        curves: dict[str, Doubles],
        labels: dict[str, object] | None = None,
        severity: Severity = Severity.NO_ALARM,
    ) -> None:
        """With one timestamp. A curve without any value is INVALID."""
        posts: list[tuple[str, object, Severity]] = []
        for name, curve in curves.items():
            padded = np.pad(curve, (0, self._points - len(curve)), constant_values=np.nan)
            posts.append((name, padded, Severity.INVALID if np.isnan(curve).all() else severity))
        posts += [(name, value, severity) for name, value in (labels or {}).items()]
        with self._pvs.hub.lock:
            stamp_ns = stamp_after(self._pvs["CYCLE_MEAN"].stamp_ns, time.time_ns())
            for name, value, worst in posts:
                self._pvs[name].post(value, stamp_ns, worst, AlarmStatus.STATE if worst else 0)
            self._pvs.hub.send()
