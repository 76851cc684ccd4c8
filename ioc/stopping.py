"""A clean stop on a signal that comes while the IOC is still importing or compiling."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def ended_by_signals() -> Iterator[list[int]]:
    """Gives the signals received, since the compiler may swallow or wrap the interruption."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    previous_handlers = {number: signal.signal(number, interrupt) for number in STOP_SIGNALS}
    try:
        yield received
    except BaseException:
        if not received:
            raise
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)
