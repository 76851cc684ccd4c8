"""Give the session of a replay the conditions that the IOC gave its own."""

from collections.abc import Callable

from estimators.averages import Average
from estimators.chain import Chain
from estimators.reading import Reading, nested
from estimators.session.conditions import Choices, Conditions, CycleStart, Doubt
from estimators.session.cycle_history import CycleHistory, Report
from estimators.session.running_cycle import RunningCycle
from estimators.session.session import Session
from estimators.session.setup import Setup
from ioc.state.events import Event
from schottky_tune.recordings.recording import Frame
from schottky_tune.settings import Settings


class EventPlayer:
    """`on_cycle` is given each whole cycle as it ends, and the resonance."""

    def __init__(
        self, chain: Chain, settings: Settings, on_cycle: Callable[[Report, float], None] | None
    ) -> None:
        estimation = settings.estimation
        setup = Setup(settings.acquisition, estimation, settings.machine)
        choices = Choices(estimation.estimator, estimation.cross_check, setup, 0, chain.network)
        self._session = Session(chain, choices)
        self._conditions = Conditions(period=0, choices=choices)
        self._period_s = settings.acquisition.period_s
        self._on_cycle = on_cycle
        self._history = CycleHistory(settings.ioc.cycle_average, settings.ioc.cycle_tolerance)
        self._running = RunningCycle(chain.planes, settings.ioc.cycle_points, self._period_s)
        self.cycle = 0
        """The running one's number."""

    def measure(self, frame: Frame, event: Event | None) -> Reading:
        """The frame's reading as the IOC gave it. `event` is what happened just before it."""
        conditions = self._conditions._replace(
            period=self._conditions.period + frame.periods,
            f_rev_hz=frame.f_rev_hz,
            f_rev_sigma_hz=frame.f_rev_sigma_hz,
            follows_stall=event is not None and event.stall,
        )
        if event is not None:
            conditions = _after(event, conditions)
            self.end_cycle(event)
        self._conditions = conditions
        readings = self._session.measure(frame.samples, conditions)
        if self._on_cycle is not None:
            self._running.add(conditions, readings)
        return nested(readings)

    def end_cycle(self, event: Event) -> None:
        """If the event begins another."""
        if event.cycle is None:
            return
        planes = self._running.end(self.cycle)
        self.cycle = event.cycle
        if planes and self._on_cycle is not None:
            machine = self._conditions.choices.setup.machine
            self._on_cycle(self._history.add(planes[0]), machine.resonance_tune)

    def take_average(self, frame_time_s: float) -> Average | None:
        """That of an interval which has just ended, timed as the last frame was."""
        intervals = self._session.chain.intervals
        if (interval := intervals.take()) is None:
            return None
        average = self._session.averager.measure(interval)
        start_s = frame_time_s - (intervals.period + 0.5) * self._period_s
        return average._replace(time=start_s + average.time)


def _after(event: Event, conditions: Conditions) -> Conditions:
    conditions = conditions._replace(choices=_choices_after(event, conditions.choices))
    if event.cycle is not None:
        start = CycleStart(event.cycle, conditions.period - event.cycle_point)
        conditions = conditions._replace(cycle=start)
    if "cycle_type" in event.model_fields_set:
        conditions = conditions._replace(cycle_type=event.cycle_type)
    if "doubts" in event.model_fields_set:
        conditions = conditions._replace(doubts=tuple(map(Doubt, event.doubts)))
    return conditions


def _choices_after(event: Event, choices: Choices) -> Choices:
    setup = choices.setup.changed(event.settings)
    return Choices(
        estimator=setup.estimation.estimator,
        cross_check=setup.estimation.cross_check,
        setup=setup,
        resets=choices.resets + event.reset,
        network=event.network or choices.network,
    )
