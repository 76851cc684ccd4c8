"""What a real-time benchmark has measured, and the limits that it is held to."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from schottky_tune.benchmark.tables import Table

_CPU_TIMES = Path("/proc/stat")


def _cpu_ticks() -> NDArray:
    """User, nice, system, idle, iowait, irq, softirq and steal, over all cores."""
    return np.array(_CPU_TIMES.read_text().split()[1:9], float)


@dataclass
class Findings:
    timings: list[list[str]] = field(default_factory=list)
    checks: list[list[str]] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return all(row[-1] != "FAIL" for row in self.checks)

    def time(self, case: str, rate_hz: float, delays_ms: NDArray) -> tuple[float, float, float]:
        """Gives the median, the 99th percentile and the maximum."""
        heard = delays_ms[~np.isnan(delays_ms)]
        median, p99, most = np.percentile(heard, (50, 99, 100)) if len(heard) else [np.nan] * 3
        figures = [f"{value:.2f}" for value in (median, p99, most)]
        lost = f"{len(delays_ms) - len(heard)} of {len(delays_ms)}"
        self.timings.append([case, f"{rate_hz:.0f}", *figures, lost])
        return median, p99, most

    def at_most(self, claim: str, value: float, limit: float) -> None:
        self._check(claim, value, f"≤ {limit:g}", value <= limit)

    def at_least(self, claim: str, value: float, limit: float) -> None:
        self._check(claim, value, f"≥ {limit:g}", value >= limit)

    def note(self, claim: str, value: float) -> None:
        self.checks.append([claim, _figure(value), "", ""])

    @contextlib.contextmanager
    def noting_stolen_time(self, scenario: str) -> Iterator[None]:
        """A hypervisor that holds the cores back sheds frames, whatever the IOC does."""
        before = _cpu_ticks()
        yield
        ticks = _cpu_ticks() - before
        self.note(f"Time taken by the hypervisor in {scenario}, %", 100 * ticks[-1] / ticks.sum())

    def tables(self) -> list[Table]:
        columns = ["Case", "Frames/s", "Median", "p99", "Maximum", "Lost"]
        tables = (
            Table("Put-to-monitor time at a libca client, in ms", columns, self.timings),
            Table("Real-time limits", ["Figure", "Measured", "Limit", "Verdict"], self.checks),
        )
        return [table for table in tables if table.rows]

    def _check(self, claim: str, value: float, limit: str, is_met: bool) -> None:
        self.checks.append([claim, _figure(value), limit, "ok" if is_met else "FAIL"])


def _figure(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
