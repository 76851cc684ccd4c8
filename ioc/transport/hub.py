"""What all clients share: the one lock, and the order in which they are sent to."""

import math
import threading
import time
from typing import Protocol

# A send costs far more than the update in it. So past this rate a crowd of clients gets its
# updates several at a time.
_FEW_CLIENTS = 3
_SENDS_PER_SECOND = 1000
_SENDS_IN_A_BURST = 64
_GATHERING_S = 1e-3  # while frames are queued, their results share one send in this time


class Sender(Protocol):
    def flush(self) -> None: ...


class Hub:
    """Hold `lock` to touch a record or a client, and send before letting go of it."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.urgent: dict[Sender, None] = {}
        self.waiting: dict[Sender, None] = {}
        """Clients with something to send, the longest waiting first."""
        self.has_more_coming = False
        """Another result will follow at once."""
        self.frame_at = -math.inf
        """When the last measured frame arrived, by `time.monotonic()`."""
        self.requests_resume_at = -math.inf
        """Until then, clients that ask too much leave the event loop to the frames."""
        self._allowance = self._allowed_at = self._urgent_sent_at = 0.0

    def send_urgent(self) -> None:
        if self.urgent:
            now = time.monotonic()
            if not (self.has_more_coming and now - self._urgent_sent_at < _GATHERING_S):
                self._urgent_sent_at = now
                _flush(self.urgent)

    def send(self) -> None:
        """Send to urgent clients, and to as many others as the rate allows. Nothing is lost."""
        self.send_urgent()
        if self.urgent or not self.waiting:
            return
        if len(self.waiting) <= _FEW_CLIENTS:
            return _flush(self.waiting)
        now = time.monotonic()
        earned = (now - self._allowed_at) * _SENDS_PER_SECOND
        self._allowance, self._allowed_at = min(self._allowance + earned, _SENDS_IN_A_BURST), now
        while self.waiting and self._allowance >= 1:
            self._allowance -= 1
            next(iter(self.waiting)).flush()

    def send_all(self) -> None:
        _flush(self.urgent)
        _flush(self.waiting)


def _flush(clients: dict[Sender, None]) -> None:
    while clients:
        next(iter(clients)).flush()
