"""The one way that a stream of frames drives the chain, live or replayed."""

from functools import partial

from numpy.typing import ArrayLike

from estimators.averages import Averager
from estimators.chain import Chain
from estimators.reading import Reading, Reason
from estimators.ripple import RippleRecorder
from estimators.session.conditions import Choices, Conditions, CycleStart, with_doubts
from estimators.session.setup import Setup
from estimators.session.stall import StallGuard
from preprocessing.arrays import Floats


class Session:
    """Does no I/O and reads no clock, so the same frames and conditions give the same readings."""

    def __init__(self, chain: Chain, choices: Choices) -> None:
        self.chain = chain
        self.choices = choices
        """Those of the last frame."""
        self.averagers = [Averager(*setup) for setup in choices.setup.each_plane]
        """Each fits its plane's intervals, with the settings of the last frame."""
        self.averager = self.averagers[0]
        setup = choices.setup
        self.ripple_recorders = [
            RippleRecorder(
                setup.acquisition.period_s,
                setup.machine.mains_frequency,
                setup.estimation.ripple_time,
            )
            for _ in chain.planes
        ]
        self.periods = 0
        """Frame periods from the frame before the last one to the last."""
        self.measured: list[Reading] = []
        """The last frame's readings, as its samples alone would have them."""
        self._period = 0
        self._cycle: CycleStart | None = None
        self._guards = [
            StallGuard(partial(self._frame_spectrum, index)) for index in range(len(chain.planes))
        ]

    def outdates_averages(self, choices: Choices) -> bool:
        """Whether what has been averaged so far will no longer hold with these choices."""
        before = self.choices
        if choices.resets != before.resets:
            return True
        if choices.setup is before.setup:
            return False
        if choices.setup.estimation.average_time != before.setup.estimation.average_time:
            return True
        return dict(choices.setup.acquisition) != dict(before.setup.acquisition)

    def measure(self, samples: ArrayLike, conditions: Conditions) -> list[Reading]:
        """Each plane's reading, with every doubt that the conditions raise."""
        self.periods = conditions.period - self._period
        self._period = conditions.period
        if conditions.choices is not self.choices:
            self._choose(conditions.choices)
        if conditions.follows_stall:
            self._note_stall()
        if conditions.cycle is not self._cycle:
            self._begin_cycle(conditions.cycle)
        is_gate_closed = False
        for doubt in conditions.doubts:
            is_gate_closed |= doubt.reason == Reason.OUTSIDE_GATE
            for plane in self.chain.planes:
                plane.intervals.doubt(doubt.reason)
        self.chain.front_end.set_gate(is_gate_closed)
        self.measured = self.chain.process_planes(
            samples, conditions.f_rev_hz, self.periods, conditions.f_rev_sigma_hz
        )
        readings = self._guarded(conditions)
        if conditions.doubts:
            readings = [with_doubts(reading, conditions.doubts) for reading in readings]
        for index, recorder in enumerate(self.ripple_recorders):
            recorder.add(readings[index], self.chain.planes[index].last_estimate, self.periods)
        return readings

    def _choose(self, choices: Choices) -> None:
        before = self.choices
        if choices.network != before.network:
            self.chain.select_network(choices.network)
        if choices.estimator != before.estimator:
            self.chain.select(choices.estimator)
        if choices.cross_check != before.cross_check:
            self.chain.select_cross_check(choices.cross_check)
        if choices.setup is not before.setup:
            self._configure(choices.setup)
        if choices.resets != before.resets:
            self.chain.reset()
            self._forget_ripple()
        self.choices = choices

    def _configure(self, setup: Setup) -> None:
        self.chain.configure(setup.acquisition, setup.estimation)
        for averager, of_plane in zip(self.averagers, setup.each_plane, strict=True):
            averager.configure(*of_plane)
        for recorder in self.ripple_recorders:
            recorder.configure(setup.machine.mains_frequency, setup.estimation.ripple_time)
        if dict(setup.acquisition) != dict(self.choices.setup.acquisition):
            self._forget_ripple()

    def _forget_ripple(self) -> None:
        for recorder in self.ripple_recorders:
            recorder.forget()

    def _note_stall(self) -> None:
        for plane, guard in zip(self.chain.planes, self._guards, strict=True):
            plane.intervals.pause()
            guard.suspect(Reason.STALL)
        self._forget_ripple()

    def _begin_cycle(self, cycle: CycleStart | None) -> None:
        self._cycle = cycle
        self.chain.restart()
        for guard in self._guards:
            guard.forget()
        for recorder in self.ripple_recorders:
            recorder.end_stretch()

    def _guarded(self, conditions: Conditions) -> list[Reading]:
        if conditions.doubts and any(d.reason == Reason.F_REV_OLD for d in conditions.doubts):
            for guard in self._guards:
                guard.suspect(Reason.F_REV_OLD)
            return self.measured
        return [guard.judge(self.measured[index]) for index, guard in enumerate(self._guards)]

    def _frame_spectrum(self, plane: int) -> Floats:
        return self.chain.display(plane)[0]
