"""frame → validate → PSD → fold → estimator → quality → Reading, for every front door."""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimators.averages import Intervals
from estimators.base import Estimate
from estimators.exercises import F_REV_SEARCH, FRONT_END, LATTICE, NETWORKS
from estimators.f_rev_dispute import FRevDispute
from estimators.ownership import Ownership
from estimators.plane import Plane
from estimators.quality import Facts, judge, quality_of
from estimators.reading import Reading, Reason
from estimators.registry import ESTIMATORS
from estimators.settings import Estimation, NetworkName
from estimators.warm_up import Progress, WarmUp
from preprocessing.arrays import Doubles, Floats
from preprocessing.errors import BadFrame, BadFRev, InputError, NoSignal
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition


class Chain:
    """Does no I/O per frame. Use it from one thread at a time.

    With `switchable` every estimator is compiled at once, so that a switch costs no frame;
    without it, each is compiled when it is first selected. With both planes, x comes first.
    A `deferred` chain compiles nothing yet: its owner calls `start` and `prepare_switches`.
    """

    def __init__(
        self,
        acquisition: Acquisition,
        estimation: Estimation,
        switchable: bool = True,
        deferred: bool = False,
    ) -> None:
        self._acquisition, self._estimation = acquisition, estimation
        self._period_s = acquisition.period_s
        self._waits_for_device = True
        self._is_switchable = switchable
        self.network = estimation.selected_network
        self.tune_axis: Doubles = np.arange(acquisition.grid_bins) * 0.5 / acquisition.grid_bins
        self.warm_up = WarmUp(acquisition, estimation)
        self.front_end = FrontEnd(acquisition)
        self.planes = [Plane(plane, estimation) for plane in acquisition.each_plane]
        self._ownership = Ownership(*self.front_end.planes) if len(self.planes) > 1 else None
        self.intervals = Intervals(acquisition, estimation.average_time)
        """Of the first plane."""
        self._name = ""
        self._cross_check: str | None = None
        self.reset()
        if not deferred:
            self.start()
        if switchable and not deferred:
            self.prepare_switches()

    @property
    def first_parts(self) -> list[str]:
        """What `start` compiles."""
        estimation = self._estimation
        search = F_REV_SEARCH if self._acquisition.f_rev == "auto" else None
        parts = LATTICE, FRONT_END, search, estimation.estimator, estimation.cross_check
        return list(filter(None, parts))

    def start(self, progress: Progress | None = None) -> None:
        self.warm_up.run(self.first_parts, progress)
        self.select(self._estimation.estimator)
        self.select_cross_check(self._estimation.cross_check)
        self._waits_for_device = not self._is_switchable

    def prepare_switches(self) -> None:
        self.warm_up.run([F_REV_SEARCH, *ESTIMATORS, NETWORKS])
        for name in ESTIMATORS:
            self._add(name)
        for deep in filter(None, (plane.deep for plane in self.planes)):
            deep.load_network("compact")
            deep.load_network("paper")

    @property
    def last_estimate(self) -> Estimate | None:
        """Of the first plane."""
        return self.planes[0].last_estimate

    @property
    def device(self) -> str:
        """Where the selected estimator runs."""
        deep = self.planes[0].deep
        return deep.device if deep and self._name == "deep" else "cpu"

    @property
    def has_lost_cuda(self) -> bool:
        return any(plane.deep and plane.deep.has_lost_cuda for plane in self.planes)

    def select(self, name: str) -> None:
        """Publish this estimator from the next frame on."""
        self._start_unless_running(name)
        self._name = name

    def select_cross_check(self, name: str | None) -> None:
        if name is not None:
            self._start_unless_running(name)
        self._cross_check = name

    def select_network(self, name: NetworkName) -> None:
        """`deep` starts afresh with it."""
        self._add("deep")
        for deep in filter(None, (plane.deep for plane in self.planes)):
            deep.select_network(name)
        if "deep" in (self._name, self._cross_check):
            self._open_device()
        self.network = name

    def reset(self) -> None:
        """Forget everything tracked and learned."""
        self.front_end.reset()
        self._reset_estimators()
        self._dispute = FRevDispute()
        self.intervals.restart()
        self._unseen_periods = 0
        for plane in self.planes:
            plane.spectrum = plane.last_estimate = None

    def restart(self) -> None:
        """A new beam comes. What was learned of the floor and the interference stays."""
        self.front_end.restart()
        self._restart_tracks()
        self._dispute = FRevDispute()
        self.intervals.restart()
        self._unseen_periods = 0

    def configure(self, acquisition: Acquisition, estimation: Estimation) -> None:
        """Take up other tune ranges, notches, exciter, `max_sigma` and `average_time`.

        All else must be as it was. With another acquisition, the estimators start afresh.
        """
        if estimation.average_time != self._estimation.average_time:
            self.intervals.set_time(estimation.average_time)
        before, self._acquisition, self._estimation = self._acquisition, acquisition, estimation
        if dict(acquisition) != dict(before):
            self.front_end.configure(acquisition)
            for plane, settings in zip(self.planes, acquisition.each_plane, strict=True):
                plane.configure(settings)
            self.intervals.restart()
            self._reset_estimators()
            self._dispute.clear()

    def process(
        self,
        frame: ArrayLike,
        f_rev_hz: float | None = None,
        periods: int = 1,
        f_rev_sigma_hz: float = 0.0,
    ) -> Reading:
        """Measure one frame, `periods` frame periods after the previous one. Never raises."""
        periods = int(periods) if periods > 1 else 1
        self.intervals.begin_frame(periods)
        reading = self._read(frame, f_rev_hz, periods, f_rev_sigma_hz)
        self.intervals.end_frame()
        return reading

    def display(self, plane: int = 0) -> tuple[Floats, Floats]:
        """Power ÷ floor of the last good frame (0 where nothing is seen), and the posterior."""
        return self.planes[plane].display(self._name)

    def _read(
        self, frame: ArrayLike, f_rev_hz: float | None, periods: int, f_rev_sigma_hz: float
    ) -> Reading:
        self._unseen_periods += periods
        advices = [plane.estimators[self._name].advice for plane in self.planes]
        try:
            self.front_end.process_planes(frame, f_rev_hz, periods, advices)
        except NoSignal as error:
            reason, fault = Reason.NO_F_REV, str(error)
        except BadFRev as error:
            reason, fault = Reason.F_REV_INVALID, str(error)
        except BadFrame as error:
            reason, fault = Reason.BAD_SAMPLES, str(error)
        except Exception as error:
            reason, fault = Reason.FAILURE, f"preprocessing failed: {error!r}"
        else:
            return self._measure(f_rev_sigma_hz)
        x, *y = (self._no_reading(plane, reason, fault) for plane in self.planes)
        return x._replace(y=y[0]) if y else x

    def _measure(self, f_rev_sigma_hz: float) -> Reading:
        periods, self._unseen_periods = self._unseen_periods, 0
        if self.front_end.reference is not self._reference:
            self._reset_estimators()  # the powers that they remember were against the old one
        x, stages = self.planes[0], self.front_end.planes
        harmonics, first = self.front_end.f_rev_check.findings, stages[0].spectrum
        harmonic = first.first_harmonic + first.resolution * len(first.power)
        has_jumped = self._dispute.has_jumped(self.front_end.given_f_rev_hz, periods, harmonic)
        if has_jumped and self._dispute.has_pair:
            self._restart_tracks()  # the sidebands must prove the new value
            self.intervals.note_f_rev_jump()
        doubt = harmonic * math.hypot(f_rev_sigma_hz / first.f_rev_hz, harmonics.sigma)
        in_x = x.update(self._name, first, periods)
        if self._ownership is None:
            dispute = self._dispute.weigh(harmonics, (in_x,), harmonic)
            return self._judge(x, in_x, periods, doubt, dispute, False)
        y = self.planes[1]
        in_y = y.update(self._name, stages[1].spectrum, periods)
        dispute = self._dispute.weigh(harmonics, (in_x, in_y), harmonic)
        is_x_foreign, is_y_foreign = self._ownership.update(in_x, in_y)
        of_y = self._judge(y, in_y, periods, doubt, dispute, is_y_foreign)
        return self._judge(x, in_x, periods, doubt, dispute, is_x_foreign, of_y)

    def _judge(
        self,
        plane: Plane,
        estimate: Estimate,
        periods: int,
        doubt: float,
        dispute: str,
        is_other_planes: bool,
        y: Reading | None = None,
    ) -> Reading:
        spectrum, check = plane.spectrum, None
        assert spectrum is not None
        repeat = spectrum.repeat
        if math.isnan(estimate.presence):
            return self._no_reading(plane, Reason.FAILURE, estimate.fault)._replace(y=y)
        if self._cross_check not in (None, self._name):
            check = plane.update(str(self._cross_check), spectrum, periods)
        if doubt:
            estimate = estimate._replace(sigma=math.hypot(estimate.sigma, doubt))
        plane.last_estimate = estimate
        max_sigma = self._estimation.max_sigma
        facts = Facts(
            estimate, estimate.beam, max_sigma, repeat > 0, bool(dispute), check, is_other_planes
        )
        reason = judge(facts)
        if plane is self.planes[0]:
            self.intervals.add(spectrum, facts, not reason, doubt)
        fault = estimate.fault or (check.fault if check else "") or dispute
        if repeat:
            earlier = "the previous one" if repeat == 1 else f"the one {repeat} frames ago"
            fault = f"the frame repeats {earlier}: is the digitiser frozen?"
        return Reading(
            estimate.tune,
            estimate.sigma,
            quality_of(reason),
            estimate.step / self._period_s,
            spectrum.f_rev_hz,
            self._name,
            estimate.tune - check.tune if check else math.nan,
            fault,
            reason,
            y,
        )

    def _no_reading(self, plane: Plane, reason: Reason, fault: str) -> Reading:
        plane.last_estimate, quality = None, quality_of(reason)
        return Reading(
            math.nan, math.nan, quality, estimator=self._name, fault=fault, reason=reason
        )

    def _restart_tracks(self) -> None:
        for plane in self.planes:
            for name in {self._name, self._cross_check or self._name}:
                plane.estimators[name].restart()
        if self._ownership:
            self._ownership.reset()

    def _reset_estimators(self) -> None:
        self._reference = self.front_end.reference
        for plane in self.planes:
            for estimator in plane.estimators.values():
                estimator.reset()
        if self._ownership:
            self._ownership.reset()

    def _start_unless_running(self, name: str) -> None:
        if name in (self._name, self._cross_check):
            return
        self._add(name)
        for plane in self.planes:
            plane.estimators[name].reset()  # what it tracked earlier is out of date
        if name == "deep":
            self._open_device()

    def _open_device(self) -> None:
        for deep in filter(None, (plane.deep for plane in self.planes)):
            deep.open_device(wait=self._waits_for_device)

    def _add(self, name: str) -> None:
        if name not in ESTIMATORS:
            raise InputError(f"no estimator {name!r}; choose from {', '.join(ESTIMATORS)}")
        if name not in self.planes[0].estimators:
            self.warm_up.run([name])
            for plane in self.planes:
                plane.add(name)
