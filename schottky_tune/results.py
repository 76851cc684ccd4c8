"""The CSV file of a replay, and a summary of any run."""

import csv
import math
import statistics
from array import array
from collections import Counter
from typing import TextIO

from estimators.reading import Quality, Reading
from estimators.settings import Machine

COLUMNS = ("frame", "time", "tune", "sigma", "quality", "tune_full", "rate", "f_rev", "fault")


class ResultsWriter:
    """One row per frame, at full precision."""

    def __init__(self, file: TextIO, machine: Machine) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._machine = machine
        self._writer.writerow(COLUMNS)

    def write(self, frame: int, time_s: float, reading: Reading) -> None:
        tune = float(reading.tune)
        self._writer.writerow(
            (
                *(frame, f"{time_s:.15g}", tune, float(reading.sigma), reading.quality.name),
                *(self._machine.full_tune(tune), float(reading.rate), float(reading.f_rev_hz)),
                # Without commas, the file also suits readers that know nothing of quoting.
                reading.fault.replace(",", ";"),
            )
        )


class Summary:
    """Counts of each quality, and statistics of the OK frames."""

    _MAX_KEPT = 1 << 16

    def __init__(self) -> None:
        self.counts: Counter[Quality] = Counter()
        self._first_fault = ""
        self._tunes, self._sigmas, self._stride = array("d"), array("d"), 1
        self._low, self._high = math.inf, -math.inf
        self._error_sum, self._compared, self._within_sigma = 0.0, 0, 0

    def add(self, frame: int, reading: Reading, true_tune: float) -> None:
        self.counts[reading.quality] += 1
        if reading.fault and not self._first_fault:
            self._first_fault = f"First fault, in frame {frame}: {reading.fault}"
        if reading.quality != Quality.OK:
            return
        self._low, self._high = min(self._low, reading.tune), max(self._high, reading.tune)
        if self.counts[Quality.OK] % self._stride == 0:
            self._tunes.append(reading.tune)
            self._sigmas.append(reading.sigma)
        if len(self._tunes) == self._MAX_KEPT:  # the medians of a long run come from a sample
            del self._tunes[::2], self._sigmas[::2]
            self._stride *= 2
        if math.isfinite(error := abs(reading.tune - true_tune)):
            self._compared += 1
            self._error_sum += error
            self._within_sigma += error <= reading.sigma

    def lines(self) -> list[str]:
        counts = ", ".join(f"{count} {q.name}" for q, count in sorted(self.counts.items()))
        lines = [f"{self.counts.total()} frames: {counts or 'no result'}."]
        if self._tunes:
            lines.append(
                f"Tune of the OK frames: median {statistics.median(self._tunes):.5f}, "
                f"from {self._low:.5f} to {self._high:.5f}, "
                f"median sigma {statistics.median(self._sigmas):.1e}."
            )
        if self._compared:
            lines.append(
                f"Against the true tune: mean error {self._error_sum / self._compared:.1e}, "
                f"{self._within_sigma / self._compared:.0%} within one sigma."
            )
        return [*lines, self._first_fault] if self._first_fault else lines
