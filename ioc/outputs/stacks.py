"""Track each stack of cycles a step at a time between the frames, and post its curves."""

import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from caproto import AlarmStatus

from estimators.session.session import Session
from estimators.stacks import Stack, StackedCurve, StackTracker
from ioc.clock import stamp_after
from ioc.live_pvs import Pvs
from ioc.pv_description import Severity
from ioc.transport.record import Record

_LONGEST_LAG = 16  # cycles; a stack that is later than this, on an overloaded host, is too old
_NO_CURVE = StackedCurve(np.empty(0), np.empty(0))


class Stacks:
    """`work` belongs to the chain's thread; the rest is safe from any."""

    def __init__(self, pvs: Pvs, session: Session) -> None:
        self._pvs = pvs
        self._session = session
        setup = session.choices.setup
        self._tracker = StackTracker(setup.acquisition, setup.estimation)
        self._is_started = False
        self._waiting: Stack | None = None
        self._tracking: Iterator[None] | None = None
        self._clearings = 0
        """A stack is tracked and posted only while this has not changed since it was taken."""
        self.clear()

    def start(self) -> None:
        """Call it once the kernels are compiled."""
        self._is_started = True

    def follow_cycle(self, stack: Stack | None) -> None:
        """A cycle has been posted. Only the newest stack waits for its turn."""
        with self._pvs.hub.lock:
            self._waiting = stack or self._waiting
            if self._is_far_behind(self._pvs["CYCLE_STACK_NUMBER"].value):
                self._post_nothing()
            elif self._pvs["CYCLE_STACK_TYPE"].value != self._pvs["CYCLE_TYPE"].value:
                self._mark_as_of_another_type()

    def clear(self) -> None:
        with self._pvs.hub.lock:
            self._clearings += 1
            self._waiting = None
            self._post_nothing()

    def work(self, until: float, must_yield: Callable[[], bool]) -> None:
        """Unless it must yield, take one step, and more up to that `time.monotonic()`."""
        while (self._tracking or self._waiting) and self._is_started and not must_yield():
            self._tracking = self._tracking or self._track_and_post()
            if next(self._tracking, True):
                self._tracking = None
            if time.monotonic() > until:
                return

    def _track_and_post(self) -> Iterator[None]:
        with self._pvs.hub.lock:
            stack, clearings = self._waiting, self._clearings
            self._waiting = None
        if stack is None:
            return
        setup = self._session.choices.setup
        self._tracker.configure(setup.acquisition, setup.estimation)
        steps = self._tracker.steps(stack)
        try:
            while clearings == self._clearings:
                yield next(steps)
        except StopIteration as end:
            with self._pvs.hub.lock:
                if clearings == self._clearings and not self._is_far_behind(stack.number):
                    self._post(end.value, stack.number, stack.type, stack.cycles)

    def _is_far_behind(self, number: int) -> bool:
        return bool(number and self._pvs["CYCLE_NUMBER"].value - number > _LONGEST_LAG)

    def _post_nothing(self) -> None:
        self._post([_NO_CURVE] * len(self._pvs.planes), number=0, cycle_type="", count=0)

    def _post(
        self, curves: Sequence[StackedCurve], number: int, cycle_type: str, count: int
    ) -> None:
        """With one timestamp, and the number last. Call it with the hub's lock."""
        severity = Severity.NO_ALARM
        if not count or self._pvs["CYCLE_NUMBER"].severity == Severity.INVALID:
            severity = Severity.INVALID
        elif cycle_type != self._pvs["CYCLE_TYPE"].value:
            severity = Severity.MINOR
        stamp_ns = self._next_stamp_ns()
        labels = {"CYCLE_STACK_TYPE": cycle_type, "CYCLE_STACK_COUNT": count}
        labels["CYCLE_STACK_NUMBER"] = number
        for records, curve in zip(self._pvs.planes, curves, strict=True):
            worst = Severity.INVALID if np.isnan(curve.tune).all() else severity
            for name, values in (("CYCLE_STACK", curve.tune), ("CYCLE_STACK_SIGMA", curve.sigma)):
                missing = records[name].length - len(values)
                padded = np.pad(values, (0, missing), constant_values=math.nan)
                _post(records[name], padded, stamp_ns, worst)
            for name, value in labels.items():
                _post(records[name], value, stamp_ns, severity)
        self._pvs.hub.send()

    def _mark_as_of_another_type(self) -> None:
        stamp_ns = self._next_stamp_ns()
        for name, record in self._pvs.records.items():
            if self._pvs.table[name].update == "stack" and not record.severity:
                _post(record, record.value, stamp_ns, Severity.MINOR)
        self._pvs.hub.send()

    def _next_stamp_ns(self) -> int:
        return stamp_after(self._pvs["CYCLE_STACK_NUMBER"].stamp_ns, time.time_ns())


def _post(record: Record, value: object, stamp_ns: int, severity: Severity) -> None:
    record.post(value, stamp_ns, severity, AlarmStatus.STATE if severity else 0)
