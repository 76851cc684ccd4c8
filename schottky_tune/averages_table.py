"""The CSV file of a replay's slow measurements, and a summary of them."""

import csv
import math
from collections import Counter
from typing import TextIO

from estimators.averages import MEASUREMENTS, Average
from estimators.averages.checks import meaning_of
from estimators.reading import Quality, Reason

COLUMNS = (
    *("time", "tune", "sigma", "quality", *MEASUREMENTS),
    *(f"{name}_sigma" for name in MEASUREMENTS),
    "reason",
    *(f"{name}_reason" for name in MEASUREMENTS),
    "frames",
)
COLUMNS_OF_Y = tuple(f"{name}_y" for name in COLUMNS[1:])
TITLES = {
    "chromaticity": "Chromaticity",
    "momentum_spread": "Momentum spread",
    "synchrotron_tune": "Synchrotron tune",
}


class AveragesWriter:
    """One row per interval, at full precision."""

    def __init__(self, file: TextIO, has_y: bool = False) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(COLUMNS + (COLUMNS_OF_Y if has_y else ()))

    def write(self, average: Average) -> None:
        of_y = _cells(average.y) if average.y else ()
        self._writer.writerow((f"{average.time:.15g}", *_cells(average), *of_y))


def _cells(average: Average) -> tuple[object, ...]:
    """One plane's, which are all but the time."""
    measured = (getattr(average, name) for name in MEASUREMENTS)
    values, sigmas, reasons = zip(*measured, strict=True)
    head = average.tune, average.sigma, average.quality.name
    return (*head, *values, *sigmas, average.reason, *reasons, average.frames)


class AveragesSummaries:
    """An AveragesSummary for each measured plane."""

    def __init__(self, planes: int) -> None:
        self._planes = [AveragesSummary() for _ in range(planes)]

    def add(self, average: Average) -> None:
        for summary, plane in zip(self._planes, filter(None, (average, average.y)), strict=True):
            summary.add(plane)

    def lines(self) -> list[str]:
        if len(self._planes) == 1:
            return self._planes[0].lines()
        lines = []
        for name, summary in zip("xy", self._planes, strict=True):
            lines += [f"Averages of {name}:", *(f"  {line}" for line in summary.lines())]
        return lines


class AveragesSummary:
    """The mean of each value over the intervals that have it, or else why none has."""

    def __init__(self) -> None:
        self._qualities: Counter[Quality] = Counter()
        self._sums = dict.fromkeys(("tune", *TITLES), 0.0)
        self._reasons: dict[str, Counter[Reason]] = {name: Counter() for name in self._sums}

    def add(self, average: Average) -> None:
        self._qualities[average.quality] += 1
        measured = {name: getattr(average, name) for name in TITLES}
        measured["tune"] = average.tune, average.sigma, average.reason
        for name, (value, _, reason) in measured.items():
            self._reasons[name][reason] += 1
            self._sums[name] += 0.0 if reason else value

    def lines(self) -> list[str]:
        if not (total := self._qualities.total()):
            return ["No averages: the recording is shorter than --average-time."]
        counts = ", ".join(f"{count} {q.name}" for q, count in sorted(self._qualities.items()))
        lines = [f"{total} {'interval' if total == 1 else 'intervals'}: {counts}."]
        for name, title in {"tune": "Tune", **TITLES}.items():
            valid, (reason, _) = (
                self._reasons[name][Reason.NONE],
                self._reasons[name].most_common()[0],
            )
            mean = self._sums[name] / valid if valid else math.nan
            digits = 5 if name == "tune" else 3
            outcome = f"mean {mean:.{digits}g} in {valid}" if valid else "none"
            why = f" {reason.value}: {meaning_of(reason)}" if reason else ""
            lines.append(f"  {title}: {outcome}.{why}")
        return lines
