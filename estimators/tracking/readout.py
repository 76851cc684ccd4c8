"""The sub-bin readout: interacting Kalman filters in (tune, step, acceleration).

Each has its own motion noise, and is weighted by its recent evidence. The update takes the
moments of prior × likelihood, so it needs no Gaussian measurement and no grid.
"""

import math

import numpy as np

from preprocessing.jit import f32, fast_exp, kernel
from preprocessing.spectrum import Doubles, Floats

# Per frame: which derivative the noise drives (0 tune, 1 step, 2 acceleration), and its sigma.
MOTION_MODELS = np.array(
    [(0, sigma) for sigma in (3e-6, 4e-5, 3e-4, 1.5e-3)]
    + [(1, sigma) for sigma in (2e-6, 4e-4, 2e-3)]
    + [(2, sigma) for sigma in (1e-6, 3e-6, 1e-5, 3e-5, 8e-5, 2.5e-4)]
)
_SWITCH = 2e-3
_ACCELERATION_DECAY = 0.99
_NODES = 24
_NODE_SPACING = 0.4
_SHARP_PEAK = 15.0
_NO_SIDEBAND = 0.01


@kernel
def restart(
    means: Doubles, covariances: Doubles, tune: float, sigma: float, step: float, step_sigma: float
) -> None:
    means[:], covariances[:] = 0, 0
    for m in range(len(means)):
        means[m, 0], covariances[m, 0, 0] = tune, sigma**2
        if MOTION_MODELS[m, 0] >= 1:
            means[m, 1], covariances[m, 1, 1] = step, step_sigma**2
        if MOTION_MODELS[m, 0] == 2:
            covariances[m, 2, 2] = (5 * MOTION_MODELS[m, 1]) ** 2


@kernel
def combine(
    weights: Doubles, means: Doubles, covariances: Doubles, mean: Doubles, covariance: Doubles
) -> None:
    mean[:], covariance[:] = 0, 0
    for m in range(len(weights)):
        for i in range(3):
            mean[i] += weights[m] * means[m, i]
    for m in range(len(weights)):
        for i in range(3):
            for j in range(3):
                apart = (means[m, i] - mean[i]) * (means[m, j] - mean[j])
                covariance[i, j] += weights[m] * (covariances[m, i, j] + apart)


@kernel
def _advance(mean: Doubles, covariance: Doubles, order: int, noise: float) -> None:
    """One frame of motion; derivatives above `order` are held at zero."""
    for i in range(order + 1, 3):
        mean[i] = 0
        for j in range(3):
            covariance[i, j] = covariance[j, i] = 0
    covariance[order, order] += noise**2
    mean[0] += mean[1] + mean[2] / 2
    mean[1] += mean[2]
    mean[2] *= _ACCELERATION_DECAY
    for j in range(3):
        covariance[0, j] += covariance[1, j] + covariance[2, j] / 2
        covariance[1, j] += covariance[2, j]
        covariance[2, j] *= _ACCELERATION_DECAY
    for i in range(3):
        covariance[i, 0] += covariance[i, 1] + covariance[i, 2] / 2
        covariance[i, 1] += covariance[i, 2]
        covariance[i, 2] *= _ACCELERATION_DECAY


@kernel
def predict(
    weights: Doubles, means: Doubles, covariances: Doubles, mean: Doubles, covariance: Doubles
) -> None:
    """Any model may take over from the combined state; then each moves on by a frame."""
    combine(weights, means, covariances, mean, covariance)
    for m in range(len(weights)):
        weights[m] = (1 - _SWITCH) * weights[m] + _SWITCH / len(weights)
        taken = _SWITCH / len(weights) / weights[m]
        for i in range(3):
            for j in range(3):
                apart = (means[m, i] - mean[i]) * (means[m, j] - mean[j])
                gap = covariance[i, j] - covariances[m, i, j]
                covariances[m, i, j] += taken * (gap + (1 - taken) * apart)
        for i in range(3):
            means[m, i] += taken * (mean[i] - means[m, i])
        _advance(means[m], covariances[m], int(MOTION_MODELS[m, 0]), MOTION_MODELS[m, 1])
    combine(weights, means, covariances, mean, covariance)


@kernel
def _interpolate(llr: Floats, position: float) -> float:
    """The cubic through the four nearest bins."""
    k = min(max(int(position), 1), len(llr) - 3)
    t = min(max(position - k, -1.0), 2.0)
    before, here = np.float64(llr[k - 1]), np.float64(llr[k])
    after, beyond = np.float64(llr[k + 1]), np.float64(llr[k + 2])
    third = beyond - 3 * after + 3 * here - before
    return here + t * (
        after - here + (t - 1) * ((after - 2 * here + before) / 2 + (t + 1) * third / 6)
    )


@kernel
def nearest_peak(llr: Floats, tune: float, reach: float) -> tuple[float, float, float]:
    """Tune, sigma and height of the highest peak within reach; sigma is inf unless it is sharp."""
    bin_width = 0.5 / len(llr)
    first = min(max(int((tune - reach) / bin_width), 1), len(llr) - 2)
    peak = first
    for k in range(first, min(int((tune + reach) / bin_width) + 2, len(llr) - 1)):
        if llr[k] > llr[peak]:
            peak = k
    left, right = np.float64(llr[peak]) - llr[peak - 1], np.float64(llr[peak]) - llr[peak + 1]
    if llr[peak] < _SHARP_PEAK or min(left, right) < 0 or left + right <= 0:
        return peak * bin_width, math.inf, np.float64(llr[peak])
    vertex = peak + (left - right) / (2 * (left + right))
    return vertex * bin_width, bin_width / math.sqrt(left + right), np.float64(llr[peak])


@kernel
def _tilt(
    llr: Floats,
    sharpness: float,
    top: float,
    prior: float,
    variance: float,
    centre: float,
    scale: float,
) -> tuple[float, float, float]:
    """Log evidence, mean and variance of N(prior, variance) × likelihood, by quadrature."""
    logs = np.empty(_NODES, np.float32)
    absent = math.log(_NO_SIDEBAND) - top * sharpness
    best = -1e30
    for node in range(_NODES):
        tune = centre + (node - (_NODES - 1) / 2) * _NODE_SPACING * scale
        fit = max((_interpolate(llr, tune * 2 * len(llr)) - top) * sharpness, absent)
        logs[node] = fit - (tune - prior) ** 2 / (2 * variance)
        best = max(best, logs[node])
    total, first, second = f32(0), f32(0), f32(0)
    for node in range(_NODES):
        weight, offset = fast_exp(logs[node] - f32(best)), f32(node - (_NODES - 1) / 2)
        total, first, second = total + weight, first + weight * offset, second + weight * offset**2
    spacing, shift = _NODE_SPACING * scale, first / total
    return (
        best + math.log(total * spacing / math.sqrt(variance)),
        centre + shift * spacing,
        max(second / total - shift**2, 0.25) * spacing**2,
    )


@kernel
def update(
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
    evidence, column = np.empty(len(weights)), np.empty(3)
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
        for i in range(3):
            column[i] = covariances[m, i, 0] / variance
            means[m, i] += column[i] * (tune - prior)
        for i in range(3):
            for j in range(3):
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
def gaussian_places(tune: float, sigma: float, probability: float) -> Doubles:
    """Three Gauss-Hermite nodes, as rows of (tune, probability)."""
    places = np.empty((3, 2))
    for node in range(3):
        places[node, 0] = tune + (node - 1) * math.sqrt(3) * sigma
        places[node, 1] = probability * (2 / 3 if node == 1 else 1 / 6)
    return places


class Readout:
    """The filters' state; `tune`, `sigma` and `step` are those of their weighted mixture."""

    def __init__(self) -> None:
        count = len(MOTION_MODELS)
        self._bank = (np.full(count, 1 / count), np.zeros((count, 3)), np.zeros((count, 3, 3)))
        self._mean, self._covariance = np.zeros(3), np.zeros((3, 3))
        self.restart(0.25, 0.25, 0.0, 0.01)

    @property
    def tune(self) -> float:
        return self._mean.item(0)

    @property
    def step(self) -> float:
        return self._mean.item(1)

    @property
    def next_step(self) -> float:
        return self._mean.item(1) + self._mean.item(2)

    @property
    def sigma(self) -> float:
        return math.sqrt(self._covariance.item(0))

    def restart(self, tune: float, sigma: float, step: float, step_sigma: float) -> None:
        """Start from this state, half remembering which motion noise fitted."""
        weights, means, covariances = self._bank
        weights += 1 / len(weights)
        weights /= 2
        restart(means, covariances, tune, sigma, step, step_sigma)
        combine(*self._bank, self._mean, self._covariance)

    def predict(self) -> None:
        predict(*self._bank, self._mean, self._covariance)

    def update(
        self, llr: Floats, sharpness: float, peak: tuple[float, float, float], is_line: bool
    ) -> None:
        update(*self._bank, llr, sharpness, peak, is_line)
        combine(*self._bank, self._mean, self._covariance)
