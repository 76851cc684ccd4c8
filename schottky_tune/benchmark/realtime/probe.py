"""Put-to-monitor time: frames put at a steady rate, each matched with its RESULT."""

import time
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from schottky_tune.benchmark.realtime.libca import Channel
from schottky_tune.benchmark.realtime.pva_client import PvaReading

_QUIET_S = 1.5


class Probe:
    """The only writer of that IOC's RAW, so the n-th frame that it puts has the number n."""

    def __init__(self, prefix: str, frames: Sequence[NDArray], over_pva: bool = False) -> None:
        self.prefix = prefix
        self.sent = 0
        self.achieved_hz = 0.0
        self._frames = frames
        self._first = 1
        self._heard_at = np.empty(0)
        self._last_number, self._last_heard_at = -1, 0.0
        self._raw = Channel(f"{prefix}RAW").connected()
        self._result = PvaReading(prefix) if over_pva else Channel(f"{prefix}RESULT").connected()
        self._result.monitor(self._hear)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._result.close()
        self._raw.close()

    def run(
        self, rate_hz: float, seconds: float, put: Callable[[NDArray], object] | None = None
    ) -> NDArray:
        """Each frame's delay in ms, and NaN where no result came."""
        put = put or self._raw.put
        count = max(round(rate_hz * seconds), 1)
        put_at = np.empty(count)
        self._heard_at, self._first = np.full(count, np.nan), self.sent + 1
        began = due = time.perf_counter()
        for index in range(count):
            # A digitiser that was held up does not then deliver the missed frames in one burst.
            due = max(due + 1 / rate_hz, time.perf_counter() - 2 / rate_hz - 1e-3)
            if (wait_s := due - time.perf_counter()) > 0:
                time.sleep(wait_s)
            frame = self._frames[(self.sent + index) % len(self._frames)]
            put_at[index] = time.perf_counter()
            put(frame)
        self.sent += count
        self._last_heard_at = time.perf_counter()
        self.achieved_hz = count / (self._last_heard_at - began)
        while (
            self._last_number < self.sent and time.perf_counter() < self._last_heard_at + _QUIET_S
        ):
            time.sleep(0.01)
        return (self._heard_at - put_at) * 1e3

    def counters(self) -> dict[str, int]:
        channels = {name: Channel(self.prefix + name) for name in ("FRAMES", "DROPPED", "REJECTED")}
        counts = {name: int(channel.connected().get()) for name, channel in channels.items()}
        for channel in channels.values():
            channel.close()
        return counts

    def _hear(self, number: float, now: float) -> None:
        if number > self._last_number:  # the watchdog repeats the last number
            index = int(number) - self._first
            if 0 <= index < len(self._heard_at):
                self._heard_at[index] = now
            self._last_number, self._last_heard_at = int(number), now
