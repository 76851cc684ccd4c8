"""The second input: a digitiser's own waveform PV, and a PV for the revolution frequency."""

import math

from caproto import SubscriptionType
from numpy.typing import NDArray

from ioc.inputs.intake import Intake, unix_time_ns
from ioc.live_pvs import Pvs
from ioc.outputs.results import Results
from ioc.pv_description import Severity
from ioc.settings import IocSettings
from ioc.transport.monitor import Watch

_CLOCK_TOLERANCE_S = 1.0


class Source:
    """Use it on the event loop. `frame_period_s`, where known, reveals skipped frames."""

    def __init__(
        self,
        pvs: Pvs,
        intake: Intake,
        results: Results,
        settings: IocSettings,
        frame_period_s: float | None,
    ) -> None:
        self._pvs = pvs
        self._intake = intake
        self._results = results
        self._settings = settings
        self._frame_period_s = frame_period_s
        self._connected: dict[str, bool] = {}
        self._last_stamp_ns: int | None = None
        self.watches: list[Watch] = []
        value, alarm = SubscriptionType.DBE_VALUE, SubscriptionType.DBE_ALARM
        if name := settings.f_rev_pv:
            self.watches.append(Watch(name, value | alarm, self._take_f_rev, self._lose_f_rev))
            intake.f_rev_alarm = Severity.INVALID, f"{name} is not connected"
            self._mark("f_rev", False)
        if name := settings.source_pv:
            self.watches.append(Watch(name, value, self._take_frame, self._lose_frames))
            self._mark("frames", False)

    def _take_frame(self, values: NDArray, severity: int, stamp_ns: int, arrived: float) -> None:
        name, previous_ns = self._settings.source_pv, self._last_stamp_ns
        if not self._connected["frames"]:
            # A new monitor is first sent what the record last held, however old that is.
            return self._mark("frames", True)
        alarm = _alarm(name, severity)
        arrived_ns, periods = unix_time_ns(arrived), 1
        age_s = (arrived_ns - stamp_ns) * 1e-9
        if not self._settings.source_timestamps:
            stamp_ns = arrived_ns
        elif not -_CLOCK_TOLERANCE_S < age_s < self._settings.max_age + _CLOCK_TOLERANCE_S:
            stamp_ns = arrived_ns
            alarm = (
                Severity.INVALID,
                f"{name} is stamped {age_s:.0f} s before this host's clock: "
                "set its clock, or turn source_timestamps off",
            )
        else:
            if previous_ns is not None and self._frame_period_s is not None:
                periods = max(round((stamp_ns - previous_ns) * 1e-9 / self._frame_period_s), 1)
            self._last_stamp_ns = stamp_ns
            if age_s > self._settings.max_age:
                arrived -= age_s  # it was late before it got here, and so will be STALE
        self._intake.take(values, arrived, stamp_ns, None, alarm, periods)

    def _lose_frames(self, why: str) -> None:
        self._last_stamp_ns = None
        self._mark("frames", False)
        self._results.go_stale(why)
        self._pvs.report(why)

    def _take_f_rev(self, values: NDArray, severity: int, stamp_ns: int, arrived: float) -> None:
        name = self._settings.f_rev_pv
        f_rev_hz = float(values[0]) if len(values) == 1 else math.nan
        if 0 < f_rev_hz < math.inf:
            self._intake.f_rev_hz, self._intake.f_rev_alarm = f_rev_hz, _alarm(name, severity)
            self._pvs.set("FREV", f_rev_hz)
        else:
            self._intake.f_rev_alarm = Severity.INVALID, f"{name} is {f_rev_hz:g}, not a frequency"
        self._mark("f_rev", True)

    def _lose_f_rev(self, why: str) -> None:
        self._intake.f_rev_alarm = Severity.INVALID, why
        self._mark("f_rev", False)
        self._pvs.report(why)

    def _mark(self, role: str, connected: bool) -> None:
        self._connected[role] = connected
        whole = all(self._connected.values())
        self._pvs.set_state("SOURCE", "connected" if whole else "disconnected")


def _alarm(name: str | None, severity: int) -> tuple[int, str]:
    if severity <= 0:
        return Severity.NO_ALARM, ""
    known = Severity(min(severity, Severity.INVALID))
    return known, f"{name} has the severity {known.name}"
