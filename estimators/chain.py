"""frame → validate → PSD → fold → estimator → quality → Reading, for every front door."""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimators.averages import Intervals
from estimators.base import Estimate, Estimator
from estimators.deep import DeepEstimator
from estimators.quality import Facts, judge, quality_of
from estimators.reading import Reading, Reason
from estimators.registry import ESTIMATORS
from estimators.settings import Estimation, NetworkName
from estimators.warm_up import compiling_meanwhile, warm_estimator
from preprocessing.errors import BadFrame, BadFRev, NoSignal
from preprocessing.front_end import FrontEnd
from preprocessing.repeats import Repeats
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Doubles, Floats, Spectrum


class Chain:
    """Does no I/O per frame. Use it from one thread at a time.

    With `switchable` every estimator is compiled at once, so that a switch costs no frame;
    without it, each is compiled when it is first selected.
    """

    def __init__(
        self, acquisition: Acquisition, estimation: Estimation, switchable: bool = True
    ) -> None:
        self._acquisition, self._estimation = acquisition, estimation
        self._period_s = acquisition.period_s
        self._is_switchable, self._is_started = switchable, False
        self.network = estimation.selected_network
        self.tune_axis: Doubles = np.arange(acquisition.grid_bins) * 0.5 / acquisition.grid_bins
        self._estimators: dict[str, Estimator] = {}
        names = list(ESTIMATORS) if switchable else [estimation.estimator]
        here = names[:1] if switchable else []  # about half of the work, with the front end's
        with compiling_meanwhile(names[len(here) :]):
            self.front_end = FrontEnd(acquisition)
            self._warm_front_end(f_rev_search=switchable or acquisition.f_rev == "auto")
            for name in here:
                self._estimator(name)
        for name in names:
            self._estimator(name)
        self.intervals = Intervals(acquisition, estimation.average_time)
        self._name = ""
        self._cross_check: str | None = None
        self.reset()
        self.select(estimation.estimator)
        self.select_cross_check(estimation.cross_check)
        self._is_started = True

    @property
    def device(self) -> str:
        """Where the selected estimator runs."""
        return str(getattr(self._estimators[self._name], "device", "cpu"))

    @property
    def has_lost_cuda(self) -> bool:
        deep = self._estimators.get("deep")
        return isinstance(deep, DeepEstimator) and deep.has_lost_cuda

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
        deep = self._estimator("deep")
        if isinstance(deep, DeepEstimator):
            deep.select_network(name)
            if "deep" in (self._name, self._cross_check):
                self._open_device(deep)
        self.network = name

    def reset(self) -> None:
        """Forget everything tracked and learned."""
        self.front_end.reset()
        self._reset_estimators()
        self.intervals.restart()
        self._unseen_periods, self._repeats = 0, Repeats()
        self._spectrum: Spectrum | None = None
        self.last_estimate: Estimate | None = None

    def restart(self) -> None:
        """A new beam comes. What was learned of the floor and the interference stays."""
        self.front_end.restart()
        for name in {self._name, self._cross_check or self._name}:
            self._estimators[name].restart()
        self.intervals.restart()
        self._unseen_periods = 0

    def configure(self, acquisition: Acquisition, estimation: Estimation) -> None:
        """Take up another tune range, notches, exciter, `max_sigma` and `average_time`.

        All else must be as it was. With another acquisition, the estimators start afresh.
        """
        if estimation.average_time != self._estimation.average_time:
            self.intervals.set_time(estimation.average_time)
        before, self._acquisition, self._estimation = self._acquisition, acquisition, estimation
        if dict(acquisition) != dict(before):
            self.front_end.configure(acquisition)
            for estimator in self._estimators.values():
                estimator.configure(acquisition)
            self.intervals.restart()
            self._reset_estimators()

    def process(
        self,
        frame: ArrayLike,
        f_rev_hz: float | None = None,
        periods: int = 1,
        f_rev_sigma_hz: float = 0.0,
    ) -> Reading:
        """Measure one frame, `periods` frame periods after the previous one. Never raises."""
        periods = max(int(periods), 1)
        self.intervals.begin_frame(periods)
        reading = self._read(frame, f_rev_hz, periods, f_rev_sigma_hz)
        self.intervals.end_frame()
        return reading

    def _read(
        self, frame: ArrayLike, f_rev_hz: float | None, periods: int, f_rev_sigma_hz: float
    ) -> Reading:
        self._unseen_periods += periods
        self.last_estimate = None
        advice = self._estimators[self._name].advice
        try:
            self._spectrum = spectrum = self.front_end.process(frame, f_rev_hz, periods, advice)
        except NoSignal as fault:
            return self._no_reading(Reason.NO_F_REV, str(fault))
        except BadFRev as fault:
            return self._no_reading(Reason.F_REV_INVALID, str(fault))
        except BadFrame as fault:
            return self._no_reading(Reason.BAD_SAMPLES, str(fault))
        except Exception as error:
            return self._no_reading(Reason.FAILURE, f"preprocessing failed: {error!r}")
        return self._measure(frame, spectrum, f_rev_sigma_hz)

    def display(self) -> tuple[Floats, Floats]:
        """Power ÷ floor of the last good frame (0 where nothing is seen), and the posterior."""
        power = np.zeros(len(self.tune_axis), np.float32)
        if self._spectrum is None:
            return power, power.copy()
        x, w = self._spectrum.x, self._spectrum.w
        # Wide enough to bridge the empty bins of a coarse spectrum.
        window = np.bartlett(2 * math.ceil(self._spectrum.resolution * 2 * len(x)) + 3)
        sums, counts = np.convolve(x, window, "same"), np.convolve(w, window, "same")
        np.divide(sums, counts, out=power, where=counts > 0, casting="same_kind")
        return power, self._estimators[self._name].posterior()

    def _measure(self, frame: ArrayLike, spectrum: Spectrum, f_rev_sigma_hz: float) -> Reading:
        periods, self._unseen_periods = self._unseen_periods, 0
        if self.front_end.reference is not self._reference:
            self._reset_estimators()  # the powers that they remember were against the old one
        estimate, check = self._update(self._name, spectrum, periods), None
        if math.isnan(estimate.presence):
            return self._no_reading(Reason.FAILURE, estimate.fault)
        if self._cross_check not in (None, self._name):
            check = self._update(str(self._cross_check), spectrum, periods)
        f_rev, doubt = self.front_end.f_rev_check, 0.0
        if f_rev_sigma_hz or f_rev.sigma:
            harmonic = spectrum.first_harmonic + spectrum.resolution * len(spectrum.power)
            doubt = harmonic * math.hypot(f_rev_sigma_hz / spectrum.f_rev_hz, f_rev.sigma)
            estimate = estimate._replace(sigma=math.hypot(estimate.sigma, doubt))
        self.last_estimate, repeat = estimate, self._repeats.frames_since(frame)
        # Two sidebands that agree prove f_rev, and so that a lone tone is no harmonic.
        dispute = "" if f_rev.is_lone_tone and estimate.beam.is_confirmed else f_rev.doubt
        max_sigma = self._estimation.max_sigma
        facts = Facts(estimate, estimate.beam, max_sigma, repeat > 0, bool(dispute), check)
        self.intervals.add(spectrum, facts, doubt)
        reason = judge(facts)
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
        )

    def _reset_estimators(self) -> None:
        self._reference = self.front_end.reference
        for estimator in self._estimators.values():
            estimator.reset()

    def _no_reading(self, reason: Reason, fault: str) -> Reading:
        quality = quality_of(reason)
        return Reading(
            math.nan, math.nan, quality, estimator=self._name, fault=fault, reason=reason
        )

    def _update(self, name: str, spectrum: Spectrum, periods: int) -> Estimate:
        """An estimator that fails gives NaN for its presence too."""
        estimator = self._estimators[name]
        try:
            estimate = estimator.update(spectrum, periods)
            if estimate.presence == 0 or math.isfinite(sum(estimate[:4])):
                return estimate
            cause = "its result is not finite"
        except Exception as error:
            cause = repr(error)
        estimator.reset()  # its state may be half updated
        return Estimate(math.nan, math.nan, math.nan, fault=f"{name} failed: {cause}")

    def _start_unless_running(self, name: str) -> None:
        if name not in (self._name, self._cross_check):
            self._estimator(name).reset()  # what it tracked earlier is out of date
            self._open_device(self._estimators[name])

    def _open_device(self, estimator: Estimator) -> None:
        if isinstance(estimator, DeepEstimator):
            estimator.open_device(wait=not (self._is_switchable and self._is_started))

    def _estimator(self, name: str) -> Estimator:
        if name not in self._estimators:
            self._estimators[name] = warm_estimator(
                name, self._acquisition, self._estimation, self._is_switchable
            )
        return self._estimators[name]

    def _warm_front_end(self, f_rev_search: bool) -> None:
        acquisition = self._acquisition
        values = acquisition.channels * acquisition.frame_length * (2 if acquisition.is_iq else 1)
        noise = np.random.default_rng(0).normal(size=values)
        tone = 10 * np.sin(2.0 * np.arange(values))
        scale = min((acquisition.clip_level or math.inf) / 100, 1.0)
        for f_rev_hz in (acquisition.rate_hz / 3, 0.0)[: 1 + f_rev_search]:
            try:
                self.front_end.process(scale * (noise + tone), f_rev_hz)
            except BadFrame:
                continue  # the kernels up to the refusal are compiled, which is the point
