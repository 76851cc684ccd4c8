"""The revolution frequency that clients write to FREV, and whether it still holds."""

import math
import time

from estimators.reading import Reason
from ioc.inputs.f_rev_history import SLOWEST_POSTS_S
from ioc.inputs.frames import Doubt
from ioc.pv_description import Severity
from ioc.transport.record import Refused

# A writer that has left it alone for this long, and for two of its own intervals, is not ramping.
_STANDING_S = 1.0


class WrittenFRev:
    """Use it on the event loop."""

    def __init__(self, configured_hz: float, max_age_s: float | None = None) -> None:
        self.hz: float | None = None
        """None leaves it to the acquisition's setting, and 0 to the signal."""
        self._in_use_hz = configured_hz
        self._max_age_s = max_age_s or math.inf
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
            if interval_s < SLOWEST_POSTS_S:
                self._moves_until = now + max(_STANDING_S, 2 * interval_s)
        self.hz = self._in_use_hz = hz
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

    def doubt_at(self, arrived: float) -> Doubt | None:
        age_s = arrived - self._written_at
        if age_s > self._max_age_s and self._in_use_hz and self._doubt is None:
            fault = f"FREV was written {age_s:.1f} s ago, which is over f_rev_max_age"
            return Doubt(Reason.F_REV_OLD, fault)
        return self._doubt
