"""The CSV file of a replay, and a summary of any run."""

import csv
import math
import statistics
from array import array
from collections import Counter
from collections.abc import Sequence
from typing import TextIO

from estimators.quality import explain
from estimators.reading import Quality, Reading, Reason
from estimators.settings import Machine

COLUMNS = (
    *("frame", "time", "tune", "sigma", "quality"),
    *("tune_full", "rate", "f_rev", "fault", "reason"),
)
COLUMNS_OF_Y = ("tune_y", "sigma_y", "quality_y", "tune_full_y", "rate_y", "fault_y", "reason_y")
LAST_COLUMNS = ("unfiltered_tune", "unfiltered_sigma")
LAST_COLUMNS_OF_Y = ("unfiltered_tune_y", "unfiltered_sigma_y")


class ResultsWriter:
    """One row per frame, at full precision."""

    def __init__(self, file: TextIO, machine: Machine, has_y: bool = False) -> None:
        columns: tuple[str, ...] = COLUMNS + LAST_COLUMNS
        if has_y:
            columns = COLUMNS + COLUMNS_OF_Y + LAST_COLUMNS + LAST_COLUMNS_OF_Y
        self._writer = csv.DictWriter(file, columns, lineterminator="\n")
        self._machine, self._machine_y = machine, machine.y
        self._writer.writeheader()

    def write(self, frame: int, time_s: float, reading: Reading) -> None:
        row = {"frame": frame, "time": f"{time_s:.15g}", "f_rev": float(reading.f_rev_hz)}
        row |= _cells(reading, self._machine)
        if reading.y:
            row |= {f"{name}_y": cell for name, cell in _cells(reading.y, self._machine_y).items()}
        self._writer.writerow(row)


def _cells(reading: Reading, machine: Machine) -> dict[str, object]:
    return {
        "tune": float(reading.tune),
        "sigma": float(reading.sigma),
        "quality": reading.quality.name,
        "tune_full": machine.full_tune(float(reading.tune)),
        "rate": float(reading.rate),
        # Without commas, the file also suits readers that know nothing of quoting.
        "fault": reading.fault.replace(",", ";"),
        "reason": reading.reason.value,
        "unfiltered_tune": float(reading.unfiltered_tune),
        "unfiltered_sigma": float(reading.unfiltered_sigma),
    }


class _Tunes:
    """The median and the range of any number of tunes, in bounded memory."""

    _MAX_KEPT = 1 << 16

    def __init__(self) -> None:
        self.count = 0
        self._tunes, self._sigmas, self._stride = array("d"), array("d"), 1
        self._low, self._high = math.inf, -math.inf

    def add(self, reading: Reading) -> None:
        self.count += 1
        self._low, self._high = min(self._low, reading.tune), max(self._high, reading.tune)
        if self.count % self._stride == 0:
            self._tunes.append(reading.tune)
            self._sigmas.append(reading.sigma)
        if len(self._tunes) == self._MAX_KEPT:  # the medians of a long run come from a sample
            del self._tunes[::2], self._sigmas[::2]
            self._stride *= 2

    def describe(self) -> str:
        return (
            f"median {statistics.median(self._tunes):.5f}, "
            f"from {self._low:.5f} to {self._high:.5f}, "
            f"median sigma {statistics.median(self._sigmas):.1e}"
        )


class Summary:
    """Counts of each quality and reason, and statistics of the tunes."""

    def __init__(self) -> None:
        self.counts: Counter[Quality] = Counter()
        self._reasons: Counter[Reason] = Counter()
        self._first_fault = ""
        self._ok, self._weak = _Tunes(), _Tunes()
        self._error_sum, self._compared, self._within_sigma = 0.0, 0, 0

    def add(self, frame: int, reading: Reading, true_tune: float) -> None:
        self.counts[reading.quality] += 1
        if reading.reason:
            self._reasons[reading.reason] += 1
        if reading.fault and not self._first_fault:
            subject = "f_rev" if reading.reason == Reason.NO_F_REV else "First fault"
            self._first_fault = f"{subject}, in frame {frame}: {reading.fault}"
        if reading.quality == Quality.WEAK and math.isfinite(reading.tune):
            self._weak.add(reading)
        if reading.quality != Quality.OK:
            return
        self._ok.add(reading)
        if math.isfinite(error := abs(reading.tune - true_tune)):
            self._compared += 1
            self._error_sum += error
            self._within_sigma += error <= reading.sigma

    @property
    def lacks_f_rev(self) -> bool:
        """Whether no frame was folded, and some for want of f_rev."""
        unfolded = self._reasons[Reason.NO_F_REV] + self.counts[Quality.BAD_FRAME]
        return self._reasons[Reason.NO_F_REV] > 0 and unfolded == self.counts.total()

    def lines(self) -> list[str]:
        counts = ", ".join(f"{count} {q.name}" for q, count in sorted(self.counts.items()))
        total = self.counts.total()
        lines = [f"{total} {'frame' if total == 1 else 'frames'}: {counts or 'no result'}."]
        for reason, count in self._reasons.most_common():
            check = explain(reason)
            lines.append(f"  {count} {reason.value}: {check.meaning} {check.remedy}")
        if self._ok.count:
            lines.append(f"Tune of the OK frames: {self._ok.describe()}.")
        elif self._weak.count:
            lines.append(f"Tune of the WEAK frames, which may be wrong: {self._weak.describe()}.")
        if self._compared:
            lines.append(
                f"Against the true tune: mean error {self._error_sum / self._compared:.1e}, "
                f"{self._within_sigma / self._compared:.0%} within one sigma."
            )
        return [*lines, self._first_fault] if self._first_fault else lines


class Summaries:
    """A Summary for each measured plane."""

    def __init__(self, planes: int) -> None:
        self._planes = [Summary() for _ in range(planes)]

    def add(self, frame: int, reading: Reading, true_tunes: Sequence[float]) -> None:
        for summary, plane, truth in zip(self._planes, reading.planes, true_tunes, strict=True):
            summary.add(frame, plane, truth)

    @property
    def lack_f_rev(self) -> bool:
        """The planes share it."""
        return self._planes[0].lacks_f_rev

    @property
    def are_mostly_ok(self) -> bool:
        """Whether at least half of the frames are OK, in each plane."""
        return all(2 * plane.counts[Quality.OK] >= plane.counts.total() for plane in self._planes)

    def lines(self) -> list[str]:
        if len(self._planes) == 1:
            return self._planes[0].lines()
        lines = []
        for name, summary in zip("xy", self._planes, strict=True):
            lines += [f"Plane {name}:", *(f"  {line}" for line in summary.lines())]
        return lines
