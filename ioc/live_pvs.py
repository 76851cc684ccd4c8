"""The live PVs by name, and the plain ways in which other parts post to them."""

import logging
import time
from typing import Any

from caproto import AlarmStatus

from ioc.pv_description import Pv
from ioc.transport.database import build_records
from ioc.transport.hub import Hub
from ioc.transport.record import Record

log = logging.getLogger("ioc")

_REPEAT_FAULT_S = 1.0
_LOG_FAULT_S = 5.0


class Pvs:
    def __init__(self, table: dict[str, Pv], prefix: str) -> None:
        self.table = table
        self.hub = Hub()
        self.records = build_records(table, prefix)
        self.records["RESULT"].urgent = True
        self._reported_at = self._logged_at = -_LOG_FAULT_S

    def __getitem__(self, name: str) -> Record:
        return self.records[name]

    def set(self, name: str, value: Any) -> None:
        with self.hub.lock:
            self.records[name].post_now(value)
            self.hub.send()

    def set_state(self, name: str, label: str) -> None:
        """Put an enum PV in that state, with the state's severity."""
        record = self.records[name]
        index = record.labels.index(label)
        if index != record.value:
            severity = self.table[name].states[index].severity
            with self.hub.lock:
                record.post_now(index, severity, AlarmStatus.STATE if severity else 0)
                self.hub.send()

    def report(self, fault: str) -> None:
        """Tell LAST_ERROR and the log, neither of which a fault on every frame can flood."""
        now = time.monotonic()
        is_new = fault != self.records["LAST_ERROR"].value
        if is_new or now - self._reported_at > _REPEAT_FAULT_S:
            self._reported_at = now
            self.set("LAST_ERROR", fault)
        if is_new and now - self._logged_at > _LOG_FAULT_S:
            self._logged_at = now
            log.warning("%s", fault)
