"""The beam gate: a monitored PV that is not zero while beam is expected."""

import math
import time

from caproto import SubscriptionType
from numpy.typing import NDArray

from estimators.reading import Quality, Reason
from estimators.session.conditions import Doubt
from ioc.inputs.frames import Frame
from ioc.inputs.timing import comparable_stamp_ns
from ioc.live_pvs import Pvs
from ioc.pv_description import Severity
from ioc.settings import IocSettings
from ioc.transport.watch import Watch

_OUTSIDE = Doubt(Reason.OUTSIDE_GATE, "")


class Gate:
    """Use it on the event loop. While its state is unknown, no tune is OK and nothing is muted."""

    def __init__(self, pvs: Pvs, settings: IocSettings) -> None:
        self._pvs = pvs
        self._settings = settings
        self._name = name = str(settings.gate_pv)
        self._fault = f"{name} is not connected"
        self._is_open = False
        self._opened_ns = 0
        self._beam_due_at = math.inf
        mask = SubscriptionType.DBE_VALUE | SubscriptionType.DBE_ALARM
        self.watch = Watch(name, mask, self._take, self._lose)
        self.show()

    def pair(self, frame: Frame) -> Frame:
        if fault := self._fault_at(frame.arrived):
            return frame.with_doubt(Doubt(Reason.SOURCE_ALARM, fault))
        is_inside = self._is_open and frame.source_stamp_ns >= self._opened_ns
        return frame if is_inside else frame.with_doubt(_OUTSIDE)

    def show(self) -> None:
        now = time.monotonic()
        if any(plane["QUALITY"].value <= Quality.WEAK for plane in self._pvs.planes):
            self._beam_due_at = now + self._settings.gate_timeout
        if self._fault_at(now):
            state = "unknown"
        elif not self._is_open:
            state = "closed"
        else:
            state = "open, no beam" if now > self._beam_due_at else "open"
        self._pvs.set_state("GATE", state)

    def _fault_at(self, now: float) -> str:
        if self._fault or not self.watch.is_silent(now):
            return self._fault
        return f"the IOC of {self._name} does not answer"

    def _take(self, values: NDArray, severity: int, stamp_ns: int, arrived: float) -> None:
        if severity >= Severity.INVALID or len(values) != 1 or math.isnan(values[0]):
            return self._lose(f"{self._name} is INVALID, or not a single number")
        if values[0] and not self._is_open:
            self._opened_ns = comparable_stamp_ns(self._settings, stamp_ns, arrived) or 0
            self._beam_due_at = arrived + self._settings.gate_timeout
        self._is_open, self._fault = bool(values[0]), ""
        self.show()

    def _lose(self, why: str) -> None:
        self._is_open, self._fault = False, why
        self._pvs.report(why)
        self.show()
