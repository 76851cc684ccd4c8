"""frame → validate → PSD → fold → estimator → quality → Reading, for every front door."""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimators.averages import Intervals
from estimators.base import Estimate
from estimators.exercises import F_REV_SEARCH, FRONT_END, NETWORKS, TRACKER
from estimators.f_rev_dispute import FRevDispute
from estimators.ownership import Ownership
from estimators.plane import FRevFindings, Plane
from estimators.reading import Reading, Reason, nested
from estimators.registry import ESTIMATORS
from estimators.settings import Estimation, NetworkName
from estimators.warm_up import Progress, WarmUp
from preprocessing.arrays import Doubles, Floats
from preprocessing.errors import BadFrame, BadFRev, InputError, NoSignal
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from preprocessing.spectrum import NO_STRETCH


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
        self._acquisition = acquisition
        self._estimation = estimation
        self._waits_for_device = True
        self._is_switchable = switchable
        self.network = estimation.selected_network
        self.tune_axis: Doubles = np.arange(acquisition.grid_bins) * 0.5 / acquisition.grid_bins
        self.warm_up = WarmUp(acquisition, estimation)
        self.front_end = FrontEnd(acquisition)
        self.planes = [Plane(plane, estimation) for plane in acquisition.each_plane]
        self._ownership: Ownership | None = None
        self._name = ""
        self._cross_check: str | None = None
        self._unseen_periods = 0
        """Since the estimators last had a spectrum."""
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
        parts = TRACKER, FRONT_END, search, estimation.estimator, estimation.cross_check
        return list(filter(None, parts))

    def start(self, progress: Progress | None = None) -> None:
        """Compile and select what the first frame needs."""
        self.warm_up.run(self.first_parts, progress)
        self.select(self._estimation.estimator)
        self.select_cross_check(self._estimation.cross_check)
        self._waits_for_device = not self._is_switchable

    def prepare_switches(self) -> None:
        """Compile and build every estimator and network."""
        self.warm_up.run([F_REV_SEARCH, *ESTIMATORS, NETWORKS])
        for name in ESTIMATORS:
            self._add(name)
        for deep in filter(None, (plane.deep for plane in self.planes)):
            deep.load_network("compact")
            deep.load_network("paper")

    @property
    def intervals(self) -> Intervals:
        """Of the first plane."""
        return self.planes[0].intervals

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
        """Whether `deep` has fallen back to the CPU."""
        return any(plane.deep and plane.deep.has_lost_cuda for plane in self.planes)

    def select(self, name: str) -> None:
        """Publish this estimator from the next frame on."""
        self._start_unless_running(name)
        self._name = name

    def select_cross_check(self, name: str | None) -> None:
        """Hold the tune against this estimator's from the next frame on."""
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
        self._begin_beam()
        for plane in self.planes:
            plane.spectrum = None
            plane.last_estimate = None

    def restart(self) -> None:
        """A new beam comes. What was learned of the floor and the interference stays."""
        self.front_end.restart()
        self._restart_tracks()
        self._begin_beam()

    def configure(self, acquisition: Acquisition, estimation: Estimation) -> None:
        """Take up other tune ranges, notches, exciter, `max_sigma` and `average_time`.

        All else must be as it was. With another acquisition, the estimators start afresh.
        """
        has_other_acquisition = dict(acquisition) != dict(self._acquisition)
        self._acquisition = acquisition
        self._estimation = estimation
        for plane in self.planes:
            plane.set_estimation(estimation)
        if has_other_acquisition:
            self.front_end.configure(acquisition)
            for plane, settings in zip(self.planes, acquisition.each_plane, strict=True):
                plane.configure(settings)
                plane.intervals.restart()
            self._reset_estimators()
            self._dispute.clear()

    def process(
        self,
        frame: ArrayLike,
        f_rev_hz: float | None = None,
        periods: int = 1,
        f_rev_sigma_hz: float = 0.0,
    ) -> Reading:
        """As `process_planes`, with y nested in x."""
        return nested(self.process_planes(frame, f_rev_hz, periods, f_rev_sigma_hz))

    def process_planes(
        self, frame: ArrayLike, f_rev_hz: float | None, periods: int, f_rev_sigma_hz: float
    ) -> list[Reading]:
        """Measure one frame, `periods` frame periods after the previous one. Never raises."""
        periods = int(periods) if periods > 1 else 1
        self._unseen_periods += periods
        for plane in self.planes:
            plane.intervals.begin_frame(periods)
        if refusal := self._preprocess(frame, f_rev_hz, periods):
            readings = [plane.refuse(self._name, *refusal) for plane in self.planes]
        else:
            readings = self._measure(f_rev_sigma_hz)
        for plane in self.planes:
            plane.intervals.end_frame()
        return readings

    def display(self, plane: int = 0) -> tuple[Floats, Floats]:
        """Power ÷ floor of the last good frame (0 where nothing is seen), and the posterior."""
        return self.planes[plane].display(self._name)

    def _preprocess(
        self, frame: ArrayLike, f_rev_hz: float | None, periods: int
    ) -> tuple[Reason, str] | None:
        """Gives why the frame has no spectrum, and its fault; None if it has one."""
        advices = [plane.advice(self._name) for plane in self.planes]
        try:
            self.front_end.process_planes(frame, f_rev_hz, periods, advices)
        except NoSignal as error:
            return Reason.NO_F_REV, str(error)
        except BadFRev as error:
            return Reason.F_REV_INVALID, str(error)
        except BadFrame as error:
            return Reason.BAD_SAMPLES, str(error)
        except Exception as error:
            return Reason.FAILURE, f"preprocessing failed: {error!r}"
        return None

    def _measure(self, f_rev_sigma_hz: float) -> list[Reading]:
        periods = self._unseen_periods
        self._unseen_periods = 0
        stages = self.front_end.planes
        harmonic = stages[0].spectrum.highest_harmonic
        self._drop_what_is_outdated(periods, harmonic)
        estimates = [
            plane.update(self._name, stages[index].spectrum, periods)
            for index, plane in enumerate(self.planes)
        ]
        harmonics = self.front_end.f_rev_check.findings
        sigma_hz = max(f_rev_sigma_hz, self.front_end.ramp.f_rev_sigma_hz)
        relative_sigma = math.hypot(sigma_hz / stages[0].spectrum.f_rev_hz, harmonics.sigma)
        dispute = self._dispute.weigh(harmonics, estimates, harmonic)
        f_rev = FRevFindings(harmonic * relative_sigma, dispute)
        if self._ownership is not None:
            self._ownership.update(estimates)
            for plane, track in zip(self.planes, self._ownership.tracks, strict=True):
                plane.is_foreign = track.is_foreign
                plane.coupled_sideband = track.coupled_sideband
        return [
            self._conclude(plane, estimates[index], periods, f_rev)
            for index, plane in enumerate(self.planes)
        ]

    def _drop_what_is_outdated(self, periods: int, harmonic: float) -> None:
        if self.front_end.reference is not self._reference:
            self._reset_estimators()  # the powers that they remember were against the old one
        has_jumped = self._dispute.has_jumped(self.front_end.given_f_rev_hz, periods, harmonic)
        if has_jumped and self._dispute.has_pair:
            self._restart_tracks()  # the sidebands must prove the new value
            for plane in self.planes:
                plane.intervals.note_f_rev_jump()

    def _conclude(
        self, plane: Plane, estimate: Estimate, periods: int, f_rev: FRevFindings
    ) -> Reading:
        if math.isnan(estimate.presence):
            return plane.refuse(self._name, Reason.FAILURE, estimate.fault)
        check = None
        if self._cross_check and self._cross_check != self._name and plane.spectrum is not None:
            check = plane.update(self._cross_check, plane.spectrum, periods)
        return plane.conclude(self._name, estimate, check, f_rev)

    def _begin_beam(self) -> None:
        self._dispute = FRevDispute()
        self._unseen_periods = 0
        for plane in self.planes:
            plane.intervals.restart()

    def _restart_tracks(self) -> None:
        for plane in self.planes:
            for name in {self._name, self._cross_check or self._name}:
                plane.estimators[name].restart()
        self._reset_ownership()

    def _reset_estimators(self) -> None:
        self._reference = self.front_end.reference
        for plane in self.planes:
            for estimator in plane.estimators.values():
                estimator.reset()
        self._reset_ownership()

    def _reset_ownership(self) -> None:
        if len(self.planes) > 1:
            self._ownership = Ownership(self.front_end.planes)
        for plane in self.planes:
            plane.coupled_sideband = NO_STRETCH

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
