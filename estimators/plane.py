"""One plane: its estimators, the verdict on each of its frames, and its intervals."""

import math
from typing import NamedTuple

import numpy as np

from estimators.averages import Intervals
from estimators.base import Estimate, Estimator
from estimators.deep import DeepEstimator
from estimators.quality import Facts, judge, quality_of
from estimators.reading import Reading, Reason
from estimators.registry import ESTIMATORS
from estimators.settings import Estimation
from preprocessing.arrays import Floats
from preprocessing.settings import Acquisition
from preprocessing.spectrum import NO_STRETCH, Advice, Spectrum


class FRevFindings(NamedTuple):
    """What the planes share of a frame's f_rev."""

    tune_sigma: float
    """What its uncertainty adds to that of a tune."""
    dispute: str
    """What speaks against it, in words."""


class Plane:
    """`name` is always that of an estimator."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self._acquisition = acquisition
        self._estimation = estimation
        self._period_s = acquisition.period_s
        self.estimators: dict[str, Estimator] = {}
        self.intervals = Intervals(acquisition, estimation.average_time)
        self.spectrum: Spectrum | None = None
        """Of the last good frame."""
        self.last_estimate: Estimate | None = None
        """None if the last frame gave none."""
        self.f_rev = FRevFindings(tune_sigma=0.0, dispute="")
        """Of the last frame that gave an estimate."""
        self.is_foreign = False
        self.coupled_sideband = NO_STRETCH
        """With both planes, these two are as in `TrackOwnership`."""

    @property
    def deep(self) -> DeepEstimator | None:
        """None until it has been added."""
        deep = self.estimators.get("deep")
        return deep if isinstance(deep, DeepEstimator) else None

    def add(self, name: str) -> None:
        """Build an estimator, whose kernels must be compiled."""
        self.estimators[name] = ESTIMATORS[name](self._acquisition, self._estimation)

    def configure(self, acquisition: Acquisition) -> None:
        """Take up another tune range and exciter."""
        self._acquisition = acquisition
        for estimator in self.estimators.values():
            estimator.configure(acquisition)

    def set_estimation(self, estimation: Estimation) -> None:
        """Take up another `max_sigma` and `average_time`."""
        if estimation.average_time != self._estimation.average_time:
            self.intervals.set_time(estimation.average_time)
        self._estimation = estimation

    def advice(self, name: str) -> Advice:
        """For the front end's next frame. Nothing else leads back to it."""
        advice = self.estimators[name].advice
        advice.coupled_sideband = self.coupled_sideband
        return advice

    def update(self, name: str, spectrum: Spectrum, periods: int) -> Estimate:
        """An estimator that fails gives NaN for its presence too."""
        estimator = self.estimators[name]
        self.spectrum = spectrum
        try:
            estimate = estimator.update(spectrum, periods)
            if estimate.beam.has_ended:
                estimator.restart()
            total = estimate.tune + estimate.sigma + estimate.presence + estimate.margin
            if math.isfinite(total) or estimate.presence == 0:
                return estimate
            cause = "its result is not finite"
        except Exception as error:
            cause = repr(error)
        estimator.reset()  # its state may be half updated
        return Estimate(math.nan, math.nan, math.nan, fault=f"{name} failed: {cause}")

    def conclude(
        self, name: str, estimate: Estimate, check: Estimate | None, f_rev: FRevFindings
    ) -> Reading:
        """Have the last frame judged, and add it to the interval. `check` is the cross-check's."""
        spectrum = self.spectrum
        assert spectrum is not None
        self.f_rev = f_rev
        if f_rev.tune_sigma:
            estimate = estimate._replace(sigma=math.hypot(estimate.sigma, f_rev.tune_sigma))
        self.last_estimate = estimate
        facts = Facts(
            estimate=estimate,
            beam=estimate.beam,
            max_sigma=self._estimation.max_sigma,
            is_repeat=spectrum.repeat > 0,
            is_f_rev_disputed=bool(f_rev.dispute),
            cross_check=check,
            is_other_planes=self.is_foreign,
        )
        reason = judge(facts)
        is_ok = not reason
        self.intervals.add(spectrum, facts, is_ok, f_rev.tune_sigma)
        fault = estimate.fault or (check.fault if check else "") or f_rev.dispute
        has_own_tune = math.isfinite(estimate.unfiltered_sigma) and reason != Reason.NO_SIDEBAND
        own_sigma = math.hypot(estimate.unfiltered_sigma, f_rev.tune_sigma)
        return Reading(
            tune=estimate.tune,
            sigma=estimate.sigma,
            quality=quality_of(reason),
            rate=estimate.step / self._period_s,
            f_rev_hz=spectrum.f_rev_hz,
            estimator=name,
            difference=estimate.tune - check.tune if check else math.nan,
            fault=_repeat_in_words(spectrum.repeat) if spectrum.repeat else fault,
            reason=reason,
            unfiltered_tune=estimate.unfiltered_tune if has_own_tune else math.nan,
            unfiltered_sigma=own_sigma if has_own_tune else math.nan,
        )

    def refuse(self, name: str, reason: Reason, fault: str) -> Reading:
        """The reading of a frame that has given no estimate."""
        self.last_estimate = None
        quality = quality_of(reason)
        return Reading(math.nan, math.nan, quality, estimator=name, fault=fault, reason=reason)

    def display(self, name: str) -> tuple[Floats, Floats]:
        """Power ÷ floor of the last good frame (0 where nothing is seen), and the posterior."""
        power = np.zeros(self._acquisition.grid_bins, np.float32)
        spectrum = self.spectrum
        if spectrum is None:
            return power, power.copy()
        # Wide enough to bridge the empty bins of a coarse spectrum.
        window = np.bartlett(2 * math.ceil(spectrum.resolution * 2 * len(power)) + 3)
        sums = np.convolve(spectrum.x, window, "same")
        counts = np.convolve(spectrum.w, window, "same")
        np.divide(sums, counts, out=power, where=counts > 0, casting="same_kind")
        return power, self.estimators[name].posterior()


def _repeat_in_words(frames_ago: int) -> str:
    earlier = "the previous one" if frames_ago == 1 else f"the one {frames_ago} frames ago"
    return f"the frame repeats {earlier}: is the digitiser frozen?"
