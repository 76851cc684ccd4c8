"""Give the session of a replay the conditions that the IOC gave its own."""

import math

from estimators.averages import Average
from estimators.chain import Chain
from estimators.reading import Reading, nested
from estimators.ripple import Ripple, RippleMeter
from estimators.session.conditions import Choices, Conditions, CycleStart, Doubt
from estimators.session.session import Session
from estimators.session.setup import Setup
from ioc.state.events import Event
from schottky_tune.recordings.recording import Frame
from schottky_tune.settings import Settings


def new_session(chain: Chain, settings: Settings) -> Session:
    """With the choices that the settings make."""
    estimation = settings.estimation
    setup = Setup(settings.acquisition, estimation, settings.machine)
    choices = Choices(estimation.estimator, estimation.cross_check, setup, 0, chain.network)
    return Session(chain, choices)


class EventPlayer:
    """With `cycle_periods`, cycles of so many frame periods replace the recording's own."""

    def __init__(self, chain: Chain, settings: Settings, cycle_periods: float | None) -> None:
        self.session = new_session(chain, settings)
        self.conditions = Conditions(period=0, choices=self.session.choices)
        """Of the last frame."""
        self._period_s = settings.acquisition.period_s
        self._cycle_periods = cycle_periods
        self._first_period: int | None = None

    @property
    def cycle(self) -> int:
        """The running one's number; 0 before the first."""
        return self.conditions.cycle.number if self.conditions.cycle else 0

    def skip(self, frame: Frame, event: Event | None) -> None:
        """A frame before the first one that is measured. Its event still holds."""
        before = self.conditions
        conditions = self.upcoming(frame.periods, event)._replace(period=before.period)
        self._first_period = None
        if cycle := conditions.cycle:  # the session counts only the periods that it is shown
            began = cycle._replace(period=cycle.period - frame.periods)
            conditions = conditions._replace(cycle=None if self._cycle_periods else began)
        self.conditions = conditions

    def upcoming(self, periods: int, event: Event | None) -> Conditions:
        """Of a frame that comes so many periods after the last, with `event` just before it."""
        conditions = self.conditions._replace(
            period=self.conditions.period + periods,
            follows_stall=event is not None and event.stall,
        )
        if event is not None:
            conditions = _after(event, conditions)
        if self._cycle_periods is None:
            return conditions
        cycle = self._periodic_cycle(conditions.period, self._cycle_periods)
        running = self.conditions.cycle  # the session tells a new cycle by its identity
        return conditions._replace(cycle=running if cycle == running else cycle)

    def measure(self, frame: Frame, upcoming: Conditions) -> list[Reading]:
        """Each plane's reading, as the IOC gave it."""
        self.conditions = upcoming._replace(
            f_rev_hz=frame.f_rev_hz, f_rev_sigma_hz=frame.f_rev_sigma_hz
        )
        return self.session.measure(frame.samples, self.conditions)

    def take_average(self, frame_time_s: float) -> Average | None:
        """That of an interval which has just ended, timed as the last frame was."""
        if (average := take_average(self.session)) is None:
            return None
        start_s = frame_time_s - (self.session.chain.intervals.period + 0.5) * self._period_s
        planes = filter(None, (average._replace(y=None), average.y))
        return nested([plane._replace(time=start_s + plane.time) for plane in planes])

    def _periodic_cycle(self, period: int, length: float) -> CycleStart:
        """A frame belongs to the cycle in which its middle lies."""
        if self._first_period is None:
            self._first_period = period
        earlier = math.floor((period - self._first_period + 0.5) / length)
        return CycleStart(earlier + 1, self._first_period + math.ceil(earlier * length - 0.5))


def take_average(session: Session) -> Average | None:
    """That of the last interval which has ended since the previous call, with y nested in x."""
    averages = [
        averager.measure(interval)
        for averager, plane in zip(session.averagers, session.chain.planes, strict=True)
        if (interval := plane.intervals.take())
    ]
    return nested(averages) if averages else None


class WholeRipple:
    """The ripple of all frames or, if `ripple_time` is set, of so many of the last seconds."""

    def __init__(self, session: Session) -> None:
        setup = session.choices.setup
        self._recorders = session.ripple_recorders
        self._is_whole = not setup.is_given("estimation.ripple_time")
        self._meters = [
            RippleMeter(setup.acquisition, setup.machine.mains_frequency) for _ in self._recorders
        ]

    def after_frame(self) -> None:
        """Fit the stretches that have ended."""
        for recorder, meter in zip(self._recorders, self._meters, strict=True):
            while stretch := recorder.take():
                meter.include(
                    stretch._replace(ripple_time_s=math.inf) if self._is_whole else stretch
                )

    def finish(self) -> Ripple:
        """After the last frame."""
        for recorder in self._recorders:
            recorder.end_stretch()
        self.after_frame()
        return nested([meter.result() for meter in self._meters])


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
