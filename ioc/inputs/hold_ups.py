"""How old a frame may be, after this process has been suspended or starved."""

import time

# What waited at its sender comes at several times the frame rate, and with no sign of its age.
_BACKLOG_SHARE = 0.25  # of the hold-up
_SHORTEST_BACKLOG_S = 0.1
_LONGEST_BACKLOG_S = 1.0
_SHORTEST_PULSE_S = 0.01


class HoldUps:
    """Call `possible_age_s` on the event loop every `pulse_s`, and for each frame."""

    def __init__(self, max_age_s: float) -> None:
        self.pulse_s = max(max_age_s / 4, _SHORTEST_PULSE_S)
        self._longest_gap_s = max_age_s + self.pulse_s
        self._alive_at: float | None = None
        self._age_s = 0.0
        self._backlog_until = 0.0

    def possible_age_s(self) -> float:
        """How long what is read now may have waited; 0 unless that could be over `max_age`."""
        now = time.monotonic()
        gap_s = now - (self._alive_at or now)
        self._alive_at = now
        if gap_s > self._longest_gap_s:
            backlog_s = min(max(_BACKLOG_SHARE * gap_s, _SHORTEST_BACKLOG_S), _LONGEST_BACKLOG_S)
            self._age_s = gap_s
            self._backlog_until = now + backlog_s
        return self._age_s if now < self._backlog_until else 0.0

    def earliest(self, arrived: float) -> float:
        """When a frame that seems to have arrived then may have been sent."""
        age_s = self.possible_age_s()
        return min(arrived, time.monotonic() - age_s) if age_s else arrived
