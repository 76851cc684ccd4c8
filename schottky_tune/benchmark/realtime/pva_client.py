"""A p4p client of READING. Run as a program, it monitors that until it is killed."""

import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

_CONNECT_DEADLINE_S = 60


class PvaReading:
    def __init__(self, prefix: str) -> None:
        from p4p.client.thread import Context

        self._name = f"{prefix}READING"
        self._context = Context("pva", nt=False)

    def monitor(self, callback: Callable[[float, float], None]) -> None:
        """Calls back with each frame's number and `time.perf_counter()`."""
        connected = threading.Event()

        def deliver(reading: Any) -> None:
            callback(reading.frame, time.perf_counter())
            connected.set()

        self._subscription = self._context.monitor(self._name, deliver, "record[queueSize=100]")
        if not connected.wait(_CONNECT_DEADLINE_S):
            raise TimeoutError(f"{self._name} did not connect")

    def close(self) -> None:
        self._subscription.close()
        self._context.close()


if __name__ == "__main__":
    client = PvaReading(sys.argv[1])
    client.monitor(lambda number, now: None)
    print("Serving", flush=True)
    signal.pause()
