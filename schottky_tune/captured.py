"""Do to the chain of a replay what the IOC did to its own, and gather the same cycles."""

from collections.abc import Callable

from estimators.averages import Average, Averager
from estimators.chain import Chain
from estimators.quality import doubted
from estimators.reading import Reading, Reason
from estimators.session.cycle_history import CycleHistory, Report
from estimators.session.cycle_recorder import CycleRecorder
from estimators.session.setup import Setup
from ioc.state.events import Event
from schottky_tune.settings import Settings


class EventPlayer:
    """`on_cycle` is given each whole cycle as it ends, and the resonance."""

    def __init__(
        self, chain: Chain, settings: Settings, on_cycle: Callable[[Report, float], None] | None
    ) -> None:
        self._chain = chain
        self._setup = Setup(settings.acquisition, settings.estimation, settings.machine)
        self._averager = Averager(*self._setup)
        self._points = settings.ioc.cycle_points
        self._on_cycle = on_cycle
        self._history = CycleHistory(settings.ioc.cycle_average, settings.ioc.cycle_tolerance)
        self._recorder: CycleRecorder | None = None
        self._first_point: int | None = None
        self._type: str | None = ""
        self._doubts: tuple[Reason, ...] = ()
        self.cycle = 0
        """The running one's number."""

    def apply(self, event: Event) -> None:
        """Before the event's frame."""
        if event.network:
            self._chain.select_network(event.network)
        if event.settings:
            self._setup = acquisition, estimation, _ = self._setup.changed(event.settings)
            self._chain.select(estimation.estimator)
            self._chain.select_cross_check(estimation.cross_check)
            self._chain.configure(acquisition, estimation)
            self._averager.configure(*self._setup)
        if event.reset:
            self._chain.reset()
        if event.cycle is not None:
            self._chain.restart()
            self._begin_cycle(event.cycle, event.cycle_point)
        if "cycle_type" in event.model_fields_set:
            self._type = event.cycle_type
        if "doubts" in event.model_fields_set:
            self._doubts = event.doubts

    def before_frame(self) -> None:
        for reason in self._doubts:
            self._chain.intervals.doubt(reason)

    def take_average(self, frame_time_s: float) -> Average | None:
        """That of an interval which has just ended, timed as the last frame was."""
        intervals = self._chain.intervals
        if (interval := intervals.take()) is None:
            return None
        average = self._averager.measure(interval)
        start_s = frame_time_s - (intervals.period + 0.5) * self._setup.acquisition.period_s
        return average._replace(time=start_s + average.time)

    def judge(self, reading: Reading, periods: int) -> Reading:
        """After each frame: its reading as the IOC gave it."""
        for reason in self._doubts:
            reading = doubted(reading, reason)
        if recorder := self._recorder:
            point = recorder.periods - 1 + periods
            if self._first_point is not None:
                point, self._first_point = self._first_point, None
            estimate = None if self._doubts else self._chain.last_estimate
            recorder.add(point, reading, estimate, self._type)
        return reading

    def _begin_cycle(self, number: int, first_point: int) -> None:
        self.cycle, self._first_point = number, first_point
        if self._on_cycle is not None:
            if self._recorder is not None:
                report = self._history.add(self._recorder.finish())
                self._on_cycle(report, self._setup.machine.resonance_tune)
            self._recorder = CycleRecorder(number, self._points, self._setup.acquisition.period_s)
