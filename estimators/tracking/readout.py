"""The sub-bin readout: it measures the peak that the grid has chosen."""

import math
from typing import NamedTuple

from estimators.tracking.belief import Shape
from estimators.tracking.grid import CELL
from estimators.tracking.likelihood import Peak, highest_peak
from estimators.tracking.mode import Mode
from estimators.tracking.motion import ACCELERATION, STEP, TUNE, InteractingMultipleModel
from estimators.tracking.quadrature import Gaussian, Quadrature
from estimators.tracking.unfiltered import UnfilteredTune
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State
from preprocessing.spectrum import Spectrum

_CLEAR_PEAK = 8.0  # log likelihood that bridges missed frames; a network's is seldom much higher
_MAIN_LOBE_BINS = 1.5  # a coherent line this near to the peak is that peak
_LEAST_GAIN = 0.05  # Kalman gain; dividing by less would blow up a frame's own tune
_GATE_SIGMAS = 3.0  # within which two tunes agree
_CALIBRATION = 0.95  # of sigma: white motion noise overstates the error on a smooth path


class FineEstimate(NamedTuple):
    """The readout's answer, in tune and in tune per frame."""

    tune: float
    sigma: float
    step: float
    next_step: float
    """Expected over the next frame."""
    frame_tune: float
    """What this frame says alone, for the smoother."""
    frame_sigma: float
    unfiltered_tune: float
    unfiltered_sigma: float
    prior_sigma: float
    """Of the prediction, before this frame was seen."""
    is_line: bool
    """The measurement was the spectrum's coherent line."""


@kernel
def _peak_at(mode: Mode, llr: Floats) -> Peak:
    return highest_peak(llr, mode.tune, 2 * mode.sigma + CELL)


class Readout(State):
    """Updates each motion model with the frame's likelihood, and combines them."""

    _motion: InteractingMultipleModel
    _quadrature: Quadrature
    _unfiltered: UnfilteredTune

    def __init__(self) -> None:
        self._motion = InteractingMultipleModel()
        self._quadrature = Quadrature()
        self._unfiltered = UnfilteredTune()

    @kernel
    def reset(self) -> None:
        """Forget which motion fitted. The next `measure` must be given 0 periods."""
        self._motion.forget_weights()
        self._unfiltered.reset()

    @kernel
    def move_to(self, tune: float, sigma: float, mode: Mode) -> None:
        """Start again at this tune, with the grid's velocity."""
        self._motion.restart(tune, sigma, mode.step, mode.step_sigma)

    @kernel
    def measure(
        self, llr: Floats, spectrum: Spectrum, shape: Shape, mode: Mode, periods: int
    ) -> FineEstimate:
        """Take the frame that came `periods` after the last; with 0, start again from `mode`."""
        motion = self._motion
        peak = self._predict_and_associate(llr, shape.spacing, mode, periods)
        prior = Gaussian(motion.mean[TUNE], motion.covariance[TUNE, TUNE])

        line_tune, line_sigma = spectrum.line
        main_lobe = _MAIN_LOBE_BINS * max(spectrum.resolution, 0.5 / len(llr))
        line_reach = main_lobe + _GATE_SIGMAS * min(peak.sigma, mode.sigma)
        is_line = line_sigma < math.inf and abs(line_tune - peak.tune) < line_reach
        sharpness = shape.sharpness
        if is_line:
            peak = Peak(tune=line_tune, sigma=line_sigma, height=peak.height)
            sharpness = 1.0
        self._update(llr, sharpness, peak, is_line)

        if peak.sigma < math.inf:
            frame_tune = peak.tune
            frame_sigma = peak.sigma / math.sqrt(sharpness)
            unfiltered = Gaussian(frame_tune, frame_sigma**2)
        else:  # the Gaussian measurement that would have had the same effect
            variance = motion.covariance[TUNE, TUNE]
            gain = max(1 - variance / prior.variance, _LEAST_GAIN)
            frame_tune = prior.mean + (motion.mean[TUNE] - prior.mean) / gain
            frame_sigma = math.sqrt(variance / gain)
            unfiltered = self._unfiltered.measure(llr, shape, prior)
        return FineEstimate(
            tune=motion.mean[TUNE],
            sigma=_CALIBRATION * motion.sigma,
            step=motion.mean[STEP],
            next_step=motion.mean[STEP] + motion.mean[ACCELERATION],
            frame_tune=frame_tune,
            frame_sigma=frame_sigma,
            unfiltered_tune=unfiltered.mean,
            unfiltered_sigma=math.sqrt(unfiltered.variance),
            prior_sigma=math.sqrt(prior.variance),
            is_line=is_line,
        )

    @kernel
    def _predict_and_associate(self, llr: Floats, spacing: float, mode: Mode, periods: int) -> Peak:
        """The peak to measure. A prediction that has strayed from `mode` is replaced by it."""
        if not periods:
            return self._start_at(mode, llr)
        for _ in range(periods):
            self._motion.predict()
        predicted = self._motion.mean[TUNE]
        variance = self._motion.covariance[TUNE, TUNE]

        gate = _GATE_SIGMAS * mode.sigma + CELL
        if _GATE_SIGMAS**2 * variance < spacing**2:  # stay on one satellite
            peak = highest_peak(llr, predicted, spacing / 2 - 0.5 / len(llr))
            gate += 2 * spacing
        else:
            peak = _peak_at(mode, llr)

        # A vague prediction will do for a sharp peak, but among faint ones it would stray.
        squared_miss = (predicted - mode.tune) ** 2
        if peak.sigma < math.inf or (periods > 1 and peak.height > _CLEAR_PEAK):
            squared_miss -= _GATE_SIGMAS**2 * variance
        else:
            squared_miss += variance
        if squared_miss < gate**2:
            return peak
        return self._start_at(mode, llr)

    @kernel
    def _start_at(self, mode: Mode, llr: Floats) -> Peak:
        self.move_to(mode.tune, 2 * mode.sigma + CELL / 2, mode)
        return _peak_at(mode, llr)

    @kernel
    def _update(self, llr: Floats, sharpness: float, peak: Peak, is_line: bool) -> None:
        """Condition every model on this frame.

        A Kalman update with `peak` is exact for a line. Otherwise it only places the quadrature.
        """
        motion = self._motion
        peak_variance = peak.sigma**2 / sharpness
        for model in range(len(motion.weights)):
            prior = Gaussian(motion.means[model, TUNE], motion.covariances[model, TUNE, TUNE])
            innovation = peak.tune - prior.mean
            innovation_variance = prior.variance + peak_variance
            gain = prior.variance / innovation_variance
            kalman = Gaussian(prior.mean + gain * innovation, (1 - gain) * prior.variance)
            if is_line:
                posterior = kalman
                chi_square = innovation**2 / innovation_variance
                log_evidence = -0.5 * (math.log(innovation_variance) + chi_square)
            else:
                posterior, log_evidence = self._quadrature.posterior(
                    llr, sharpness, peak.height, prior, kalman
                )
            motion.update(model, posterior.mean, posterior.variance, log_evidence)
        motion.reweigh()
