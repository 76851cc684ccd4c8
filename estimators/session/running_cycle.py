"""The cycle that is running, in each plane."""

from collections.abc import Sequence

from estimators.plane import Plane
from estimators.reading import Reading
from estimators.session.conditions import Conditions
from estimators.session.cycle_recorder import Cycle, CycleRecorder


class RunningCycle:
    """Keeps the first `points` frame periods of it. End each cycle before adding the next one."""

    def __init__(self, planes: Sequence[Plane], points: int, period_s: float) -> None:
        self._planes = planes
        self._points = points
        self._period_s = period_s
        self._recorders: list[CycleRecorder] = []

    @property
    def periods(self) -> int:
        """Its length so far; 0 if none is running."""
        return self._recorders[0].periods if self._recorders else 0

    def add(self, conditions: Conditions, readings: Sequence[Reading]) -> None:
        """The frame that the planes have just measured, with its final readings."""
        cycle = conditions.cycle
        if cycle is None:
            return
        if not self._recorders:
            self._recorders = [
                CycleRecorder(cycle.number, self._points, self._period_s) for _ in self._planes
            ]
        point = conditions.period - cycle.period
        for recorder, plane, reading in zip(self._recorders, self._planes, readings, strict=True):
            # A frame with a doubtful source or f_rev must not pull its neighbours.
            estimate = None if conditions.doubts else plane.last_estimate
            recorder.add(point, reading, estimate, conditions.cycle_type)

    def end(self, number: int) -> list[Cycle]:
        """Each plane's curves, if a cycle of this number or an earlier one is running."""
        if not self._recorders or self._recorders[0].number > number:
            return []
        cycles = [recorder.finish() for recorder in self._recorders]
        self._recorders = []
        return cycles
