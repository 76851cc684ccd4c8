"""Each frame's result onto its PVs, and STALE when none comes."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from caproto import AlarmStatus

from estimators.reading import Quality, Reading, Reason
from estimators.session.conditions import Doubt, unmeasured, with_doubts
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
_INVALID = int(Severity.INVALID)
_NO_TUNE_ALARM = ALARM_OF_QUALITY[Quality.NO_SIGNAL]
_FAULT_LABELS = ("", "y: ")
# They keep their last value when frames stop, but turn INVALID.
_LEFT_BEHIND = (
    *("LATENCY", "FREV_RBV", "ESTIMATOR_RBV"),
    *("SPECTRUM", "POSTERIOR", "WATERFALL", "WATERFALL_TUNE", "WATERFALL_ROW"),
)


def too_old(age_s: float) -> Doubt:
    """The doubt of a result that is later than `max_age`."""
    fault = f"a result came {age_s * 1e3:.0f} ms after its frame, later than max_age"
    return Doubt(Reason.TOO_OLD, fault)


class Posted(NamedTuple):
    """One plane's result as it went out. The watchdog's have no frame, and so no latency."""

    stamp_ns: int
    number: int
    tune: float
    sigma: float
    quality: int
    latency_ms: float
    reason: Reason = Reason.NONE
    f_rev_hz: float = math.nan
    unfiltered_tune: float = math.nan
    unfiltered_sigma: float = math.nan


class _PlaneResults:
    """The PVs that each plane has to itself."""

    def __init__(self, records: dict[str, Record], machine: Machine, holds: bool) -> None:
        self._records = records
        self._machine = machine
        self._holds = holds
        self._held = (math.nan, math.nan)
        self._difference = math.nan
        self.alarm = (0, 0)
        """The severity and the status of the last result."""
        self.posted: list[Posted] = []

    def post_result(
        self, reading: Reading, stamp_ns: int, number: int, latency_ms: float, least_severity: int
    ) -> None:
        quality = int(reading.quality)
        tune = reading.tune
        sigma = reading.sigma
        rate = reading.rate
        if quality == _OK and self._holds:
            self._held = tune, sigma
        elif quality > _WEAK:
            tune, sigma = self._held
            rate = math.nan
        self.alarm = ALARM_OF_QUALITY[quality]
        if least_severity > self.alarm[0]:
            self.alarm = least_severity, AlarmStatus.LINK
        result = (number, tune, sigma, quality, rate, latency_ms)
        self._records["RESULT"].post(result, stamp_ns, *self.alarm)
        self._difference = reading.difference
        self.posted.append(
            Posted(
                stamp_ns=stamp_ns,
                number=number,
                tune=tune,
                sigma=sigma,
                quality=quality,
                latency_ms=latency_ms,
                reason=reading.reason,
                f_rev_hz=reading.f_rev_hz,
                unfiltered_tune=reading.unfiltered_tune if quality <= _WEAK else math.nan,
                unfiltered_sigma=reading.unfiltered_sigma if quality <= _WEAK else math.nan,
            )
        )

    def post_rest(self) -> None:
        """The other PVs of the last result."""
        records = self._records
        posted = self.posted[-1]
        stamp_ns = posted.stamp_ns
        severity, status = self.alarm
        records["TUNE"].post(posted.tune, stamp_ns, severity, status)
        if_not_ok = Severity.NO_ALARM if posted.quality == _OK else Severity.INVALID
        records["TUNE_OK"].post(posted.tune, stamp_ns, int(if_not_ok), status)
        records["TUNE_FULL"].post(self._machine.full_tune(posted.tune), stamp_ns, severity, status)
        records["SIGMA"].post(posted.sigma, stamp_ns, severity, status)
        records["QUALITY"].post(posted.quality, stamp_ns, severity, status)
        records["REASON"].post(posted.reason, stamp_ns, severity, status)
        records["CROSS_CHECK_DIFF"].post(self._difference, stamp_ns, severity, status)
        if math.isnan(posted.unfiltered_tune) and severity < _INVALID:
            severity, status = _NO_TUNE_ALARM
        records["TUNE_UNFILTERED"].post(posted.unfiltered_tune, stamp_ns, severity, status)
        records["SIGMA_UNFILTERED"].post(posted.unfiltered_sigma, stamp_ns, severity, status)


class Results:
    """Safe from any thread."""

    def __init__(self, pvs: Pvs, machine: Machine, settings: IocSettings) -> None:
        self._pvs = pvs
        self._records = pvs.records
        self._hub = pvs.hub
        self._max_age_ms = settings.max_age * 1e3
        self._planes = [
            _PlaneResults(records, own, settings.hold_last_good)
            for records, own in zip(pvs.planes, machine.each_plane, strict=False)
        ]
        self._number = self._stamp_ns = self._dropped_posted = 0
        self.fresh_since: float | None = None
        """When the frame of the last result arrived; None once that has been called STALE."""
        self.on_stale: Callable[[], None] = lambda: None
        """Called whenever the results turn STALE, for all that is made of many frames."""
        for name in ("LATENCY", "FREV_RBV"):
            self._records[name].value = math.nan
        self._post_stale()

    def publish(self, frame: Frame, readings: Sequence[Reading]) -> Sequence[Reading]:
        """Gives each plane's reading as it went out, which may have been too late."""
        records = self._records
        least_severity = max(doubt.severity for doubt in frame.doubts) if frame.doubts else 0
        with self._hub.lock:
            latency_ms = (time.monotonic() - frame.arrived) * 1e3
            if latency_ms > self._max_age_ms:
                doubts = (too_old(latency_ms / 1e3),)
                readings = [with_doubts(reading, doubts) for reading in readings]
            self._number = frame.number
            self.fresh_since = frame.arrived
            self._hub.frame_at = frame.arrived
            stamp_ns = self._post(frame.stamp_ns, readings, latency_ms, least_severity)
            reading = readings[0]
            quality = int(reading.quality)
            severity, status = self._planes[0].alarm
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
            for label, own in zip(_FAULT_LABELS, readings, strict=False):
                if own.fault:
                    self._pvs.report(label + own.fault)
                    break
            if frame.done is not None:
                frame.done()
            self._hub.send()
        return readings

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

    def take_posted(self) -> list[list[Posted]]:
        """Each plane's results since the last call."""
        with self._hub.lock:
            posted = [plane.posted for plane in self._planes]
            for plane in self._planes:
                plane.posted = []
        return posted

    def _post_stale(self, reason: Reason = Reason.NO_FRAMES) -> None:
        reading = unmeasured(reason)
        alarm = ALARM_OF_QUALITY[reading.quality]
        stamp_ns = self._post(time.time_ns(), [reading] * len(self._planes), math.nan, 0)
        for records in self._pvs.planes:
            for record in filter(None, map(records.get, _LEFT_BEHIND)):
                record.post(record.value, stamp_after(record.stamp_ns, stamp_ns), *alarm)

    def _post(
        self, stamp_ns: int, readings: Sequence[Reading], latency_ms: float, least_severity: int
    ) -> int:
        """Each plane's RESULT goes out before anything else, and that of x last."""
        stamp_ns = stamp_after(self._stamp_ns, stamp_ns)
        self._stamp_ns = stamp_ns
        for index in reversed(range(len(readings))):
            plane = self._planes[index]
            plane.post_result(readings[index], stamp_ns, self._number, latency_ms, least_severity)
        self._hub.send_urgent()
        for plane in self._planes:
            plane.post_rest()
        return stamp_ns
