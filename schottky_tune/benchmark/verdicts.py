"""The scores held against the limits. A known shortfall is held to what it reaches instead."""

from collections.abc import Iterator
from typing import NamedTuple

from schottky_tune.benchmark.limits import LIMITS
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.shortfalls import SHORTFALLS


class Verdict(NamedTuple):
    """One limit for one estimator."""

    limit: str
    method: str
    low: float
    high: float
    values: dict[str, float]
    """By where they were taken."""
    held: dict[str, float]
    """Where the limit is known to be missed: the worst value that passes there."""

    @property
    def failures(self) -> dict[str, float]:
        """The values that fail the check."""
        return {at: value for at, value in self.values.items() if not self._passes(at, value)}

    def _passes(self, at: str, value: float) -> bool:
        if at not in self.held:
            return self.low <= value <= self.high
        return min(self.low, self.held[at]) <= value <= max(self.high, self.held[at])


def verdicts(results: Results) -> Iterator[Verdict]:
    """For every limit and estimator. One that has not been run has no values."""
    for name, limit in LIMITS.items():
        for method, (low, high) in limit.ranges.items():
            held = {
                place: worst[method]
                for shortfall in SHORTFALLS
                for place, worst in shortfall.held.items()
                if shortfall.limit == name and method in worst
            }
            yield Verdict(name, method, low, high, limit.measure(results, method), held)
