"""The revolution frequency from another IOC's PV, paired with each frame by timestamp."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable

from caproto import SubscriptionType
from numpy.typing import NDArray

from estimators.reading import Reason
from estimators.session.conditions import Doubt
from ioc.clock import CLOCK_TOLERANCE_S, unix_time_ns
from ioc.inputs.f_rev import FRev, Tolerance
from ioc.inputs.f_rev_history import FRevHistory
from ioc.inputs.frames import Frame, alarm_doubt
from ioc.live_pvs import Pvs
from ioc.pv_description import Severity
from ioc.settings import IocSettings
from ioc.transport.watch import Watch
from preprocessing.settings import Acquisition

_HALF_FRAMES_TO_MIDDLE = {"start": 1, "middle": 0, "end": -1, None: 0}
# As a share of max_sigma: a smaller doubt is not worth a frame's delay.
_DOUBT_WORTH_WAITING = 0.25


class MonitoredFRev:
    """Stands between the intake and the chain, and keeps the frames' order. Use it on the loop."""

    def __init__(
        self,
        pvs: Pvs,
        settings: IocSettings,
        acquisition: Acquisition,
        max_sigma: float,
        submit: Callable[[Frame], None],
    ) -> None:
        self._pvs = pvs
        self._name = name = str(settings.f_rev_pv)
        self._settings = settings
        self.tolerance = Tolerance.of(acquisition, max_sigma)
        self._submit = submit
        half_frame_s = acquisition.duration_s / 2
        if acquisition.turn_by_turn:
            half_frame_s = 0.0
        to_middle_s = _HALF_FRAMES_TO_MIDDLE[settings.frame_stamp] * half_frame_s
        self._offset_ns = round((to_middle_s + settings.f_rev_delay) * 1e9)
        self._unknown_middle_s = half_frame_s if settings.frame_stamp is None else 0.0
        self._longest_wait_s = min(settings.f_rev_wait, settings.max_age / 2)
        self._history = FRevHistory(acquisition.period_s)
        self._clock_error_s = 0.0
        self._waiting: deque[tuple[Frame, float]] = deque()
        """With the time at which each began to wait."""
        self._timer: asyncio.TimerHandle | None = None
        self._doubt: Doubt | None = _invalid(f"{name} is not connected")
        mask = SubscriptionType.DBE_VALUE | SubscriptionType.DBE_ALARM
        self.watch = Watch(name, mask, self._take, self._lose)

    def pair(self, frame: Frame) -> None:
        self._waiting.append((frame, time.monotonic()))
        self._release()

    def _take(self, values: NDArray, severity: int, stamp_ns: int, arrived: float) -> None:
        hz = float(values.item()) * self._settings.f_rev_scale if values.size == 1 else math.nan
        if 0 < hz < math.inf:
            self._doubt = alarm_doubt(self._name, severity, Reason.F_REV_INVALID)
            if severity < Severity.INVALID:
                self._remember(hz, stamp_ns, arrived)
            else:
                self._history.clear()
            self._pvs.set("FREV", hz)
        else:
            self._doubt = _invalid(f"{self._name} is {hz:g}, not a frequency")
            self._history.clear()
        self._release()

    def _lose(self, why: str) -> None:
        self._doubt = _invalid(why)
        self._history.clear()
        self._pvs.report(why)
        self._release()

    def _remember(self, hz: float, stamp_ns: int, arrived: float) -> None:
        history, arrived_ns = self._history, unix_time_ns(arrived)
        lead_s = (stamp_ns - arrived_ns) * 1e-9
        self._clock_error_s = 0.0
        if not self._settings.source_timestamps:
            stamp_ns = arrived_ns
        elif history and (stamp_ns, hz) == (history.last.stamp_ns, history.last.hz):
            return  # only its alarm has changed
        elif not history and lead_s < 0:
            arrived += lead_s  # what the record has been holding since then
        elif abs(lead_s) > CLOCK_TOLERANCE_S:
            stamp_ns, self._clock_error_s = arrived_ns, CLOCK_TOLERANCE_S
            self._pvs.report(
                f"{self._name} is stamped {lead_s:+.0f} s from this host's clock, "
                "so a ramp cannot be followed: set its clock"
            )
        else:
            self._clock_error_s = max(lead_s, 0.0)  # a post cannot arrive before it is made
        history.add(stamp_ns, arrived, hz)

    def _release(self) -> None:
        """Pass on every frame whose f_rev has come, or is not worth waiting for."""
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        while self._waiting:
            (frame, since), now = self._waiting[0], time.monotonic()
            if self._history:
                f_rev = self._f_rev_of(frame, now)
                if (wait_s := self._wait_s(frame, f_rev, now)) > 0:
                    self._timer = asyncio.get_running_loop().call_later(wait_s, self._release)
                    return
                frame = frame._replace(
                    f_rev_hz=f_rev.hz,
                    f_rev_sigma_hz=f_rev.sigma_hz,
                    waited_s=frame.waited_s + now - since,
                )
                if fault := self._why_old(frame, f_rev):
                    frame = frame.with_doubt(Doubt(Reason.F_REV_OLD, fault))
            self._waiting.popleft()
            self._submit(frame if self._doubt is None else frame.with_doubt(self._doubt))

    def _f_rev_of(self, frame: Frame, now: float) -> FRev:
        middle_ns = frame.source_stamp_ns + self._offset_ns
        # A post stamped with the frame is the frame's own, whichever instant the stamp marks.
        unknown_s = self._unknown_middle_s and min(
            self._unknown_middle_s, self._history.distance_s(middle_ns)
        )
        unknown_s += frame.stamp_doubt_s
        # If the frames are as far ahead, the two sources share a clock, which is all that counts.
        frame_lead_s = max((frame.source_stamp_ns - unix_time_ns(frame.arrived)) * 1e-9, 0.0)
        clock_error_s = max(self._clock_error_s - frame_lead_s, 0.0)
        f_rev = self._history.at(middle_ns, now, self.watch.heard_at, unknown_s + clock_error_s)
        return f_rev if self.tolerance.highest_hz else FRev(f_rev.hz, 0.0)

    def _wait_s(self, frame: Frame, f_rev: FRev, now: float) -> float:
        middle_ns, last = frame.source_stamp_ns + self._offset_ns, self._history.last
        is_good_enough = self.tolerance.share_used_by(f_rev) < _DOUBT_WORTH_WAITING
        if is_good_enough or middle_ns <= last.stamp_ns:
            return 0.0
        latest = frame.arrived + self._longest_wait_s
        if self._history.covered_by(middle_ns) > latest:
            return 0.0
        return min(latest, last.overdue_at + self._longest_wait_s) - now

    def _why_old(self, frame: Frame, f_rev: FRev) -> str:
        name, last = self._name, self._history.last
        if self.watch.is_silent(frame.arrived):
            return f"the IOC of {name} does not answer"
        if (max_age_s := self._settings.f_rev_max_age) is not None:
            stamped_s = (frame.source_stamp_ns + self._offset_ns - last.stamp_ns) * 1e-9
            if (age_s := max(frame.arrived - last.arrived, stamped_s)) > max_age_s:
                return f"{name} is {age_s:.3f} s old, which is over f_rev_max_age"
        if self.tolerance.share_used_by(f_rev) > 1:
            return f"{name} is changing, and leaves f_rev {f_rev.sigma_hz:.0f} Hz in doubt"
        return ""


def _invalid(fault: str) -> Doubt:
    return Doubt(Reason.F_REV_INVALID, fault, Severity.INVALID)
