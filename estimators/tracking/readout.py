"""The sub-bin readout: each motion model is updated, and weighted by its recent evidence.

The update takes the moments of prior × likelihood, so it needs no Gaussian measurement and is
not tied to the grid.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.tracking.grid import CELL
from estimators.tracking.likelihood import _nearest_peak
from estimators.tracking.mode import Mode
from estimators.tracking.motion import STATES, combine, predict, restart
from estimators.tracking.quadrature import _tilt
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import kernel

_CLEAR_PEAK = 8.0  # enough to bridge missed frames; a network's peak is seldom much higher
_MAIN_LOBE_BINS, _LEAST_GAIN = 1.5, 0.05
_STRAY_SIGMAS = 3.0
_CALIBRATION = 0.95  # white motion noise overstates the error on a smooth path


Bank = tuple[Doubles, Doubles, Doubles]
"""Each motion model's weight, mean and covariance."""


class FineEstimate(NamedTuple):
    tune: float
    sigma: float
    step: float
    next_step: float
    frame_tune: float
    frame_sigma: float
    prior_sigma: float
    is_line: bool


@kernel
def _condition(
    weights: Doubles,
    means: Doubles,
    covariances: Doubles,
    llr: Floats,
    sharpness: float,
    peak: tuple[float, float, float],
    is_line: bool,
) -> None:
    """Condition every model on this frame. For a line, `peak` is itself the measurement."""
    peak_tune, peak_sigma, top = peak
    peak_variance = peak_sigma**2 / (1.0 if is_line else sharpness)
    evidence, column = np.empty(len(weights)), np.empty(STATES)
    for m in range(len(weights)):
        prior, variance = means[m, 0], covariances[m, 0, 0]
        gain = variance / (variance + peak_variance)
        tune, left = prior + gain * (peak_tune - prior), (1 - gain) * variance
        if is_line:
            spread = variance + peak_variance
            evidence[m] = -0.5 * (math.log(spread) + (peak_tune - prior) ** 2 / spread)
        else:
            evidence[m], tune, left = _tilt(
                llr, sharpness, top, prior, variance, tune, math.sqrt(left)
            )
        for i in range(STATES):
            column[i] = covariances[m, i, 0] / variance
            means[m, i] += column[i] * (tune - prior)
        for i in range(STATES):
            for j in range(STATES):
                covariances[m, i, j] += column[i] * column[j] * (left - variance)
    best, total = -math.inf, 0.0
    for m in range(len(weights)):
        best = max(best, evidence[m])
    for m in range(len(weights)):
        weights[m] *= math.exp(evidence[m] - best)
        total += weights[m]
    for m in range(len(weights)):
        weights[m] /= total


@kernel
def follow(
    bank: Bank,
    llr: Floats,
    line: tuple[float, float],
    shape: tuple[float, float, float],
    mode: Mode,
    periods: int,
) -> FineEstimate:
    """Measure the peak that the lattice has chosen. `shape` is the resolution, the sharpness and
    the spacing. With 0 periods, or astray, it starts again from `mode`."""
    (weights, means, covariances), (resolution, sharpness, spacing) = bank, shape
    tune, sigma, step, step_sigma = mode
    mean, covariance = np.zeros(STATES), np.zeros((STATES, STATES))
    for _ in range(periods):
        predict(weights, means, covariances, mean, covariance)
    peak = _nearest_peak(llr, tune, 2 * sigma + CELL)
    slack = _STRAY_SIGMAS * sigma + CELL
    if periods and _STRAY_SIGMAS**2 * covariance[0, 0] < spacing**2:  # stay on one satellite
        peak, slack = _nearest_peak(llr, mean[0], spacing / 2 - 0.5 / len(llr)), slack + 2 * spacing
    # A vague prediction will do for a sharp peak, but among faint ones it would stray.
    is_clear = peak[1] < math.inf or (periods > 1 and peak[2] > _CLEAR_PEAK)
    vagueness = -(_STRAY_SIGMAS**2) * covariance[0, 0] if is_clear else covariance[0, 0]
    is_near = (mean[0] - tune) ** 2 + vagueness < slack**2
    if not (periods and is_near):
        peak = _nearest_peak(llr, tune, 2 * sigma + CELL)
        restart(weights, means, covariances, tune, 2 * sigma + CELL / 2, step, step_sigma)
        combine(weights, means, covariances, mean, covariance)
    prior, prior_variance = mean[0], covariance[0, 0]

    main_lobe = _MAIN_LOBE_BINS * max(resolution, 0.5 / len(llr)) + _STRAY_SIGMAS * min(
        peak[1], sigma
    )
    is_line = line[1] < math.inf and abs(line[0] - peak[0]) < main_lobe
    if is_line:
        peak = (line[0], line[1], peak[2])
    _condition(weights, means, covariances, llr, sharpness, peak, is_line)
    sigma = combine(weights, means, covariances, mean, covariance)

    # For the smoother: the Gaussian measurement that would have had the same effect.
    gain = max(1 - covariance[0, 0] / prior_variance, _LEAST_GAIN)
    alone = (prior + (mean[0] - prior) / gain, math.sqrt(covariance[0, 0] / gain))
    if peak[1] < math.inf:
        alone = (peak[0], peak[1] / (1.0 if is_line else math.sqrt(sharpness)))
    next_step, prior_sigma = mean[1] + mean[2], math.sqrt(prior_variance)
    return FineEstimate(
        mean[0], _CALIBRATION * sigma, mean[1], next_step, alone[0], alone[1], prior_sigma, is_line
    )
