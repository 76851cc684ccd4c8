"""Each frame's result onto its PVs, and STALE when none comes."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from caproto import AlarmStatus

from estimators.quality import doubted
from estimators.reading import Quality, Reading, Reason
from estimators.settings import ESTIMATOR_NAMES, Machine
from ioc.clock import stamp_after
from ioc.inputs.frames import Frame
from ioc.live_pvs import Pvs
from ioc.pv_description import Severity
from ioc.pv_table import SEVERITY_OF_QUALITY
from ioc.settings import IocSettings
from ioc.transport.record import Record

_STATUS_OF_QUALITY = {
    Quality.OK: AlarmStatus.NO_ALARM,
    Quality.WEAK: AlarmStatus.STATE,
    Quality.NO_SIGNAL: AlarmStatus.STATE,
    Quality.BAD_FRAME: AlarmStatus.READ,
    Quality.STALE: AlarmStatus.TIMEOUT,
}
ALARM_OF_QUALITY = [(int(SEVERITY_OF_QUALITY[q]), int(_STATUS_OF_QUALITY[q])) for q in Quality]
"""The severity and the status, by the quality's number."""
_ESTIMATOR_INDEX: dict[str, int] = {name: index for index, name in enumerate(ESTIMATOR_NAMES)}
_OK, _WEAK, _BAD_FRAME = map(int, (Quality.OK, Quality.WEAK, Quality.BAD_FRAME))
# They keep their last value when frames stop, but turn INVALID.
_LEFT_BEHIND = ("LATENCY", "FREV_RBV", "ESTIMATOR_RBV", "SPECTRUM", "POSTERIOR")


def unmeasured(reason: Reason, fault: str = "") -> Reading:
    """The reading where the chain has given none."""
    return doubted(Reading(math.nan, math.nan, Quality.OK), reason, fault)


class Posted(NamedTuple):
    """One result as it went out. The watchdog's have no frame, and so no latency."""

    stamp_ns: int
    number: int
    tune: float
    sigma: float
    quality: int
    latency_ms: float
    reason: Reason = Reason.NONE
    f_rev_hz: float = math.nan
    y: "Posted | None" = None


class _PlaneResults:
    """The PVs that each plane has to itself."""

    def __init__(self, records: dict[str, Record], machine: Machine, holds: bool) -> None:
        self._records, self._machine, self._holds = records, machine, holds
        self._held = (math.nan, math.nan)
        self.alarm = (0, 0)
        """The severity and the status of the last result."""

    def post_result(
        self,
        reading: Reading,
        frame: tuple[int, int, float],
        least_severity: int,
        y: Posted | None = None,
    ) -> Posted:
        (stamp_ns, number, latency_ms), quality = frame, int(reading.quality)
        tune, sigma, rate = reading.tune, reading.sigma, reading.rate
        if quality == _OK and self._holds:
            self._held = tune, sigma
        elif quality > _WEAK:
            (tune, sigma), rate = self._held, math.nan
        self.alarm = ALARM_OF_QUALITY[quality]
        if least_severity > self.alarm[0]:
            self.alarm = least_severity, AlarmStatus.LINK
        result = (number, tune, sigma, quality, rate, latency_ms)
        self._records["RESULT"].post(result, stamp_ns, *self.alarm)
        reason, f_rev_hz = reading.reason, reading.f_rev_hz
        return Posted(stamp_ns, number, tune, sigma, quality, latency_ms, reason, f_rev_hz, y)

    def post_rest(self, posted: Posted, difference: float) -> None:
        records, stamp_ns, (severity, status) = self._records, posted.stamp_ns, self.alarm
        records["TUNE"].post(posted.tune, stamp_ns, severity, status)
        if_not_ok = Severity.NO_ALARM if posted.quality == _OK else Severity.INVALID
        records["TUNE_OK"].post(posted.tune, stamp_ns, int(if_not_ok), status)
        records["TUNE_FULL"].post(self._machine.full_tune(posted.tune), stamp_ns, severity, status)
        records["SIGMA"].post(posted.sigma, stamp_ns, severity, status)
        records["QUALITY"].post(posted.quality, stamp_ns, severity, status)
        records["REASON"].post(posted.reason, stamp_ns, severity, status)
        records["CROSS_CHECK_DIFF"].post(difference, stamp_ns, severity, status)


class Results:
    """Safe from any thread."""

    def __init__(self, pvs: Pvs, machine: Machine, settings: IocSettings) -> None:
        self._pvs = pvs
        self._records = pvs.records
        self._hub = pvs.hub
        self._max_age_ms = settings.max_age * 1e3
        self._x, self._y = _PlaneResults(pvs.records, machine, settings.hold_last_good), None
        if len(pvs.planes) > 1:
            self._y = _PlaneResults(pvs.planes[1], machine.y, settings.hold_last_good)
        self._number = self._stamp_ns = self._dropped_posted = 0
        self._posted: list[Posted] = []
        self.fresh_since: float | None = None
        """When the frame of the last result arrived; None once that has been called STALE."""
        self.on_stale: Callable[[], None] = lambda: None
        """Called whenever the results turn STALE, for all that is made of many frames."""
        for name in ("LATENCY", "FREV_RBV"):
            self._records[name].value = math.nan
        self._post_stale()

    def publish(self, frame: Frame, reading: Reading) -> Reading:
        """Gives the reading with the doubts that it went out with."""
        records, least_severity = self._records, 0
        if frame.doubts:
            least_severity = max(doubt.severity for doubt in frame.doubts)
            reading = _with_doubts(reading, frame)
        with self._hub.lock:
            latency_ms = (time.monotonic() - frame.arrived) * 1e3
            if latency_ms > self._max_age_ms:
                fault = f"a result came {latency_ms:.0f} ms after its frame, later than max_age"
                reading = doubted(reading, Reason.TOO_OLD, fault)
            self._number, self.fresh_since = frame.number, frame.arrived
            self._hub.frame_at = frame.arrived
            stamp_ns = self._post(frame.stamp_ns, reading, latency_ms, least_severity)
            quality, (severity, status) = int(reading.quality), self._x.alarm
            records["LATENCY"].post(latency_ms, stamp_ns)
            used = records["FREV_RBV"]
            if quality < _BAD_FRAME and not math.isnan(reading.f_rev_hz):
                used.post(reading.f_rev_hz, stamp_ns)
            else:
                f_rev_hz = used.value if quality == _BAD_FRAME else reading.f_rev_hz
                used.post(f_rev_hz, stamp_ns, severity, status)
            estimator = reading.estimator or frame.choices.estimator
            records["ESTIMATOR_RBV"].post(_ESTIMATOR_INDEX[estimator], stamp_ns)
            counter = records["REJECTED" if quality == _BAD_FRAME else "FRAMES"]
            counter.post(counter.value + 1, stamp_ns)
            if len(frame.samples):
                records["RAW"].post(frame.samples, stamp_ns)
            if reading.fault:
                self._pvs.report(reading.fault)
            elif reading.y and reading.y.fault:
                self._pvs.report(f"y: {reading.y.fault}")
            if frame.done is not None:
                frame.done()
            self._hub.send()
        return reading

    def shed(self, frame: Frame) -> None:
        """A read of DROPPED counts it at once; monitors get it with `post_dropped`."""
        with self._hub.lock:
            self._records["DROPPED"].value += 1
            if frame.done is not None:
                frame.done()
                self._hub.send_urgent()

    def post_dropped(self) -> None:
        with self._hub.lock:
            if (dropped := self._records["DROPPED"].value) != self._dropped_posted:
                self._dropped_posted = dropped
                self._pvs.set("DROPPED", dropped)

    def go_stale(self, why: str, unless_since: float = math.inf) -> None:
        """Flag the last result as STALE, unless it is, or its frame came after that time."""
        with self._hub.lock:
            if self.fresh_since is not None and self.fresh_since <= unless_since:
                self.fresh_since = None
                was_bad = self._records["QUALITY"].value == _BAD_FRAME
                self._post_stale()
                self.on_stale()
                if not was_bad:  # else the bad frame's cause is the more useful thing to read
                    self._pvs.report(why)
                self._hub.send()

    def post_starting(self, is_starting: bool) -> None:
        """Before the first frame: say why there is no result."""
        with self._hub.lock:
            self._post_stale(Reason.STARTING if is_starting else Reason.NO_FRAMES)
            self._hub.send()

    def take_posted(self) -> list[Posted]:
        """The results since the last call."""
        with self._hub.lock:
            posted, self._posted = self._posted, []
        return posted

    def _post_stale(self, reason: Reason = Reason.NO_FRAMES) -> None:
        reading = unmeasured(reason)
        alarm = ALARM_OF_QUALITY[reading.quality]
        stamp_ns = self._post(time.time_ns(), reading, math.nan, 0)
        for records in self._pvs.planes:
            for record in filter(None, map(records.get, _LEFT_BEHIND)):
                record.post(record.value, stamp_after(record.stamp_ns, stamp_ns), *alarm)

    def _post(self, stamp_ns: int, reading: Reading, latency_ms: float, least_severity: int) -> int:
        """Each plane's RESULT goes out before anything else."""
        self._stamp_ns = stamp_ns = stamp_after(self._stamp_ns, stamp_ns)
        frame, y = (stamp_ns, self._number, latency_ms), None
        if self._y:
            y = self._y.post_result(reading.y or reading, frame, least_severity)
        posted = self._x.post_result(reading, frame, least_severity, y)
        self._hub.send_urgent()
        self._x.post_rest(posted, reading.difference)
        if self._y and y:
            self._y.post_rest(y, (reading.y or reading).difference)
        self._posted.append(posted)
        return stamp_ns


def _with_doubts(reading: Reading, frame: Frame) -> Reading:
    for doubt in frame.doubts:
        if doubt.severity >= Severity.INVALID:
            # The chain was given no samples, and its complaint about that would hide the cause.
            reading = unmeasured(doubt.reason, doubt.fault)
    for doubt in frame.doubts:
        reading = doubted(reading, doubt.reason, doubt.fault)
    return reading
