"""Each whole cycle onto its PVs, with the mean of the recent ones."""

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
from estimators.session.cycle_history import CycleHistories, Misfit, Report
from estimators.session.cycle_recorder import Cycle, cycle_times_s
from estimators.session.running_cycle import RunningCycle
from estimators.session.setup import Setup
from ioc.clock import stamp_after
from ioc.inputs.frames import Frame
from ioc.live_pvs import Pvs
from ioc.outputs.stacks import Stacks
from ioc.pv_description import Severity
from ioc.settings import IocSettings
from ioc.transport.record import Done, Record
from preprocessing.arrays import Doubles

_NOTHING = np.empty(0)
_OF_THE_MEAN = ("CYCLE_MEAN", "CYCLE_SPREAD")
_CURVES = ("CYCLE_TIME", "CYCLE_RESONANCE", "CYCLE_TUNE", "CYCLE_SIGMA", *_OF_THE_MEAN)


class Ending(NamedTuple):
    """A trigger has ended this cycle, whose last frame may still be on its way to the chain."""

    cycle: int
    last_frame: int
    done: Done | None


class _Post(NamedTuple):
    record: Record
    value: object
    severity: Severity


class Cycles:
    """Call `add` and `catch_up` on the chain's thread. Another takes the means and posts."""

    def __init__(
        self, pvs: Pvs, planes: Sequence[Plane], stacks: Stacks, settings: IocSettings, setup: Setup
    ) -> None:
        self._pvs = pvs
        self._stacks = stacks
        self._points = settings.cycle_points
        self._period_s = setup.acquisition.period_s
        memory_mb = setup.estimation.stack_memory
        self._histories = CycleHistories(
            len(planes), settings.cycle_average, settings.cycle_tolerance, memory_mb
        )
        self._publisher = ThreadPoolExecutor(1, thread_name_prefix="cycles")
        self._running = RunningCycle(planes, self._points, memory_mb)
        self._last_frame = 0
        self.endings: deque[Ending] = deque()
        self.last_ended = 0
        self._settings = settings
        self._began_at = self._overdue_at = math.inf
        self._send(self._posts([dict.fromkeys(_CURVES, _NOTHING)] * len(planes), {}))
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
            self._histories.clear(running)
            self._stacks.clear()
            means = [dict.fromkeys(_OF_THE_MEAN, _NOTHING)] * len(self._pvs.planes)
            self._send(self._posts(means, {"CYCLE_COUNT": 0}))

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
        table = self._pvs.table
        self._pvs.expire([name for name, pv in table.items() if pv.update in ("cycle", "stack")])

    def close(self) -> None:
        self._publisher.shutdown()

    def _end(self, number: int) -> None:
        if planes := self._running.end(number):
            self.last_ended = planes[0].number
            now = time.monotonic()
            patience_s = self._settings.cycle_tolerance * (now - self._began_at)
            self._overdue_at = now + patience_s + self._settings.stale_timeout
            self._in_turn(lambda: self._publish(planes))

    def _in_turn(self, job: Callable[[], None], done: Done | None = None) -> None:
        def run() -> None:
            with self._pvs.reporting_errors():
                job()
            self._pvs.complete(done)

        self._publisher.submit(run)

    def _report_overflow(self, number: int) -> None:
        self._pvs.set_state("CYCLE_STATE", "too long")
        self._pvs.report(
            f"cycle {number} is too long for its waveforms, which hold "
            f"{self._points * self._period_s:.3g} s: check the trigger, or raise cycle_points"
        )

    def _publish(self, planes: list[Cycle]) -> None:
        reports, stack = self._histories.add(planes)
        first = reports[0]  # the planes share their timing
        self._tell_state(first)
        curves = [self._curves(*each) for each in zip(reports, self._pvs.planes, strict=True)]
        labels = {
            "CYCLE_TYPE": first.cycle.type or "",
            "CYCLE_LENGTH": first.cycle.periods * self._period_s,
            "CYCLE_COUNT": first.averaged,
            "CYCLE_NUMBER": first.cycle.number,  # last, so that its monitor finds the others new
        }
        posts = self._posts(curves, labels, Severity.MINOR if first.misfit else Severity.NO_ALARM)
        with self._pvs.hub.lock:  # so that no read finds another type's stack without its alarm
            self._send(posts)
            self._stacks.follow_cycle(stack)

    def _curves(self, report: Report, records: dict[str, Record]) -> dict[str, Doubles]:
        points = max(len(report.cycle.tune), len(report.mean))
        resonance = records["RESONANCE"].value
        return {
            "CYCLE_TIME": cycle_times_s(points, self._period_s),
            "CYCLE_RESONANCE": np.full(points, abs(resonance - round(resonance))),
            "CYCLE_TUNE": report.cycle.tune,
            "CYCLE_SIGMA": report.cycle.sigma,
            "CYCLE_MEAN": report.mean,
            "CYCLE_SPREAD": report.spread,
        }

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

    def _posts(
        self,
        planes: list[dict[str, Doubles]],
        labels: dict[str, object],
        severity: Severity = Severity.NO_ALARM,
    ) -> list[_Post]:
        """Each plane's curves, and then the labels. A curve without any value is INVALID."""
        posts = []
        for records, curves in zip(self._pvs.planes, planes, strict=True):
            for name, curve in curves.items():
                padded = np.pad(curve, (0, self._points - len(curve)), constant_values=np.nan)
                worst = Severity.INVALID if np.isnan(curve).all() else severity
                posts.append(_Post(records[name], padded, worst))
        for name, value in labels.items():
            posts += [_Post(plane[name], value, severity) for plane in reversed(self._pvs.planes)]
        return posts

    def _send(self, posts: list[_Post]) -> None:
        """With one timestamp."""
        with self._pvs.hub.lock:
            stamp_ns = stamp_after(self._pvs["CYCLE_COUNT"].stamp_ns, time.time_ns())
            for record, value, worst in posts:
                record.post(value, stamp_ns, worst, AlarmStatus.STATE if worst else 0)
            self._pvs.hub.send()
