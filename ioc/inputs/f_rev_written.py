"""The revolution frequency that clients write to FREV, and whether it still holds."""

import math
import time

from estimators.reading import Reason
from estimators.session.conditions import Doubt
from ioc.inputs.f_rev import SLOWEST_POSTS_S, FRev, Tolerance
from ioc.inputs.frames import Frame
from ioc.pv_description import Severity
from ioc.transport.record import Refused

# A writer that has left it alone for this long, and for two of its own intervals, is not ramping.
_STANDING_S = 1.0
# One step is a new setting, and two may be a setting and its correction.
_STEPS_OF_A_RAMP = 3


class _Staircase:
    """A ramp that is written less often than frames come, so that each value ages on its step."""

    def __init__(self) -> None:
        self._steps = self._frames_on_step = self._frames_per_step = 0
        self._step_hz = 0.0

    def step(self, step_hz: float, is_prompt: bool) -> None:
        is_regular = self._steps < 2 or not self._is_overdue
        goes_on = is_prompt and is_regular and step_hz * self._step_hz > 0
        self._steps = self._steps + 1 if goes_on else 1
        self._step_hz = step_hz
        self._frames_per_step, self._frames_on_step = self._frames_on_step, 0

    def drift_hz_at_next_frame(self) -> float:
        """How far the ramp has gone since the write, unless it has ended there."""
        is_slow_ramp = self._steps >= _STEPS_OF_A_RAMP and self._frames_per_step > 1
        frames, self._frames_on_step = self._frames_on_step, self._frames_on_step + 1
        if not is_slow_ramp or self._is_overdue:
            return 0.0
        return abs(self._step_hz) * frames / self._frames_per_step

    @property
    def _is_overdue(self) -> bool:
        return self._frames_on_step > 2 * self._frames_per_step


class WrittenFRev:
    """Use it on the event loop."""

    def __init__(self, configured_hz: float, tolerance: Tolerance, max_age_s: float | None) -> None:
        self._hz: float | None = None
        """None leaves it to the acquisition's setting, and 0 to the signal."""
        self._in_use_hz = configured_hz
        self._max_age_s = max_age_s or math.inf
        self.tolerance = tolerance
        self._staircase = _Staircase()
        self._doubt: Doubt | None = None
        self._written_at = time.monotonic()
        self._changed_at = self._moves_until = -math.inf

    @property
    def is_settled(self) -> bool:
        """Whether a restart may trust the value: it is sound, and not one of a run of changes."""
        if self._doubt is not None:
            return False
        return not self._in_use_hz or time.monotonic() > self._moves_until

    def write(self, hz: float) -> None:
        if not 0 <= hz < math.inf:
            raise Refused(f"{hz:g} is not a frequency in Hz, or 0 to estimate it")
        now = self._written_at = time.monotonic()
        if hz != self._in_use_hz:
            interval_s, self._changed_at = now - self._changed_at, now
            if is_prompt := interval_s < SLOWEST_POSTS_S:
                self._moves_until = now + max(_STANDING_S, 2 * interval_s)
            self._staircase.step(hz - self._in_use_hz, is_prompt and hz > 0)
        self._hz = self._in_use_hz = hz
        self._doubt = None

    def refuse(self, why: str) -> None:
        """The writer meant to replace the value, so the old one no longer holds."""
        fault = f"FREV was refused, and needs a good value: {why}"
        self._doubt = Doubt(Reason.F_REV_INVALID, fault, Severity.INVALID)

    def mark_restored(self, was_settled: bool) -> None:
        self._changed_at = -math.inf
        if not was_settled:
            fault = "FREV had not settled when the IOC stopped: write it again"
            self._doubt = Doubt(Reason.F_REV_OLD, fault)

    def pair(self, frame: Frame) -> Frame:
        """The frame with the value, and with what doubt there is of it. Call it once a frame."""
        drift_hz = self._staircase.drift_hz_at_next_frame()
        if frame.arrived > self._moves_until or not self.tolerance.highest_hz:
            drift_hz = 0.0
        if self._hz is not None:
            frame = frame._replace(f_rev_hz=self._hz, f_rev_sigma_hz=drift_hz)
        doubt = self._doubt or self._why_old(frame)
        return frame if doubt is None else frame.with_doubt(doubt)

    def _why_old(self, frame: Frame) -> Doubt | None:
        age_s, drift_hz = frame.arrived - self._written_at, frame.f_rev_sigma_hz
        if age_s > self._max_age_s and self._in_use_hz:
            fault = f"FREV was written {age_s:.1f} s ago, which is over f_rev_max_age"
        elif drift_hz and self.tolerance.share_used_by(FRev(self._in_use_hz, drift_hz)) > 1:
            fault = f"FREV is ramping, and may be {drift_hz:.0f} Hz off: write it for every frame"
        else:
            return None
        return Doubt(Reason.F_REV_OLD, fault)
