"""Timestamps that rise, from a host clock that may be set at any moment."""

import time

# Clients that keep time in a float cannot tell closer timestamps apart.
STAMP_STEP_NS = 2000
# A timestamp further than this from the host's clock is wrong, and not merely imprecise.
CLOCK_TOLERANCE_S = 1.0
# NTP slews a clock that is off by less than 0.128 s, and steps it otherwise.
_SMALLEST_STEP_S = 0.1


def unix_time_ns(monotonic_s: float) -> int:
    return time.time_ns() - int((time.monotonic() - monotonic_s) * 1e9)


def utc_now_text() -> str:
    """As 2030-01-31T12:00:00Z."""
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())


def is_in_the_future(stamp_ns: int) -> bool:
    return stamp_ns > time.time_ns() + CLOCK_TOLERANCE_S * 1e9


def stamp_after(previous_ns: int, wanted_ns: int) -> int:
    """Later than the previous stamp, as archivers demand, unless that came from a wrong clock."""
    if wanted_ns >= previous_ns + STAMP_STEP_NS or is_in_the_future(previous_ns):
        return wanted_ns
    return previous_ns + STAMP_STEP_NS


class ClockSteps:
    """Notices that the host's clock has been set, by comparing it with the monotonic one."""

    def __init__(self) -> None:
        self._offset_s = self._measure_offset_s()

    def take_step_s(self) -> float:
        """The step since the last call, or 0."""
        previous_s, self._offset_s = self._offset_s, self._measure_offset_s()
        step_s = self._offset_s - previous_s
        return step_s if abs(step_s) > _SMALLEST_STEP_S else 0.0

    @staticmethod
    def _measure_offset_s() -> float:
        while True:
            before, unix_s, after = time.monotonic(), time.time_ns() * 1e-9, time.monotonic()
            if after - before < _SMALLEST_STEP_S / 10:  # else the thread was held up in between
                return unix_s - after
