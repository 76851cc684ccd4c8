"""A monitored PV of another IOC, and the rules of silence that both protocols share."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import NDArray

PULSE_PERIOD_S = 0.05
SILENCE_UNTIL_ASKED_S = 0.1  # an IOC with nothing to post is then asked for a sign of life
SILENCE_UNTIL_DOUBT_S = 0.5  # a loaded IOC answers within 0.4 s
SILENCE_UNTIL_CLOSE_S = 7.0  # much sooner than either protocol's own 30 s


@dataclass
class Watch:
    """One monitored PV. Its functions are called on the event loop."""

    name: str
    mask: int
    """The events of Channel Access that it wants."""
    on_update: Callable[[NDArray, int, int, float], None]
    """Takes a view of the values, the severity, the Unix time in ns and the arrival time."""
    on_loss: Callable[[str], None]
    takes_text: bool = False
    has_value: bool = False
    heard_at: float = 0.0
    """When its IOC last sent anything at all, by `time.monotonic()`; 0 if it never has."""

    def is_silent(self, now: float) -> bool:
        """A hung IOC, or a host that loses power, closes no connection."""
        return now - self.heard_at > SILENCE_UNTIL_DOUBT_S

    def update(self, values: NDArray, severity: int, stamp_ns: int, arrived: float) -> None:
        """Pass a post on, unless it is text where numbers are needed."""
        if values.dtype.kind == "S" and not self.takes_text:
            return self.lose("holds text, not numbers")
        self.has_value = True
        self.on_update(values, severity, stamp_ns, arrived)

    def lose(self, why: str) -> None:
        """It has no value until its next update. `why` follows its name in a sentence."""
        self.has_value = False
        self.on_loss(f"{self.name} {why}")
