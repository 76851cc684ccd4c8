"""What systemd is told: that the IOC is ready, and then that it still serves."""

import contextlib
import os
import socket

_FEEDS_PER_TIMEOUT = 4  # so that one late feed restarts nothing


class Supervisor:
    """The client's side of sd_notify(3). Without a supervisor it does nothing."""

    def __init__(self) -> None:
        # Taken out, so that the processes which compile kernels do not inherit it.
        path = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + path[1:] if path.startswith("@") else path
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.feed_period_s: float | None = None
        """How often to call `feed_watchdog`; None if there is no watchdog."""
        if path and is_ours and timeout_us.isdecimal() and int(timeout_us) > 0:
            self.feed_period_s = int(timeout_us) * 1e-6 / _FEEDS_PER_TIMEOUT

    def tell_ready(self) -> None:
        """Frames are being measured."""
        self._tell("READY=1")

    def feed_watchdog(self) -> None:
        """The IOC still serves."""
        self._tell("WATCHDOG=1")

    def tell_stopping(self) -> None:
        """The watchdog will be fed no more."""
        self._tell("STOPPING=1")

    def _tell(self, state: str) -> None:
        if self._address:
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock,
            ):
                sock.setblocking(False)
                sock.sendto(state.encode(), self._address)
