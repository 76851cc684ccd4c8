"""The cycle that is running, in each plane."""

from collections.abc import Sequence

from estimators.plane import Plane
from estimators.reading import Quality, Reading
from estimators.session.conditions import Conditions
from estimators.session.cycle_recorder import Cycle, CycleRecorder
from estimators.stacks import MEGABYTE, CycleSpectra, load_recording_kernels

_MOST_OF_MEMORY = 0.5  # that one cycle's spectra take, so that at least two can be stacked


class RunningCycle:
    """Keeps the first `points` frame periods of it. End each cycle before adding the next one.

    With `stack_memory_mb`, it keeps their spectra too.
    """

    def __init__(self, planes: Sequence[Plane], points: int, stack_memory_mb: float = 0.0) -> None:
        self._planes = planes
        self._points = points
        self._plane_bytes = _MOST_OF_MEMORY * stack_memory_mb * MEGABYTE / len(planes)
        self._recorders: list[CycleRecorder] = []
        self._spectra: list[CycleSpectra] = []
        if stack_memory_mb:
            load_recording_kernels()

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
            self._begin(cycle.number)
        point = conditions.period - cycle.period
        for recorder, plane, reading in zip(self._recorders, self._planes, readings, strict=True):
            # A frame with a doubtful source or f_rev must not pull its neighbours.
            estimate = None if conditions.doubts else plane.last_estimate
            recorder.add(point, reading, estimate, conditions.cycle_type)
        if self._spectra and point < self._points and not conditions.doubts:
            for spectra, plane, reading in zip(self._spectra, self._planes, readings, strict=True):
                _keep_spectrum(spectra, point, plane, reading)

    def end(self, number: int) -> list[Cycle]:
        """Each plane's curves, if a cycle of this number or an earlier one is running."""
        if not self._recorders or self._recorders[0].number > number:
            return []
        cycles = [recorder.finish() for recorder in self._recorders]
        for index, spectra in enumerate(self._spectra):
            cycles[index] = cycles[index]._replace(spectra=spectra)
        self._recorders = []
        self._spectra = []
        return [cycle._replace(type=cycles[0].type) for cycle in cycles]

    def _begin(self, number: int) -> None:
        for _ in self._planes:
            self._recorders.append(CycleRecorder(number, self._points))
            if self._plane_bytes:
                self._spectra.append(CycleSpectra(self._plane_bytes))


def _keep_spectrum(spectra: CycleSpectra, point: int, plane: Plane, reading: Reading) -> None:
    """Unless the frame has none, repeats an earlier one, or may be folded with a wrong f_rev."""
    spectrum = plane.spectrum
    if spectrum is None or plane.last_estimate is None or spectrum.repeat or plane.f_rev.dispute:
        return
    spectra.add(point, spectrum, plane.f_rev.tune_sigma, is_ok=reading.quality == Quality.OK)
