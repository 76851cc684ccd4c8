"""The machine cycles of a replay: their curves, as a table and as a picture."""

import csv
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TextIO

import numpy as np

from estimators.exercises import STACKS
from estimators.reading import Reading, nested
from estimators.session.conditions import Conditions, CycleStart
from estimators.session.cycle_history import CycleHistories, Report
from estimators.session.cycle_recorder import cycle_times_s
from estimators.session.running_cycle import RunningCycle
from estimators.session.session import Session
from estimators.stacks import StackedCurve, StackTracker
from preprocessing.arrays import Doubles
from schottky_tune.excerpt import Excerpt

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIRST_CURVES = ("time", "tune", "sigma", "mean", "spread")
_STACKED_CURVES = ("stacked", "stacked_sigma")
_CURVES_OF_Y = (*_FIRST_CURVES[1:], *_STACKED_CURVES)
COLUMNS = ("cycle", *_FIRST_CURVES, "type", "left_out", *_STACKED_CURVES)
COLUMNS_OF_Y = tuple(f"{name}_y" for name in _CURVES_OF_Y)
_NOT_STACKED = StackedCurve(np.empty(0), np.empty(0))


class CycleCurves(NamedTuple):
    """A whole machine cycle. Each curve has a value for each frame period, NaN where none is OK."""

    number: int
    type: str
    left_out: str
    """Why it is not in the mean and the stack; empty if it is."""
    time: Doubles
    """Seconds from the cycle's start."""
    tune: Doubles
    """This cycle's own folded tune, smoothed."""
    sigma: Doubles
    mean: Doubles
    """Of the tunes of the last `mean_cycles` cycles of its type."""
    spread: Doubles
    stacked: Doubles
    """The tune from the summed spectra of the last `stacked_cycles` cycles of its type."""
    stacked_sigma: Doubles
    mean_cycles: int
    stacked_cycles: int
    resonance: float
    """As a folded tune."""
    y: "CycleCurves | None" = None
    """With both planes, those of y; the other fields are then those of x."""


def curves_of(
    report: Report,
    period_s: float,
    resonance: float = math.nan,
    stacked: StackedCurve = _NOT_STACKED,
    stacked_cycles: int = 0,
) -> CycleCurves:
    """One plane's, all as long as the cycle itself. `resonance` is a machine tune."""
    cycle = report.cycle
    points = len(cycle.tune)
    return CycleCurves(
        number=cycle.number,
        type=cycle.type or "",
        left_out=report.misfit.value,
        time=cycle_times_s(points, period_s),
        tune=cycle.tune,
        sigma=cycle.sigma,
        mean=_with_length(report.mean, points),
        spread=_with_length(report.spread, points),
        stacked=_with_length(stacked.tune, points),
        stacked_sigma=_with_length(stacked.sigma, points),
        mean_cycles=report.averaged,
        stacked_cycles=stacked_cycles,
        resonance=abs(math.remainder(resonance, 1)),
    )


def _with_length(curve: Doubles, points: int) -> Doubles:
    return np.pad(curve[:points], (0, max(points - len(curve), 0)), constant_values=np.nan)


class ReplayedCycles:
    """Gives `listener` each whole cycle. Unlike the IOC, it has the time to track every stack."""

    def __init__(
        self, session: Session, excerpt: Excerpt, listener: Callable[[CycleCurves], None]
    ) -> None:
        settings = excerpt.recording.settings
        planes = session.chain.planes
        memory_mb = settings.estimation.stack_memory
        points = max(settings.ioc.cycle_points, math.ceil(excerpt.cycle_periods or 0))
        self._session = session
        self._listener = listener
        self._cycle: CycleStart | None = None
        self._period_s = settings.acquisition.period_s
        self._running = RunningCycle(planes, points, memory_mb)
        self._histories = CycleHistories(
            len(planes), settings.ioc.cycle_average, settings.ioc.cycle_tolerance, memory_mb
        )

    def add(self, conditions: Conditions, readings: Sequence[Reading]) -> None:
        """The frame that the session has just measured."""
        self._cycle = conditions.cycle
        self._running.add(conditions, readings)

    def end_before(self, upcoming: Conditions) -> None:
        """End the running cycle, if the next frame belongs to another."""
        ended = self._cycle
        if ended is None or upcoming.cycle is ended:
            return
        self._cycle = None
        planes = self._running.end(ended.number)
        setup = self._session.choices.setup
        reports, stack = self._histories.add(planes)
        stacked = [_NOT_STACKED] * len(planes)
        if stack is not None:
            self._session.chain.warm_up.run([STACKS])
            stacked = StackTracker(setup.acquisition, setup.estimation).measure(stack)
        cycles = stack.cycles if stack else 0
        curves = [
            curves_of(report, self._period_s, plane.machine.resonance_tune, curve, cycles)
            for report, plane, curve in zip(reports, setup.each_plane, stacked, strict=True)
        ]
        self._listener(nested(curves))


class CyclesWriter:
    """One row for each frame period of each whole cycle."""

    def __init__(self, file: TextIO, has_y: bool = False) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        # A bare carriage return would not be quoted otherwise, and would end the row.
        self._quoting_writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        self._writer.writerow(COLUMNS + (COLUMNS_OF_Y if has_y else ()))

    def write(self, cycle: CycleCurves) -> None:
        points = len(cycle.time)
        cycle_type = _as_text(cycle.type)
        columns: list[list[object]] = [[cycle.number] * points]
        columns += [getattr(cycle, name).tolist() for name in _FIRST_CURVES]
        columns += [[cycle_type] * points, [cycle.left_out] * points]
        columns += [getattr(cycle, name).tolist() for name in _STACKED_CURVES]
        if cycle.y is not None:
            columns += [getattr(cycle.y, name).tolist() for name in _CURVES_OF_Y]
        writer = self._writer if cycle_type.isprintable() else self._quoting_writer
        writer.writerows(zip(*columns, strict=True))


def describe_cycles(last: CycleCurves) -> list[str]:
    """How much of the last whole cycle is known, in words."""
    lines = []
    for plane, name in ((last, " in x" if last.y else ""), (last.y, " in y")):
        if plane is not None:
            lines.append(
                f"Cycle {plane.number}, the last whole one, has a tune{name} at "
                f"{np.isfinite(plane.tune).mean():.0%} of its points, and the stack of "
                f"{plane.stacked_cycles} at {np.isfinite(plane.stacked).mean():.0%}."
            )
    return lines


def draw_cycle(axes: "Axes", cycle: CycleCurves) -> None:
    """One plane's curves."""
    times = cycle.time
    curves = (
        (cycle.mean, cycle.spread, "#8cb4e6", 3, f"Mean of {cycle.mean_cycles} ± spread"),
        (cycle.tune, cycle.sigma, "#e4572e", 0.9, f"Cycle {cycle.number} ± sigma"),
        (cycle.stacked, cycle.stacked_sigma, "#1b6b3a", 1.2, f"Stack of {cycle.stacked_cycles}"),
    )
    for tunes, sigmas, colour, width, label in curves:
        axes.fill_between(times, tunes - sigmas, tunes + sigmas, fc=colour, alpha=0.25)
        axes.plot(times, tunes, c=colour, lw=width, label=label)
    axes.axhline(cycle.resonance, c="0.3", ls="--", lw=0.9, label="Resonance")
    axes.set(xlabel="Time in the cycle (s)", ylabel="Folded tune", xlim=(0, times[0] + times[-1]))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    axes.grid(alpha=0.3)


def _as_text(cycle_type: str) -> str:
    """A spreadsheet would take some texts for formulas."""
    is_number = cycle_type.lstrip("-").replace(".", "", 1).isdigit()
    is_formula = cycle_type.startswith(("=", "+", "-", "@", "\t", "\r")) and not is_number
    return "'" * is_formula + cycle_type
