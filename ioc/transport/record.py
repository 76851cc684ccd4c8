"""A served value with its alarm, timestamp and monitors, behaving as a record of EPICS base."""

import math
import time
from collections.abc import Callable
from typing import Any, Protocol

from caproto import AlarmStatus, ChannelType, SubscriptionType

from ioc.clock import stamp_after
from ioc.pv_description import SEVERITY_FIELD_OF_LIMIT, Severity

_VALUE, _LOG = int(SubscriptionType.DBE_VALUE), int(SubscriptionType.DBE_LOG)
_ALARM, PROPERTY_CHANGE = int(SubscriptionType.DBE_ALARM), int(SubscriptionType.DBE_PROPERTY)
EVERY_POST = 1 << 16
"""An event whatever the deadbands. It lies beyond the mask of a Channel Access monitor."""

Done = Callable[[], None]
WriteHandler = Callable[[Any, float, Done | None], None]
"""Takes the value, its arrival time, and what to call (with the hub's lock) to complete the put."""


class Refused(Exception):
    """A put that changes nothing. The message says why."""


class Listener(Protocol):
    mask: int

    def notify(self) -> None: ...


class Record:
    """A PV or one of its fields. Use it only with the hub's lock."""

    def __init__(
        self,
        name: str,
        native_type: ChannelType,
        value: Any,
        length: int = 1,
        labels: tuple[str, ...] = (),
    ) -> None:
        self.name = name
        self.native_type = native_type
        self.length = length
        self.labels = labels
        self.value = value
        self.severity = 0
        self.status = 0
        self.stamp_ns = time.time_ns()
        self.fields: dict[str, Record] = {}
        self.access = "read"
        self.on_write: WriteHandler | None = None
        self.on_refusal: Callable[[str], None] | None = None
        """Told why a put was refused, if its writer had the right to make it."""
        self.urgent = False
        """Its monitors are sent to at once, however many clients there are."""
        self.listeners: list[Listener] = []
        self.encoded_properties: dict[int, bytes] = {}
        self._undefined: Record | None = None
        self._count: Record | None = None
        self._limits: list[tuple[float, float, int, int]] = []
        self._deadbands: tuple[float, float] | None = None
        self._last_monitored = self._last_archived = value

    def field(self, name: str, default: Any = 0) -> Any:
        return self.fields[name].value if name in self.fields else default

    def listen(self, listener: Listener) -> None:
        if not self.listeners:
            self._last_monitored = self._last_archived = self.value
        self.listeners.append(listener)

    def post(
        self,
        value: Any,
        stamp_ns: int,
        severity: int = 0,
        status: int = 0,
        extremes: tuple[float, float] | None = None,
    ) -> None:
        """`extremes`, where the value stands for many, are what the alarm limits judge."""
        for limit, side, limit_severity, limit_status in self._limits:
            judged = value if extremes is None else extremes[side > 0]
            if limit_severity > severity and side * (judged - limit) >= 0:
                severity, status = limit_severity, limit_status
        self.value = value
        self.stamp_ns = stamp_ns
        events = 0
        if severity != self.severity or status != self.status:
            self.severity, self.status, events = severity, status, _ALARM
            self.fields["SEVR"].post(severity, stamp_ns)
            self.fields["STAT"].post(status, stamp_ns)
        if self._undefined is not None and (value != value) != self._undefined.value:
            self._undefined.post(int(value != value), stamp_ns)
        if (
            self._count is not None
            and (count := _count_of(value, self.length)) != self._count.value
        ):
            self._count.post(count, stamp_ns)
        if self.listeners:
            self._notify(EVERY_POST | events | self._value_events(value))

    def post_now(self, value: Any, severity: int = 0, status: int = 0) -> None:
        self.post(value, stamp_after(self.stamp_ns, time.time_ns()), severity, status)

    def apply_fields(self) -> None:
        """Take up changed alarm limits and deadbands, from the next value on."""
        self._limits = [
            (self.field(name), 1 if "HI" in name else -1, severity, int(AlarmStatus[name]))
            for name, severity_field in SEVERITY_FIELD_OF_LIMIT.items()
            if (severity := self.field(severity_field, Severity.NO_ALARM))
            and not math.isnan(self.field(name))
        ]
        self._undefined = self.fields.get("UDF") if self.field("RTYP") in ("ai", "ao") else None
        if isinstance(self.value, str) or self.access == "frames":  # the others are always full
            self._count = self.fields.get("NORD")
        if "MDEL" in self.fields:
            self._deadbands = self.field("MDEL"), self.field("ADEL")
        elif self.field("RTYP") in ("bo", "mbbi", "mbbo", "stringin"):
            self._deadbands = -1, 0
        self.encoded_properties.clear()
        self._notify(PROPERTY_CHANGE)

    def _value_events(self, value: Any) -> int:
        if self._deadbands is None:
            return _VALUE | _LOG
        events = 0
        if self._deadbands[0] < 0 or _has_moved(value, self._last_monitored, self._deadbands[0]):
            events, self._last_monitored = _VALUE, value
        if self._deadbands[1] < 0 or _has_moved(value, self._last_archived, self._deadbands[1]):
            events, self._last_archived = events | _LOG, value
        return events

    def _notify(self, events: int) -> None:
        for listener in self.listeners:
            if listener.mask & events:
                listener.notify()


def _count_of(value: Any, length: int) -> int:
    """Text counts with the zero that ends it."""
    return min(len(value) + isinstance(value, str), length)


def _has_moved(value: Any, last: Any, deadband: float) -> bool:
    if isinstance(value, str):
        return bool(value != last)
    return abs(value - last) > deadband or (value != value) != (last != last)  # to or from NaN
