"""The machine cycles of a replay, as a table and as a picture."""

import csv
from typing import TYPE_CHECKING, TextIO

import numpy as np

from estimators.session.cycle_history import Report
from estimators.session.cycle_recorder import cycle_times_s

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = ("cycle", "time", "tune", "sigma", "mean", "spread", "type", "left_out")


class CyclesWriter:
    """One row for each frame period of each whole cycle."""

    def __init__(self, file: TextIO, period_s: float) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        # A bare carriage return would not be quoted otherwise, and would end the row.
        self._quoting_writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        self._period_s = period_s
        self._writer.writerow(COLUMNS)

    def write(self, report: Report) -> None:
        cycle = report.cycle
        curves = _curves(report, self._period_s)[:, : len(cycle.tune)]
        labels = _as_text(cycle.type or ""), report.misfit.value
        writer = self._writer if labels[0].isprintable() else self._quoting_writer
        writer.writerows((cycle.number, *row, *labels) for row in curves.T.tolist())


def draw_cycle(axes: "Axes", report: Report, period_s: float, resonance: float) -> None:
    times, tune, sigma, mean, spread = _curves(report, period_s)
    axes.fill_between(times, mean - spread, mean + spread, fc="#1054b2", alpha=0.15)
    axes.fill_between(times, tune - sigma, tune + sigma, fc="#e4572e", alpha=0.25)
    axes.plot(times, mean, c="#8cb4e6", lw=3, label=f"Mean of {report.averaged} ± spread")
    axes.plot(times, tune, c="#e4572e", lw=0.9, label=f"Cycle {report.cycle.number} ± sigma")
    axes.axhline(abs(resonance - round(resonance)), c="0.3", ls="--", lw=0.9, label="Resonance")
    axes.set(xlabel="Time in the cycle (s)", ylabel="Folded tune", xlim=(0, len(times) * period_s))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    axes.grid(alpha=0.3)


def _curves(report: Report, period_s: float) -> np.ndarray:
    curves = report.cycle.tune, report.cycle.sigma, report.mean, report.spread
    points = max(map(len, curves))
    padded = (np.pad(curve, (0, points - len(curve)), constant_values=np.nan) for curve in curves)
    return np.array([cycle_times_s(points, period_s), *padded])


def _as_text(cycle_type: str) -> str:
    """A spreadsheet would take some texts for formulas."""
    is_number = cycle_type.lstrip("-").replace(".", "", 1).isdigit()
    is_formula = cycle_type.startswith(("=", "+", "-", "@", "\t", "\r")) and not is_number
    return "'" * is_formula + cycle_type
