"""A frame on its way to the chain, with the settings and the doubts that it arrived with."""

from collections.abc import Callable
from typing import NamedTuple

from numpy.typing import NDArray

from estimators.reading import Reason
from estimators.session.conditions import Choices, CycleStart, Doubt
from ioc.pv_description import Severity


class Arrival(NamedTuple):
    """When a frame was taken and when it came. `Frame` explains the fields."""

    arrived: float
    stamp_ns: int
    source_stamp_ns: int
    waited_s: float = 0.0
    place_in_post: int = 0
    stamp_doubt_s: float = 0.0


class Frame(NamedTuple):
    """As it waits for the chain."""

    samples: NDArray
    number: int
    """From 1, counting every frame received."""
    period: int
    """Counts frame periods: as `number`, but also the frames that the source skipped."""
    arrived: float
    """By `time.monotonic()`."""
    stamp_ns: int
    """For the result."""
    source_stamp_ns: int
    """As the source gave it, which may be ahead of this host's clock."""
    choices: Choices
    done: Callable[[], None] | None
    f_rev_hz: float | None = None
    f_rev_sigma_hz: float = 0.0
    waited_s: float = 0.0
    """For its f_rev, or behind the earlier frames of its post, which is no sign of overload."""
    place_in_post: int = 0
    """How many frames came before it in the same post of the source."""
    stamp_doubt_s: float = 0.0
    """How much later it may be than its stamp, in a post whose stamp marks an unknown instant."""
    doubts: tuple[Doubt, ...] = ()
    cycle: CycleStart | None = None
    cycle_type: str | None = ""
    """What the timing system said as the frame arrived; None if that is not known."""

    def with_doubt(self, doubt: Doubt) -> "Frame":
        """An INVALID frame loses its samples, so that the chain only counts its period."""
        samples = self.samples[:0] if doubt.severity >= Severity.INVALID else self.samples
        return self._replace(samples=samples, doubts=(*self.doubts, doubt))


def bad_samples(fault: str) -> Doubt:
    """For a frame that cannot be given to the chain."""
    return Doubt(Reason.BAD_SAMPLES, fault, Severity.INVALID)


def alarm_doubt(name: str, severity: int, if_invalid: Reason) -> Doubt | None:
    """What the alarm of a monitored PV means for a frame."""
    if severity <= Severity.NO_ALARM:
        return None
    known = Severity(min(severity, Severity.INVALID))
    reason = if_invalid if known == Severity.INVALID else Reason.SOURCE_ALARM
    return Doubt(reason, f"{name} has the severity {known.name}", known)
