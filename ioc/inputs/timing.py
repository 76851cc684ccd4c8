"""The timing system: the triggers that begin a cycle, and each cycle's type."""

import time
from collections.abc import Callable
from typing import NamedTuple

from caproto import SubscriptionType
from numpy.typing import NDArray

from estimators.session.conditions import CycleStart
from ioc.clock import CLOCK_TOLERANCE_S, unix_time_ns
from ioc.inputs.frames import Frame
from ioc.live_pvs import Pvs
from ioc.pv_description import Severity
from ioc.settings import IocSettings
from ioc.transport.record import Done
from ioc.transport.watch import Watch

# Frame periods. No machine's cycle is this short, so a trigger that comes sooner is a bounce.
_SHORTEST_CYCLE = 8
# How long after a trigger a frame from before it may still arrive: twice the default max_age.
_LATE_FRAMES_S = 0.2


def comparable_stamp_ns(settings: IocSettings, stamp_ns: int, arrived: float) -> int | None:
    """An event's timestamp, if it can be set against those of the frames."""
    is_near = abs(stamp_ns - unix_time_ns(arrived)) < CLOCK_TOLERANCE_S * 1e9
    return stamp_ns if is_near and settings.source_pv and settings.source_timestamps else None


class _Trigger(NamedTuple):
    stamp_ns: int | None
    arrived: float


class Timing:
    """Gives each frame its cycle. Use it on the event loop.

    `on_end` is told the cycle that has ended, its last frame, and the put to complete.
    `on_empty` is called for a cycle without a frame.
    `frame_period_s`, where known, places a frame in its cycle by its timestamp.
    """

    def __init__(
        self,
        pvs: Pvs,
        settings: IocSettings,
        frame_period_s: float | None,
        on_end: Callable[[int, int, Done | None], None],
        on_empty: Callable[[], None],
    ) -> None:
        self._pvs = pvs
        self._settings = settings
        self._frame_period_s = frame_period_s
        self._on_end = on_end
        self._on_empty = on_empty
        self.number = 0
        """Of the newest cycle."""
        self._start: CycleStart | None = None
        self._awaited: _Trigger | None = None
        """The newest cycle's trigger, until its first frame."""
        self._is_last_ended = True
        self._last_number = self._last_period = 0
        self._is_new = True
        self._type: str | None = None if settings.cycle_type_pv else ""
        self.watches: list[Watch] = []
        value, alarm = SubscriptionType.DBE_VALUE, SubscriptionType.DBE_ALARM
        if name := settings.cycle_type_pv:
            self.watches.append(Watch(name, value | alarm, self._take_type, self._lose_type, True))
        if name := settings.cycle_pv:
            self.watches.append(Watch(name, value, self._take_trigger, self._lose_trigger, True))

    def put(self, done: Done | None) -> None:
        """A write to CYCLE_START. The next frame is the cycle's first."""
        self._begin(_Trigger(None, time.monotonic()))
        self._end_last(done)

    def pair(self, frame: Frame) -> Frame:
        if self._awaited is not None:
            stamp_ns = self._awaited.stamp_ns
            late_s = 0.0 if stamp_ns is None else (frame.source_stamp_ns - stamp_ns) * 1e-9
            if late_s >= 0 or self._is_last_ended:
                missed = max(int(late_s / self._frame_period_s), 0) if self._frame_period_s else 0
                self._start = CycleStart(self.number, frame.period - missed)
                self._awaited, self._is_last_ended = None, True
        self._last_number, self._last_period = frame.number, frame.period
        if self._start is None:
            return frame
        return frame._replace(cycle=self._start, cycle_type=self._type)

    def end_overdue(self) -> None:
        """Where frames pause between cycles, the next one's first is too long to wait for."""
        awaited = self._awaited
        if (
            awaited
            and not self._is_last_ended
            and time.monotonic() > awaited.arrived + _LATE_FRAMES_S
        ):
            self._end_last(None)

    def _begin(self, trigger: _Trigger) -> None:
        if self._awaited and trigger.arrived < self._awaited.arrived + _LATE_FRAMES_S:
            self._report_extra("before the first frame, and was ignored")
        elif self._awaited:
            self._end_last(None)
            self._pvs.report(
                f"cycle {self.number} had no frame: check the digitiser, and the trigger"
            )
            self._on_empty()
            self.number += 1
            self._awaited = trigger
        elif self._start and self._last_period - self._start.period + 1 < _SHORTEST_CYCLE:
            self._report_extra(f"within {_SHORTEST_CYCLE} frames of the last, and was ignored")
        else:
            self.number += 1
            self._awaited, self._is_last_ended = trigger, False

    def _end_last(self, done: Done | None) -> None:
        self._is_last_ended = True
        self._on_end(self.number - 1, self._last_number, done)

    def _report_extra(self, when: str) -> None:
        self._pvs.set_state("CYCLE_STATE", "extra trigger")
        self._pvs.report(f"cycle {self.number} has a doubled trigger: a second came {when}")

    def _take_trigger(self, values: NDArray, severity: int, stamp_ns: int, arrived: float) -> None:
        is_leftover, self._is_new = self._is_new, False  # a monitor begins with an old value
        wanted = self._settings.cycle_value
        if is_leftover or (wanted is not None and values[:1].tolist() != [wanted]):
            return
        if severity >= Severity.INVALID:
            return self._pvs.report(f"{self._settings.cycle_pv} is INVALID, so begins no cycle")
        trigger = _Trigger(comparable_stamp_ns(self._settings, stamp_ns, arrived), arrived)
        self._begin(trigger)
        if trigger.stamp_ns is None:
            self._end_last(None)

    def _lose_trigger(self, why: str) -> None:
        self._is_new = True
        self._pvs.report(why)

    def _take_type(self, values: NDArray, severity: int, stamp_ns: int, arrived: float) -> None:
        if severity >= Severity.INVALID or len(values) != 1:
            self._lose_type(f"{self._settings.cycle_type_pv} is INVALID, or not a single value")
        elif values.dtype.kind == "S":
            self._type = values[0].decode(errors="replace")
        else:
            self._type = f"{values[0]:.10g}"

    def _lose_type(self, why: str) -> None:
        self._type = None
        self._pvs.report(why)
