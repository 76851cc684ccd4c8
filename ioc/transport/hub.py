"""What all clients share: the one lock, and the order in which they are sent to."""

import threading
import time
from typing import Protocol

# A send costs far more than the update in it. So past this rate a crowd of clients gets its
# updates several at a time.
_FEW_CLIENTS = 3
_SENDS_PER_SECOND = 1000
_SENDS_IN_A_BURST = 64


class Sender(Protocol):
    def flush(self) -> None: ...


class Hub:
    """Hold `lock` to touch a record or a client, and send before letting go of it."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.urgent: dict[Sender, None] = {}
        self.waiting: dict[Sender, None] = {}
        """Clients with something to send, the longest waiting first."""
        self._allowance = 0.0
        self._allowed_at = 0.0

    def send_urgent(self) -> None:
        while self.urgent:
            next(iter(self.urgent)).flush()

    def send(self) -> None:
        """Send to urgent clients, and to as many others as the rate allows. Nothing is lost."""
        self.send_urgent()
        if len(self.waiting) <= _FEW_CLIENTS:
            return self.send_all()
        now = time.monotonic()
        earned = (now - self._allowed_at) * _SENDS_PER_SECOND
        self._allowance, self._allowed_at = min(self._allowance + earned, _SENDS_IN_A_BURST), now
        while self.waiting and self._allowance >= 1:
            self._allowance -= 1
            next(iter(self.waiting)).flush()

    def send_all(self) -> None:
        self.send_urgent()
        while self.waiting:
            next(iter(self.waiting)).flush()
