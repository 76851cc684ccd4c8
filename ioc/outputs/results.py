"""Each frame's result onto its PVs, and STALE when none comes."""

import math
import time
from typing import NamedTuple

from caproto import AlarmStatus

from estimators.reading import Quality, Reading
from estimators.settings import ESTIMATOR_NAMES, Machine
from ioc.inputs.frames import Frame
from ioc.live_pvs import Pvs
from ioc.pv_description import Severity
from ioc.pv_table import SEVERITY_OF_QUALITY
from ioc.settings import IocSettings
from ioc.transport.record import STAMP_STEP_NS

_STATUS_OF_QUALITY = {
    Quality.OK: AlarmStatus.NO_ALARM,
    Quality.WEAK: AlarmStatus.STATE,
    Quality.NO_SIGNAL: AlarmStatus.STATE,
    Quality.BAD_FRAME: AlarmStatus.READ,
    Quality.STALE: AlarmStatus.TIMEOUT,
}
_ALARMS = [(int(SEVERITY_OF_QUALITY[q]), int(_STATUS_OF_QUALITY[q])) for q in Quality]
_ESTIMATOR_INDEX: dict[str, int] = {name: index for index, name in enumerate(ESTIMATOR_NAMES)}
_OK, _WEAK, _BAD_FRAME, _STALE = map(
    int, (Quality.OK, Quality.WEAK, Quality.BAD_FRAME, Quality.STALE)
)


class Posted(NamedTuple):
    """One result as it went out. The watchdog's have no frame, and so no latency."""

    stamp_ns: int
    number: int
    tune: float
    sigma: float
    quality: int
    latency_ms: float


class Results:
    """Safe from any thread."""

    def __init__(self, pvs: Pvs, machine: Machine, settings: IocSettings) -> None:
        self._pvs = pvs
        self._records = pvs.records
        self._hub = pvs.hub
        self._machine = machine
        self._max_age_ms = settings.max_age * 1e3
        self._holds = settings.hold_last_good
        self._held = (math.nan, math.nan)
        self._number = self._stamp_ns = 0
        self._posted: list[Posted] = []
        self.fresh_since: float | None = None
        """When the frame of the last result arrived; None once that has been called STALE."""
        for name in ("LATENCY", "CROSS_CHECK_DIFF", "FREV_RBV"):
            self._records[name].value = math.nan
        self._post_stale()

    def publish(self, frame: Frame, reading: Reading) -> None:
        records, quality, rate = self._records, int(reading.quality), reading.rate
        fault = frame.fault or reading.fault
        with self._hub.lock:
            latency_ms = (time.monotonic() - frame.arrived) * 1e3
            if latency_ms > self._max_age_ms and quality != _BAD_FRAME:
                quality = _STALE
                fault = f"a result came {latency_ms:.0f} ms after its frame, later than max_age"
            elif quality == _OK and frame.severity:
                quality = _WEAK
            tune, sigma = reading.tune, reading.sigma
            if quality > _WEAK:
                (tune, sigma), rate = self._held, math.nan
            elif quality == _OK and self._holds:
                self._held = tune, sigma
            severity, status = _ALARMS[quality]
            if frame.severity > severity:
                severity, status = frame.severity, AlarmStatus.LINK
            self._number, self.fresh_since = frame.number, frame.arrived
            stamp_ns = self._post(
                frame.stamp_ns, tune, sigma, quality, rate, latency_ms, severity, status
            )
            records["LATENCY"].post(latency_ms, stamp_ns)
            records["CROSS_CHECK_DIFF"].post(reading.difference, stamp_ns, severity, status)
            used = records["FREV_RBV"]
            used.post(used.value if quality == _BAD_FRAME else reading.f_rev_hz, stamp_ns)
            estimator = reading.estimator or frame.choices.estimator
            records["ESTIMATOR_RBV"].post(_ESTIMATOR_INDEX[estimator], stamp_ns)
            counter = records["REJECTED" if quality == _BAD_FRAME else "FRAMES"]
            counter.post(counter.value + 1, stamp_ns)
            if len(frame.samples):
                records["RAW"].post(frame.samples, stamp_ns)
            if fault:
                self._pvs.report(fault)
            if frame.done is not None:
                frame.done()
            self._hub.send()

    def shed(self, frame: Frame) -> None:
        with self._hub.lock:
            dropped = self._records["DROPPED"]
            dropped.post_now(dropped.value + 1)
            if frame.done is not None:
                frame.done()
                self._hub.send_urgent()

    def go_stale(self, why: str, unless_since: float = math.inf) -> None:
        """Flag the last result as STALE, unless it is, or its frame came after that time."""
        with self._hub.lock:
            if self.fresh_since is not None and self.fresh_since <= unless_since:
                self.fresh_since = None
                was_bad = self._records["QUALITY"].value == _BAD_FRAME
                self._post_stale()
                if not was_bad:  # else the bad frame's cause is the more useful thing to read
                    self._pvs.report(why)
                self._hub.send()

    def take_posted(self) -> list[Posted]:
        """The results since the last call."""
        with self._hub.lock:
            posted, self._posted = self._posted, []
        return posted

    def _post_stale(self) -> None:
        severity, status = _ALARMS[_STALE]
        stamp_ns = self._post(
            time.time_ns(), *self._held, _STALE, math.nan, math.nan, severity, status
        )
        self._records["CROSS_CHECK_DIFF"].post(math.nan, stamp_ns, Severity.INVALID, status)

    def _post(
        self,
        stamp_ns: int,
        tune: float,
        sigma: float,
        quality: int,
        rate: float,
        latency_ms: float,
        severity: int,
        status: int,
    ) -> int:
        records = self._records
        self._stamp_ns = stamp_ns = max(stamp_ns, self._stamp_ns + STAMP_STEP_NS)
        result = (self._number, tune, sigma, quality, rate, latency_ms)
        records["RESULT"].post(result, stamp_ns, severity, status)
        self._hub.send_urgent()
        records["TUNE"].post(tune, stamp_ns, severity, status)
        records["TUNE_FULL"].post(self._machine.full_tune(tune), stamp_ns, severity, status)
        records["SIGMA"].post(sigma, stamp_ns, severity, status)
        records["QUALITY"].post(quality, stamp_ns, severity, status)
        self._posted.append(Posted(stamp_ns, self._number, tune, sigma, quality, latency_ms))
        return stamp_ns
