"""A frame on its way to the chain, with the settings that held when it arrived."""

from collections.abc import Callable
from typing import NamedTuple

from numpy.typing import NDArray

from estimators.settings import EstimatorName


class Choices(NamedTuple):
    """What operators have chosen. Each frame carries its own, so shedding loses none."""

    estimator: EstimatorName
    cross_check: EstimatorName | None
    resets: int = 0
    """How often RESET has been written."""


class Frame(NamedTuple):
    samples: NDArray
    number: int
    """From 1, counting every frame received."""
    period: int
    """Counts frame periods: as `number`, but also the frames that the source skipped."""
    arrived: float
    """By `time.monotonic()`."""
    stamp_ns: int
    f_rev_hz: float | None
    choices: Choices
    done: Callable[[], None] | None
    severity: int
    """Of the source. INVALID goes with empty samples, which the chain refuses."""
    fault: str
