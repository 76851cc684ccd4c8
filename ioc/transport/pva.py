"""The records over PV Access as well, read-only, as normative types.

A PV is open only while it has a client. So one that nobody reads costs the chain nothing, and a
new client's first value is the record's present one.
"""

import errno
import logging
import math
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from caproto import AlarmStatus, ChannelType
from p4p import Type, Value
from p4p.nt import NTEnum, NTScalar
from p4p.server import Server
from p4p.server.raw import SharedPV

from ioc.pv_description import SEVERITY_FIELD_OF_LIMIT, Pv
from ioc.pv_table import READING, RESULT_ELEMENTS, Y, twin_for_y
from ioc.transport.hub import Hub
from ioc.transport.record import EVERY_POST, PROPERTY_CHANGE, Record
from ioc.transport.server import BUSY_PORT_RETRY_S
from preprocessing.errors import InputError

log = logging.getLogger("ioc")

_CODES = {ChannelType.LONG: "i", ChannelType.FLOAT: "f", ChannelType.DOUBLE: "d"}
_LIMITS = {"HIHI": "highAlarm", "HIGH": "highWarning", "LOW": "lowWarning", "LOLO": "lowAlarm"}
_READING_FIELDS = {
    "sigma": "d",
    "quality": "i",
    "reason": "s",
    "frame": "l",
    "rate": "d",
    "latency": "d",
}
# An alarm_t names where a fault lies: in the device (1), the driver (2) or the record (3).
_PLACE_OF_STATUS = {AlarmStatus.NO_ALARM: 0, AlarmStatus.TIMEOUT: 2, AlarmStatus.LINK: 3}
_ALARMS = [
    {"status": _PLACE_OF_STATUS.get(status, 1), "message": status.name if status else ""}
    for status in AlarmStatus
]


class _Mirror:
    """Follows one record. A post never waits: a slow client's queue keeps its newest updates."""

    mask = EVERY_POST

    def __init__(self, hub: Hub, record: Record, pv: Pv) -> None:
        self._hub, self._record, self._pv = hub, record, pv
        # A limit that is off is NaN, which a whole number cannot be.
        self._has_limits = "HIHI" in record.fields and record.native_type == ChannelType.DOUBLE
        self._type = self._build_type()
        self._describer = _Describer(self)
        self.shared = SharedPV(handler=self)

    def onFirstConnect(self, _: SharedPV) -> None:
        with self._hub.lock:
            self.shared.open(Value(self._type, self._description() | self._state()))
            self._record.listen(self)
            self._record.listen(self._describer)

    def onLastDisconnect(self, _: SharedPV) -> None:
        with self._hub.lock:
            self._record.listeners.remove(self)
            self._record.listeners.remove(self._describer)
        self.shared.close()

    def put(self, _: SharedPV, operation: Any) -> None:
        operation.done(error="PV Access is read-only here: write over Channel Access")

    def notify(self) -> None:
        self.shared.post(Value(self._type, self._state()))

    def describe(self) -> None:
        self.shared.post(Value(self._type, self._description()))

    def _build_type(self) -> Type:
        record = self._record
        if record.labels:
            return NTEnum.buildType(extra=[("display", ("S", None, [("description", "s")]))])
        if isinstance(record.value, str):
            return NTScalar.buildType("s", display=True)
        code = "a" * (record.length > 1) + _CODES[record.native_type]
        return NTScalar.buildType(code, display=True, form=True, valueAlarm=self._has_limits)

    def _values(self) -> dict[str, Any]:
        record = self._record
        if record.labels:
            return {"value.index": record.value}
        if record.length == 1 or isinstance(record.value, str):
            return {"value": record.value}
        return {"value": np.array(record.value, _CODES[record.native_type])}

    def _state(self) -> dict[str, Any]:
        record = self._record
        seconds, nanoseconds = divmod(record.stamp_ns, 10**9)
        return self._values() | {
            "alarm": _ALARMS[record.status] | {"severity": int(record.severity)},
            "timeStamp": {"secondsPastEpoch": seconds, "nanoseconds": nanoseconds},
        }

    def _description(self) -> dict[str, Any]:
        pv, record = self._pv, self._record
        fields: dict[str, Any] = {"display.description": pv.description}
        if pv.states:
            return fields | {"value.choices": list(record.labels)}
        if pv.record_type == "stringin" or pv.element_type == "CHAR":
            return fields
        fields |= {"display.units": pv.units, "display.precision": pv.precision}
        fields["display.limitLow"], fields["display.limitHigh"] = pv.display_range
        for limit in _LIMITS if self._has_limits else ():
            severity = record.field(SEVERITY_FIELD_OF_LIMIT[limit])
            # Phoebus takes any number for a limit, whatever its severity.
            level = record.field(limit) if severity else math.nan
            fields[f"valueAlarm.{_LIMITS[limit]}Limit"] = level
            fields[f"valueAlarm.{_LIMITS[limit]}Severity"] = severity
        return fields


class _Describer:
    """Passes on a change of the alarm limits."""

    mask = PROPERTY_CHANGE

    def __init__(self, mirror: _Mirror) -> None:
        self._mirror = mirror

    def notify(self) -> None:
        self._mirror.describe()


class _Reading(_Mirror):
    """RESULT with named fields. It follows REASON, which is posted later with the same alarm."""

    def __init__(self, hub: Hub, records: Mapping[str, Record], pv: Pv) -> None:
        plane = pv.name.removesuffix(READING.name)
        self._result = records[f"{plane}RESULT"]
        super().__init__(hub, records[f"{plane}REASON"], pv)

    def _build_type(self) -> Type:
        return NTScalar.buildType("d", list(_READING_FIELDS.items()), display=True, form=True)

    def _values(self) -> dict[str, Any]:
        fields = dict(zip(RESULT_ELEMENTS, self._result.value, strict=True))
        fields["value"], fields["reason"] = fields.pop("tune"), str(self._record.value)
        return fields


@contextmanager
def serving(
    hub: Hub, records: Mapping[str, Record], table: Mapping[str, Pv], prefix: str
) -> Iterator[str]:
    """Serves on threads of its own until the block ends, and gives the address."""
    mirrors = {
        name: _Mirror(hub, records[name], pv) for name, pv in table.items() if pv.access != "frames"
    }
    for pv in (READING, twin_for_y(READING)) if f"{Y}RESULT" in records else (READING,):
        mirrors[pv.name] = _Reading(hub, records, pv)
    with _started({prefix + name: mirror.shared for name, mirror in mirrors.items()}) as server:
        yield server.conf()["EPICS_PVAS_INTF_ADDR_LIST"]


def _started(pvs: dict[str, SharedPV]) -> Server:
    has_told = False
    while True:
        try:
            return Server([pvs])
        except RuntimeError as error:
            if os.strerror(errno.EADDRINUSE) not in str(error):  # p4p gives no error number
                raise InputError(
                    f"cannot serve PV Access ({error}); "
                    "check EPICS_PVAS_INTF_ADDR_LIST and EPICS_PVAS_SERVER_PORT"
                ) from error
        if not has_told:
            log.warning("The UDP port of PV Access is busy; trying again each second")
            has_told = True
        time.sleep(BUSY_PORT_RETRY_S)
