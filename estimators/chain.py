"""frame → validate → PSD → fold → estimator → quality → Reading, for every front door."""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimators.base import Estimate, Estimator
from estimators.guards import PeakGuards
from estimators.reading import Quality, Reading, Reason
from estimators.registry import ESTIMATORS
from estimators.settings import Estimation
from estimators.warm_up import compiling_meanwhile, warm_estimator
from preprocessing.errors import BadFrame, NoSignal
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Doubles, Floats, Spectrum

_DISAGREEMENT_SIGMAS = 4.0
_NEGLIGIBLE_DIFFERENCE = 5e-4
_REASONS = (Reason.NONE, Reason.FAINT, Reason.NO_SIDEBAND, Reason.BAD_SAMPLES)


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
        self.tune_axis: Doubles = np.arange(acquisition.grid_bins) * 0.5 / acquisition.grid_bins
        self._estimators: dict[str, Estimator] = {}
        names = list(ESTIMATORS) if switchable else [estimation.estimator]
        here = names[:1] if switchable else []  # about half of the work, with the front end's
        with compiling_meanwhile(names[len(here) :]):
            self.front_end = FrontEnd(acquisition)
            self._warm_front_end(f_rev_search=switchable or acquisition.f_rev == "auto")
            self._guards = PeakGuards(acquisition)
            for name in here:
                self._estimator(name)
        for name in names:
            self._estimator(name)
        self._name = ""
        self._cross_check: str | None = None
        self.reset()
        self.select(estimation.estimator)
        self.select_cross_check(estimation.cross_check)

    @property
    def device(self) -> str:
        """Where the selected estimator runs."""
        return str(getattr(self._estimators[self._name], "device", "cpu"))

    def select(self, name: str) -> None:
        """Publish this estimator from the next frame on."""
        self._start_unless_running(name)
        self._name = name

    def select_cross_check(self, name: str | None) -> None:
        if name is not None:
            self._start_unless_running(name)
        self._cross_check = name

    def reset(self) -> None:
        """Forget everything tracked and learned."""
        self.front_end.reset()
        self._reset_guards()
        for estimator in self._estimators.values():
            estimator.reset()
        self._unseen_periods, self._last_samples = 0, b""
        self._spectrum: Spectrum | None = None
        self.last_estimate: Estimate | None = None

    def process(
        self,
        frame: ArrayLike,
        f_rev_hz: float | None = None,
        periods: int = 1,
        f_rev_sigma_hz: float = 0.0,
    ) -> Reading:
        """Measure one frame, `periods` frame periods after the previous one. Never raises."""
        periods = max(int(periods), 1)
        self._unseen_periods += periods
        self.last_estimate = None
        try:
            spectrum = self.front_end.process(frame, f_rev_hz, periods)
        except NoSignal as fault:
            return self._no_reading(Quality.NO_SIGNAL, str(fault))
        except BadFrame as fault:
            return self._no_reading(Quality.BAD_FRAME, str(fault))
        except Exception as error:
            return self._no_reading(Quality.BAD_FRAME, f"preprocessing failed: {error!r}")
        periods, self._unseen_periods = self._unseen_periods, 0
        self._spectrum = spectrum
        if self.front_end.reference is not self._reference:
            self._reset_guards()
        estimate = self._guards.judge(self._update(self._name, spectrum, periods), spectrum)
        quality, difference, fault_text = estimate.quality, math.nan, estimate.fault
        if self._cross_check is not None and self._cross_check != self._name:
            check = self._update(self._cross_check, spectrum, periods)
            difference, fault_text = estimate.tune - check.tune, fault_text or check.fault
            if quality == Quality.OK and _disagree(estimate, check):
                quality = Quality.WEAK
        if self._repeats_last_frame(frame):
            quality = max(quality, Quality.WEAK)
            fault_text = "the frame repeats the previous one: is the digitiser frozen?"
        self.last_estimate = estimate
        harmonic = spectrum.first_harmonic + spectrum.resolution * len(spectrum.power)
        sigma = math.hypot(estimate.sigma, harmonic * f_rev_sigma_hz / spectrum.f_rev_hz)
        reason = _REASONS[quality]
        if quality == Quality.OK and sigma > self._estimation.max_sigma:
            quality, reason = Quality.WEAK, Reason.IMPRECISE
        return Reading(
            estimate.tune,
            sigma,
            quality,
            estimate.step / self._period_s,
            spectrum.f_rev_hz,
            self._name,
            difference,
            fault_text,
            reason,
        )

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

    def _reset_guards(self) -> None:
        """The powers that they remember are measured against one reference spectrum."""
        self._guards.reset()
        self._reference = self.front_end.reference

    def _repeats_last_frame(self, frame: ArrayLike) -> bool:
        """A source that sends an old buffer again would keep an old tune OK for ever."""
        values = np.asarray(frame).ravel()
        samples = values[:: len(values) // 128 + 1].tobytes()
        is_repeat, self._last_samples = samples == self._last_samples, samples
        return is_repeat

    def _no_reading(self, quality: Quality, fault: str) -> Reading:
        return Reading(
            math.nan, math.nan, quality, estimator=self._name, fault=fault, reason=_REASONS[quality]
        )

    def _update(self, name: str, spectrum: Spectrum, periods: int) -> Estimate:
        estimator = self._estimators[name]
        try:
            estimate = estimator.update(spectrum, periods)
            if estimate.quality > Quality.WEAK or math.isfinite(estimate.tune + estimate.sigma):
                return estimate
            cause = "its result is not finite"
        except Exception as error:
            cause = repr(error)
        estimator.reset()  # its state may be half updated
        return Estimate(math.nan, math.nan, Quality.BAD_FRAME, fault=f"{name} failed: {cause}")

    def _start_unless_running(self, name: str) -> None:
        if name not in (self._name, self._cross_check):
            self._estimator(name).reset()  # what it tracked earlier is out of date

    def _estimator(self, name: str) -> Estimator:
        if name not in self._estimators:
            self._estimators[name] = warm_estimator(name, self._acquisition, self._estimation)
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


def _disagree(estimate: Estimate, check: Estimate) -> bool:
    """A cross-check that sees no sideband, or fails, does not confirm one."""
    if check.quality > Quality.WEAK:
        return True
    allowed = _DISAGREEMENT_SIGMAS * math.hypot(estimate.sigma, check.sigma)
    return abs(estimate.tune - check.tune) > min(max(allowed, _NEGLIGIBLE_DIFFERENCE), 5e-3)
