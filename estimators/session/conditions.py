"""All that is known of a frame besides its samples."""

import math
from typing import NamedTuple

from estimators.quality import doubted, quality_of
from estimators.reading import Quality, Reading, Reason
from estimators.session.setup import Setup
from estimators.settings import EstimatorName, NetworkName


class Choices(NamedTuple):
    """What operators have chosen. Each frame carries its own, so shedding loses none."""

    estimator: EstimatorName
    cross_check: EstimatorName | None
    setup: Setup
    resets: int = 0
    """How often RESET has been written."""
    network: NetworkName = "compact"


class CycleStart(NamedTuple):
    """A machine cycle, as its frames know it."""

    number: int
    period: int
    """The frame period in which it began."""


class Doubt(NamedTuple):
    """Something wrong with a frame that its samples do not show."""

    reason: Reason
    fault: str = ""
    severity: int = 0
    """The least alarm that an IOC posts the result with."""


class Conditions(NamedTuple):
    """Under which one frame is measured."""

    period: int
    """Counts the frame periods, those without a frame too."""
    choices: Choices
    f_rev_hz: float | None = None
    f_rev_sigma_hz: float = 0.0
    doubts: tuple[Doubt, ...] = ()
    follows_stall: bool = False
    """Frames have stopped before it, for an unknown number of periods."""
    cycle: CycleStart | None = None
    cycle_type: str | None = ""
    """None if it is not known."""


def unmeasured(reason: Reason, fault: str = "") -> Reading:
    """The reading where the chain has given none."""
    return doubted(Reading(math.nan, math.nan, Quality.OK), reason, fault)


def with_doubts(reading: Reading, doubts: tuple[Doubt, ...]) -> Reading:
    """The reading with the gravest of its own reason and these."""
    for doubt in doubts:
        if quality_of(doubt.reason) == Quality.BAD_FRAME:
            # The chain was given no samples, and its complaint about that would hide the cause.
            reading = unmeasured(doubt.reason, doubt.fault)
    for doubt in doubts:
        reading = doubted(reading, doubt.reason, doubt.fault)
    return reading
