"""A bank of motion models in (tune, step, acceleration): the interacting multiple model filter of
Blom and Bar-Shalom (1988), in which any model may take over from the combined state."""

import math

import numpy as np

from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import kernel

# Per frame: which derivative the noise drives (0 tune, 1 step, 2 acceleration), and its sigma.
MOTION_MODELS = np.array(
    [(0, sigma) for sigma in (3e-6, 4e-5, 3e-4, 1.5e-3)]
    + [(1, sigma) for sigma in (2e-6, 4e-4, 2e-3)]
    + [(2, sigma) for sigma in (1e-6, 3e-6, 1e-5, 3e-5, 8e-5, 2.5e-4)]
)
STATES = 3
_FIRST_ACCELERATION = 5  # its sigma, in frames of the model's noise
_SWITCH = 2e-3  # the chance per frame that another model takes over
ACCELERATION_DECAY = 0.99


@kernel
def _clear_moments(mean: Doubles, covariance: Doubles) -> None:
    for i in range(STATES):
        mean[i] = 0
        for j in range(STATES):
            covariance[i, j] = 0


@kernel
def restart(
    weights: Doubles,
    means: Doubles,
    covariances: Doubles,
    tune: float,
    sigma: float,
    step: float,
    step_sigma: float,
) -> None:
    """Start from this state, half remembering which motion noise fitted."""
    for m in range(len(means)):
        _clear_moments(means[m], covariances[m])
        weights[m] = (weights[m] + 1 / len(weights)) / 2
        means[m, 0], covariances[m, 0, 0] = tune, sigma**2
        if MOTION_MODELS[m, 0] >= 1:
            means[m, 1], covariances[m, 1, 1] = step, step_sigma**2
        if MOTION_MODELS[m, 0] == 2:
            covariances[m, 2, 2] = (_FIRST_ACCELERATION * MOTION_MODELS[m, 1]) ** 2


@kernel
def combine(
    weights: Doubles, means: Doubles, covariances: Doubles, mean: Doubles, covariance: Doubles
) -> float:
    """Fill in the mixture's moments, and give its typical sigma in tune.

    That is the mean of the models' sigmas: the RMS is swollen by wide models of little weight.
    """
    sigma = 0.0
    _clear_moments(mean, covariance)
    for m in range(len(weights)):
        for i in range(STATES):
            mean[i] += weights[m] * means[m, i]
    for m in range(len(weights)):
        for i in range(STATES):
            for j in range(STATES):
                apart = (means[m, i] - mean[i]) * (means[m, j] - mean[j])
                covariance[i, j] += weights[m] * (covariances[m, i, j] + apart)
        sigma += weights[m] * math.sqrt(covariances[m, 0, 0] + (means[m, 0] - mean[0]) ** 2)
    return sigma


@kernel
def advance(mean: Doubles, covariance: Doubles, order: int, noise: float) -> None:
    """One frame of motion; derivatives above `order` are held at zero."""
    for i in range(order + 1, STATES):
        mean[i] = 0
        for j in range(STATES):
            covariance[i, j] = covariance[j, i] = 0
    covariance[order, order] += noise**2
    mean[0] += mean[1] + mean[2] / 2
    mean[1] += mean[2]
    mean[2] *= ACCELERATION_DECAY
    for j in range(STATES):
        covariance[0, j] += covariance[1, j] + covariance[2, j] / 2
        covariance[1, j] += covariance[2, j]
        covariance[2, j] *= ACCELERATION_DECAY
    for i in range(STATES):
        covariance[i, 0] += covariance[i, 1] + covariance[i, 2] / 2
        covariance[i, 1] += covariance[i, 2]
        covariance[i, 2] *= ACCELERATION_DECAY


@kernel
def predict(
    weights: Doubles, means: Doubles, covariances: Doubles, mean: Doubles, covariance: Doubles
) -> None:
    """Any model may take over from the combined state; then each moves on by a frame."""
    combine(weights, means, covariances, mean, covariance)
    for m in range(len(weights)):
        weights[m] = (1 - _SWITCH) * weights[m] + _SWITCH / len(weights)
        taken = _SWITCH / len(weights) / weights[m]
        for i in range(STATES):
            for j in range(STATES):
                apart = (means[m, i] - mean[i]) * (means[m, j] - mean[j])
                gap = covariance[i, j] - covariances[m, i, j]
                covariances[m, i, j] += taken * (gap + (1 - taken) * apart)
        for i in range(STATES):
            means[m, i] += taken * (mean[i] - means[m, i])
        advance(means[m], covariances[m], int(MOTION_MODELS[m, 0]), MOTION_MODELS[m, 1])
    combine(weights, means, covariances, mean, covariance)
