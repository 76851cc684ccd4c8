"""The live PVs by name, and the plain ways in which other parts post to them."""

import logging
import math
import re
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from caproto import AlarmStatus

from ioc.clock import is_in_the_future, stamp_after, utc_now_text
from ioc.pv_description import Pv, Severity
from ioc.pv_table import Y
from ioc.transport.database import build_records
from ioc.transport.hub import Hub
from ioc.transport.record import Done, Record

log = logging.getLogger("ioc")

# LAST_ERROR posts a few faults at once, and then one a second, which any archiver keeps.
_FAULTS_IN_A_BURST = 5
_FAULT_PERIOD_S = 1.0
_LOG_PERIOD_S = 5.0
_NUMBER = re.compile(r"[-+]?\d[\d.e+-]*")


def valid_if(condition: bool) -> tuple[int, int]:
    """The severity and the status of a value that is either good or INVALID."""
    return (Severity.NO_ALARM, 0) if condition else (Severity.INVALID, AlarmStatus.STATE)


class Pvs:
    def __init__(self, table: dict[str, Pv], prefix: str) -> None:
        self.table = table
        self.hub = Hub()
        self.records = build_records(table, prefix)
        self.planes = [self.records]
        """For each measured plane, its own records by the names that those of x have."""
        if of_y := {n.removeprefix(Y): r for n, r in self.records.items() if n.startswith(Y)}:
            self.planes.append(of_y)
        for records in self.planes:
            records["RESULT"].urgent = True
        self._fault_posted_at = self._log_period_began = -math.inf
        self._fault_allowance = 0.0
        self._fault_is_unposted = False
        self._logged_kinds: set[str] = set()
        self.expire([name for name, pv in table.items() if pv.goes_stale and pv.update != "frame"])

    def __getitem__(self, name: str) -> Record:
        return self.records[name]

    def set(self, name: str, value: Any, severity: int = 0, status: int = 0) -> None:
        with self.hub.lock:
            self.records[name].post_now(value, severity, status)
            self.hub.send()

    def set_state(self, name: str, label: str) -> None:
        """Put an enum PV in that state, with the state's severity."""
        record = self.records[name]
        index = record.labels.index(label)
        if index != record.value:
            severity = self.table[name].states[index].severity
            self.set(name, index, severity, AlarmStatus.STATE if severity else 0)

    def expire(self, names: Collection[str]) -> None:
        """In each plane, these PVs keep their values but turn INVALID, with one timestamp."""
        with self.hub.lock:
            records = [plane[name] for plane in self.planes for name in names if name in plane]
            records = [record for record in records if record.severity < Severity.INVALID]
            if not records:
                return
            stamp_ns = stamp_after(max(record.stamp_ns for record in records), time.time_ns())
            for record in records:
                record.post(record.value, stamp_ns, Severity.INVALID, AlarmStatus.TIMEOUT)
            self.hub.send()

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        """For a job on a thread of its own, whose failure nobody else would see."""
        try:
            yield
        except Exception as error:
            self.report(f"internal error: {error!r}")
            log.debug("Its traceback", exc_info=True)

    def complete(self, done: Done | None) -> None:
        """End a put, from any thread."""
        if done is not None:
            with self.hub.lock:
                done()
                self.hub.send()

    def report(self, fault: str) -> None:
        """Tell LAST_ERROR and the log, neither of which a fault on every frame can flood.

        A read of LAST_ERROR gives the fault at once; monitors may get it with `post_held_fault`.
        """
        with self.hub.lock:
            record, now = self.records["LAST_ERROR"], time.monotonic()
            is_new = fault != record.value
            if is_new or now - self._fault_posted_at > _FAULT_PERIOD_S:
                record.value, self._fault_is_unposted = fault, True
                self.records["LAST_ERROR_TIME"].value = utc_now_text()
                self.post_held_fault()
            is_worth_logging = is_new and self._is_worth_logging(fault, now)
        if is_worth_logging:
            log.warning("%s", fault)

    def post_held_fault(self) -> None:
        with self.hub.lock:
            now = time.monotonic()
            earned = (now - self._fault_posted_at) / _FAULT_PERIOD_S
            allowance = min(self._fault_allowance + earned, _FAULTS_IN_A_BURST)
            if self._fault_is_unposted and allowance >= 1:
                self._fault_allowance, self._fault_posted_at = allowance - 1, now
                self._fault_is_unposted = False
                for name in ("LAST_ERROR_TIME", "LAST_ERROR"):
                    self.set(name, self.records[name].value)

    def restamp(self) -> None:
        """After the clock has been set back, bring back the PVs that are stamped in the future."""
        with self.hub.lock:
            for name, record in self.records.items():
                is_data = name == "RAW" or self.table[name].update in ("block", "cycle", "stack")
                if is_in_the_future(record.stamp_ns) and not is_data:  # never sent twice
                    record.post_now(record.value, record.severity, record.status)
            self.hub.send()

    def _is_worth_logging(self, fault: str, now: float) -> bool:
        if now - self._log_period_began > _LOG_PERIOD_S:
            self._log_period_began = now
            self._logged_kinds.clear()
        kind = _NUMBER.sub("", fault)
        if kind in self._logged_kinds or len(self._logged_kinds) >= _FAULTS_IN_A_BURST:
            return False
        self._logged_kinds.add(kind)
        return True
